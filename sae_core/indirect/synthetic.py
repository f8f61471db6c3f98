"""Rates of a larger area, applied to population counts (Purcell and Kish 1979).

A *cell* is a class within a broad area, and has one rate. A *part* is the population of one domain
in one cell. A part's *amount* is its count, or its sum of the column `size`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.census import DOMAIN, Census, CensusSource, Needs, as_census, label_field
from sae_core.data.columns import Columns, column_list, numbers
from sae_core.data.labels import encode
from sae_core.data.replicate_scheme import ReplicateCentre, ReplicateScales, ReplicateType
from sae_core.data.survey_design import Fpc, LonelyRule, SurveyDesign, warn_of_uneven_expansion
from sae_core.data.totals import cell_totals, parents_of
from sae_core.design_based.replication import replicate_notes
from sae_core.design_based.sampling import PsuTotals
from sae_core.design_based.survey import Survey, SurveySpec
from sae_core.errors import DataError, OptionError, listing, warn
from sae_core.indicators.catalogue import TOTALS, Indicator, facts_for_outcome, select
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import Threshold
from sae_core.indirect.average_bias import (
    AVERAGE_NOTE,
    DomainScores,
    IndirectMeans,
    with_variance_and_bias,
)
from sae_core.indirect.cell_rates import Classification, RateSources, rate_sources
from sae_core.indirect.results import IndirectResult
from sae_core.options import one_of, switch
from sae_core.parallel import batches
from sae_core.results import Facts, Level, blank_without_line
from sae_core.stages import Stage, Stages, keeps_warnings

Denominator = Literal["estimated", "known"]

LINEAR = (*select(["Mean", "Head_Count", "Poverty_Gap"]), *TOTALS)
# A domain's estimate has a score in every PSU of its broad area, so domains are taken in batches.
SCORES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class SyntheticSpec:
    """A checked call of `synthetic` or `broad_area_ratio`, which `estimator` names."""

    estimator: str
    survey: SurveySpec
    pop_data: pd.DataFrame | CensusSource
    pop_domains: tuple[str, ...]
    broad_area: tuple[str, ...]
    classes: tuple[str, ...]
    pop_counts: str | None
    size: str | None
    denominator: Denominator

    @property
    def summed(self) -> tuple[str, ...]:
        """The population's columns that are added up."""
        return tuple(name for name in (self.pop_counts, self.size) if name)


@dataclass(frozen=True)
class Ingested:
    """Both tables, checked; and each survey row's broad area and class, in the census's codes."""

    survey: Survey
    census: Census
    area_of_row: IntArray
    class_of_row: IntArray


@dataclass(frozen=True)
class Aggregated:
    """The tables, and the population's parts: each one's domain, cell, count and amount."""

    data: Ingested
    domain_of_part: IntArray
    areas: Classification
    classes: Classification
    counts: FloatArray
    amounts: FloatArray

    @property
    def domain_sizes(self) -> FloatArray:
        """Each domain's count."""
        return np.bincount(self.domain_of_part, self.counts).astype(float)


@dataclass(frozen=True)
class Fitted:
    """The means of each term, by its slot: a total shares that with the mean of the same term."""

    population: Aggregated
    means: Mapping[int, IndirectMeans]


@keeps_warnings
def synthetic(
    y: str,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    pop_data: pd.DataFrame | CensusSource,
    pop_domains: Columns,
    by: Columns | None = None,
    broad_area: Columns | None = None,
    weights: str | None = None,
    threshold: float | Sequence[float] | str | Callable[..., float] | None = None,
    pop_counts: str | None = None,
    size: str | None = None,
    denominator: Denominator = "estimated",
    strata: Columns | None = None,
    psu: Columns | None = None,
    fpc: Fpc = None,
    lonely_psu: LonelyRule = "fail",
    *,
    na_rm: bool = False,
    indicators: Sequence[str] | None = None,
    replicate_weights: Columns | None = None,
    replicate_type: ReplicateType | None = None,
    rho: float | None = None,
    replicate_centre: ReplicateCentre | None = None,
    replicate_scales: ReplicateScales | None = None,
) -> IndirectResult:
    """Each class's survey rate, applied to every domain's population in that class.

    Args:
        y: The column of incomes.
        smp_data: The survey.
        smp_domains: Its column of domains.
        pop_data: A row per household, or per domain and class with `pop_counts`.
        pop_domains: Its column of domains.
        by: The columns of classes, in both tables.
        broad_area: The column of larger areas within which rates are taken, in both tables.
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
        >>> survey = pd.DataFrame({"area": list("aabbccddee"), "urban": [0, 1] * 5})
        >>> survey["income"] = [8, 18, 12, 22, 9, 21, 11, 19, 10, 20]
        >>> census = pd.DataFrame({"area": list("abcdeffff"), "urban": [0, 0, 1, 1, 1, 0, 0, 0, 1]})
        >>> result = sae.synthetic("income", survey, "area", census, "area", by="urban")
        >>> result.estimates["Mean"].round(1).to_dict()
        {'a': 10.0, 'b': 10.0, 'c': 20.0, 'd': 20.0, 'e': 20.0, 'f': 12.5}
    """
    spec = specify(
        y=y,
        smp_data=smp_data,
        smp_domains=smp_domains,
        pop_data=pop_data,
        pop_domains=pop_domains,
        by=by,
        broad_area=broad_area,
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
    by: Columns | None,
    broad_area: Columns | None,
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
    """Check the arguments of `synthetic`."""
    line = Threshold.of(threshold)
    return SyntheticSpec(
        estimator="synthetic",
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
            measures=Measures(linear_indicators("synthetic", indicators), line.suffixes),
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


def linear_indicators(estimator: str, names: Sequence[str] | None) -> tuple[Indicator, ...]:
    """Refuses those that are no mean or sum of a term, since only such add up over cells."""
    chosen = LINEAR if names is None else select(names)
    if ranked := [indicator.name for indicator in chosen if indicator.term is None]:
        raise OptionError(f"{estimator} gives means, rates and totals only, not {listing(ranked)}.")
    return chosen


def ingest(spec: SyntheticSpec) -> Ingested:
    """Check both tables, and match their labels."""
    survey = Survey.of(spec.survey, more=[*spec.broad_area, *spec.classes, *column_list(spec.size)])
    needs = Needs(
        domain=spec.pop_domains,
        labels=(spec.broad_area, spec.classes),
        numbers=spec.summed,
        na_rm=spec.survey.na_rm,
    )
    census = as_census(spec.pop_data, needs)
    census.domains.require(survey.labels)
    return Ingested(
        survey=survey,
        census=census,
        area_of_row=_census_codes(survey, census, spec.broad_area),
        class_of_row=_census_codes(survey, census, spec.classes),
    )


def _census_codes(survey: Survey, census: Census, columns: tuple[str, ...]) -> IntArray:
    """Each survey row's label among the census's. Without columns, all rows have the same."""
    if not columns:
        return np.zeros(survey.y.size, dtype=np.int64)
    codes, labels = encode(survey.table, columns)
    return census.labels[label_field(*columns)].require(labels)[codes]


def aggregate(spec: SyntheticSpec, data: Ingested) -> Aggregated:
    """Count the population by domain and cell."""
    census = data.census
    area_field = label_field(*spec.broad_area)
    class_field = label_field(*spec.classes)
    parts = cell_totals(census, [area_field, class_field], sums=spec.summed)
    # This refuses a domain that lies in several broad areas.
    parents_of(parts, census, area_field)
    if (parts.sums < 0).any():
        raise DataError(f"{census.source}: {listing(spec.summed)} may not be negative.")
    sums = dict(zip(spec.summed, parts.sums.T, strict=True))
    counts = sums[spec.pop_counts] if spec.pop_counts else parts.weight
    return Aggregated(
        data=data,
        domain_of_part=parts.codes[DOMAIN],
        areas=Classification(
            labels=census.labels[area_field],
            of_row=data.area_of_row,
            of_part=parts.codes[area_field],
        ),
        classes=Classification(
            labels=census.labels[class_field],
            of_row=data.class_of_row,
            of_part=parts.codes[class_field],
        ),
        counts=counts,
        amounts=sums[spec.size] if spec.size else counts,
    )


def fit(spec: SyntheticSpec, population: Aggregated) -> Fitted:
    """The rates, each domain's estimate, and its MSE."""
    survey = population.data.survey
    sources = rate_sources(survey, population.areas, population.classes, population.amounts)
    rows = sources.rows
    weights = survey.weights[rows]
    row_amounts = numbers(survey.table, spec.size)[rows] if spec.size else np.ones(rows.size)
    divisors = _divisors(spec, population, sources, weights * row_amounts)
    shares = _amounts_per_head(population, sources)
    is_inhabited = population.domain_sizes > 0
    sampled_as = survey.labels.locate(population.data.census.domains)
    means = {}
    for column in {column.slot: column for column in spec.survey.measures.columns}.values():
        terms = column.terms(survey.y, survey.lines)
        rates = np.bincount(sources.rate_of_row, weights * terms[rows], divisors.size) / divisors
        deviations = terms[rows]
        if spec.denominator == "estimated":
            # A ratio's denominator errs with its numerator, so only the residuals count.
            deviations = deviations - rates[sources.rate_of_row] * row_amounts
        scores = weights * deviations / divisors[sources.rate_of_row]
        rate_scores = survey.design.totals(scores, sources.rate_of_row, rates.size, rows)
        means[column.slot] = with_variance_and_bias(
            survey,
            terms,
            estimates=np.where(is_inhabited, shares @ rates, np.nan),
            sampled_as=sampled_as,
            scores=_domain_scores(shares, rate_scores),
        )
    return Fitted(population=population, means=means)


def _divisors(
    spec: SyntheticSpec, population: Aggregated, sources: RateSources, weighted_amounts: FloatArray
) -> FloatArray:
    """What each rate's weighted total is divided by."""
    if spec.denominator == "known":
        _warn_unless_weights_expand(population)
        divisors = sources.amounts
    else:
        divisors = np.bincount(sources.rate_of_row, weighted_amounts, sources.amounts.size).astype(
            float
        )
    if (divisors[sources.rate_of_part[population.amounts > 0]] <= 0).any():
        raise DataError(f"{spec.size!r} adds up to 0 or less in a cell of the survey.")
    # A rate that no one takes comes out as 0, where 0 / 0 would spoil the sums.
    return np.where(divisors > 0, divisors, np.inf)


def _warn_unless_weights_expand(population: Aggregated) -> None:
    """Each broad area's weighted totals are divided by its own counts."""
    survey = population.data.survey
    areas = population.areas
    count = len(areas.labels)
    warn_of_uneven_expansion(
        replace(areas.labels, source=survey.labels.source),
        weight_sums=np.bincount(areas.of_row, survey.weights, count).astype(float),
        sizes=np.bincount(areas.of_part, population.counts, count).astype(float),
        user="denominator='known'",
    )


def _amounts_per_head(population: Aggregated, sources: RateSources) -> sparse.csr_array:
    """Domains by rates: the matrix that turns the rates into the domains' means."""
    sizes = population.domain_sizes
    divisors = np.where(sizes > 0, sizes, np.nan)[population.domain_of_part]
    places = (population.domain_of_part, sources.rate_of_part)
    return sparse.csr_array(
        (np.nan_to_num(population.amounts / divisors), places),
        shape=(sizes.size, sources.amounts.size),
    )


def _domain_scores(shares: sparse.csr_array, rate_scores: PsuTotals) -> Iterator[DomainScores]:
    """An estimate is linear in the rates, so its scores are the same mix of theirs."""
    domain_count = shares.shape[0]
    psu_count = rate_scores.shape[1]
    for domains in batches(domain_count, max(SCORES_AT_ONCE // psu_count, 1)):
        totals = shares[domains.start : domains.stop] @ rate_scores
        yield DomainScores(domains=np.array(domains), totals=totals)


def result_of(spec: SyntheticSpec, fitted: Fitted) -> IndirectResult:
    """The means as columns; times the domain's size for a total."""
    survey = fitted.population.data.survey
    domains = fitted.population.data.census.domains
    sizes = fitted.population.domain_sizes
    measures = spec.survey.measures
    estimates = pd.DataFrame(index=domains.values)
    variance = pd.DataFrame(index=domains.values)
    mse = pd.DataFrame(index=domains.values)
    squared_biases = {}
    for column in measures.columns:
        means = fitted.means[column.slot]
        scale = sizes if column.total else 1
        estimates[column.name] = means.estimates * scale
        variance[column.name] = means.variances * scale**2
        mse[column.name] = (means.variances + means.squared_bias) * scale**2
        if not column.total:
            squared_biases[column.name] = means.squared_bias
    if (estimates.filter(regex="^Head_Count(@|$)") > 1 + 1e-9).any(axis=None):
        warn("A head count exceeds 1: the weights do not add up to the population's counts.")
    level = Level(
        name=domains.column,
        estimates=estimates,
        mse=mse,
        n_sample=survey.sizes_of(domains),
        n_population=pd.Series(sizes, domains.values),
        # An MSE of 0 says nothing, and nothing can stand in for it: it gets no limits.
        stand_in_mse=mse * np.nan,
    )
    result = IndirectResult(
        estimator=spec.estimator,
        levels=(level,),
        fit=Facts({"denominator": spec.denominator, "bias2": squared_biases}),
        threshold=survey.threshold.shown(survey.lines),
        notes=(AVERAGE_NOTE, *replicate_notes(survey)),
        column_facts=facts_for_outcome(measures.names, survey.y),
        labels=domains,
        variance=variance,
    )
    return blank_without_line(result)


SYNTHETIC_STAGES = Stages(
    specify=specify,
    ingest=ingest,
    later=(Stage("aggregate", aggregate), Stage("fit", fit)),
    result_of=result_of,
)
