"""The cases of the Fay-Herriot family."""

import numpy as np
import pytest

import sae_core as sae
from tests.reference.cases import locate, read_data
from tests.reference.compare import (
    R_NAMES,
    arguments_of,
    close,
    multiple_of,
    same_fit,
    within_noise,
)

NORMALITY = {
    "skewness": "Skewness",
    "kurtosis": "Kurtosis",
    "shapiro_w": "Shapiro_W",
    "shapiro_p": "Shapiro_p",
}


def is_slow(name):
    return "boot" in name or "grapes" in name or "polygons" in name


def table_of(case):
    data = case["data"]
    if "pop_data" in data:
        return sae.combine_data(read_data(data["pop_data"]), "Domain", read_data(data["smp_data"]))
    return read_data(data["combined_data"])


def matrix_of(case, table, sampled):
    matrix = read_data(case["data"]["corMatrix"])
    if matrix.shape[1] == 2:
        return sae.proximity(
            matrix, areas=table.district[sampled | (case.get("proximity") == "all")]
        )
    return matrix if "Domain" in matrix else matrix.to_numpy()


def fit(case, arguments):
    table = table_of(case)
    arguments = {R_NAMES.get(k, k): v for k, v in arguments.items()}
    sampled = table[arguments["fixed"].partition("~")[0].strip()].notna()
    if arguments["vardir"] == "SD^2":
        table["SD^2"] = table.SD**2
    if "corMatrix" in case["data"]:
        arguments["cor_matrix"] = matrix_of(case, table, sampled)
    if arguments.get("mse_type") == "spatialnonparbootbc":
        # A run's noise is shared by all areas, so it does not average out; more replicates cut ours.
        arguments["B"] *= 3
    for only_for_r in ("tol", "maxit"):
        arguments.pop(only_for_r, None)
    return sae.fh(
        combined_data=table[sampled] if case.get("rows") == "sampled" else table, **arguments
    )


def fit_spacetime(case, arguments):
    table, matrix = (read_data(case["data"][name]) for name in ("data", "proxmat"))
    options = {"mse": True, "B": arguments["B"]} if "B" in arguments else {}
    both = arguments["formula"], arguments["vardir"], table, "Area", "Time", matrix
    result = sae.fh_spacetime(*both, arguments["model"], **options)
    for frame in (result.estimates, result.mse):
        if frame is not None:
            frame.index = frame.index.str.replace(" / ", ":")
    return result


def run(case):
    """The result, and the numbers that the case's `fit` may name."""
    call, arguments = case["call"], arguments_of(case)
    if call == "spatialcor.tests":
        table = table_of(case)
        values = table.set_index("Domain" if "Domain" in table else "district")[arguments["direct"]]
        tests = sae.spatialcor_tests(values, matrix_of(case, table, values.notna().to_numpy()))
        return None, dict(
            zip(("moran_i", "moran_p", "geary_c", "geary_p"), tests.to_numpy().ravel(), strict=True)
        )
    result = (
        fit_spacetime(case, arguments)
        if "STFH" in call
        else fit(case, arguments.pop("object", arguments))
    )
    more = {}
    if call == "benchmark":
        table = table_of(case)
        share = (
            arguments["share"]
            if arguments["share"] in table
            else table.households / table.households.sum()
        )
        result = sae.benchmark(result, **arguments | {"share": share})
    elif call == "compare":
        more = sae.compare(result).to_dict()
    elif call == "summary":
        rows = result.summary()["Normality"].rename(columns=NORMALITY)
        more = {"std_residuals": rows.iloc[0], "random_effects": rows.iloc[1]}
    elif call == "step":
        result = sae.step(result, **arguments)
        more = {"criterion": result.selection.criterion.iloc[-1]}
        assert set(result.coefficients.index[1:]) == set(case["selected"])
    return result, result.fit.to_dict() | more


def check_neighbours(case):
    arguments = case["arguments"]
    shapes = sae.read_boundaries(locate(case["data"]["pl"]))
    matrix = sae.proximity(shapes, arguments["row.names"], snap=arguments["snap"]) > 0
    assert matrix.to_numpy().sum() == 2 * case["fit"]["pairs"]
    for area, theirs in case["neighbours"].items():
        assert set(matrix.columns[matrix.loc[area]]) == set(theirs)


def check(case):
    if case["call"] == "poly2nb":
        return check_neighbours(case)
    (result, ours), tolerance = run(case), case["tolerance"]
    if isinstance(tolerance.get("fit"), str):
        for name, value in case["fit"].items():
            assert ours[name] == pytest.approx(
                value, abs=multiple_of(tolerance["fit"]) * case["mc_se"][name]
            )
    elif "fit" in case:
        zero = 1e-9 * np.mean(result.fit.data.psi) if result else 0
        same_fit(ours, case["fit"], tolerance["fit"], zero)
    if "estimates" in case:
        estimates = result.estimates.assign(FH=result.estimates.iloc[:, -1])
        close(estimates, case["estimates"], tolerance["estimates"])
    if isinstance(tolerance.get("mse"), str):
        within_noise(result.mse, case["mse"], case["mc_se"], multiple_of(tolerance["mse"]))
    elif "mse" in case:
        close(result.mse, case["mse"], tolerance["mse"])
