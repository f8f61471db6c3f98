"""The stages of `ebp_glmm` after ingest. Each value has an entry for every outcome."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, KeyArray
from sae_core.benchmarking import Spreading
from sae_core.errors import counted, phrase
from sae_core.parallel import one_thread
from sae_core.simulation.normals import label_keys
from sae_core.unit_level import aggregation
from sae_core.unit_level.aggregation import Aggregated
from sae_core.unit_level.checks.model_checks import Checked
from sae_core.unit_level.glmm import checks
from sae_core.unit_level.glmm.bootstrap import bootstrap_mse
from sae_core.unit_level.glmm.dispersion import dispersion_of
from sae_core.unit_level.glmm.draws import true_means
from sae_core.unit_level.glmm.estimates import Means, benchmarked
from sae_core.unit_level.glmm.families import NUMBER
from sae_core.unit_level.glmm.fitting import Maximum, maximise
from sae_core.unit_level.glmm.ingestion import IngestedOutcome, IngestedOutcomes
from sae_core.unit_level.glmm.prediction import ConditionalVariance, Visits
from sae_core.unit_level.glmm.results import BENCHMARKED, GlmmResult, joined, title_of
from sae_core.unit_level.glmm.spec import MEAN, TOTAL, GlmmSpec, require_targets_in_range
from sae_core.unit_level.glmm.summary import GlmmFit
from sae_core.unit_level.glmm.survey_targets import Resurveying
from sae_core.unit_level.targets import Benchmarker, GivenTargets


@dataclass(frozen=True, repr=False, kw_only=True)
class OutcomeGroups:
    """The groups that get an estimate of one outcome, and what adjusts them to a benchmark."""

    ingested: IngestedOutcome
    aggregated: Aggregated
    benchmarker: Benchmarker | None


@dataclass(frozen=True, repr=False, kw_only=True)
class OutcomeModel:
    """One outcome's fit.

    Attributes:
        found: The fit that gives the estimates.
        believed: The one that judges their precision. It is the same, unless a count that was fitted
            as Poisson varies more than one.
    """

    groups: OutcomeGroups
    visits: Visits
    found: Maximum
    believed: Maximum
    fit: GlmmFit


@dataclass(frozen=True, repr=False, kw_only=True)
class OutcomeEstimates:
    """One outcome's estimates. Each stage fills in more."""

    model: OutcomeModel
    means: Means
    checked: Checked
    variance: ConditionalVariance | None = None
    adjusted: Means | None = None
    targets: pd.DataFrame | None = None


def aggregate(spec: GlmmSpec, data: IngestedOutcomes) -> list[OutcomeGroups]:
    """Count the census once. A benchmark that cannot be met is refused here, before the long work."""
    # A benchmark's level is one more way to count by, which only the outcomes that have one name.
    widest = max(data.outcomes, key=lambda ingested: ingested.spec.benchmark is not None)
    shared = aggregation.aggregate(widest.spec, widest.data)
    aggregation.warn_of_coarse_levels(shared)
    found = []
    for ingested in data.outcomes:
        aggregated = replace(shared, data=ingested.data)
        benchmarker = _benchmarker_of(ingested, aggregated)
        found.append(
            OutcomeGroups(ingested=ingested, aggregated=aggregated, benchmarker=benchmarker)
        )
    return found


def _benchmarker_of(ingested: IngestedOutcome, aggregated: Aggregated) -> Benchmarker | None:
    if ingested.spec.benchmark is None:
        return None
    benchmarker = Benchmarker.of(aggregated, ingested.spec.benchmark)
    if isinstance(benchmarker.targets, GivenTargets):
        require_targets_in_range(benchmarker.targets.values, ingested.outcome)
    return replace(
        benchmarker,
        names=[f"{MEAN}{ingested.suffix}{BENCHMARKED}"],
        bounds=ingested.outcome.family.mean_facts.bounds,
        spreading=partial(_unless_unexposed, benchmarker.spreading)
        if ingested.outcome.exposure
        else benchmarker.spreading,
    )


def _unless_unexposed(spreading: Spreading, means: FloatArray) -> FloatArray:
    """A group without any exposure has no count, and takes no part of a benchmark's gap."""
    return spreading(means) * (means > 0)


def fit(spec: GlmmSpec, groups: list[OutcomeGroups]) -> list[OutcomeModel]:
    """Fit each outcome to the survey."""
    with one_thread():
        return [_fit_one(own) for own in groups]


def _fit_one(groups: OutcomeGroups) -> OutcomeModel:
    ingested = groups.ingested
    rows = ingested.fit_rows()
    found = believed = maximise(rows)
    dispersion = dispersion_of(found)
    if (ratio := dispersion.allowed_for(rows.family)) > 1:
        believed = maximise(rows.dispersed(ratio))
    if rows.family.learns_dispersion:
        found = believed
    checks.warn_of_fit(ingested, found)
    checks.warn_of_misfit(ingested, believed, dispersion)
    checks.warn_of_crossed_levels(ingested, groups.aggregated, believed)
    return OutcomeModel(
        groups=groups,
        visits=Visits.of(groups.aggregated, found),
        found=found,
        believed=believed,
        fit=GlmmFit.of(ingested, found, dispersion),
    )


def _best_predictor(model: OutcomeModel, found: Maximum) -> FloatArray:
    (means,) = model.visits.means([model.visits.predicting.fitted(found)], "simulate")
    # Interpolation may pass a bound in the last digits.
    return np.asarray(means.clip(*found.rows.family.mean_facts.bounds))


def _by_indicator(spec: GlmmSpec, means: Means, model: OutcomeModel) -> dict[str, Means]:
    populations = model.groups.aggregated.groups.weight
    return {name: means.times(populations) if name == TOTAL else means for name in spec.indicators}


def simulate(spec: GlmmSpec, models: list[OutcomeModel]) -> list[OutcomeEstimates]:
    """Integrate every group's mean, and hold it against the survey's own."""
    estimates = []
    for model in models:
        means = Means(values=_best_predictor(model, model.found))
        values = np.transpose([own.values for own in _by_indicator(spec, means, model).values()])
        groups = model.groups
        checked = checks.check_estimates(groups.ingested, groups.aggregated, model.found, values)
        estimates.append(OutcomeEstimates(model=model, means=means, checked=checked))
    return estimates


def bootstrap(spec: GlmmSpec, estimates: list[OutcomeEstimates]) -> list[OutcomeEstimates]:
    """Add the MSE, and the draws that the limits come from, if they were asked for."""
    return [_with_precision(spec, own) for own in estimates] if spec.replicates else estimates


def _with_precision(spec: GlmmSpec, estimates: OutcomeEstimates) -> OutcomeEstimates:
    model, values = estimates.model, estimates.means.values
    believed, visits = model.believed, model.visits
    best = values if believed is model.found else _best_predictor(model, believed)
    variance = visits.conditional_variance(believed)
    mse = bootstrap_mse(believed, visits, variance, replicates=spec.replicates, seed=spec.seed)
    keys = _group_keys(model.groups.aggregated)
    draws, targets = true_means(
        believed,
        visits,
        variance,
        best,
        keys,
        count=spec.draws,
        seed=spec.seed,
        resurveying=Resurveying.of(
            model.groups.benchmarker, model.groups.aggregated.data, believed.rows
        ),
    )
    means = Means(values=values, mse=mse + (values - best) ** 2, draws=draws, drawn_targets=targets)
    return replace(estimates, means=means, variance=variance)


def _group_keys(aggregated: Aggregated) -> KeyArray:
    """By label alone, so that a group's draws do not depend on what else is reported."""
    labels = aggregated.data.census.labels
    return label_keys(
        [key for field in aggregated.groups.fields for key in labels[field].stream_keys]
    )


def benchmark(spec: GlmmSpec, estimates: list[OutcomeEstimates]) -> list[OutcomeEstimates]:
    """Add the estimates that are adjusted to their targets, for the outcomes that have any."""
    return [_with_benchmark(own) for own in estimates]


def _with_benchmark(estimates: OutcomeEstimates) -> OutcomeEstimates:
    groups = estimates.model.groups
    benchmarker, data = groups.benchmarker, groups.aggregated.data
    if benchmarker is None:
        return estimates
    targets = benchmarker.targets.under(data.surveyed.y, data.poverty_lines())
    adjusted = benchmarked(estimates.means, benchmarker, targets, estimates.model.found.rows.family)
    benchmarker.warn_of(adjusted.values[:, None])
    table = pd.DataFrame(targets.T, benchmarker.labels.values, [MEAN + BENCHMARKED])
    return replace(estimates, adjusted=adjusted, targets=table)


def result_of(spec: GlmmSpec, estimates: list[OutcomeEstimates]) -> GlmmResult:
    """Put the labels back on."""
    results = {own.model.fit.outcome: _result_of_one(spec, own) for own in estimates}
    return joined(results) if spec.outcomes[0].suffix else results[spec.outcomes[0].name]


def _result_of_one(spec: GlmmSpec, estimates: OutcomeEstimates) -> GlmmResult:
    model, variance = estimates.model, estimates.variance
    aggregated, benchmarker = model.groups.aggregated, model.groups.benchmarker
    data, family = aggregated.data, model.found.rows.family
    columns = _by_indicator(spec, estimates.means, model)
    if estimates.adjusted is not None:
        adjusted = _by_indicator(spec, estimates.adjusted, model)
        columns |= {name + BENCHMARKED: own for name, own in adjusted.items()}
    errors = [own.mse for own in columns.values() if own.mse is not None]
    levels = aggregated.levels(
        list(columns),
        np.transpose([own.values for own in columns.values()]),
        np.transpose(errors) if errors else None,
    )
    places = {level.name: aggregated.groups.level(k) for k, level in enumerate(levels)}
    variances = None
    if variance is not None:
        expected = variance.expected()
        table = pd.DataFrame({"expected": expected, "realised": expected + variance.noise})
        variances = {x.name: table[places[x.name]].set_axis(x.estimates.index) for x in levels}
    return GlmmResult(
        estimator="ebp_glmm",
        levels=levels,
        fit=model.fit,
        fits={model.fit.outcome: model.fit},
        notes=(*_notes(spec, model), *estimates.checked.notes),
        column_facts={
            name: family.mean_facts if name.startswith(MEAN) else NUMBER for name in columns
        },
        titles={name: title_of(name, model.fit.outcome, model.fit.counted) for name in columns},
        labels=aggregated.first_labels,
        against_survey=estimates.checked.table,
        alerts=estimates.checked.alerts,
        survey=data.table,
        data_options=data.options,
        domain_level=data.census.domains.column,
        draws={
            level: {name: x.draws[:, rows] for name, x in columns.items() if x.draws is not None}
            for level, rows in places.items()
        },
        conditional_variance=variances,
        benchmark_targets=estimates.targets,
        has_survey_targets=benchmarker is not None
        and not isinstance(benchmarker.targets, GivenTargets),
    )


def _notes(spec: GlmmSpec, model: OutcomeModel) -> list[str]:
    notes = [phrase("The estimates are integrated over each area's effect, without draws.")]
    if model.found.rows.has_clusters:
        notes.append(phrase("Each of the survey's PSUs has an effect of its own."))
    if spec.replicates:
        notes.append(
            phrase(
                f"The MSE is from a parametric bootstrap of {counted(spec.replicates, 'refit')}. The limits "
                f"are quantiles of {spec.draws:d} draws of the true values, and need not be symmetric."
            )
        )
    return notes
