"""The bootstrap MSE (González-Manteiga et al. 2008): all refits first, then the census once.

A refit needs only the survey and the true effects, and those are keyed by replicate and label, so
the blocks draw the same ones again without being sent them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sae_core.arrays import FloatArray, IntArray, KeyArray
from sae_core.data.census import DOMAIN, SERIAL, Census, Part, Rows, joined
from sae_core.errors import FitError, OptionError, counted, recording, warn
from sae_core.indicators.threshold import Threshold
from sae_core.parallel import batches, one_thread, spread
from sae_core.simulation.blocks import Plan, block_of
from sae_core.simulation.layout import Mixing, Task
from sae_core.simulation.monte_carlo import Incomes
from sae_core.simulation.normals import draw_keys, effect_normals, mixed
from sae_core.simulation.prediction import mean_positions
from sae_core.simulation.replication import ErrorSums, Replicate, Round, round_size, run_round
from sae_core.simulation.scenario import Scenario, Wild
from sae_core.streams import generator, stream_key
from sae_core.unit_level.nested_error.fitting import Fitted, Fitter
from sae_core.unit_level.options import Options
from sae_core.unit_level.sample import Sample
from sae_core.unit_level.targets import Benchmarker, Targets

MOST_FOR_THRESHOLD = 1_000_000
SURVEY_ROWS_PER_TASK = 400_000


@dataclass(frozen=True)
class Refitting:
    """All that a refit needs. `deviations` are the survey rows' error sizes under the truth.

    `turns` says which of a replicate's normal draws each row takes.
    """

    fitter: Fitter
    truth: Scenario
    means: FloatArray
    deviations: FloatArray
    effects: tuple[tuple[KeyArray, Any, float], ...]
    threshold: Threshold
    mixing: Mixing | None
    targets: Targets | None
    linked: bool
    draws: int
    seed: int
    survey_weights: FloatArray
    turns: IntArray

    @classmethod
    def of(
        cls,
        sample: Sample,
        fitter: Fitter,
        found: Fitted,
        lines: FloatArray,
        keys: tuple[KeyArray, Any],
        options: Options,
        mixing: Mixing | None,
        targets: Targets | None,
        survey_weights: FloatArray,
    ) -> "Refitting":
        """`keys` are those of the survey's areas and sub-areas. `survey_weights` serve a threshold function."""
        model, means = found.model, sample.x @ found.model.beta
        subareas = model.subareas.unconditional() if model.subareas else None
        truth = replace(found.scenario(lines), areas=model.areas.unconditional(), subareas=subareas)
        deviations = np.full(means.size, np.sqrt(model.sigma2_e))
        if model.variances is not None and sample.alpha is not None:
            deviations = np.sqrt(model.variances(sample.x, sample.alpha.z))
        effects: list[Any] = [(keys[0], sample.areas, np.sqrt(model.sigma2_u))]
        if model.sigma2_v is not None:
            effects.append((keys[1], sample.subareas, np.sqrt(model.sigma2_v)))
        turns = np.arange(means.size)
        if options.wild:
            fitted = means + model.areas.mean[sample.areas]
            fitted += model.subareas.mean[sample.subareas] if model.subareas else 0
            residuals = found.transformation.forward(sample.y) - fitted
            sizes = np.abs(residuals - residuals.mean()) / residuals.std(ddof=1)
            law = Wild.of(fitted, sizes)
            truth = replace(truth, errors=law)
            if law.has_ties:
                by_content = np.lexsort((*sample.x.T, sample.y, keys[0][sample.areas]))
                turns = np.argsort(by_content)
            deviations *= sizes
        threshold = options.threshold if options.threshold.function else Threshold(lines)
        return cls(
            fitter=fitter,
            truth=truth,
            means=means,
            deviations=deviations,
            effects=tuple(effects),
            threshold=threshold,
            mixing=mixing,
            targets=targets,
            linked=options.data.link is not None,
            draws=options.draws,
            seed=options.seed,
            survey_weights=survey_weights,
            turns=turns,
        )

    def truth_key(self, replicate: int) -> KeyArray:
        """The key of a replicate's true census."""
        return draw_keys(1, self.seed, "truth", replicate)

    def survey(self, replicate: int) -> FloatArray:
        """A replicate's survey incomes: the true census's effects, and fresh errors."""
        normals = generator(self.seed, "survey", replicate).standard_normal(self.means.size)
        normals = normals[self.turns]
        t = self.means + self.deviations * (np.sign(normals) if self.truth.errors else normals)
        for keys, members, deviation in self.effects:
            t += (deviation * effect_normals(self.truth_key(replicate), keys)[0].astype(float))[
                members
            ]
        with np.errstate(over="ignore"):
            return np.asarray(self.truth.transformation.inverse(t))

    def refit(self, replicate: int) -> tuple[Replicate, Any]:
        """A replicate's model, and its benchmark targets."""
        y, options = self.survey(replicate), self.fitter.options
        try:
            found = self.fitter.fit(y, options.interval)
        except OptionError:
            # The user's interval for log.shift may not suit these incomes; the default always does.
            found = self.fitter.fit(y, None)
        scenario = replace(
            found.scenario(self.threshold.lines(y, self.survey_weights)),
            observed=y if self.linked else None,
        )
        if self.mixing is not None:
            scenario = replace(scenario, mixing=self.mixing.under(scenario))
        keys = draw_keys(self.draws, self.seed, "predict", replicate)
        targets = self.targets.under(y, scenario.lines) if self.targets else None
        return Replicate(scenario, keys, self.truth_key(replicate), self.truth.lines), targets


def _refit_batch(replicates: range, refitting: Refitting) -> list[Any]:
    """Each replicate's refit, or the reason why it has none."""
    refits: list[Any] = []
    with one_thread(), recording(private=True):
        for replicate in replicates:
            try:
                refits.append(refitting.refit(replicate))
            except (FitError, OptionError) as error:
                refits.append(str(error))
    return refits


def _subsample(part: Part, order: tuple[KeyArray, float]) -> Rows:
    rows, (keys, share) = part.load(), order
    chosen = mixed(keys[rows[DOMAIN]] + rows[SERIAL].astype(np.uint64)) <= share * 2.0**64
    return {name: values[chosen] for name, values in rows.items()}


class _CensusLines:
    """A threshold function's value on each true census, or on a keyed subsample of a large one."""

    def __init__(self, census: Census, plan: Plan, refitting: Refitting) -> None:
        keys = plan.geography.domain_keys ^ np.uint64(stream_key(refitting.seed, "subsample"))
        order = keys, MOST_FOR_THRESHOLD / int(census.sizes.sum())
        block = block_of(joined(list(spread(_subsample, census.parts, order, "subsample"))), plan)
        self.incomes = Incomes(block, refitting.truth, mean_positions(block, [refitting.truth])[0])
        self.threshold, self.weights = refitting.threshold, block.weights
        self.buffers = np.empty((2, 1, block.serials.size), dtype=np.float32)

    def __call__(self, replicate: Replicate) -> Replicate:
        positions, y = self.buffers
        self.incomes.fill(replicate.truth_key, positions, y, replicate.scenario.observed)
        return replace(
            replicate, truth_lines=self.threshold.lines(y[0].astype(float), self.weights)
        )


def _rounds(refitting: Refitting, count: int, size: int) -> Iterator[list[Any]]:
    per_task = min(max(SURVEY_ROWS_PER_TASK // refitting.means.size, 1), 25)
    for replicates in batches(count, -(-count // -(-count // size))):
        items = [replicates[x.start : x.stop] for x in batches(len(replicates), per_task)]
        yield [x for part in spread(_refit_batch, items, refitting, "refit") for x in part]


def bootstrap_mse(
    census: Census,
    tasks: list[Task],
    plan: Plan,
    refitting: Refitting,
    count: int,
    benchmarker: Benchmarker | None,
) -> tuple[FloatArray, FloatArray]:
    """The MSE of every group's columns, the benchmarked ones last; and the replicates in each."""
    kept = benchmarker.kept if benchmarker else []
    groups = plan.groups.rows.size
    errors, benchmarked = (ErrorSums.empty(groups, len(x)) for x in (plan.measures.columns, kept))
    with_lines = _CensusLines(census, plan, refitting) if refitting.threshold.function else None
    size = round_size(plan, refitting.truth, len(kept), refitting.means.size * refitting.linked)
    failures: list[str] = []
    for refits in _rounds(refitting, count, size):
        failures += [x for x in refits if isinstance(x, str)]
        refits = [x for x in refits if not isinstance(x, str)]
        replicates = [with_lines(x) if with_lines else x for x, _ in refits]
        values = run_round(
            tasks, Round(plan, replicates, refitting.truth, kept), errors, "bootstrap"
        )
        for (estimates, true), (_, targets) in zip(values, refits, strict=True):
            if benchmarker:
                benchmarked.add(benchmarker(estimates, targets) - true)
    if len(failures) > count / 2:
        raise FitError(f"{len(failures)} of {count} bootstrap refits failed. {failures[0]}")
    if failures:
        warn(
            f"The MSE leaves out {counted(len(failures), 'failed refit')} of {count}. {failures[0]}"
        )
    return np.hstack([errors.mean(2), benchmarked.mean(2)]), np.hstack(
        [errors.moments[0], benchmarked.moments[0]]
    )
