"""The report tables of the R package povmap that set a model or a census against the survey."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.census import EVERYONE, label_field
from sae_core.data.census_description import households_of
from sae_core.data.columns import as_table, column_list, complete_rows, has_column
from sae_core.data.comparability import census_for, compare_means
from sae_core.data.labels import encode
from sae_core.data.survey_design import SurveyDesign
from sae_core.data.totals import cell_totals, parents_of
from sae_core.design_based.direct import direct
from sae_core.design_based.result import DirectResult
from sae_core.errors import OptionError, recording
from sae_core.formulas.model_matrix import learn_design
from sae_core.formulas.terms import parse_formula, quoted
from sae_core.report.selecting import require_mse
from sae_core.results import Result, labels_of, require_result
from sae_core.unit_level.results import CensusResult


def _census_model(result: Result) -> CensusResult:
    require_result(result)
    if not isinstance(result, CensusResult) or result.levels[0].name != result.domain_level:
        raise OptionError("This table needs a result of ebp whose first level is its domains.")
    return result


def _direct_like(
    model: CensusResult,
    weights: str | None,
    *,
    indicator: str = "Head_Count",
    national: bool = False,
) -> Callable[..., DirectResult]:
    """`direct` on the model's own survey and at its own line, by domain or for the whole country.

    It does not warn, since its warnings would speak of arguments that the user never gave.
    """
    data = model.data_options
    weights = weights or data.survey.weights
    if weights is None:
        raise OptionError("This table needs the survey's weights: name their column.")
    persons = data.census.persons
    call = partial(
        direct,
        y=str(data.formula.response),
        smp_data=model.survey.assign(**{EVERYONE: 0}) if national else model.survey,
        smp_domains=EVERYONE if national else data.smp_domains,
        weights=weights,
        threshold=model.threshold,
        indicators=[indicator],
        # If the model counts persons, so must the survey, where it can.
        pop_weights=persons if persons and has_column(model.survey, persons) else None,
    )
    return recording(private=True)(call)


def _model_rows(model: Result, sampled: Result) -> IntArray:
    """The model's row for each sampled domain, or -1."""
    return labels_of(model).locate(labels_of(sampled))


def _mean_cvs(side: str, cvs: FloatArray, sizes: FloatArray, regions: pd.Index) -> pd.DataFrame:
    """By region, the mean CV weighted by size; and how many domains have none, or one of 0."""
    defined = cvs > 0
    terms = {
        "weighted": np.where(defined, cvs * sizes, 0),
        "size": sizes * defined,
        "undefined": ~defined,
    }
    sums = pd.DataFrame(terms, regions).groupby(level=0).sum()
    return pd.DataFrame(
        {f"{side}_cv": sums["weighted"] / sums["size"], f"{side}_undefined": sums["undefined"]}
    )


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

    Returns:
        The tables by name. The mean CVs are of the sampled domains, weighted by their sizes.

    Example:
        >>> import sae_core as sae
        >>> survey, census = sae.synthetic_country(sizes=[200] * 5).tables()
        >>> result = sae.ebp("income ~ assets", census, "district", survey, "district",
        ...                  threshold=7000, transformation="log", L=5, mse=True, B=3)
        >>> sae.ebp_reportdescriptives(result, census, "region", weights="weight")["counts"]
                 census  survey
        units      1000      80
        regions       2       2
        domains       5       4
    """
    model = _census_model(result)
    sampled = _direct_like(model, weights, indicator=indicator)(var=True, var_type="hajek")
    require_mse(model)
    data = model.data_options
    field = label_field(cv_level)
    census = households_of(pop_data, data.census.needs(labels=[(cv_level,)], na_rm=data.na_rm))
    parents = parents_of(cell_totals(census, [field]), census, field)
    region_by_row = census.labels[field].values[parents][census.domains.require(labels_of(model))]

    positions = _model_rows(model, sampled)
    in_census = positions >= 0
    rows = positions[in_census]
    regions = pd.Index(region_by_row[rows], name=cv_level)
    name = sampled.estimates.columns[0]
    population = np.asarray(model.levels[0].population)
    model_cvs = model.levels[0].cv[name].to_numpy()[rows]
    direct_cvs = sampled.levels[0].cv[name].to_numpy()[in_census]
    cvs = [
        _mean_cvs("ebp", model_cvs, population[rows], regions),
        _mean_cvs("direct", direct_cvs, sampled.weight_sums.to_numpy()[in_census], regions),
    ]

    counts = {
        "census": [int(census.sizes.sum()), len(census.labels[field]), len(census.domains)],
        "survey": [len(model.survey), regions.nunique(), len(sampled.estimates)],
    }
    model_rate = np.average(model.estimates["Head_Count"], weights=population)
    survey_rate = _direct_like(model, weights, national=True)().estimates.iloc[0, 0]
    poverty = [[model_rate, survey_rate], [model.threshold, model.threshold]]
    return {
        "cv": pd.concat(cvs, axis=1),
        "counts": pd.DataFrame(counts, index=["units", "regions", "domains"]),
        "poverty": pd.DataFrame(poverty, index=["rate", "line"], columns=["model", "survey"]),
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

    Returns:
        A row per variable or level: `survey_mean`, `census_mean`, `difference` and `p_value`.

    Example:
        >>> import sae_core as sae
        >>> survey, census = sae.synthetic_country(sizes=[200] * 5).tables()
        >>> sae.ebp_test_means(["assets", "rooms"], survey, census, weights="weight").round(2)
                survey_mean  census_mean  difference  p_value
        assets         0.15         0.05       -0.10     0.24
        rooms          2.42         2.59        0.16     0.19
    """
    names = column_list(varlist)
    survey = as_table(smp_data, "smp_data")
    persons = [name for name in column_list(pop_weights) if has_column(survey, name)]
    survey = complete_rows(survey, [*names, *column_list(weights), *persons], na_rm=True)
    # Alone and without an intercept, a category keeps a column for its first level too.
    designs = [learn_design(parse_formula(f"~ {quoted(name)} - 1"), survey) for name in names]
    together = learn_design(parse_formula(f"~ {' + '.join(map(quoted, names))}"), survey)
    census = census_for(together, pop_data, pop_weights)
    # There is no outcome here, so the rows' numbers stand in for one.
    counted_weights = SurveyDesign(weights=weights, persons=pop_weights).counted_weights(
        survey, np.arange(len(survey), dtype=float), ()
    )
    tables = [
        compare_means(design, design.matrix(survey), counted_weights, census, pop_weights)
        for design in designs
    ]
    return pd.concat(tables)[["survey_mean", "census_mean", "difference", "p_value"]]


def _head_count_cv(result: Result) -> pd.Series:
    return result.levels[0].cv["Head_Count"]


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

    Returns:
        A row per sampled domain: the rates `direct` and `ebp`; the direct rate's
        `cv_horvitz_thompson`, `cv_calibrated` (with `calibvar`) and `cv_design_effect`; and `cv_ebp`.

    Example:
        >>> import sae_core as sae
        >>> survey, census = sae.synthetic_country(sizes=[200] * 5).tables()
        >>> result = sae.ebp("income ~ assets", census, "district", survey, "district",
        ...                  threshold=7000, transformation="log", L=5, mse=True, B=3)
        >>> table = sae.ebp_compute_cv(result, weights="weight", B=10)
        >>> table[["direct", "cv_horvitz_thompson"]].round(2)
                  direct  cv_horvitz_thompson
        district
        D1           0.1                 0.68
        D3           0.1                 0.68
        D4           0.2                 0.48
        D5           0.3                 0.39
    """
    model = _census_model(result)
    by_domain = _direct_like(model, weights)
    horvitz_thompson = by_domain(var=True, ht=True)
    require_mse(model)
    design = model.data_options.survey
    variance: dict[str, object] = {"var_type": "taylor"}
    if design.replicates and not (designvar or psu):
        variance = design.replicates.arguments()
    national = _direct_like(model, weights, national=True)(
        var=True, strata=designvar or design.strata, psu=psu or design.psu, **variance
    )
    design_effect = np.asarray(national.deff)[0, 0]
    rows = _model_rows(model, horvitz_thompson)
    table = pd.DataFrame(
        {
            "direct": horvitz_thompson.estimates["Head_Count"],
            "ebp": model.estimates["Head_Count"].to_numpy()[rows],
            "cv_horvitz_thompson": _head_count_cv(horvitz_thompson),
        }
    )
    if calibvar is not None:
        # This refuses a wrong column under its own name, and not as part of a formula.
        encode(model.survey, calibvar)
        calibrated = by_domain(
            var=True,
            B=B,
            boot_type="calibrate",
            x_calib=f"~ factor({quoted(calibvar)})",
            strata=designvar,
        )
        table["cv_calibrated"] = _head_count_cv(calibrated)
    # The naive bootstrap knows no design, so the national design effect widens it.
    table["cv_design_effect"] = np.sqrt(design_effect) * _head_count_cv(by_domain(var=True, B=B))
    table["cv_ebp"] = _head_count_cv(model).to_numpy()[rows]
    return table[rows >= 0]
