"""The bootstrap MSE (González-Manteiga et al. 2008): all refits first, then the census once.

A refit needs only the survey and the true effects, and those are keyed by replicate and label, so
the blocks draw the same ones again without being sent them.
"""

from dataclasses import dataclass, replace

import numpy as np

from sae_core.arrays import FloatArray, IntArray, KeyArray
from sae_core.bootstrap import refits_in_rounds, refits_per_task
from sae_core.data.census import DOMAIN, SERIAL, Census, Part, Rows, joined
from sae_core.errors import OptionError
from sae_core.indicators.threshold import Threshold
from sae_core.parallel import spread
from sae_core.simulation.anchoring import Anchor
from sae_core.simulation.blocks import block_of
from sae_core.simulation.choice import for_replicates
from sae_core.simulation.laws import Wild
from sae_core.simulation.monte_carlo.incomes import Incomes
from sae_core.simulation.normals import draw_keys, mixed
from sae_core.simulation.plan import Plan
from sae_core.simulation.replication import (
    ErrorSums,
    Replicate,
    Round,
    TrueCensus,
    round_size,
    run_round,
)
from sae_core.simulation.scenario import Scenario
from sae_core.simulation.surveys import Surveys
from sae_core.streams import generator, stream_key
from sae_core.unit_level.aggregation import Aggregated
from sae_core.unit_level.ingestion import Ingested
from sae_core.unit_level.nested_error.ebp_spec import EbpSpec
from sae_core.unit_level.nested_error.fitting import Fitted, Fitter
from sae_core.unit_level.nested_error.searches import Valley
from sae_core.unit_level.sample import Sample
from sae_core.unit_level.targets import Benchmarker, Targets

# The census households from which a threshold function gets each replicate's true line.
MOST_FOR_THRESHOLD = 1_000_000


@dataclass(frozen=True)
class Refit:
    """A replicate's model, the census that it is judged against, and its benchmark targets."""

    scenario: Scenario
    keys: KeyArray
    census: TrueCensus
    targets: FloatArray | None


@dataclass(frozen=True)
class Refitting:
    """All that a refit needs.

    Attributes:
        valley: Where λ is looked for first.
        fitted: The real survey's scenario.
        surveys: Draws from that model as it was before the survey was seen: the truth.
        turns: Which of a replicate's normal draws each survey row takes.
        survey_weights: For a threshold function.
    """

    fitter: Fitter
    valley: Valley | None
    fitted: Scenario
    surveys: Surveys
    turns: IntArray
    threshold: Threshold
    targets: Targets | None
    draws: int
    seed: int
    survey_weights: FloatArray

    @classmethod
    def of(
        cls,
        spec: EbpSpec,
        data: Ingested,
        *,
        fitter: Fitter,
        found: Fitted,
        scenario: Scenario,
        targets: Targets | None,
    ) -> "Refitting":
        """Take the fitted model for the truth."""
        sample, surveyed = data.sample, data.surveyed
        households = data.sample_households()
        truth = replace(
            scenario,
            areas=scenario.areas.unconditional(),
            subareas=scenario.subareas.unconditional() if scenario.subareas else None,
            observed=None,
        )
        turns = np.arange(sample.y.size)
        if spec.boot_type == "wild":
            law = _wild_law(sample, found)
            truth = replace(truth, errors=law)
            if law.has_ties:
                # Rows then take their draws by their content, so that their order cannot matter.
                turns = np.argsort(np.lexsort((*sample.x.T, sample.y, households.area_keys)))
        return cls(
            fitter=fitter,
            valley=fitter.valley(sample.y, found.transformation),
            fitted=scenario,
            surveys=Surveys.of(truth, households),
            turns=turns,
            # Only a function's line moves with the incomes; the default stays the real survey's.
            threshold=data.threshold if data.threshold.function else Threshold(scenario.lines),
            targets=targets.for_fit(surveyed) if targets else None,
            draws=spec.draws,
            seed=spec.seed,
            survey_weights=surveyed.in_fit(surveyed.weights),
        )

    @property
    def truth(self) -> Scenario:
        """The model of the true censuses, and of their surveys."""
        return self.surveys.truth


def _wild_law(sample: Sample, found: Fitted) -> Wild:
    """From the fit's residuals."""
    model = found.model
    fitted = sample.x @ model.beta + model.areas.mean[sample.areas]
    if model.subareas and sample.subareas:
        fitted += model.subareas.mean[sample.subareas.of_row]
    residuals = found.transformation.forward(sample.y) - fitted
    return Wild.of(fitted, sizes=np.abs(residuals - residuals.mean()) / residuals.std(ddof=1))


def _refit(number: int, refitting: Refitting) -> Refit:
    census = TrueCensus(
        key=draw_keys(1, refitting.seed, "truth", number), lines=refitting.truth.lines
    )
    normals = generator(refitting.seed, "survey", number).standard_normal(refitting.turns.size)
    y = refitting.surveys.draw(census.key, normals[refitting.turns])
    fitter = refitting.fitter
    try:
        found = fitter.fit(y, fitter.options.interval, refitting.valley)
    except OptionError:
        # The user's interval for log.shift may not suit these incomes; the default always does.
        found = fitter.fit(y, None)
    scenario = found.scenario(refitting.threshold.lines(y, refitting.survey_weights))
    if refitting.fitted.observed is not None:
        scenario = replace(scenario, observed=y)
    return Refit(
        scenario=scenario,
        keys=draw_keys(refitting.draws, refitting.seed, "predict", number),
        census=census,
        targets=refitting.targets.under(y, scenario.lines) if refitting.targets else None,
    )


@dataclass(frozen=True)
class _Subsample:
    """Keeps each census row by its own hash, so the choice does not depend on blocks."""

    domain_keys: KeyArray
    share: float


def _subsample(part: Part, subsample: _Subsample) -> Rows:
    rows = part.load()
    hashes = mixed(subsample.domain_keys[rows[DOMAIN]] + rows[SERIAL].astype(np.uint64))
    chosen = hashes <= subsample.share * 2.0**64
    return {name: values[chosen] for name, values in rows.items()}


class _CensusLines:
    """A threshold function's value on each true census, or on a keyed subsample of a large one."""

    def __init__(self, census: Census, plan: Plan, refitting: Refitting) -> None:
        subsample = _Subsample(
            plan.geography.domain_keys ^ np.uint64(stream_key(refitting.seed, "subsample")),
            share=MOST_FOR_THRESHOLD / int(census.sizes.sum()),
        )
        parts = spread(_subsample, census.parts, subsample, "subsample")
        block = block_of(joined(list(parts)), plan)
        self.incomes = Incomes(block, refitting.truth)
        self.threshold = refitting.threshold
        self.weights = block.weights

    def __call__(self, refit: Refit) -> Refit:
        y = self.incomes.draw(refit.census.key, refit.scenario.observed)
        return replace(
            refit, census=replace(refit.census, lines=self.threshold.lines(y, self.weights))
        )


def bootstrap_mse(
    aggregated: Aggregated,
    own_plan: Plan,
    own_values: FloatArray,
    refitting: Refitting,
    count: int,
    benchmarker: Benchmarker | None,
) -> tuple[FloatArray, FloatArray]:
    """The MSE of every group's columns, the benchmarked ones last; and the replicates in each.

    `own_values` are the estimates, and `own_plan` is what made them.
    """
    plan = for_replicates(own_plan, aggregated.cells)
    anchor = Anchor.between(own_plan, plan, refitting.fitted, own_values)
    kept = benchmarker.kept if benchmarker else []
    errors = ErrorSums.empty(plan.groups.rows.size, len(plan.measures.columns))
    benchmarked_errors = ErrorSums.empty(plan.groups.rows.size, len(kept))
    with_true_lines = None
    if refitting.threshold.function:
        with_true_lines = _CensusLines(aggregated.data.census, plan, refitting)
    rounds = refits_in_rounds(
        _refit,
        refitting,
        count,
        per_round=round_size(plan, refitting.fitted, kept=len(kept)),
        per_task=refits_per_task(refitting.turns.size),
    )
    for refits in rounds:
        if with_true_lines:
            refits = [with_true_lines(refit) for refit in refits]
        replicates = [
            Replicate(scenario=refit.scenario, keys=refit.keys, census=refit.census)
            for refit in refits
        ]
        order = Round(
            plan=plan, replicates=replicates, truth=refitting.truth, kept=tuple(kept), anchor=anchor
        )
        values = run_round(aggregated.tasks, order, errors, "bootstrap")
        # A benchmark needs all of a replicate's groups at once, so it is applied here.
        for refit, estimates, true in zip(refits, values.estimates, values.truths, strict=True):
            if benchmarker and refit.targets is not None:
                benchmarked_errors.add(benchmarker(estimates, refit.targets) - true)
    mse = np.hstack([errors.mean_square, benchmarked_errors.mean_square])
    counts = np.hstack([errors.counts, benchmarked_errors.counts])
    return mse, counts
