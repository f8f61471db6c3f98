"""The cases of the direct and the simple indirect estimators."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.design_based.calibration import rake
from sae_core.formulas.model_matrix import learn_design
from sae_core.formulas.terms import parse_formula
from sae_core.indirect.results import ReallocationResult
from tests.reference.cases import read_case
from tests.reference.compare import arguments_of, close, median_ratio, same_fit, tables_of

PREPARED = {
    "poor": lambda t: t.assign(poor=1.0 * (t.income < 6557.143)),
    "high": lambda t: t.assign(high=(1.0 * (t.share_low >= 0.6)).where(t.share_low.notna())),
    "count": lambda t: t.assign(count=t.share_low * t.households),
    "keep_rows": lambda t: t[(t.region != "R5") | (t.village == "D041-05")],
}
OTHER_BLOCKS = {
    "variance": lambda r: r.variance,
    "deff": lambda r: r.deff,
    "n_eff": lambda r: r.n_eff,
    "composite_weight": lambda r: r.composite_weight,
    "cv_percent": lambda r: 100 * r.cv,
    # The cases' limits are not clipped to the indicator's range, and the product's are.
    "ci_lower": lambda r: r.estimates - 1.959963985 * r.mse**0.5,
    "ci_upper": lambda r: r.intervals()[1],
    "ci_logit_lower": lambda r: r.logit_intervals()[0],
    "ci_logit_upper": lambda r: r.logit_intervals()[1],
}


def is_slow(name):
    return "bootstrap" in name or "austria" in name


def theil(y):
    ratio = y[y > 0] / y[y > 0].mean()
    return np.mean(ratio * np.log(ratio))


def earlier(case, text):
    data_set = next(iter(case["data"].values())).partition("/")[0]
    name = re.match(r"case (\w+)", text)[1]
    return run(read_case(f"{data_set}/direct_and_simple/{name}.json"))


def run(case):
    call = case["call"]
    arguments = arguments_of(case)
    tables = tables_of(case)
    for name, given in case.get("inputs", {}).items():
        tables[name] = pd.DataFrame(given) if name == "smp_data" else given
    for step in case.get("prepare", {}):
        first = next(iter(tables))
        tables[first] = PREPARED[step](tables[first])
    if call in ("composite", "ssd"):
        parts = [earlier(case, arguments[name]) for name in ("direct", "synthetic")]
        return sae.composite(
            *parts, **{k: arguments[k] for k in {"rule", "delta", "weight"} & set(arguments)}
        )
    if call == "pssynt":
        counts = tables["domsizebyps"].drop(columns="prov").melt("provlab", var_name="educ")
        counts["educ"] = counts.educ.str[-1]
        return sae.synthetic(
            "income",
            tables["data"],
            "provlab",
            counts,
            "provlab",
            by="educ",
            weights="weight",
            pop_counts="value",
            denominator="known",
        )
    if call == "eblup_workflow":
        areas = tables["combined_data"]
        direct = earlier(case, arguments["direct"])
        result = sae.fh(
            arguments["fixed"], combined_data=areas, domains="district", direct=direct, mse=True
        )
        level = result.levels[0]
        names = {"FH": "Mean"}
        renamed = {x: getattr(level, x).rename(columns=names) for x in ("estimates", "mse")}
        return replace(result, levels=(replace(level, **renamed),))
    if call == "horvitz_thompson":
        tables["domsize"] = tables["domsize"][["provlab", "Nd"]]
    if isinstance(arguments.get("threshold"), str):
        arguments["threshold"] = lambda y, weights: 0.5 * np.average(y, weights=weights)
    if "custom_indicator" in arguments:
        arguments["custom_indicator"] = {"theil": theil}
    if "B" in arguments:
        arguments["B"] = max(arguments["B"], 1000)
    return getattr(sae, call)(**tables, **arguments)


def check(case):
    result = run(case)
    tolerance = case["tolerance"]
    if tolerance["estimates"] == "0.5 absolute":
        close(result.estimates, case["estimates"], 0, 0.5)
    else:
        close(
            result.estimates,
            case["estimates"],
            tolerance["estimates"],
            tolerance.get("absolute", 0),
        )
    if isinstance(tolerance.get("mse"), str):
        median_ratio(result.mse, case["mse"], 0.1)
    elif "mse" in case:
        close(result.mse, case["mse"], tolerance["mse"])
    for name in set(OTHER_BLOCKS) & set(case):
        close(OTHER_BLOCKS[name](result), case[name], tolerance["other"])
    for column, cells in case.get("left_out", {}).items():
        right = {label: cell["tie_rule"] for label, cell in cells.items()}
        close(result.estimates, {column: right}, tolerance["estimates"])
    for column, bands in case.get("band", {}).items():
        assert result.reliability()[column][list(bands)].to_dict() == bands
    if "published" in case:
        close(result.estimates, {"theil": case["published"]["theil"]}, 0, 5e-5)
    if "selection" in case:
        assert result.selection.move.tolist()[1:] == case["selection"]["moves"]
        assert result.selection.criterion.tolist() == pytest.approx(
            case["selection"]["aic"], tolerance["fit"]
        )
    ours = fit_of(result, case)
    for name, value in case.get("fit", {}).items():
        allowed = (
            tolerance.get("fit_p_values", tolerance["fit"])
            if name.endswith("_p")
            else tolerance["fit"]
        )
        same_fit(ours, {name: value}, allowed)


def fit_of(result, case):
    fit = result.fit.to_dict()
    if "sigma2_u" in fit:
        fit["A"] = fit["sigma2_u"]
    if isinstance(result, ReallocationResult):
        fit["weights_of_first_row"] = next(
            x.loc[0] for x in result.weights.values() if 0 in x.index
        )
    if "totals" in case["arguments"]:
        survey = tables_of(case)["smp_data"]
        design = learn_design(parse_formula(case["arguments"]["X_calib"]), survey)
        totals = np.array([case["arguments"]["totals"][name] for name in design.columns])
        weights = survey.weight.to_numpy()
        factors = rake(design.matrix(survey), weights, totals).weights / weights
        fit |= {"raking_factor_min": factors.min(), "raking_factor_max": factors.max()}
        fit["raking_factor_first_rows"] = factors[:5].tolist()
    return fit
