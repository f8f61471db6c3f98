"""One visit to each block for a whole round of replicates.

A replicate is a scenario: a bootstrap's refit, or a draw of a model's parameters. In a bootstrap it
also names the true census that it is judged against. Blocks return sums of errors, and replicates by
groups only for the columns that the caller keeps.
"""

from dataclasses import dataclass, fields, is_dataclass

import numpy as np

from sae_core.arrays import FloatArray, IntArray, KeyArray
from sae_core.parallel import one_thread, spread
from sae_core.simulation.anchoring import Anchor, Offsets
from sae_core.simulation.blocks import load_block
from sae_core.simulation.layout import Task
from sae_core.simulation.merging import Merger
from sae_core.simulation.mixing import NOT_MIXED, MixedEffects
from sae_core.simulation.monte_carlo.drawer import TrueCensuses
from sae_core.simulation.plan import Plan
from sae_core.simulation.predictor import Predictor, Request
from sae_core.simulation.scenario import Scenario

ROUND_BYTES = 150_000_000
# About the size of one group's masses in one draw.
TALLY_BYTES = 16_000


@dataclass(frozen=True, kw_only=True)
class TrueCensus:
    """One census of the round's true scenario: its key, and its own poverty lines."""

    key: KeyArray
    lines: FloatArray


@dataclass(frozen=True, kw_only=True)
class Replicate:
    """A scenario, the keys of its draws, and the census that it is judged against, if any."""

    scenario: Scenario
    keys: KeyArray
    census: TrueCensus | None = None


@dataclass(frozen=True, kw_only=True)
class Round:
    """Replicates that share a visit to the census.

    Attributes:
        plan: What to compute.
        replicates: The replicates.
        truth: The scenario of their true censuses. Without one, an error is the estimate itself.
        kept: The columns whose values the caller wants for each replicate.
        anchor: What some groups' integrals are tied to.
    """

    plan: Plan
    replicates: list[Replicate]
    truth: Scenario | None = None
    kept: tuple[int, ...] = ()
    anchor: Anchor | None = None

    def __post_init__(self) -> None:
        if any((x.census is None) != (self.truth is None) for x in self.replicates):
            raise ValueError(
                "Replicates have true censuses if, and only if, their round has a truth."
            )


@dataclass(kw_only=True)
class ErrorSums:
    """The count, sum and sum of squares of the finite errors: groups by columns."""

    counts: FloatArray
    sums: FloatArray
    squares: FloatArray

    @classmethod
    def empty(cls, groups: int, columns: int) -> "ErrorSums":
        """No errors yet."""
        shape = (groups, columns)
        return cls(counts=np.zeros(shape), sums=np.zeros(shape), squares=np.zeros(shape))

    def add(self, errors: FloatArray) -> None:
        """Take in one replicate."""
        finite = np.isfinite(errors)
        errors = np.where(finite, errors, 0)
        self.counts += finite
        self.sums += errors
        self.squares += errors**2

    def include(self, part: "ErrorSums", groups: IntArray) -> None:
        """Take in the sums of some groups."""
        self.counts[groups] += part.counts
        self.sums[groups] += part.sums
        self.squares[groups] += part.squares

    @property
    def mean(self) -> FloatArray:
        """The mean error; missing where under two replicates gave one."""
        return self.sums / np.where(self.counts >= 2, self.counts, np.nan)

    @property
    def mean_square(self) -> FloatArray:
        """The mean squared error; missing likewise."""
        return self.squares / np.where(self.counts >= 2, self.counts, np.nan)


@dataclass(frozen=True, kw_only=True)
class Kept:
    """The kept columns: replicates by groups by columns. Without a truth, `truths` has none."""

    estimates: FloatArray
    truths: FloatArray

    @classmethod
    def empty(cls, order: Round, groups: int, into: FloatArray | None = None) -> "Kept":
        """Room for a round's values in so many groups. `into` serves for the estimates."""
        shape = (len(order.replicates), groups, len(order.kept))
        truths = np.zeros(shape if order.truth is not None else (*shape[:2], 0))
        return cls(estimates=np.zeros(shape) if into is None else into, truths=truths)


class _Scores:
    """The errors and the kept columns of some groups, over a round."""

    def __init__(self, order: Round, groups: IntArray) -> None:
        self.groups = groups
        self.kept_columns = list(order.kept)
        self.errors = ErrorSums.empty(groups.size, len(order.plan.measures.columns))
        self.kept = Kept.empty(order, groups.size)

    def record(self, replicate: int, estimates: FloatArray, truths: FloatArray | None) -> None:
        self.errors.add(estimates if truths is None else estimates - truths)
        self.kept.estimates[replicate] = estimates[:, self.kept_columns]
        if truths is not None:
            self.kept.truths[replicate] = truths[:, self.kept_columns]

    def add_to(self, errors: ErrorSums, kept: Kept) -> None:
        errors.include(self.errors, self.groups)
        kept.estimates[:, self.groups] = self.kept.estimates
        kept.truths[:, self.groups] = self.kept.truths


@dataclass(frozen=True)
class _Order:
    """What each worker is sent once: the round, each replicate's mixed effects, and the anchor's."""

    round: Round
    mixed: list[MixedEffects]
    mixed_at_anchor: MixedEffects


@dataclass(frozen=True, kw_only=True)
class _Answer:
    """A block's whole groups, and by replicate its parts of the merged ones, if it has any."""

    scores: _Scores
    estimated_parts: list[Merger]
    true_parts: list[Merger]


def _bytes_in(value: object) -> int:
    """The size of the arrays that a record holds, at any depth."""
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, list | tuple):
        return sum(map(_bytes_in, value))
    if is_dataclass(value) and not isinstance(value, type):
        return sum(_bytes_in(getattr(value, field.name)) for field in fields(value))
    return 0


def round_size(plan: Plan, typical: Scenario, *, kept: int = 0) -> int:
    """How many replicates like `typical` the driver can hold at once, with `kept` columns.

    Parts of a scenario that hold large arrays must be dataclasses, to be counted.
    """
    merged = plan.groups.merged
    # Each is held for the estimate and for the truth.
    numbers = 2 * (kept * plan.groups.rows.size + plan.measures.additive_slots.stop * merged.size)
    if plan.mixing is not None:
        numbers += 2 * plan.mixing.groups.size
    tallies = 0
    if plan.measures.any_ranked:
        tallies = 2 * merged.size + plan.draws * int((~plan.integrated[merged]).sum())
    return max(1, int(ROUND_BYTES // (8 * numbers + _bytes_in(typical) + TALLY_BYTES * tallies)))


def _offsets(predictor: Predictor, order: _Order, groups: IntArray) -> Offsets | None:
    """What the anchor adds to the columns of a block's whole groups."""
    anchor = order.round.anchor
    if anchor is None or not anchor.groups[groups].any():
        return None
    # Any keys will do, since what is drawn is not anchored.
    keys = order.round.replicates[0].keys[:1]
    request = Request(scenario=anchor.scenario, keys=keys, mixed=order.mixed_at_anchor)
    (fitted,) = predictor.measure_each([request])
    return anchor.offsets(groups, fitted.whole_columns(order.round.plan))


def _replicate_block(task: Task, order: _Order) -> _Answer:
    plan = order.round.plan
    replicates = order.round.replicates
    truth = order.round.truth
    block = load_block(task, plan)
    scores = _Scores(order.round, plan.groups.whole_among(block.members.groups))
    answer = _Answer(scores=scores, estimated_parts=[], true_parts=[])
    has_merged = scores.groups.size < block.members.groups.size
    requests = [
        Request(scenario=replicate.scenario, keys=replicate.keys, mixed=mixed)
        for replicate, mixed in zip(replicates, order.mixed, strict=True)
    ]
    with one_thread():
        censuses = None if truth is None else TrueCensuses(block, plan, truth)
        predictor = Predictor(block, plan)
        offsets = _offsets(predictor, order, scores.groups)
        for k, estimated in enumerate(predictor.measure_each(requests)):
            if has_merged:
                answer.estimated_parts.append(estimated.merged_part(plan))
            truths = None
            census = replicates[k].census
            if censuses is not None and census is not None:
                # A linked household has one income, in the replicate's survey and its census.
                true = censuses.measure(census.key, census.lines, replicates[k].scenario.observed)
                truths = true.whole_columns(plan)
                if has_merged:
                    answer.true_parts.append(true.merged_part(plan))
            estimates = estimated.whole_columns(plan)
            if offsets is not None:
                offsets.add_to(estimates)
            scores.record(k, estimates, truths)
    return answer


def run_round(
    tasks: list[Task], order: Round, errors: ErrorSums, label: str, into: FloatArray | None = None
) -> Kept:
    """Add a round's errors to `errors`, and give its kept columns. `label` names the work.

    The kept estimates are written `into` the caller's own array, if it has one.
    """
    plan = order.plan
    mixed = [plan.mixed_effects(replicate.scenario) for replicate in order.replicates]
    kept = Kept.empty(order, plan.groups.rows.size, into)
    estimated = [Merger.empty(plan) for _ in order.replicates]
    true = [] if order.truth is None else [Merger.empty(plan) for _ in order.replicates]
    at_anchor = NOT_MIXED if order.anchor is None else plan.mixed_effects(order.anchor.scenario)
    shared = _Order(round=order, mixed=mixed, mixed_at_anchor=at_anchor)
    for answer in spread(_replicate_block, tasks, shared, label):
        answer.scores.add_to(errors, kept)
        for k, part in enumerate(answer.estimated_parts):
            estimated[k].add(part)
        for k, part in enumerate(answer.true_parts):
            true[k].add(part)
    merged = plan.groups.merged
    if merged.size:
        scores = _Scores(order, merged)
        for k, replicate in enumerate(order.replicates):
            estimates = plan.columns_of(
                estimated[k].finish(plan, replicate.scenario, mixed[k]), merged
            )
            truths = None
            if order.truth is not None:
                truths = plan.columns_of(true[k].finish(plan, order.truth, NOT_MIXED), merged)
            scores.record(k, estimates, truths)
        scores.add_to(errors, kept)
    return kept
