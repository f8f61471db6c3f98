"""Simulated censuses of one block: a few draws at a time, in reused buffers."""

from typing import Any

import numpy as np

from sae_core.arrays import BoolArray, FloatArray, IntArray, KeyArray, SingleArray
from sae_core.compiling import kernel
from sae_core.indicators.catalogue import ADDITIVE_SLOTS
from sae_core.indicators.kernels import add_terms, distribution_indicators, running_sum
from sae_core.simulation.binned_incomes import STRIP, Tally, add_indicators, scatter
from sae_core.simulation.blocks import Block, Plan, is_merged
from sae_core.simulation.normals import REACH, effect_normals, household_normals
from sae_core.simulation.scenario import STEPS, Scenario, checked_extent, income_at

BUFFER_VALUES = 200_000
BIN_BITS = 2
BIN_STEPS = 2**BIN_BITS
FEWEST_BINNED = 500


@kernel
def _locate(errors: SingleArray, means: SingleArray, shift: Any, deviations: Any) -> None:
    for k in range(errors.size):
        deviation = np.float32(STEPS) if deviations is None else deviations[k]
        errors[k] = means[k] + shift + deviation * errors[k]


@kernel
def _to_incomes(
    positions: SingleArray,
    means: SingleArray,
    shifts: SingleArray,
    deviations: Any,
    bounds: IntArray,
    table: SingleArray,
    first: int,
    y: SingleArray,
) -> None:
    """Turn standard errors into positions, in place, and read their incomes."""
    for draw in range(len(shifts)):
        at, incomes = positions[draw], y[draw]
        for run in range(bounds.size - 1):
            a, b = bounds[run], bounds[run + 1]
            if deviations is None:
                _locate(at[a:b], means[a:b], shifts[draw, run], None)
            else:
                _locate(at[a:b], means[a:b], shifts[draw, run], deviations[a:b])
        for k in range(at.size):
            incomes[k] = income_at(table, first, at[k])


@kernel
def _add_run_terms(
    y: SingleArray, weights: Any, lines: FloatArray, own: Any, bounds: IntArray, sums: FloatArray
) -> None:
    for draw in range(len(y)):
        for run in range(bounds.size - 1):
            a, b = bounds[run], bounds[run + 1]
            for line in range(lines.size):
                add_terms(
                    y[draw, a:b],
                    None if weights is None else weights[a:b],
                    lines[line],
                    None if own is None else own[a:b],
                    sums[run, ADDITIVE_SLOTS * line :],
                )


@kernel
def _pack(y: Any, weights: Any, out: Any) -> None:
    """Keys that sort as the incomes do, and carry each weight's bits below the income's."""
    for k in range(y.size):
        if weights is None:
            out[k] = y[k]
        else:
            bits = np.int64(np.float32(y[k]).view(np.int32))
            out[k] = (bits ^ ((bits >> 31) & 0x7FFFFFFF)) << 32 | np.int64(weights[k])


@kernel
def _gather(
    y: SingleArray, weights: Any, bounds: IntArray, members: Any, order: IntArray, out: Any
) -> None:
    """Copy each group's incomes together: group after group in `order`, draw after draw."""
    starts, runs = members
    at = 0
    for group in order:
        for draw in range(len(y)):
            for run in runs[starts[group] : starts[group + 1]]:
                a, b = bounds[run], bounds[run + 1]
                _pack(y[draw, a:b], None if weights is None else weights[a:b], out[at : at + b - a])
                at += b - a


@kernel
def _unpack(keys: IntArray, y: SingleArray, weights: FloatArray) -> None:
    for k in range(keys.size):
        bits = keys[k] >> 32
        y[k] = np.int32(bits ^ ((bits >> 31) & 0x7FFFFFFF)).view(np.float32)
        weights[k] = np.int32(keys[k]).view(np.float32)


@kernel
def _add_ranked(
    values: Any,
    weighted: Any,
    draws: int,
    order: IntArray,
    sizes: IntArray,
    linear: BoolArray,
    entropies: FloatArray,
    sums: FloatArray,
) -> None:
    row = np.empty(sums.shape[1])
    at = 0
    most = 0 if weighted is None else sizes.max()
    y = np.empty(most, dtype=np.float32)
    weights = np.empty(most)
    cumulative = np.empty(most)
    for group in order:
        n = sizes[group]
        for _ in range(draws):
            if weighted is None:
                distribution_indicators(values[at : at + n], None, None, True, entropies, row)
            else:
                _unpack(weighted[at : at + n], y, weights)
                running_sum(weights[:n], cumulative)
                distribution_indicators(
                    y[:n], weights[:n], cumulative[:n], linear[group], entropies, row
                )
            for k in range(row.size):
                sums[group, k] += row[k]
            at += n


@kernel
def _histogram(
    positions: SingleArray, weights: Any, bounds: IntArray, runs: IntArray, first: int, out: Any
) -> None:
    bins = np.empty(STRIP, dtype=np.uint32)
    for run in runs:
        for low in range(bounds[run], bounds[run + 1], STRIP):
            high = min(low + STRIP, bounds[run + 1])
            at = positions[low:high]
            for k in range(at.size):
                bins[k] = (np.int32(np.floor(at[k])) - np.int32(first)) >> BIN_BITS
            scatter(bins[: at.size], None if weights is None else weights[low:high], out)


@kernel
def _add_binned(
    positions: SingleArray,
    weights: Any,
    bounds: IntArray,
    members: Any,
    counts: IntArray,
    table: SingleArray,
    first: int,
    entropies: FloatArray,
    sums: FloatArray,
) -> None:
    """As `_add_ranked`, from a histogram: a large group needs no sort."""
    starts, runs = members
    masses = np.zeros(table.size // BIN_STEPS)
    for group in range(counts.size):
        for draw in range(len(positions)):
            own = runs[starts[group] : starts[group + 1]]
            _histogram(positions[draw], weights, bounds, own, first, masses)
            low, high = 0, masses.size
            while masses[low] == 0:
                low += 1
            while masses[high - 1] == 0:
                high -= 1
            used, origin = masses[low:high], first + (low + 0.5) * BIN_STEPS
            add_indicators(
                used, counts[group], origin, BIN_STEPS, 0.0, table, first, entropies, sums[group]
            )
            used[:] = 0


class Incomes:
    """Draws the incomes of a block's households under one scenario."""

    def __init__(self, block: Block, scenario: Scenario, means: FloatArray) -> None:
        """`means` holds x'beta, as positions."""
        self.block, self.scenario = block, scenario
        effect, self.shared, self.own = scenario.effects(block.areas, block.subareas)
        centred = means + np.repeat(effect, block.sizes)
        low, high = checked_extent(centred)
        self.means = centred.astype(np.float32)
        self.deviations = None
        widest = float(STEPS)
        if scenario.variances is not None:
            deviations = np.sqrt(scenario.variances(block.x, block.z)) / scenario.step
            self.deviations = deviations.astype(np.float32)
            widest = float(deviations.max())
        error, area = (x.reach if x else REACH for x in (scenario.errors, scenario.area_law))
        reach = 1.001 * (error * widest + area * self.shared.max() + REACH * self.own.max())
        checked_extent(np.array([0, reach / 10]))
        self.extent = low - reach, high + reach
        self.table, self.first = scenario.table(*self.extent)

    def fill(self, keys: KeyArray, positions: SingleArray, y: SingleArray, observed: Any) -> None:
        """Write a row of positions and of incomes for each key."""
        block, scenario = self.block, self.scenario
        normals = effect_normals(keys, block.area_keys)
        shifts = self.shared * (scenario.area_law(normals, 0) if scenario.area_law else normals)
        if scenario.subareas is not None:
            shifts += self.own * effect_normals(keys, block.subarea_keys)
        household_normals(keys, block.area_keys, block.bounds, block.serials, positions)
        if scenario.errors is not None:
            means = self.means + np.repeat(shifts, block.sizes, axis=1)
            positions[:] = scenario.errors(positions, scenario.centre + scenario.step * means)
        lattice = block.bounds, self.table, self.first
        _to_incomes(positions, self.means, shifts.astype(np.float32), self.deviations, *lattice, y)
        if block.linked.size:
            y[:, block.linked] = observed[block.surveyed]
            places = scenario.position_of(observed[block.surveyed])
            positions[:, block.linked] = np.clip(places, *self.extent)


class Drawer:
    """Measures a block's groups in simulated censuses. `ranked` marks the groups to sort."""

    def __init__(self, block: Block, plan: Plan, ranked: BoolArray, most_draws: int) -> None:
        self.block, self.plan = block, plan
        ranked = ranked & plan.measures.any_ranked
        # Observed incomes need not lie on the lattice.
        large = (plan.groups.effective_rows >= FEWEST_BINNED) & (plan.geography.households is None)
        self.sorted = block.members.where(ranked & ~is_merged(plan) & ~large)
        self.binned = block.members.where(ranked & ~is_merged(plan) & large)
        self.binned_at = np.searchsorted(block.members.groups, self.binned.groups)
        self.tallied = block.members.where(ranked & is_merged(plan))
        self.sorted_at = np.searchsorted(block.members.groups, self.sorted.groups)
        self.sizes = self.sorted.sums(block.sizes)
        # Groups of one size lie side by side, so that one call sorts them all.
        self.order = np.argsort(self.sizes, kind="stable")
        self.size_classes = list(zip(*np.unique(self.sizes, return_counts=True), strict=True))
        rows = int(block.bounds[-1])
        self.batch = min(max(BUFFER_VALUES // rows, 1), most_draws)
        self.positions, self.y = np.empty((2, self.batch, rows), dtype=np.float32)
        self.weight_bits: Any = None
        if block.weights is not None:
            self.weight_bits = block.weights.astype(np.float32).view(np.int32)
        kind = np.float32 if block.weights is None else np.int64
        self.buffer = np.empty(self.batch * int(self.sizes.sum()), dtype=kind)

    def measure(
        self, incomes: Incomes, keys: KeyArray, lines: FloatArray, observed: Any, *, additive: bool
    ) -> tuple[FloatArray, dict[int, Tally]]:
        """Each group's slots, averaged over the keys, and the merged groups' histograms."""
        block = self.block
        measures = self.plan.measures
        members = self.block.members
        slots = np.zeros((members.groups.size, measures.width))
        terms = np.zeros((block.sizes.size, measures.additive_slots.stop))
        ranked = np.zeros((self.sizes.size, slots[:, measures.ranked_slots].shape[1]))
        binned = np.zeros((self.binned_at.size, ranked.shape[1]))
        histograms = np.zeros(
            (self.tallied.groups.size, keys.size, incomes.table.size // BIN_STEPS)
        )
        for start in range(0, keys.size, self.batch):
            batch = keys[start : start + self.batch]
            positions = self.positions[: batch.size]
            y = self.y[: batch.size]
            incomes.fill(batch, positions, y, observed)
            if additive:
                _add_run_terms(y, block.weights, lines, block.own_lines, block.bounds, terms)
            if self.sizes.size:
                self._sort_and_add(y, ranked)
            if self.binned_at.size:
                self._bin_and_add(positions, incomes, binned)
            for k, histogram in enumerate(histograms):
                runs = self.tallied.runs[self.tallied.starts[k] : self.tallied.starts[k + 1]]
                for at, out in zip(positions, histogram[start:], strict=False):
                    _histogram(at, block.weights, block.bounds, runs, incomes.first, out)
            if measures.custom:
                self._add_custom(y, lines, slots[:, measures.ranked_slots.stop :])
        weight = self.plan.groups.weight[members.groups, None]
        slots[:, measures.additive_slots] = members.sums(terms) / weight
        slots[self.sorted_at, measures.ranked_slots] = ranked
        slots[self.binned_at, measures.ranked_slots] = binned
        tallies = (_trimmed(masses, incomes.first // BIN_STEPS) for masses in histograms)
        return slots / keys.size, dict(zip(self.tallied.groups.tolist(), tallies, strict=True))

    def _sort_and_add(self, y: SingleArray, sums: FloatArray) -> None:
        members = (self.sorted.starts, self.sorted.runs)
        draws = len(y)
        at = 0
        _gather(y, self.weight_bits, self.block.bounds, members, self.order, self.buffer)
        for size, count in self.size_classes:
            stop = at + draws * count * size
            self.buffer[at:stop].reshape(-1, size).sort()
            at = stop
        weighted = None if self.weight_bits is None else self.buffer
        values = self.buffer if weighted is None else y[0]
        linear = self.plan.groups.unweighted[self.sorted.groups]
        entropies = self.plan.measures.entropies
        _add_ranked(values, weighted, draws, self.order, self.sizes, linear, entropies, sums)

    def _bin_and_add(self, positions: SingleArray, incomes: Incomes, sums: FloatArray) -> None:
        block = self.block
        groups = self.plan.groups
        members = self.binned
        counts = groups.rows[members.groups] * groups.unweighted[members.groups]
        rows = block.weights, block.bounds, (members.starts, members.runs), counts
        _add_binned(
            positions, *rows, incomes.table, incomes.first, self.plan.measures.entropies, sums
        )

    def _add_custom(self, y: SingleArray, lines: FloatArray, sums: FloatArray) -> None:
        block, members = self.block, self.block.members
        for group, runs in enumerate(np.split(members.runs, members.starts[1:-1])[: len(sums)]):
            rows = np.concatenate([np.arange(*block.bounds[run : run + 2]) for run in runs])
            weights = np.ones(rows.size) if block.weights is None else block.weights[rows]
            line = float(lines[0]) if block.own_lines is None else block.own_lines[rows]
            for incomes in y[:, rows].astype(float):
                sums[group] += [x(incomes, weights, line) for x in self.plan.measures.custom]


def _trimmed(masses: FloatArray, first: int) -> Tally:
    used = np.flatnonzero(masses.any(axis=0))
    return Tally(masses[:, used[0] : used[-1] + 1].copy(), first + int(used[0]), BIN_STEPS, True)
