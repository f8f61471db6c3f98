"""The six report tables of the R package povmap, for a result of `ebp`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sae_core.data.census import label_field
from sae_core.data.census_description import households_of
from sae_core.data.columns import as_table, column_list, complete_rows, has_column
from sae_core.data.comparability import census_for, compare_means
from sae_core.data.labels import encode
from sae_core.data.survey_design import SurveyDesign
from sae_core.data.totals import cell_totals, parents_of
from sae_core.design_based.direct import direct
from sae_core.errors import OptionError, recording
from sae_core.formulas.model_matrix import learn_design
from sae_core.formulas.terms import parse_formula, quoted
from sae_core.options import named, whole_number
from sae_core.report.selecting import require_mse
from sae_core.results import Result, labels_of, require_result


def _direct(
    result: Result, weights: str | None, indicator: str = "Head_Count", **options: Any
) -> Result:
    """Direct estimates from the model's own survey, at its own line."""
    if (
        "survey" not in require_result(result).details
        or result.levels[0].name != result.domain_level
    ):
        raise OptionError("This table needs a result of ebp whose first level is its domains.")
    data = result.data_options
    if (weights or data.survey.weights) is None:
        raise OptionError("This table needs the survey's weights: name their column.")
    persons = data.census.persons
    options = {
        "smp_domains": data.smp_domains,
        "weights": weights or data.survey.weights,
        "pop_weights": persons if persons and has_column(result.survey, persons) else None,
    } | options
    with recording(private=True):
        return direct(
            data.formula.response,
            result.survey,
            threshold=result.threshold,
            indicators=[indicator],
            **options,
        )


def _national(result: Result, weights: str | None, **options: Any) -> Result:
    whole = replace(
        result, details={**result.details, "survey": result.survey.assign(**{"(all)": 0})}
    )
    return _direct(whole, weights, smp_domains="(all)", **options)


def _at(result: Result, sampled: Result) -> Any:
    return labels_of(result).locate(labels_of(sampled))


def ebp_reportdescriptives(
    result: Result,
    pop_data: pd.DataFrame,
    cv_level: str,
    weights: str | None = None,
    indicator: str = "Head_Count",
) -> dict[str, pd.DataFrame]:
    """Three tables: mean CVs by a higher level (`cv`), `counts`, and the national `poverty` rate.

    Args:
        result: A result of `ebp` with MSE.
        pop_data: Its census.
        cv_level: The census column of the higher level.
        weights: The survey's weights, if the model had none.
        indicator: Whose CVs to average.
    """
    own = _direct(result, weights, indicator, var=True, var_type="hajek")
    require_mse(result)
    data = result.data_options
    field = label_field(cv_level)
    level = result.levels[0]
    census = households_of(pop_data, data.census.needs(labels=[(cv_level,)], na_rm=data.na_rm))
    regions = census.labels[field].values[parents_of(cell_totals(census, [field]), census, field)]
    at, population = _at(result, own), np.asarray(level.population)
    known, name = at >= 0, own.estimates.columns[0]
    region = pd.Index(regions[census.domains.require(labels_of(result))][at[known]], name=cv_level)
    sides = {
        "ebp": (level.cv[name].to_numpy()[at[known]], population[at[known]]),
        "direct": (own.levels[0].cv[name].to_numpy()[known], own.weight_sums.to_numpy()[known]),
    }
    cv: dict[str, Any] = {}
    for side, (values, sizes) in sides.items():
        sums = pd.DataFrame(
            {
                "cv": np.where(values > 0, values * sizes, 0),
                "size": sizes * (values > 0),
                "none": ~(values > 0),
            },
            region,
        )
        sums = sums.groupby(level=0).sum()
        cv |= {f"{side}_cv": sums["cv"] / sums["size"], f"{side}_undefined": sums["none"]}
    counts = {
        "census": [int(census.sizes.sum()), len(census.labels[field]), len(census.domains)],
        "survey": [len(result.survey), region.nunique(), len(own.estimates)],
    }
    rates = (
        np.average(result.estimates["Head_Count"], weights=population),
        _national(result, weights).estimates.iloc[0, 0],
    )
    return {
        "cv": pd.DataFrame(cv),
        "counts": pd.DataFrame(counts, ["units", "regions", "domains"]),
        "poverty": pd.DataFrame(
            [rates, [result.threshold] * 2], ["rate", "line"], ["model", "survey"]
        ),
    }


def ebp_test_means(
    varlist: Sequence[str],
    smp_data: pd.DataFrame,
    pop_data: pd.DataFrame,
    weights: str | None = None,
    pop_weights: str | None = None,
) -> pd.DataFrame:
    """Each variable's mean in survey and census, their difference and its p-value, on complete rows.

    Args:
        varlist: The variables. A category gives a row per level.
        smp_data: The survey.
        pop_data: The census.
        weights: The survey's weights.
        pop_weights: The census's weights. If they are a household size that the survey has too, both
            means are of persons.
    """
    names = column_list(varlist)
    persons = [x for x in column_list(pop_weights) if has_column(as_table(smp_data, "smp_data"), x)]
    survey = complete_rows(
        as_table(smp_data, "smp_data"), [*names, *column_list(weights), *persons], na_rm=True
    )
    designs = [learn_design(parse_formula(f"~ {quoted(name)} - 1"), survey) for name in names]
    whole = learn_design(parse_formula(f"~ {' + '.join(map(quoted, names))}"), survey)
    census = census_for(whole, pop_data, pop_weights)
    design = SurveyDesign(weights=weights, persons=pop_weights)
    w = design.counted_weights(survey, np.arange(len(survey), dtype=float), ())
    tables = [compare_means(x, x.matrix(survey), w, census, pop_weights) for x in designs]
    return pd.concat(tables)[["survey_mean", "census_mean", "difference", "p_value"]]


def ebp_reportcoef_table(result: Result, decimals: int = 3) -> pd.DataFrame:
    """Coefficients with stars (*** under 0.001, ** under 0.01, * under 0.05) and standard errors.

    Under Guadarrama's weights these are of the unweighted fit, with the weighted ones beside them.
    """
    digits = whole_number("decimals", decimals, least=0)

    def shown(value: float) -> str:
        return f"{value:.2g}" if abs(value) < 0.0005 else f"{value:.{digits}f}"

    if not hasattr(require_result(result), "coefficient_table"):
        raise OptionError(f"A result of {result.estimator} has no coefficients.")
    table = result.coefficient_table
    stars = ["*" * sum(p < limit for limit in (0.05, 0.01, 0.001)) for p in table["p_value"]]
    columns = {
        "coefficient": table["estimate"].map(shown) + stars,
        "std_error": table["std_error"].map(shown),
    }
    if not result.coefficients.equals(table["estimate"]):
        columns = {f"unweighted_{k}": v for k, v in columns.items()} | {
            "weighted_coefficient": result.coefficients.map(shown)
        }
    return pd.DataFrame(columns).rename_axis("term")


def ebp_report_byrank(
    result: Result,
    indicator: str = "Head_Count",
    byrank_indicator: str = "count",
    number_to_list: int | None = None,
    head: bool = True,
) -> pd.DataFrame:
    """Domains from the most poor people downwards.

    Args:
        result: Any result that knows its domains' sizes.
        indicator: The rate.
        byrank_indicator: Sort by count, or by rate.
        number_to_list: Keep only so many rows.
        head: Keep the first ones, or else the last.
    """
    level = require_result(result).levels[0]
    name = named("indicator", indicator, *level.estimates)
    population = level.n_population if level.population is None else level.population
    if population is None:
        raise OptionError(f"A result of {result.estimator} does not know its domains' sizes.")
    table = pd.DataFrame(
        {
            "population": population,
            name: level.estimates[name],
            "poor_count": level.estimates[name] * population,
        }
    )
    by = (
        "poor_count"
        if named("byrank_indicator", byrank_indicator, "count", "rate") == "count"
        else name
    )
    table = table.sort_values(by, ascending=False, kind="stable")
    count = (
        len(table)
        if number_to_list is None
        else whole_number("number_to_list", number_to_list, least=1)
    )
    return table.head(count) if head else table.tail(count)


def ebp_compute_cv(
    result: Result,
    calibvar: str | None = None,
    designvar: str | None = None,
    weights: str | None = None,
    psu: str | None = None,
    B: int = 200,
) -> pd.DataFrame:
    """Each sampled domain's direct and model head count, with the CV of each by several methods.

    Args:
        result: A result of `ebp` with MSE.
        calibvar: A survey category to calibrate a bootstrap on.
        designvar: The survey's strata.
        weights: Its weights, if the model had none.
        psu: Its primary sampling units, for the national design effect.
        B: The bootstraps' replicates.
    """
    totals = _direct(result, weights, var=True, ht=True)
    require_mse(result)
    design = result.data_options.survey
    effect = _national(
        result,
        weights,
        var=True,
        var_type="taylor",
        strata=designvar or design.strata,
        psu=psu or design.psu,
    ).deff.iloc[0, 0]
    at, level = _at(result, totals), result.levels[0]
    table = pd.DataFrame(
        {
            "direct": totals.estimates["Head_Count"],
            "ebp": level.estimates["Head_Count"].to_numpy()[at],
        }
    )
    table["cv_horvitz_thompson"] = totals.levels[0].cv["Head_Count"]
    if calibvar is not None:
        encode(result.survey, calibvar)
        calibration: dict[str, Any] = {
            "boot_type": "calibrate",
            "x_calib": f"~ factor({quoted(calibvar)})",
            "strata": designvar,
        }
        table["cv_calibrated"] = (
            _direct(result, weights, var=True, B=B, **calibration).levels[0].cv["Head_Count"]
        )
    table["cv_design_effect"] = (
        np.sqrt(effect) * _direct(result, weights, var=True, B=B).levels[0].cv["Head_Count"]
    )
    return table.assign(cv_ebp=level.cv["Head_Count"].to_numpy()[at])[at >= 0]


def ebp_normalityfit(result: Result) -> pd.DataFrame:
    """Both R², and the skewness and kurtosis of the errors and of the random effects."""
    if not hasattr(require_result(result), "explained"):
        raise OptionError("This table needs a result of a nested error model.")
    rows = {name: result.explained[name] for name in ("marginal_r2", "conditional_r2")}
    for part, tests in result.normality.iterrows():
        rows |= {f"{part.lower()}_{name}": tests[name] for name in ("skewness", "kurtosis")}
    return pd.DataFrame({"value": rows})
