"""Each domain takes the rate of the broad area around it: from the survey, or as published."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.data.census import CensusSource
from sae_core.data.columns import Columns, column_list
from sae_core.data.labels import ByLabel
from sae_core.data.replicate_scheme import ReplicateCentre, ReplicateScales, ReplicateType
from sae_core.data.sizes import domain_sizes
from sae_core.data.survey_design import Fpc, LonelyRule, SurveyDesign
from sae_core.design_based.survey import SurveySpec
from sae_core.errors import OptionError, phrase
from sae_core.indicators.facts import IndicatorFacts
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import Threshold
from sae_core.indirect.results import IndirectResult
from sae_core.indirect.synthetic import (
    SYNTHETIC_STAGES,
    Denominator,
    SyntheticSpec,
    aggregate,
    fit,
    ingest,
    linear_indicators,
    result_of,
)
from sae_core.options import is_number, one_of, positive_number, switch
from sae_core.results import Facts, Level
from sae_core.stages import keeps_warnings

NO_MSE_NOTE = phrase(
    "Each total has the rate's sampling error, and a bias that cannot be judged: no MSE exists."
)


@keeps_warnings
def broad_area_ratio(
    y: str,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    pop_data: pd.DataFrame | CensusSource,
    pop_domains: Columns,
    broad_area: Columns,
    *,
    by: Columns | None = None,
    weights: str | None = None,
    threshold: float | Sequence[float] | str | Callable[..., float] | None = None,
    pop_counts: str | None = None,
    size: str | None = None,
    denominator: Denominator = "estimated",
    strata: Columns | None = None,
    psu: Columns | None = None,
    fpc: Fpc = None,
    lonely_psu: LonelyRule = "fail",
    na_rm: bool = False,
    indicators: Sequence[str] | None = None,
    replicate_weights: Columns | None = None,
    replicate_type: ReplicateType | None = None,
    rho: float | None = None,
    replicate_centre: ReplicateCentre | None = None,
    replicate_scales: ReplicateScales | None = None,
) -> IndirectResult:
    """The rate of each domain's broad area: `synthetic`, with `broad_area` required.

    Args:
        y: The column of incomes.
        smp_data: The survey.
        smp_domains: Its column of domains.
        pop_data: A row per household, or per domain and class with `pop_counts`.
        pop_domains: Its column of domains.
        broad_area: The column of larger areas within which rates are taken, in both tables.
        by: The columns of classes, in both tables.
        weights: The survey's column of weights.
        threshold: The poverty line: a number, several, a column, or a function of `y` and
            `weights`. The default is 60% of the weighted median.
        pop_counts: The population's column of counts.
        size: A column in both tables to which the income is taken as proportional.
        denominator: Divide by the survey's estimated count, or by the known one.
        strata: The survey's column of strata.
        psu: Its column of primary sampling units, read within their stratum.
        fpc: Each stratum's number of PSUs in the population, or its sampling fraction.
        lonely_psu: For a stratum with one PSU: fail, certainty, remove, adjust or average.
        na_rm: Drop rows with a missing value, instead of refusing them.
        indicators: Which means, rates and totals to compute. The default is all but the severity.
        replicate_weights: The survey's replicate weights, as names or a pattern. The sampling
            variances then come from them.
        replicate_type: As in `direct`.
        rho: Likewise.
        replicate_centre: Likewise.
        replicate_scales: Likewise.

    Returns:
        Estimates for every domain of the population. `variance` is their sampling variance, and
        `mse` adds a squared bias that is averaged over domains.

    Example:
        >>> import sae_core as sae
        >>> import pandas as pd
        >>> survey = pd.DataFrame({"area": list("aabbccddee"), "region": list("NNNNSSSSSS")})
        >>> survey["income"] = [8, 12, 9, 11, 18, 22, 21, 19, 17, 23]
        >>> census = pd.DataFrame({"area": list("abcdef"), "region": list("NNSSSN")})
        >>> result = sae.broad_area_ratio("income", survey, "area", census, "area", "region")
        >>> result.estimates["Mean"].round(1).to_dict()
        {'a': 10.0, 'b': 10.0, 'c': 20.0, 'd': 20.0, 'e': 20.0, 'f': 10.0}
    """
    spec = specify(
        y=y,
        smp_data=smp_data,
        smp_domains=smp_domains,
        pop_data=pop_data,
        pop_domains=pop_domains,
        broad_area=broad_area,
        by=by,
        weights=weights,
        threshold=threshold,
        pop_counts=pop_counts,
        size=size,
        denominator=denominator,
        strata=strata,
        psu=psu,
        replicate_weights=replicate_weights,
        replicate_type=replicate_type,
        rho=rho,
        replicate_centre=replicate_centre,
        replicate_scales=replicate_scales,
        fpc=fpc,
        lonely_psu=lonely_psu,
        na_rm=na_rm,
        indicators=indicators,
    )
    data = ingest(spec)
    population = aggregate(spec, data)
    fitted = fit(spec, population)
    return result_of(spec, fitted)


def specify(
    *,
    y: str,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    pop_data: pd.DataFrame | CensusSource,
    pop_domains: Columns,
    broad_area: Columns,
    by: Columns | None,
    weights: str | None,
    threshold: float | Sequence[float] | str | Callable[..., float] | None,
    pop_counts: str | None,
    size: str | None,
    denominator: Denominator,
    strata: Columns | None,
    psu: Columns | None,
    replicate_weights: Columns | None,
    replicate_type: ReplicateType | None,
    rho: float | None,
    replicate_centre: ReplicateCentre | None,
    replicate_scales: ReplicateScales | None,
    fpc: Fpc,
    lonely_psu: LonelyRule,
    na_rm: bool,
    indicators: Sequence[str] | None,
) -> SyntheticSpec:
    """Check the arguments of `broad_area_ratio`."""
    if not column_list(broad_area):
        raise OptionError("broad_area must name the column of larger areas.")
    line = Threshold.of(threshold)
    return SyntheticSpec(
        estimator="broad_area_ratio",
        survey=SurveySpec(
            table=smp_data,
            outcome=y,
            domains=smp_domains,
            design=SurveyDesign.of(
                weights=weights,
                strata=strata,
                psu=psu,
                replicate_weights=replicate_weights,
                replicate_type=replicate_type,
                rho=rho,
                replicate_centre=replicate_centre,
                replicate_scales=replicate_scales,
                fpc=fpc,
                lonely_psu=lonely_psu,
            ),
            threshold=line,
            measures=Measures(linear_indicators("broad_area_ratio", indicators), line.suffixes),
            na_rm=switch("na_rm", na_rm),
        ),
        pop_data=pop_data,
        pop_domains=tuple(column_list(pop_domains)),
        broad_area=tuple(column_list(broad_area)),
        classes=tuple(column_list(by)),
        pop_counts=pop_counts,
        size=size,
        denominator=one_of("denominator", denominator, Denominator),
    )


BROAD_AREA_RATIO_STAGES = replace(SYNTHETIC_STAGES, specify=specify)


@keeps_warnings
def broad_area_ratio_from_rate(
    rate: float, population: pd.DataFrame | ByLabel, cv: float | None = None
) -> IndirectResult:
    """A published rate times each domain's population. Its bias cannot be judged: it has no MSE.

    Args:
        rate: The larger area's rate.
        population: Each domain's size: by label, or as a table of label and size.
        cv: The rate's coefficient of variation, as a fraction; it gives `result.variance`.

    Returns:
        The column Total for every domain.

    Example:
        >>> import sae_core as sae
        >>> result = sae.broad_area_ratio_from_rate(0.25, {"a": 400, "b": 1000})
        >>> result.estimates["Total"].to_dict()
        {'a': 100.0, 'b': 250.0}
    """
    if not is_number(rate) or rate < 0:
        raise OptionError(f"rate must be a number of at least 0, not {rate!r}.")
    labels, sizes = domain_sizes(population, (), "population")
    totals = pd.DataFrame({"Total": rate * sizes}, labels.values)
    level = Level(
        name=labels.column, estimates=totals, n_population=pd.Series(sizes, labels.values)
    )
    return IndirectResult(
        estimator="broad_area_ratio_from_rate",
        levels=(level,),
        fit=Facts({"rate": rate, "cv": cv}),
        notes=(NO_MSE_NOTE,),
        column_facts={"Total": IndicatorFacts("count", bounds=(0, np.inf))},
        variance=None if cv is None else (positive_number("cv", cv) * totals) ** 2,
    )
