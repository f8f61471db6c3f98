"""The cases of the World Bank's methods."""

import numpy as np
import pandas as pd

import sae_core as sae
from sae_core.formulas.model_matrix import learn_design
from sae_core.formulas.terms import parse_formula
from tests.reference.compare import (
    arguments_of,
    close,
    multiple_of,
    same_fit,
    tables_of,
    within_noise,
)
from tests.studies.corral import misses, simulate

CENSUS_COLUMNS = [
    "region",
    "district",
    "village",
    "hh_size",
    "urban",
    "education",
    "head_age",
    "assets",
    "rooms",
]
DERIVED = {
    "household": lambda t, census: t[CENSUS_COLUMNS].astype(str).agg("|".join, axis=1),
    "mean_assets": lambda t, census: t.district.map(census.groupby("district").assets.mean()),
    "village_assets": lambda t, census: t.village.map(census.groupby("village").assets.mean()),
    "village_hh_size": lambda t, census: t.village.map(census.groupby("village").hh_size.mean()),
    "persons": lambda t, census: t.weight * t.hh_size,
    "line": lambda t, census: 6500 + 1500 * t.urban,
    "fold": lambda t, census: np.arange(len(t)) % 10,
}


def is_slow(name):
    return any(word in name for word in ("ell_", "mse", "inequality", "published"))


def check(case):
    tables, arguments = tables_of(case), arguments_of(case)
    for name in case.get("derived_columns", {}):
        tables = {
            k: t.assign(**{name: DERIVED[name](t, tables.get("pop_data"))})
            for k, t in tables.items()
        }
    checks = {
        "lasso": check_lasso,
        "model_screening": check_screening,
        "simulation": check_simulation,
    }
    checks.get(case["call"], check_estimator)(case, tables, arguments)


def check_estimator(case, tables, arguments):
    tolerance = case["tolerance"]
    arguments["indicators"] = list(dict.fromkeys(x.partition("@")[0] for x in case["estimates"]))
    result = getattr(sae, case["call"])(**tables, **arguments)
    zero = 1e-8 if case["call"] == "ebp" else 0
    same_fit(
        result.fit.to_dict() | dict(result.details), case.get("fit", {}), tolerance.get("fit"), zero
    )
    if "mc_se" in case:
        # Where the product draws too, its own noise adds to the case's.
        own = np.sqrt(2) if case["call"] == "ebp" else 1
        within_noise(
            result.estimates,
            case["estimates"],
            case["mc_se"],
            own * multiple_of(tolerance["estimates"]),
        )
    else:
        close(result.estimates, case["estimates"], tolerance["estimates"])
    if "mse_mc_se" in case:
        within_noise(
            result.mse, case["mse"], case["mse_mc_se"], np.sqrt(2) * multiple_of(tolerance["mse"])
        )
    elif "mse" in case:
        close(result.mse, case["mse"], tolerance["mse"])
    if "effects" in case:
        ours = {"area": result.random_effects, "area_variance": result.random_effect_variances}
        if result.subarea_effects is not None:
            ours["subarea"] = result.subarea_effects.rename(lambda x: x.partition(" / ")[2])
        close(pd.DataFrame(ours), case["effects"], 0, multiple_of(tolerance["effects"]))
    if "census_eb_estimates" in case:
        unlinked = sae.ebp(**tables, **arguments | {"link": None})
        close(unlinked.estimates, case["census_eb_estimates"], tolerance["estimates"])
    assert any("unit-context" in x for x in result.warnings) == (
        "village_assets" in arguments.get("fixed", "")
    )


def columns_of(formula, survey):
    design = learn_design(parse_formula(formula), survey)
    return pd.DataFrame(design.matrix(survey), columns=design.columns).iloc[:, 1:]


def check_lasso(case, tables, arguments):
    survey = tables["smp_data"]
    found = sae.lasso(
        columns_of(arguments["candidates"], survey),
        np.log(survey.income),
        survey.weight,
        survey.fold,
    )
    same_fit(vars(found), case["fit"], case["tolerance"]["fit"])


def check_screening(case, tables, arguments):
    survey, theirs = tables["smp_data"], dict(case["fit"])
    x = columns_of(arguments["candidates"], survey)
    y = np.log(survey.income)
    w = survey.weight
    both = {**tables, "pop_domains": "district", "smp_domains": "district"}
    ours = dict(
        sae.select_model(
            arguments["candidates"], **both, weights="weight", cluster="village"
        ).comparability
    )
    ours |= {
        "vif": sae.vif(x, w),
        "backward_dropped_with_p": sae.backward_removal(x, y, survey.district, w),
    }
    assert list(ours["backward_dropped_with_p"].index) == list(theirs["backward_dropped_with_p"])
    assert list(sae.vif_removal(x, w, arguments["vif_limit"]).index) == theirs.pop("vif_dropped")
    rows = sae.influence(columns_of(arguments["fixed"], survey), y, w)
    ours |= {f"n_{x}": rows[x].sum() for x in ("large_residual", "large_cook", "high_leverage")}
    ours |= {
        f"flagged_{x}": rows[x][rows.flagged].tolist() for x in ("studentised", "cook", "leverage")
    }
    ours["flagged_rows"] = (rows.index[rows.flagged] + 1).tolist()
    for name, transformation in (
        ("zero_skew_shift", "log.shift"),
        ("zero_skew_box_cox", "box.cox"),
    ):
        fit = sae.ebp(
            arguments["fixed"], **both, transformation=transformation, lambda_method="skewness"
        ).fit
        ours[name] = fit.to_dict()["lambda"]
    same_fit(ours, theirs, case["tolerance"]["fit"])


def check_simulation(case, tables, arguments):
    """A small version; `python -m tests.studies.corral` runs it whole."""
    assert case["tolerance"]["ARMSE"] == 0.08
    assert not misses(simulate(60), case["estimates"], 60)
