"""The cases of `ebp` and the EBLUP."""

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from tests.reference.compare import (
    arguments_of,
    close,
    median_ratio,
    multiple_of,
    same_fit,
    tables_of,
    within_noise,
)


def is_slow(name):
    return "mse_" in name or "austria" in name


def theil(y, pop_weights):
    share = y / np.average(y, weights=pop_weights)
    return np.average(share * np.log(share), weights=pop_weights)


def check(case):
    {"ebp": check_ebp, "indicators": check_indicators}.get(case["call"], check_eblup)(case)


def check_indicators(case):
    vectors = case["arguments"]["vectors"]
    table = pd.DataFrame({name: sae.indicator_values(**x) for name, x in vectors.items()}).T
    close(table, case["estimates"], case["tolerance"]["estimates"], case["tolerance"]["absolute"])


def check_ebp(case):
    tables = tables_of(case)
    arguments = arguments_of(case)
    tolerance = case["tolerance"]
    for table, columns in case.get("derived_columns", {}).items():
        for name, expression in columns.items():
            tables[table][name] = tables[table].eval(expression)
    if "custom_indicator" in arguments:
        arguments["custom_indicator"] = {"Theil": theil}
    if "pop_weights" in arguments and isinstance(arguments.get("benchmark"), list):
        # R sets the persons' estimates to the households' targets. We would count persons in both,
        # so R's figures are asked for by hiding the household size from the survey.
        census = tables["pop_data"]
        tables["pop_data"] = census.assign(members=census[arguments["pop_weights"]])
        arguments["pop_weights"] = "members"
    for predictor in ("auto", "monte_carlo"):
        result = sae.ebp(**tables, **arguments, predictor=predictor)
        if "estimates" in case:
            multiple = multiple_of(tolerance["estimates"])
            spread = within_noise(result.estimates, case["estimates"], case["mc_se"], multiple)
            assert spread < (3 if "mse" in case or len(result.estimates) < 24 else 2)
        for block in {"mse", "mse_unsampled_corrected"} & set(case):
            median_ratio(result.mse, case[block], tolerance[block])
    check_fit(result, case)


def check_fit(result, case):
    fit = result.fit
    theirs = dict(case["fit"])
    tolerance = case["tolerance"]
    ours = fit.to_dict() | {"threshold": result.threshold}
    if "lambda" in theirs:
        margin = {"rel": tolerance["fit"], "abs": tolerance.get("lambda_absolute", 0)}
        assert ours["lambda"] == pytest.approx(theirs.pop("lambda"), **margin)
    same_fit(ours, theirs, tolerance["fit"])
    if "standard_errors" in case:
        same_fit(ours["standard_errors"], case["standard_errors"], tolerance["standard_errors"])
    if "summary" in case:
        check_summary(result.summary(), case["summary"], tolerance)
    if cook := case.get("cooks_distance"):
        largest = fit.cooks_distance.nlargest(len(cook["largest_by_survey_row_from_1"]))
        by_row = {str(row + 1): value for row, value in largest.items()}
        same_fit(by_row, cook["largest_by_survey_row_from_1"], tolerance["cooks_distance"])
        assert fit.cooks_distance.sum() == pytest.approx(cook["sum"], tolerance["cooks_distance"])
    if profile := case.get("profile_log_likelihood"):
        expected = pytest.approx(profile["value"], tolerance["profile_log_likelihood"])
        assert fit.lambda_profile(profile["lambda"]).tolist() == expected


def check_summary(summary, theirs, tolerance):
    sizes, tests = summary["Domain sizes"], summary["Normality"]
    ours = {**summary["Counts"], **summary["Model"]}
    ours |= {f"{name}_domain_sizes": sizes.loc[name] for name in sizes.index}
    ours |= {name.lower(): tests.loc[name] for name in tests.index}
    theirs = {name: dict(x) if isinstance(x, dict) else x for name, x in theirs.items()}
    for name in ("error", "random_effect"):
        expected = pytest.approx(theirs[name].pop("shapiro_p"), tolerance["shapiro_p"], 0)
        assert ours[name]["shapiro_p"] == expected
    same_fit(ours, theirs, tolerance["summary"])


def check_eblup(case):
    tables = tables_of(case)
    arguments = arguments_of(case)
    tolerance = case["tolerance"]
    for name in ("meanxpop", "popnsize"):
        columns = arguments.pop(name)
        tables[name] = pd.DataFrame(
            {ours: tables[name][theirs] for ours, theirs in columns.items()}
        )
    result = sae.eblup_bhf(**tables, **arguments, mse="mse" in case)
    same_fit(result.fit.to_dict(), case["fit"], tolerance["fit"])
    close(result.estimates, case["estimates"], tolerance["estimates"])
    if "mse" in case:
        median_ratio(result.mse, case["mse"], tolerance["mse"])
