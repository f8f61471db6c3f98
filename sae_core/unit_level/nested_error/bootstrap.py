"""The bootstrap MSE (González-Manteiga et al. 2008): all refits first, then the census once.

A refit needs only the survey and the true effects, and those are keyed by replicate and label, so
the blocks draw the same ones again without being sent them.
"""

from dataclasses import dataclass, replace

import numpy as np

from sae_core.arrays import FloatArray, IntArray, KeyArray
from sae_core.bootstrap import refits_in_rounds
from sae_core.data.census import DOMAIN, SERIAL, Census, Part, Rows, joined
from sae_core.errors import OptionError
from sae_core.indicators.threshold import Threshold
from sae_core.parallel import spread
from sae_core.simulation.blocks import Plan, block_of
from sae_core.simulation.layout import Mixing
from sae_core.simulation.monte_carlo import Incomes
from sae_core.simulation.normals import draw_keys, effect_normals, mixed
from sae_core.simulation.prediction import mean_positions
from sae_core.simulation.replication import ErrorSums, Replicate, Round, round_size, run_round
from sae_core.simulation.scenario import Scenario, Wild
from sae_core.streams import generator, stream_key
from sae_core.unit_level.aggregation import Aggregated
from sae_core.unit_level.ingestion import Ingested
from sae_core.unit_level.nested_error.ebp_spec import EbpSpec
from sae_core.unit_level.nested_error.fitting import Fitted, Fitter
from sae_core.unit_level.sample import Sample
from sae_core.unit_level.targets import Benchmarker, Targets

# The census households from which a threshold function gets each replicate's true line.
MOST_FOR_THRESHOLD = 1_000_000
# A task of refits should take about a second: long beside its overhead, short to lose.
SURVEY_ROWS_PER_TASK = 400_000
MOST_REFITS_PER_TASK = 25


@dataclass(frozen=True)
class SurveyEffects:
    """The random effects of the survey's areas, or of its sub-areas."""

    keys: KeyArray
    of_row: IntArray
    deviation: float

    def drawn(self, truth_key: KeyArray) -> FloatArray:
        """Each row's effect in the true census of that key."""
        (normals,) = effect_normals(truth_key, self.keys).astype(float)
        return (self.deviation * normals)[self.of_row]


@dataclass(frozen=True)
class NormalSurveyErrors:
    """The parametric bootstrap's errors of the survey's rows."""

    deviations: FloatArray

    def drawn(self, normals: FloatArray) -> FloatArray:
        """From a standard normal draw per row."""
        return self.deviations * normals


@dataclass(frozen=True)
class WildSurveyErrors:
    """The wild bootstrap's: each row keeps its residual's size, and takes a fair sign.

    `turns` says which of a replicate's draws each row takes.
    """

    sizes: FloatArray
    turns: IntArray

    def drawn(self, normals: FloatArray) -> FloatArray:
        """From a standard normal draw per row."""
        return self.sizes * np.sign(normals[self.turns])


@dataclass(frozen=True)
class Refit:
    """A replicate's model, and its benchmark targets."""

    replicate: Replicate
    targets: FloatArray | None


@dataclass(frozen=True)
class Refitting:
    """All that a refit needs.

    Attributes:
        truth: The fitted model as it was before the survey was seen, which makes the true censuses.
        means: x'beta of the survey's rows.
        linked: Whether the surveyed households are among the census's.
        survey_weights: For a threshold function.
    """

    fitter: Fitter
    truth: Scenario
    means: FloatArray
    effects: tuple[SurveyEffects, ...]
    errors: NormalSurveyErrors | WildSurveyErrors
    threshold: Threshold
    mixing: Mixing | None
    targets: Targets | None
    linked: bool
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
        lines: FloatArray,
        mixing: Mixing | None,
        targets: Targets | None,
    ) -> "Refitting":
        """Take the fitted model for the truth."""
        sample, surveyed, model = data.sample, data.surveyed, found.model
        truth = replace(
            found.scenario(lines),
            areas=model.areas.unconditional(),
            subareas=model.subareas.unconditional() if model.subareas else None,
        )
        errors: NormalSurveyErrors | WildSurveyErrors
        if spec.boot_type == "wild":
            law, errors = _wild_errors(sample, found, data.matching.area_keys)
            truth = replace(truth, errors=law)
        elif model.variances is not None and sample.alpha is not None:
            errors = NormalSurveyErrors(np.sqrt(model.variances(sample.x, sample.alpha.z)))
        else:
            errors = NormalSurveyErrors(np.full(sample.y.size, np.sqrt(model.sigma2_e)))
        return cls(
            fitter=fitter,
            truth=truth,
            means=sample.x @ model.beta,
            effects=_survey_effects(data, found),
            errors=errors,
            # Only a function's line moves with the incomes; the default stays the real survey's.
            threshold=data.threshold if data.threshold.function else Threshold(lines),
            mixing=mixing,
            targets=targets.for_fit(surveyed) if targets else None,
            linked=spec.data.link is not None,
            draws=spec.draws,
            seed=spec.seed,
            survey_weights=surveyed.in_fit(surveyed.weights),
        )

    def truth_key(self, number: int) -> KeyArray:
        """The key of a replicate's true census."""
        return draw_keys(1, self.seed, "truth", number)

    def survey(self, number: int) -> FloatArray:
        """A replicate's survey incomes: the true census's effects, and fresh errors."""
        normals = generator(self.seed, "survey", number).standard_normal(self.means.size)
        transformed = self.means + self.errors.drawn(normals)
        for effects in self.effects:
            transformed += effects.drawn(self.truth_key(number))
        with np.errstate(over="ignore"):
            return np.asarray(self.truth.transformation.inverse(transformed))


def _survey_effects(data: Ingested, found: Fitted) -> tuple[SurveyEffects, ...]:
    sample, matching, model = data.sample, data.matching, found.model
    areas = SurveyEffects(matching.area_keys, sample.areas, np.sqrt(model.sigma2_u))
    if model.sigma2_v is None or sample.subareas is None or matching.subarea_keys is None:
        return (areas,)
    subareas = SurveyEffects(matching.subarea_keys, sample.subareas.of_row, np.sqrt(model.sigma2_v))
    return areas, subareas


def _wild_errors(
    sample: Sample, found: Fitted, area_keys: KeyArray
) -> tuple[Wild, WildSurveyErrors]:
    """The law of the census's errors, and the survey's errors, from the fit's residuals."""
    model = found.model
    fitted = sample.x @ model.beta + model.areas.mean[sample.areas]
    if model.subareas and sample.subareas:
        fitted += model.subareas.mean[sample.subareas.of_row]
    residuals = found.transformation.forward(sample.y) - fitted
    sizes = np.abs(residuals - residuals.mean()) / residuals.std(ddof=1)
    law = Wild.of(fitted, sizes)
    turns = np.arange(sample.y.size)
    if law.has_ties:
        # Rows then take their draws by their content, so that their order cannot matter.
        turns = np.argsort(np.lexsort((*sample.x.T, sample.y, area_keys[sample.areas])))
    return law, WildSurveyErrors(sizes=np.sqrt(model.sigma2_e) * sizes, turns=turns)


def _refit(number: int, refitting: Refitting) -> Refit:
    fitter, y = refitting.fitter, refitting.survey(number)
    try:
        found = fitter.fit(y, fitter.options.interval)
    except OptionError:
        # The user's interval for log.shift may not suit these incomes; the default always does.
        found = fitter.fit(y, None)
    scenario = found.scenario(refitting.threshold.lines(y, refitting.survey_weights))
    if refitting.linked:
        scenario = replace(scenario, observed=y)
    if refitting.mixing is not None:
        scenario = replace(scenario, mixing=refitting.mixing.under(scenario))
    replicate = Replicate(
        scenario=scenario,
        keys=draw_keys(refitting.draws, refitting.seed, "predict", number),
        truth_key=refitting.truth_key(number),
        truth_lines=refitting.truth.lines,
    )
    targets = refitting.targets.under(y, scenario.lines) if refitting.targets else None
    return Refit(replicate, targets)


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
        self.incomes = Incomes(block, refitting.truth, mean_positions(block, [refitting.truth])[0])
        self.threshold = refitting.threshold
        self.weights = block.weights
        self.buffers = np.empty((2, 1, block.serials.size), dtype=np.float32)

    def __call__(self, replicate: Replicate) -> Replicate:
        positions, y = self.buffers
        self.incomes.fill(replicate.truth_key, positions, y, replicate.scenario.observed)
        return replace(
            replicate, truth_lines=self.threshold.lines(y[0].astype(float), self.weights)
        )


def bootstrap_mse(
    aggregated: Aggregated,
    plan: Plan,
    refitting: Refitting,
    count: int,
    benchmarker: Benchmarker | None,
) -> tuple[FloatArray, FloatArray]:
    """The MSE of every group's columns, the benchmarked ones last; and the replicates in each."""
    kept = benchmarker.kept if benchmarker else []
    errors = ErrorSums.empty(plan.groups.rows.size, len(plan.measures.columns))
    benchmarked_errors = ErrorSums.empty(plan.groups.rows.size, len(kept))
    with_true_lines = None
    if refitting.threshold.function:
        with_true_lines = _CensusLines(aggregated.data.census, plan, refitting)
    survey_rows = refitting.means.size
    rounds = refits_in_rounds(
        _refit,
        refitting,
        count,
        per_round=round_size(
            plan, refitting.truth, len(kept), observed=survey_rows if refitting.linked else 0
        ),
        per_task=min(max(SURVEY_ROWS_PER_TASK // survey_rows, 1), MOST_REFITS_PER_TASK),
    )
    for refits in rounds:
        replicates = [refit.replicate for refit in refits]
        if with_true_lines:
            replicates = [with_true_lines(replicate) for replicate in replicates]
        order = Round(plan=plan, replicates=replicates, truth=refitting.truth, kept=kept)
        kept_values = run_round(aggregated.tasks, order, errors, "bootstrap")
        # A benchmark needs all of a replicate's groups at once, so it is applied here.
        for (estimates, true), refit in zip(kept_values, refits, strict=True):
            if benchmarker and refit.targets is not None:
                benchmarked_errors.add(benchmarker(estimates, refit.targets) - true)
    mse = np.hstack([errors.mean(2), benchmarked_errors.mean(2)])
    counts = np.hstack([errors.moments[0], benchmarked_errors.moments[0]])
    return mse, counts
