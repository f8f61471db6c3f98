"""Weight reallocation (Schirm and Zaslavsky 1997): every row of a group serves each of its domains."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.census import Census, CensusDesign, CensusSource, Needs, as_census, label_field
from sae_core.data.columns import Columns, column_list
from sae_core.data.labels import Labels, encode
from sae_core.data.replicate_scheme import ReplicateCentre, ReplicateScales, ReplicateType
from sae_core.data.survey_design import Fpc, LonelyRule, SurveyDesign
from sae_core.data.totals import cell_totals, parents_of
from sae_core.design_based.calibration import rake
from sae_core.design_based.replication import replicate_notes
from sae_core.design_based.survey import Survey, SurveySpec
from sae_core.errors import DataError, FitError, OptionError, listing
from sae_core.formulas.model_matrix import Design, learn_design
from sae_core.formulas.terms import Formula, parse_formula
from sae_core.indicators.catalogue import facts_for_outcome, select
from sae_core.indicators.evaluation import SortedGroups
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import Threshold
from sae_core.indirect.average_bias import AVERAGE_NOTE, DomainScores, with_variance_and_bias
from sae_core.indirect.results import ReallocationResult
from sae_core.indirect.weight_sharing import share_weights
from sae_core.options import positive_number, switch, whole_number
from sae_core.results import Facts, Level, blank_without_line
from sae_core.stages import Stage, Stages, keeps_warnings

# A group's weights are a dense matrix of its rows by its domains.
MOST_WEIGHTS = 100_000_000


@dataclass(frozen=True)
class ReallocationSpec:
    """A checked call of `reallocate_weights`."""

    survey: SurveySpec
    controls: Formula
    groups: tuple[str, ...]
    pop_data: pd.DataFrame | CensusSource | None
    pop_domains: tuple[str, ...]
    tolerance: float
    most_rounds: int


@dataclass(frozen=True)
class Ingested:
    """The checked tables, and the survey's matrix `x` of controls."""

    survey: Survey
    census: Census | None
    design: Design
    x: FloatArray


@dataclass(frozen=True)
class Aggregated:
    """The tables, and each domain's group and row of control `totals`."""

    data: Ingested
    domains: Labels
    groups: Labels
    group_of_domain: IntArray
    totals: FloatArray

    @property
    def sizes(self) -> FloatArray:
        """Each domain's population, which is its total of the intercept."""
        return self.totals[:, 0]


@dataclass(frozen=True)
class GroupWeights:
    """One group's `weights`, for its `rows` of the survey by its `domains`."""

    group: int
    rows: IntArray
    domains: IntArray
    weights: FloatArray


@dataclass(frozen=True)
class Fitted:
    """The estimates, by domain and column. Only means and rates have a variance and a bias."""

    controls: Aggregated
    groups: tuple[GroupWeights, ...]
    estimates: FloatArray
    variances: FloatArray
    squared_biases: Mapping[str, float]


@keeps_warnings
def reallocate_weights(
    y: str,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    weights: str,
    controls: str,
    groups: Columns | None = None,
    pop_data: pd.DataFrame | CensusSource | None = None,
    pop_domains: Columns | None = None,
    threshold: float | Sequence[float] | str | Callable[..., float] | None = None,
    strata: Columns | None = None,
    psu: Columns | None = None,
    fpc: Fpc = None,
    lonely_psu: LonelyRule = "fail",
    tol: float = 1e-8,
    max_iter: int = 5000,
    *,
    indicators: Sequence[str] | None = None,
    na_rm: bool = False,
    replicate_weights: Columns | None = None,
    replicate_type: ReplicateType | None = None,
    rho: float | None = None,
    replicate_centre: ReplicateCentre | None = None,
    replicate_scales: ReplicateScales | None = None,
) -> ReallocationResult:
    """Share each row's weight among the domains of its group, so that each meets its controls.

    Args:
        y: The column of incomes.
        smp_data: The survey.
        smp_domains: Its column of domains.
        weights: Its column of weights.
        controls: A one-sided formula of the totals to meet.
        groups: The column that splits the domains into sets of similar ones.
        pop_data: A census that gives the totals. Without one, each domain's sample does.
        pop_domains: Its column of domains.
        threshold: The poverty line: a number, several, a column, or a function of `y` and
            `weights`. The default is 60% of the weighted median.
        strata: The survey's column of strata.
        psu: Its column of primary sampling units, read within their stratum.
        fpc: Each stratum's number of PSUs in the population, or its sampling fraction.
        lonely_psu: For a stratum with one PSU: fail, certainty, remove, adjust or average.
        tol: How closely the totals are met.
        max_iter: The most rounds.
        indicators: Which to compute. The default is the standard ten.
        na_rm: Drop rows with a missing value, instead of refusing them.
        replicate_weights: The survey's replicate weights, as names or a pattern. The sampling
            variances then come from them.
        replicate_type: As in `direct`.
        rho: Likewise.
        replicate_centre: Likewise.
        replicate_scales: Likewise.

    Returns:
        Each domain's indicators under its own weights, with an MSE for means and rates. `weights`
        has a matrix of rows by domains for each group.

    Example:
        >>> import sae_core as sae
        >>> import pandas as pd
        >>> survey = pd.DataFrame({"area": list("aabbccddee"), "weight": 10})
        >>> survey["rooms"] = [1, 2, 2, 3, 1, 3, 2, 4, 3, 4]
        >>> survey["income"] = [9, 14, 12, 20, 7, 17, 15, 26, 18, 22]
        >>> result = sae.reallocate_weights("income", survey, "area", "weight", "~ rooms")
        >>> result.estimates["Mean"].round(1).to_dict()
        {'a': 10.8, 'b': 16.0, 'c': 13.4, 'd': 18.6, 'e': 21.2}
        >>> result.weights["(all)"].sum().round(1).to_dict()
        {'a': 20.0, 'b': 20.0, 'c': 20.0, 'd': 20.0, 'e': 20.0}
    """
    spec = specify(
        y=y,
        smp_data=smp_data,
        smp_domains=smp_domains,
        weights=weights,
        controls=controls,
        groups=groups,
        pop_data=pop_data,
        pop_domains=pop_domains,
        threshold=threshold,
        strata=strata,
        psu=psu,
        replicate_weights=replicate_weights,
        replicate_type=replicate_type,
        rho=rho,
        replicate_centre=replicate_centre,
        replicate_scales=replicate_scales,
        fpc=fpc,
        lonely_psu=lonely_psu,
        tol=tol,
        max_iter=max_iter,
        indicators=indicators,
        na_rm=na_rm,
    )
    data = ingest(spec)
    totals = aggregate(spec, data)
    fitted = fit(spec, totals)
    return result_of(spec, fitted)


def specify(
    *,
    y: str,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    weights: str,
    controls: str,
    groups: Columns | None,
    pop_data: pd.DataFrame | CensusSource | None,
    pop_domains: Columns | None,
    threshold: float | Sequence[float] | str | Callable[..., float] | None,
    strata: Columns | None,
    psu: Columns | None,
    replicate_weights: Columns | None,
    replicate_type: ReplicateType | None,
    rho: float | None,
    replicate_centre: ReplicateCentre | None,
    replicate_scales: ReplicateScales | None,
    fpc: Fpc,
    lonely_psu: LonelyRule,
    tol: float,
    max_iter: int,
    indicators: Sequence[str] | None,
    na_rm: bool,
) -> ReallocationSpec:
    """Check the arguments of `reallocate_weights`."""
    formula = parse_formula(controls, response=False)
    if not formula.intercept:
        raise OptionError("controls must keep its intercept.")
    if (pop_data is None) != (pop_domains is None):
        raise OptionError("Give pop_data and pop_domains together.")
    line = Threshold.of(threshold)
    return ReallocationSpec(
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
            measures=Measures(select(indicators), line.suffixes),
            na_rm=switch("na_rm", na_rm),
        ),
        controls=formula,
        groups=tuple(column_list(groups)),
        pop_data=pop_data,
        pop_domains=tuple(column_list(pop_domains)),
        tolerance=positive_number("tol", tol),
        most_rounds=whole_number("max_iter", max_iter, least=1),
    )


def ingest(spec: ReallocationSpec) -> Ingested:
    """Check the survey, and the census if there is one."""
    survey = Survey.of(spec.survey, more=[*spec.controls.variables, *spec.groups])
    design = learn_design(spec.controls, survey.table)
    x = design.matrix(survey.table)
    census = None
    if spec.pop_data is not None:
        needs = Needs(
            domain=spec.pop_domains,
            labels=(spec.groups, *((name,) for name in design.categories)),
            numbers=design.numeric,
            na_rm=spec.survey.na_rm,
        )
        census = as_census(spec.pop_data, needs)
        census.domains.require(survey.labels)
    return Ingested(survey=survey, census=census, design=design, x=x)


def aggregate(spec: ReallocationSpec, data: Ingested) -> Aggregated:
    """Each domain's control totals and its group."""
    census = data.census
    if census is None:
        return _from_survey(spec, data)
    field = label_field(*spec.groups)
    cells = cell_totals(census, [field], design=CensusDesign.of(data.design, census))
    return Aggregated(
        data=data,
        domains=census.domains,
        groups=census.labels[field],
        group_of_domain=parents_of(cells, census, field),
        totals=cells.sums,
    )


def _from_survey(spec: ReallocationSpec, data: Ingested) -> Aggregated:
    """Without a census, each domain's totals are those of its own sample."""
    survey = data.survey
    group_of_domain = np.zeros(len(survey.labels), dtype=np.int64)
    groups = Labels.of(["(all)"], column="(all)", source="")
    if spec.groups:
        group_of_row, groups = encode(survey.table, spec.groups)
        group_of_domain[survey.domains] = group_of_row
        elsewhere = group_of_domain[survey.domains] != group_of_row
        if (split := np.unique(survey.domains[elsewhere])).size:
            raise DataError(
                f"{listing(survey.labels.values[split])} lie in several groups. Each domain must "
                "lie in one."
            )
    return Aggregated(
        data=data,
        domains=survey.labels,
        groups=groups,
        group_of_domain=group_of_domain,
        totals=np.array([survey.sums(survey.weights * column) for column in data.x.T]).T,
    )


def fit(spec: ReallocationSpec, controls: Aggregated) -> Fitted:
    """Share the weights out, and measure every domain under its own."""
    survey = controls.data.survey
    measures = spec.survey.measures
    groups = tuple(_shared_by_group(spec, controls))
    estimates = np.full((len(controls.domains), len(measures.names)), np.nan)
    for group in groups:
        estimates[group.domains] = _measure(survey, measures, group)
    sampled_as = survey.labels.locate(controls.domains)
    variances = np.full(estimates.shape, np.nan)
    squared_biases = {}
    for k, column in enumerate(measures.columns):
        if column.additive and not column.total:
            terms = column.terms(survey.y, survey.lines)
            scores = (_scores(survey, group, terms, estimates[:, k]) for group in groups)
            means = with_variance_and_bias(survey, terms, estimates[:, k], sampled_as, scores)
            variances[:, k] = means.variances
            squared_biases[column.name] = means.squared_bias
    return Fitted(
        controls=controls,
        groups=groups,
        estimates=estimates,
        variances=variances,
        squared_biases=squared_biases,
    )


def _shared_by_group(spec: ReallocationSpec, controls: Aggregated) -> Iterator[GroupWeights]:
    """Rows without weight and domains without population take no part."""
    survey = controls.data.survey
    domain_of_row = controls.domains.locate(survey.labels)[survey.domains]
    group_of_row = controls.group_of_domain[domain_of_row]
    is_inhabited = controls.sizes > 0
    for group in np.unique(controls.group_of_domain[is_inhabited]).tolist():
        rows = np.flatnonzero((group_of_row == group) & (survey.weights > 0))
        domains = np.flatnonzero((controls.group_of_domain == group) & is_inhabited)
        weights = _solve(spec, controls, controls.groups.texts[group], rows, domains)
        yield GroupWeights(group=group, rows=rows, domains=domains, weights=weights)


def _solve(
    spec: ReallocationSpec, controls: Aggregated, name: str, rows: IntArray, domains: IntArray
) -> FloatArray:
    """The weights of the group that has this name, these rows and these domains."""
    if not 0 < rows.size * domains.size <= MOST_WEIGHTS:
        raise DataError(
            f"The group {name!r} has {rows.size:,} survey rows for {domains.size:,} domains. It "
            f"needs at least one, and may have {MOST_WEIGHTS:,} weights. Choose other groups."
        )
    x = controls.data.x[rows]
    totals = controls.totals[domains]
    columns = controls.data.design.columns
    # Sharing keeps each row's weight, so the weights must first meet the group's own totals; and
    # more closely than any domain has to meet its part of them.
    raking = rake(x, controls.data.survey.weights[rows], totals.sum(axis=0), tolerance=1e-12)
    if raking.weights is None:
        raise _unmet(columns[raking.farthest], where=f"the group {name!r}")
    sharing = share_weights(
        x, raking.weights, totals, tolerance=spec.tolerance, rounds=spec.most_rounds
    )
    if not sharing.is_met:
        domain, control = divmod(int(sharing.misses.argmax()), len(columns))
        raise _unmet(columns[control], where=repr(controls.domains.texts[domains[domain]]))
    return sharing.weights


def _unmet(control: str, where: str) -> FitError:
    return FitError(
        f"No weights meet the total of {control!r} in {where}: its mean lies "
        "at or beyond the edge of the sample's range. Drop that control, or use larger groups."
    )


def _measure(survey: Survey, measures: Measures, group: GroupWeights) -> FloatArray:
    """A row of columns for each of a group's domains. All share one sorting of its incomes."""
    incomes = SortedGroups(survey.y[group.rows], np.zeros(group.rows.size, dtype=np.int64), 1)
    has_a_line_per_row = survey.lines.ndim > 1
    lines = survey.lines[:, group.rows] if has_a_line_per_row else survey.lines
    return np.vstack([incomes.measure(own.copy(), lines, measures) for own in group.weights.T])


def _scores(
    survey: Survey, group: GroupWeights, terms: FloatArray, means: FloatArray
) -> DomainScores:
    """Those of weighted means: the shared weights are taken as fixed."""
    count = group.domains.size
    deviations = terms[group.rows, None] - means[group.domains]
    scores = group.weights * deviations / group.weights.sum(axis=0)
    totals = survey.design.totals(
        scores.ravel(),
        groups=np.tile(np.arange(count), group.rows.size),
        count=count,
        rows=group.rows.repeat(count),
    )
    return DomainScores(domains=group.domains, totals=totals)


def result_of(spec: ReallocationSpec, fitted: Fitted) -> ReallocationResult:
    """The estimates and weights, with their labels."""
    controls = fitted.controls
    survey = controls.data.survey
    index = controls.domains.values
    names = spec.survey.measures.names
    variance = pd.DataFrame(fitted.variances, index, names)
    level = Level(
        name=controls.domains.column,
        estimates=pd.DataFrame(fitted.estimates, index, names),
        mse=variance + pd.Series(fitted.squared_biases).reindex(names),
        n_sample=survey.sizes_of(controls.domains),
        n_population=pd.Series(controls.sizes, index),
        # An MSE of 0 says nothing, and nothing can stand in for it: it gets no limits.
        stand_in_mse=variance * np.nan,
    )
    result = ReallocationResult(
        estimator="reallocate_weights",
        levels=(level,),
        fit=Facts({"controls": str(spec.controls), "bias2": fitted.squared_biases}),
        threshold=survey.threshold.shown(survey.lines),
        notes=(AVERAGE_NOTE, *replicate_notes(survey)),
        column_facts=facts_for_outcome(names, survey.y),
        labels=controls.domains,
        variance=variance,
        weights={
            controls.groups.values[own.group]: pd.DataFrame(
                own.weights, index=survey.table.index[own.rows], columns=index[own.domains]
            )
            for own in fitted.groups
        },
    )
    return blank_without_line(result)


REALLOCATION_STAGES = Stages(
    specify=specify,
    ingest=ingest,
    later=(Stage("aggregate", aggregate), Stage("fit", fit)),
    result_of=result_of,
)
