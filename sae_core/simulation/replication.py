"""One visit to each block for a whole round of replicates.

A replicate is a refitted model and, in a bootstrap, the key of the census that it is judged
against. Blocks return sums of errors, never replicates by groups by indicators.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sae_core.arrays import FloatArray, IntArray, KeyArray
from sae_core.parallel import batches, one_thread, spread
from sae_core.simulation.blocks import Plan, load_block
from sae_core.simulation.layout import Task
from sae_core.simulation.monte_carlo import Drawer, Incomes
from sae_core.simulation.prediction import (
    Merger,
    Predictor,
    columns_of,
    mean_positions,
    split_outcome,
    whole_groups,
)
from sae_core.simulation.scenario import Scenario

SCENARIOS_PER_PASS = 8
ROUND_BYTES = 150_000_000
TALLY_BYTES = 16_000


@dataclass(frozen=True)
class Replicate:
    """A scenario with the keys of its draws; and the key and poverty lines of the true census."""

    scenario: Scenario
    keys: KeyArray
    truth_key: Any = None
    truth_lines: Any = None


@dataclass
class ErrorSums:
    """The count, sum and sum of squares of the finite errors, by group and column."""

    moments: FloatArray

    @classmethod
    def empty(cls, groups: int, columns: int) -> "ErrorSums":
        """No errors yet."""
        return cls(np.zeros((3, groups, columns)))

    def add(self, errors: FloatArray, groups: Any = slice(None)) -> None:
        """Take in one replicate."""
        finite = np.isfinite(errors)
        errors = np.where(finite, errors, 0)
        self.moments[:, groups] += np.array([finite, errors, errors**2])

    def mean(self, power: int) -> FloatArray:
        """The mean error, or squared error; missing where under two replicates gave one."""
        counts = self.moments[0]
        return self.moments[power] / np.where(counts >= 2, counts, np.nan)


@dataclass(frozen=True)
class Round:
    """Replicates, the model of their true censuses, and the columns wanted for each replicate."""

    plan: Plan
    replicates: list[Replicate]
    truth: Scenario | None
    kept: list[int]


def round_size(plan: Plan, scenario: Scenario, kept: int, observed: int = 0) -> int:
    """How many replicates the driver can hold at once, with `kept` columns and `observed` incomes."""
    merged = plan.groups.merged
    drawn = int((~plan.integrated[merged]).sum())
    tallies = plan.measures.any_ranked * (2 * merged.size + plan.draws * drawn)
    numbers = 2 * (kept * plan.groups.rows.size + plan.measures.additive_slots.stop * merged.size)
    numbers += sum(3 * x.mean.size for x in (scenario.areas, scenario.subareas) if x)
    numbers += observed + 2 * plan.mixed.size
    numbers += 2 * np.size(getattr(scenario.transformation, "incomes", 0))
    return max(1, int(ROUND_BYTES // (8 * numbers + TALLY_BYTES * tallies)))


def _replicate_block(task: Task, order: Round) -> tuple[IntArray, ErrorSums, FloatArray, list[Any]]:
    plan, block = order.plan, load_block(task, order.plan)
    groups = whole_groups(block, plan)
    predictor = Predictor(block, plan)
    parts = []
    errors = ErrorSums.empty(groups.size, len(plan.measures.columns))
    kept = np.zeros((len(order.replicates), 2, groups.size, len(order.kept)))
    buffer = np.empty((SCENARIOS_PER_PASS, len(block.x)))
    with one_thread():
        if order.truth is not None:
            incomes = Incomes(block, order.truth, mean_positions(block, [order.truth])[0])
            drawer = Drawer(block, plan, np.ones(plan.integrated.size, dtype=bool), 1)
        for batch in batches(len(order.replicates), SCENARIOS_PER_PASS):
            scenarios = [order.replicates[b].scenario for b in batch]
            for b, means in zip(batch, mean_positions(block, scenarios, buffer), strict=True):
                replicate = order.replicates[b]
                outcomes = [predictor(replicate.scenario, means, replicate.keys)]
                if order.truth is not None:
                    census = replicate.truth_key, replicate.truth_lines, replicate.scenario.observed
                    drawn = drawer.measure(incomes, *census, additive=True)
                    outcomes.append(split_outcome(block, plan, *drawn))
                _record(
                    [slots for slots, _ in outcomes], order, groups, errors, kept[b], slice(None)
                )
                parts.append([part for _, part in outcomes])
    return groups, errors, kept, parts if groups.size < block.members.groups.size else []


def _record(
    slots: list[FloatArray], order: Round, groups: IntArray, errors: ErrorSums, kept: Any, at: Any
) -> None:
    values = [columns_of(x, order.plan, groups) for x in slots]
    errors.add(values[0] - sum(values[1:]), at)
    for side, columns in enumerate(values):
        kept[side, at] = columns[:, order.kept]


def run_round(tasks: list[Task], order: Round, errors: ErrorSums, label: str) -> FloatArray:
    """Add a round's errors to `errors`. Gives the kept columns: [replicate, is true, group, :]."""
    plan = order.plan
    kept = np.zeros((len(order.replicates), 2, plan.groups.rows.size, len(order.kept)))
    mergers = [[Merger.empty(plan) for _ in range(1 + bool(order.truth))] for _ in order.replicates]
    for groups, sums, values, parts in spread(_replicate_block, tasks, order, label):
        errors.moments[:, groups] += sums.moments
        kept[:, :, groups] = values
        for pair, pair_of_parts in zip(mergers, parts, strict=False):
            for merger, part in zip(pair, pair_of_parts, strict=True):
                merger.add(part)
    if (merged := plan.groups.merged).size:
        for b, replicate in enumerate(order.replicates):
            scenarios = [replicate.scenario, *filter(None, [order.truth])]
            slots = [x.finish(plan, s) for x, s in zip(mergers[b], scenarios, strict=True)]
            _record(slots, order, merged, errors, kept[b], merged)
    return kept
