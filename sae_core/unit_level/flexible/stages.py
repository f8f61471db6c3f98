"""The stages of `flexible_ebp`. Each draw of the parameters makes one simulated census."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, SingleArray
from sae_core.data.census import BLOCK_ROWS, RegionSource
from sae_core.data.census_description import households_of
from sae_core.draws import chance_above
from sae_core.errors import counted, phrase, warn
from sae_core.indicators.catalogue import facts_for_outcome
from sae_core.indicators.facts import SHARE
from sae_core.parallel import even_batches, one_thread, spread
from sae_core.results import blank_without_line, within_range
from sae_core.simulation.normals import draw_keys
from sae_core.simulation.replication import ErrorSums, Replicate, Round, round_size, run_round
from sae_core.unit_level import aggregation, ingestion
from sae_core.unit_level.aggregation import Aggregated
from sae_core.unit_level.checks.model_checks import Checked
from sae_core.unit_level.flexible.chain import CHAINS, Draw, Sampling, run_chain
from sae_core.unit_level.flexible.checks import check_flexible
from sae_core.unit_level.flexible.convergence import r_hats, warn_unless_converged
from sae_core.unit_level.flexible.distribution_check import distribution_table, typical_draws
from sae_core.unit_level.flexible.evidence import prior_width
from sae_core.unit_level.flexible.incomes import Quantiles
from sae_core.unit_level.flexible.regressors import CensusMeans, Regressors
from sae_core.unit_level.flexible.results import FlexibleResult
from sae_core.unit_level.flexible.rows import SurveyRows
from sae_core.unit_level.flexible.scenarios import plan_of, scenario_of
from sae_core.unit_level.flexible.summary import FlexibleFit
from sae_core.unit_level.flexible.targets import drawn_targets
from sae_core.unit_level.ingestion import Ingested
from sae_core.unit_level.options import CensusSpec
from sae_core.unit_level.targets import Benchmarker

# Those of the blocks whose answers are on their way to the driver at one time.
WAITING_HOUSEHOLDS = 10 * BLOCK_ROWS


@dataclass(frozen=True, kw_only=True)
class FlexibleSpec(CensusSpec):
    """`draws` is the argument `L`. `exceeds` has the values to exceed, by column."""

    draws: int
    mse: bool
    exceeds: Mapping[str, tuple[float, ...]]
    seed: int
    cpus: int


@dataclass(frozen=True, repr=False)
class FlexibleGroups:
    """The groups that get an estimate, what adjusts them, and the census's means by domain."""

    aggregated: Aggregated
    benchmarker: Benchmarker | None
    census_means: CensusMeans


@dataclass(frozen=True, repr=False)
class FlexibleModel:
    """The draws of the parameters, and the poverty lines."""

    aggregated: Aggregated
    benchmarker: Benchmarker | None
    sampling: Sampling
    draws: list[Draw]
    lines: FloatArray
    fit: FlexibleFit


@dataclass(frozen=True, repr=False, kw_only=True)
class FlexibleEstimates:
    """`values` and `variances` are groups by columns, and `draws` has draws by groups for each column."""

    model: FlexibleModel
    names: list[str]
    values: FloatArray
    variances: FloatArray
    draws: list[SingleArray]
    checked: Checked
    distribution: pd.DataFrame
    targets: pd.DataFrame | None = None


def ingest(spec: FlexibleSpec) -> Ingested:
    """As for any model; but a national one describes every surveyed area by the census."""
    data = ingestion.ingest(spec)
    if isinstance(spec.pop_data, RegionSource) and spec.pop_data.country is not None:
        country = households_of(spec.pop_data.country, data.needs, spec.data.block_rows)
        return replace(data, country=country)
    return data


def aggregate(spec: FlexibleSpec, data: Ingested) -> FlexibleGroups:
    """Lay the groups out, and take the census's means."""
    aggregated = aggregation.aggregate(spec, data)
    aggregation.warn_of_levels(aggregated)
    return FlexibleGroups(
        aggregated=aggregated,
        benchmarker=Benchmarker.of(aggregated, spec.benchmark) if spec.benchmark else None,
        census_means=CensusMeans.of(data),
    )


def fit(spec: FlexibleSpec, groups: FlexibleGroups) -> FlexibleModel:
    """Run the sampler's chains, each as a task."""
    data = groups.aggregated.data
    with one_thread():
        rows = SurveyRows.of(data)
        regressors = Regressors.of(data, rows, groups.census_means)
        sampling = Sampling(
            rows=rows,
            regressors=regressors,
            prior_width=prior_width(rows, regressors),
            quantiles=Quantiles.of(rows),
            draws=spec.draws,
            seed=spec.seed,
        )
    chains = list(spread(run_chain, range(CHAINS), sampling, "sample"))
    draws = [chains[number % CHAINS][number // CHAINS] for number in range(spec.draws)]
    convergence = r_hats(draws)
    warn_unless_converged(convergence, spec.draws)
    return FlexibleModel(
        aggregated=groups.aggregated,
        benchmarker=groups.benchmarker,
        sampling=sampling,
        draws=draws,
        lines=data.poverty_lines(),
        fit=FlexibleFit.of(draws, sampling, data.sample, convergence),
    )


def simulate(spec: FlexibleSpec, model: FlexibleModel) -> FlexibleEstimates:
    """Measure every group in one census for each draw."""
    aggregated, sampling, names = model.aggregated, model.sampling, spec.measures.names
    plan = plan_of(aggregated, sampling)

    def replicate(number: int) -> Replicate:
        scenario = scenario_of(model.draws[number], number, model.lines, aggregated, sampling)
        return Replicate(scenario=scenario, keys=draw_keys(1, spec.seed, "census", number))

    sums = ErrorSums.empty(plan.groups.rows.size, len(names))
    draws = np.empty((len(names), spec.draws, plan.groups.rows.size), dtype=np.float32)
    with one_thread():
        per_round = round_size(plan, replicate(0).scenario, kept=_held_columns(model, len(names)))
    for numbers in even_batches(spec.draws, at_most=per_round):
        with one_thread():
            order = Round(
                plan=plan,
                replicates=[replicate(number) for number in numbers],
                kept=tuple(range(len(names))),
            )
        own = draws[:, numbers.start : numbers.stop].transpose(1, 2, 0)
        run_round(aggregated.tasks, order, sums, "simulate", into=own)
        # Or it would be held while the next is made.
        del order
    _warn_of_missing_draws(names, sums, spec.draws)
    with one_thread():
        some = [replicate(number) for number in typical_draws(sampling)]
    return FlexibleEstimates(
        model=model,
        names=names,
        values=sums.mean,
        variances=_mse(np.maximum(sums.mean_square - sums.mean**2, 0), sums.counts),
        draws=list(draws),
        checked=check_flexible(aggregated, sampling, model.draws, sums.mean),
        distribution=distribution_table(aggregated, sampling, plan, some),
    )


def _held_columns(model: FlexibleModel, columns: int) -> int:
    """How many whole columns a round's waiting answers amount to.

    An answer goes straight into the draws, so of a large census only a small part waits at a time.
    Each further round would read all of it again.
    """
    households = int(model.aggregated.data.census.sizes.sum())
    return math.ceil(columns * min(WAITING_HOUSEHOLDS / households, 1))


def _mse(mean_squared_deviations: FloatArray, counts: FloatArray) -> FloatArray:
    """The truth is one more draw, and the estimate has the noise of a mean of so many."""
    return mean_squared_deviations * (counts + 1) / np.maximum(counts - 1, 1)


def _warn_of_missing_draws(names: list[str], sums: ErrorSums, draws: int) -> None:
    for name, counts in zip(names, sums.counts.T, strict=True):
        if areas := int((counts < draws).sum()):
            warn(
                f"{name!s} has no value in some simulated censuses of {counted(areas, 'area')}, as when "
                "the poorest have no income. Its estimate and limits there are of the others."
            )


def benchmark(spec: FlexibleSpec, estimates: FlexibleEstimates) -> FlexibleEstimates:
    """Adjust the estimates to their targets, and each simulated census to its own draw of them."""
    model, benchmarker = estimates.model, estimates.model.benchmarker
    if benchmarker is None:
        return estimates
    data = model.aggregated.data
    targets = benchmarker.targets.under(data.surveyed.y, model.lines)
    values = benchmarker(estimates.values[:, benchmarker.kept], targets)
    benchmarker.warn_of(values)
    drawn = drawn_targets(benchmarker.targets, targets, data, model.sampling, model.lines)
    adjusted = np.array(
        [
            benchmarker(np.transpose([estimates.draws[k][number] for k in benchmarker.kept]), own)
            for number, own in enumerate(drawn)
        ]
    )
    # A ratio cannot adjust a census in which a whole group has no poor; that draw stays as it was.
    unadjusted = np.stack([estimates.draws[k] for k in benchmarker.kept], axis=2)
    adjusted = np.where(np.isnan(adjusted) & np.isfinite(values), unadjusted, adjusted)
    squares = ((adjusted - values) ** 2).mean(axis=0)
    return replace(
        estimates,
        names=[*estimates.names, *benchmarker.names],
        values=np.hstack([estimates.values, values]),
        variances=np.hstack([estimates.variances, squares]),
        draws=[*estimates.draws, *adjusted.transpose(2, 0, 1).astype(np.float32)],
        targets=pd.DataFrame(targets.T, benchmarker.labels.values, benchmarker.names),
    )


def result_of(spec: FlexibleSpec, estimates: FlexibleEstimates) -> FlexibleResult:
    """Put the labels back on."""
    model = estimates.model
    aggregated, data = model.aggregated, model.aggregated.data
    facts = dict(facts_for_outcome(estimates.names, data.sample.y))
    needing_line = [
        x.name for x in spec.measures.columns if x.indicator and x.indicator.facts.needs_line
    ]
    draws = {
        name: own
        for name, own in zip(estimates.names, estimates.draws, strict=True)
        if not (data.threshold.absent and name.removesuffix("_bench") in needing_line)
    }
    chances = {
        f"Chance({name}>{value:.10g})": chance_above(draws[name], value)
        for name, values in spec.exceeds.items()
        for value in values
        if name in draws
    }
    values = np.column_stack([estimates.values, *chances.values()])
    # A chance is a statement of precision, and has none of its own.
    mse = np.hstack([estimates.variances, np.full((len(values), len(chances)), np.nan)])
    levels = aggregated.levels([*estimates.names, *chances], values, mse if spec.mse else None)
    result = FlexibleResult(
        estimator="flexible_ebp",
        levels=levels,
        fit=model.fit,
        threshold=data.threshold.shown(model.lines),
        notes=(*_notes(spec, data), *estimates.checked.notes),
        column_facts=facts | dict.fromkeys(chances, SHARE),
        labels=aggregated.first_labels,
        against_survey=estimates.checked.table,
        alerts=estimates.checked.alerts,
        survey=data.table,
        data_options=spec.data,
        domain_level=data.census.domains.column,
        draws={
            level.name: {name: own[:, aggregated.groups.level(k)] for name, own in draws.items()}
            for k, level in enumerate(levels)
        },
        distribution=estimates.distribution,
        benchmark_targets=estimates.targets,
    )
    return blank_without_line(within_range(result))


def _notes(spec: FlexibleSpec, data: Ingested) -> list[str]:
    notes = [
        phrase(
            f"The estimates are means of {spec.draws:d} simulated censuses, each with its own draw of the "
            "model's parameters."
        )
    ]
    if spec.mse:
        notes.append(phrase("The MSE is their variance, and the limits are their quantiles."))
    if data.threshold.is_default:
        notes.append(
            phrase("The poverty line is the default: 60% of the survey's unweighted median.")
        )
    if data.threshold.function:
        notes.append(
            phrase("The poverty line is the function's value on the survey, and is taken as given.")
        )
    return notes
