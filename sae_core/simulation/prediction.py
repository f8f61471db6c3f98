"""The best predictor of every group's indicators under one scenario."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr

from sae_core.arrays import FloatArray, IntArray, KeyArray
from sae_core.compiling import kernel
from sae_core.indicators.catalogue import ADDITIVE_SLOTS, INDICATORS, TERMS
from sae_core.parallel import one_thread, spread
from sae_core.simulation import integration
from sae_core.simulation.binned_incomes import NODE_REACH, Tally, add_indicators, for_finite_group
from sae_core.simulation.blocks import Block, Plan, is_merged, load_block
from sae_core.simulation.layout import Task
from sae_core.simulation.monte_carlo import Drawer, Incomes
from sae_core.simulation.normals import REACH
from sae_core.simulation.scenario import STEPS, Scenario


@dataclass
class Merger:
    """What blocks know of the merged groups: shares of additive slots, and masses."""

    groups: IntArray
    additive: FloatArray
    tallies: dict[int, Tally] = field(default_factory=dict)

    @classmethod
    def empty(cls, plan: Plan) -> "Merger":
        """Ready to take every block's part."""
        groups = plan.groups.merged
        return cls(groups, np.zeros((groups.size, plan.measures.additive_slots.stop)))

    def add(self, part: "Merger") -> None:
        """Take in one block's part."""
        self.additive[np.searchsorted(self.groups, part.groups)] += part.additive
        for group, tally in part.tallies.items():
            self.tallies[group] = self.tallies[group] + tally if group in self.tallies else tally

    def finish(self, plan: Plan, scenario: Scenario) -> FloatArray:
        """The merged groups' slots."""
        measures = plan.measures
        slots = np.zeros((self.groups.size, measures.width))
        slots[:, measures.additive_slots] = self.additive
        if not self.tallies:
            return slots
        deviations = np.zeros(self.groups.size)
        tallies = self.tallies.values()
        if scenario.mixing is not None:
            mixed = np.isin(self.groups, plan.mixed)
            deviations[mixed] = np.sqrt(scenario.mixing[0, np.isin(plan.mixed, self.groups)])
        reach = NODE_REACH * deviations.max() + 2 * integration.BIN_STEPS
        low = min(x.first * x.width for x in tallies)
        high = max(x.stop * x.width for x in tallies)
        table = scenario.table(low - reach, high + reach, scenario.transformation.ceiling)
        for row, group in enumerate(self.groups.tolist()):
            tally = self.tallies[group]
            out = slots[row, measures.ranked_slots]
            count = plan.groups.rows[group] * plan.groups.unweighted[group]
            place = (
                count,
                (tally.first + tally.drawn / 2) * tally.width,
                tally.width,
                deviations[row],
            )
            for masses in tally.masses:
                add_indicators(masses, *place, *table, measures.entropies, out)
            out /= len(tally.masses)
            if not tally.drawn:
                for_finite_group(out, plan.groups.rows[group])
        return slots


def split_outcome(
    block: Block, plan: Plan, slots: FloatArray, tallies: dict[int, Tally]
) -> tuple[FloatArray, Merger]:
    """The slots of a block's whole groups, and its part of the merged ones."""
    merged = is_merged(plan)[block.members.groups]
    part = Merger(
        block.members.groups[merged], slots[merged, plan.measures.additive_slots], tallies
    )
    return slots[~merged], part


def whole_groups(block: Block, plan: Plan) -> IntArray:
    """The groups that this block finishes alone."""
    return block.members.groups[~is_merged(plan)[block.members.groups]]


def mean_positions(block: Block, scenarios: list[Scenario], out: Any = None) -> FloatArray:
    """x'beta of every row, as positions: a row per scenario, from one pass over x."""
    means = np.empty((len(scenarios), len(block.x))) if out is None else out[: len(scenarios)]
    betas = np.array([x.beta / x.step for x in scenarios])
    _multiply(betas, np.array([-x.centre / x.step for x in scenarios]), block.x.T, means)
    return means


@kernel
def _multiply(betas: FloatArray, starts: FloatArray, columns: FloatArray, out: FloatArray) -> None:
    """A matrix product in strips that stay in cache, rounded alike in blocks of any size."""
    width, rows = columns.shape
    for low in range(0, rows, 256):
        high = min(low + 256, rows)
        for s in range(len(betas)):
            target = out[s, low:high]
            target[:] = starts[s]
            for j in range(0, width - 3, 4):
                a, b = columns[j, low:high], columns[j + 1, low:high]
                c, d = columns[j + 2, low:high], columns[j + 3, low:high]
                e = betas[s, j]
                f = betas[s, j + 1]
                g = betas[s, j + 2]
                h = betas[s, j + 3]
                for k in range(target.size):
                    target[k] = target[k] + e * a[k] + f * b[k] + g * c[k] + h * d[k]
            for j in range(width - width % 4, width):
                a, e = columns[j, low:high], betas[s, j]
                for k in range(target.size):
                    target[k] += e * a[k]


class Predictor:
    """Integrates what the plan says, and draws the rest. It serves any number of scenarios."""

    def __init__(self, block: Block, plan: Plan) -> None:
        self.block, self.plan = block, plan
        self.integrator = integration.Integrator(block, plan)
        self.drawn, self.drawn_rows = block.restricted(plan.drawn)
        self.drawn_at = np.searchsorted(block.members.groups, self.drawn.members.groups)
        if self.drawn_at.size:
            self.drawer = Drawer(self.drawn, plan, plan.ranked_by_draws, plan.draws)
        self.unseen_weights = block.weights
        if block.linked.size:
            self.unseen_weights = np.ones(len(block.x)) * (
                1 if block.weights is None else block.weights
            )
            self.unseen_weights[block.linked] = 0

    def __call__(
        self, scenario: Scenario, means: FloatArray, keys: KeyArray, *, exact: bool = False
    ) -> tuple[FloatArray, Merger]:
        """With `exact`, closed forms replace the table where they exist: slower, to all digits."""
        block, plan, tallies = self.block, self.plan, dict[int, Tally]()
        slots = np.zeros((block.members.groups.size, plan.measures.width))
        if self.drawn_at.size:
            incomes = Incomes(self.drawn, scenario, means[self.drawn_rows])
            slots[self.drawn_at], tallies = self.drawer.measure(
                incomes,
                keys,
                scenario.lines,
                scenario.observed,
                additive=not plan.integrates_additive,
            )
        if plan.integrates_additive or plan.integrated.any():
            points = integration.Points.of(block, scenario, means, self.unseen_weights)
            tallies |= self.integrator.measure(points, scenario, slots)
        if plan.integrates_additive:
            if scenario.transformation.log_offset is not None and (exact or plan.own_lines):
                severity = INDICATORS["Poverty_Severity"] in plan.measures.indicators
                terms = integration.closed_form_terms(
                    block, scenario, means, self.unseen_weights, severity=severity
                )
            else:
                terms = integration.tabulated_terms(points, scenario)
            self._add_observed(terms, scenario)
            weight = plan.groups.weight[block.members.groups, None]
            slots[:, plan.measures.additive_slots] = block.members.sums(terms) / weight
        return split_outcome(block, plan, slots, tallies)

    def _add_observed(self, terms: FloatArray, scenario: Scenario) -> None:
        block = self.block
        if scenario.observed is None or not block.linked.size:
            return
        y = scenario.observed[block.surveyed]
        runs = np.searchsorted(block.bounds, block.linked, "right")
        weights = 1 if block.weights is None else block.weights[block.linked]
        lines: Any = scenario.lines if block.own_lines is None else [block.own_lines[block.linked]]
        for slot, values in enumerate(term(y, line) for line in lines for term in TERMS if term):
            terms[:, slot] += np.bincount(runs - 1, weights * values, len(terms))


@dataclass(frozen=True)
class Prediction:
    """The columns of every group, and what the census showed on the way.

    `chances` holds the expected number of households below and above each of the `marks`, and
    `extent` the lowest and highest x'beta.
    """

    values: FloatArray
    chances: FloatArray
    far_out: int
    linked: IntArray
    extent: tuple[float, float]


@dataclass(frozen=True)
class _Order:
    plan: Plan
    scenario: Scenario
    keys: KeyArray
    marks: FloatArray
    usual: tuple[float, float]


def _chances(block: Block, scenario: Scenario, means: FloatArray, marks: FloatArray) -> FloatArray:
    """Expected households below the first marks, and above the last one."""
    effects, shared, own = scenario.effects(block.areas, block.subareas)
    deviations = np.sqrt(STEPS**2 + shared**2 + own**2)
    reach = REACH * deviations.max() + np.abs(effects).max()
    chances = np.zeros(marks.size)
    for k, mark in enumerate(marks):
        side = -1 if k == marks.size - 1 else 1
        near = np.flatnonzero(side * (means - mark) < reach)
        run = np.searchsorted(block.bounds, near, "right") - 1
        chances[k] = ndtr(side * (mark - means[near] - effects[run]) / deviations[run]).sum()
    return chances


def _predict_block(task: Task, order: _Order) -> tuple[Any, ...]:
    plan, scenario = order.plan, order.scenario
    with one_thread():
        block = load_block(task, plan)
        (means,) = mean_positions(block, [scenario])
        outcome = Predictor(block, plan)(scenario, means, order.keys, exact=True)
    far_out = int(((means < order.usual[0]) | (means > order.usual[1])).sum())
    seen = (
        _chances(block, scenario, means, order.marks),
        far_out,
        block.surveyed,
        means.min(),
        means.max(),
    )
    return whole_groups(block, plan), *outcome, seen


def predict(
    tasks: list[Task],
    plan: Plan,
    scenario: Scenario,
    keys: KeyArray,
    marks: FloatArray,
    usual: tuple[float, float],
) -> Prediction:
    """Visit every block once. `marks` and the `usual` range of x'beta are positions."""
    slots = np.zeros((plan.groups.rows.size, plan.measures.width))
    merger = Merger.empty(plan)
    answers = spread(_predict_block, tasks, _Order(plan, scenario, keys, marks, usual), "simulate")
    seen = []
    for task, (groups, values, part, noticed) in zip(tasks, answers, strict=True):
        slots[groups] = values
        merger.add(part)
        # The first kind of block, the census's own or one level's pooled, holds each row once.
        if task.pooled_level == tasks[0].pooled_level:
            seen.append(noticed)
    slots[merger.groups] = merger.finish(plan, scenario)
    chances, far_out, linked, lowest, highest = zip(*seen, strict=True)
    return Prediction(
        values=columns_of(slots, plan),
        chances=np.sum(chances, axis=0),
        far_out=sum(far_out),
        linked=np.concatenate(linked),
        extent=(
            scenario.centre + scenario.step * min(lowest),
            scenario.centre + scenario.step * max(highest),
        ),
    )


def columns_of(slots: FloatArray, plan: Plan, groups: Any = slice(None)) -> FloatArray:
    """The result's columns. Interpolation and rounding may not carry a share out of its range."""
    poverty = slots[:, plan.measures.additive_slots]
    for slot in range(1, ADDITIVE_SLOTS):
        shares = poverty[:, slot::ADDITIVE_SLOTS]
        np.clip(shares, 0, 1 if slot == 1 else np.inf, out=shares)
    return plan.measures.read(slots, plan.groups.weight[groups])
