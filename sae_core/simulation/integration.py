"""Expected indicators without draws.

Given the effects, a group's incomes are a mixture of normals around x'beta. The means are binned,
and the bins are convolved with the error's density. Binning by a quadratic spline adds exactly a
quarter of a bin squared to the variance, which is taken from the error's. Variances lie on a
geometric ladder, so that one set of kernels serves all groups.

Positions and variances here are in bins of 1/8 of the error's standard deviation.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba.extending import register_jitable
from scipy.special import ndtr

from sae_core.arrays import FloatArray, IntArray
from sae_core.compiling import finite_kernel, kernel, summing_kernel
from sae_core.indicators.catalogue import ADDITIVE_SLOTS, RANKED_SLOTS, TERMS, is_poor
from sae_core.simulation.binned_incomes import (
    NODE_REACH,
    STRIP,
    Tally,
    add_indicators,
    for_finite_group,
)
from sae_core.simulation.blocks import Block, Members, Plan, is_merged, positions_in
from sae_core.simulation.scenario import FARTHEST, STEPS, Scenario, checked_extent

BIN_STEPS = 16
SPLINE_VARIANCE, BIN_VARIANCE = 1 / 4, 1 / 12
ERROR_VARIANCE = (STEPS / BIN_STEPS) ** 2
FIRST_RUNG, RUNG_RATIO = ERROR_VARIANCE - SPLINE_VARIANCE, 1.1
TAIL = 7.5
POINTS_PER_BIN = 3


@register_jitable(inline="always")
def _spline(position: float) -> tuple[int, float, float, float]:
    """The first of three bins, and a position's share in each."""
    nearest = np.floor(position + 0.5)
    f = position - nearest
    return int(nearest) - 1, 0.5 * (0.5 - f) ** 2, 0.75 - f * f, 0.5 * (0.5 + f) ** 2


@finite_kernel
def _extent(values: FloatArray) -> tuple[float, float]:
    least = most = values[0]
    for k in range(values.size):
        least = values[k] if values[k] < least else least
        most = values[k] if values[k] > most else most
    return least, most


@kernel
def _add_moments(bins: Any, fractions: FloatArray, weights: Any, moments: FloatArray) -> None:
    """Two rows at a time, for the reason that `scatter` gives. An odd last row counts once."""
    for pair in range((bins.size + 1) // 2):
        i = np.uint64(2 * pair)
        j = np.uint64(min(2 * pair + 1, bins.size - 1))
        a, b, f, g = bins[i], bins[j], fractions[i], fractions[j]
        v = 1.0 if weights is None else weights[i]
        w = (1.0 if weights is None else weights[j]) * (i != j)
        mass = moments[a, 0] + v
        first = moments[a, 1] + v * f
        second = moments[a, 2] + v * f * f
        moments[a, 0] = mass
        moments[a, 1] = first
        moments[a, 2] = second
        mass = moments[b, 0] + w
        first = moments[b, 1] + w * g
        second = moments[b, 2] + w * g * g
        moments[b, 0] = mass
        moments[b, 1] = first
        moments[b, 2] = second


@kernel
def _condense(
    means: FloatArray, effects: FloatArray, weights: Any, bounds: IntArray
) -> tuple[FloatArray, FloatArray, IntArray, bool]:
    """Replace each run's rows by its bins that hold weight. Gives up on a row that is too far."""
    middle = 2 * FARTHEST * STEPS // BIN_STEPS
    positions, masses = np.empty(1024), np.empty(1024)
    ends = np.zeros(bounds.size, dtype=np.int64)
    moments = np.empty((2 * middle + 8, 4))
    bins = np.empty(STRIP, dtype=np.uint32)
    fractions = np.empty(STRIP)
    count = 0
    for run in range(effects.size):
        rows = means[bounds[run] : bounds[run + 1]]
        shift = effects[run] / BIN_STEPS + middle + 4.5
        least, most = _extent(rows)
        if not -FARTHEST * STEPS < least <= most < FARTHEST * STEPS:
            return positions, masses, ends, False
        low = int(least / BIN_STEPS + shift)
        high = int(most / BIN_STEPS + shift)
        moments[low - 2 : high + 3] = 0
        for start in range(0, rows.size, STRIP):
            strip, at = rows[start : start + STRIP], bounds[run] + start
            for k in range(strip.size):
                position = strip[k] * (1 / BIN_STEPS) + shift
                bins[k] = np.int32(position)
                fractions[k] = position - np.floor(position)
            own = None if weights is None else weights[at : at + strip.size]
            _add_moments(bins[: strip.size], fractions, own, moments)
        if count + high - low + 3 > positions.size:
            more = np.empty(positions.size + high - low + 3)
            positions = np.concatenate((positions, more))
            masses = np.concatenate((masses, more))
        for j in range(low - 1, high + 2):
            mass = 0.5 * (moments[j - 1, 2] + moments[j, 0]) + moments[j, 1] - moments[j, 2]
            mass += 0.5 * (moments[j + 1, 0] + moments[j + 1, 2]) - moments[j + 1, 1]
            if mass > 0:
                positions[count], masses[count] = j - middle - 4, mass
                count += 1
        ends[run + 1] = count
    return positions[:count], masses[:count], ends, True


@dataclass(frozen=True)
class Points:
    """Weighted normal laws in runs: a block's households, or their bins."""

    positions: FloatArray
    weights: FloatArray
    bounds: IntArray
    error_variances: FloatArray
    effect_variances: FloatArray

    @classmethod
    def of(cls, block: Block, scenario: Scenario, means: FloatArray, weights: Any) -> "Points":
        """`means` holds x'beta in steps. Households of one variance are binned."""
        effects, shared, own = scenario.effects(block.areas, block.subareas)
        effect_variances = (shared**2 + own**2) / BIN_STEPS**2
        checked_extent(np.array([effects.min(), effects.max(), shared.max(), own.max()]))
        if scenario.variances is None:
            positions, masses, bounds, whole = _condense(means, effects, weights, block.bounds)
            if whole:
                errors = np.full(positions.size, ERROR_VARIANCE - SPLINE_VARIANCE)
                return cls(positions, masses, bounds, errors, effect_variances)
        checked_extent(means)
        assert scenario.variances is not None
        errors = scenario.variances(block.x, block.z) * (ERROR_VARIANCE / scenario.sigma2_e)
        positions = (means + np.repeat(effects, block.sizes)) / BIN_STEPS
        weights = np.ones(means.size) if weights is None else weights
        return cls(positions, weights, block.bounds, np.maximum(errors, 1), effect_variances)


def _rung(variance: Any) -> Any:
    return np.log(variance * (1 / FIRST_RUNG)) * (1 / np.log(RUNG_RATIO))


def _densities(variances: FloatArray, per_bin: int) -> FloatArray:
    """A row of normal weights for each variance, each cut at its own tails."""
    half = int(TAIL * np.sqrt(variances.max())) + 1
    squares = (np.arange(-half * per_bin, half * per_bin + 1) / per_bin) ** 2 / variances[:, None]
    weights = np.exp(-squares / 2) * (squares <= TAIL**2)
    return weights / weights.sum(axis=1, keepdims=True)


@kernel
def _read_terms(
    positions: FloatArray, rungs: FloatArray, weights: FloatArray, bounds: IntArray, table: Any
) -> FloatArray:
    """Each run's weighted sums from `table[rung, bin, term]`."""
    sums = np.zeros((bounds.size - 1, ADDITIVE_SLOTS))
    for run in range(bounds.size - 1):
        mean = poor = gap = severity = 0.0
        for point in range(np.uint64(bounds[run]), np.uint64(bounds[run + 1])):
            k, left, middle, right = _spline(positions[point])
            j = np.floor(rungs[point] + 0.5)
            f, shares = rungs[point] - j, (left, middle, right)
            lagrange = (f * (f - 1) / 2, 1 - f * f, f * (f + 1) / 2)
            for a in range(3):
                for b in range(3):
                    share = weights[point] * lagrange[a] * shares[b]
                    rung, place = np.uint64(int(j) - 1 + a), np.uint64(k + b)
                    mean += share * table[rung, place, 0]
                    poor += share * table[rung, place, 1]
                    gap += share * table[rung, place, 2]
                    severity += share * table[rung, place, 3]
        sums[run, 0] = mean
        sums[run, 1] = poor
        sums[run, 2] = gap
        sums[run, 3] = severity
    return sums


@summing_kernel
def _smooth(values: FloatArray, kernels: FloatArray, out: Any) -> None:
    for place in range(out.shape[1]):
        window = values[place * POINTS_PER_BIN : place * POINTS_PER_BIN + kernels.shape[1]]
        for rung in range(len(kernels)):
            total = 0.0
            if window[0] != 0 or window[-1] != 0:
                for k in range(window.size):
                    total += window[k] * kernels[rung, k]
            out[rung, place] = total


def tabulated_terms(points: Points, scenario: Scenario) -> FloatArray:
    """Each run's weighted sum of every additive term's expectation, for any transformation."""
    if not points.positions.size:
        return np.zeros((points.bounds.size - 1, ADDITIVE_SLOTS * scenario.lines.size))
    rungs = _rung(
        points.error_variances + np.repeat(points.effect_variances, np.diff(points.bounds))
    )
    lowest = int(np.floor(rungs.min() - 0.6))
    first = int(np.floor(points.positions.min())) - 1
    ladder = np.arange(lowest, int(np.floor(rungs.max() + 0.6)) + 2)
    variances = FIRST_RUNG * RUNG_RATIO**ladder - SPLINE_VARIANCE
    kernels = _densities(variances, POINTS_PER_BIN)
    bins = np.arange(first, points.positions.max() + 3)
    fine = np.arange((bins.size - 1) * POINTS_PER_BIN + kernels.shape[1]) - kernels.shape[1] // 2
    y = scenario.incomes(BIN_STEPS * (first + fine / POINTS_PER_BIN))
    y = np.minimum(y, scenario.transformation.ceiling)
    table = np.empty((ladder.size, bins.size, ADDITIVE_SLOTS))
    sums = []
    for line in scenario.lines:
        for slot, term in enumerate(TERMS):
            if term is is_poor:
                distance = scenario.position_of(line) / BIN_STEPS - bins
                table[:, :, slot] = ndtr(distance / np.sqrt(variances)[:, None])
            elif term:
                _smooth(term(y, line), kernels, table[:, :, slot])
        places = points.positions - first, rungs - lowest
        sums.append(_read_terms(*places, points.weights, points.bounds, table))
    return np.hstack(sums)


def closed_form_terms(
    block: Block, scenario: Scenario, means: FloatArray, weights: Any, *, severity: bool
) -> FloatArray:
    """As `tabulated_terms`, household by household and exactly, where t = log(y + c).

    The severity costs as much as the others together, and is 0 unless asked for.
    """
    c = float(scenario.transformation.log_offset or 0)
    effects, shared, own = scenario.effects(block.areas, block.subareas)
    checked_extent(means)
    mu = scenario.centre + scenario.step * (means + np.repeat(effects, block.sizes))
    errors = scenario.variances(block.x, block.z) if scenario.variances else scenario.sigma2_e
    variance = errors + np.repeat(shared**2 + own**2, block.sizes) * scenario.step**2
    s = np.sqrt(variance)
    mean = np.exp(np.minimum(mu + variance / 2, 70))
    sums = []
    for line in scenario.lines if block.own_lines is None else [block.own_lines]:
        k = (scenario.transformation.position_of(line) - mu) / s
        q = line + c
        m0 = ndtr(k)
        m1 = mean * ndtr(k - s)
        squared = np.zeros(mean.size)
        if severity:
            m2 = mean**2 * np.exp(variance) * ndtr(k - 2 * s)
            squared = (q * q * m0 - 2 * q * m1 + m2) / line**2
        for term in (mean - c, m0, (q * m0 - m1) / line, squared):
            sums.append(
                np.add.reduceat(term if weights is None else weights * term, block.bounds[:-1])
            )
    return np.array(sums).T


@kernel
def _density(
    points: Any, runs: IntArray, kept: float, lowest: int, kernels: FloatArray, reaches: IntArray
) -> tuple[FloatArray, int]:
    """The masses of one group's incomes about its mean effect, and the first one's bin."""
    positions, weights, bounds, errors, effects = points
    low, high = np.inf, -np.inf
    for run in runs:
        for point in range(bounds[run], bounds[run + 1]):
            low = min(low, positions[point])
            high = max(high, positions[point])
    first = int(np.floor(low)) - 1
    binned = np.zeros((len(kernels), int(high - first) + 4))
    used = np.zeros(len(kernels))
    known, rung, upper = -1.0, 0, 0.0
    for run in runs:
        for point in range(bounds[run], bounds[run + 1]):
            variance = errors[point] + kept * effects[run]
            if variance != known:
                known, ratio = variance, variance / FIRST_RUNG
                rung = int(np.floor(np.log(ratio) / np.log(RUNG_RATIO) + 1e-9))
                upper = max(ratio / RUNG_RATIO ** float(rung) - 1, 0) / (RUNG_RATIO - 1)
                rung -= lowest
                used[rung], used[rung + 1] = 1, max(used[rung + 1], upper)
            k, left, middle, right = _spline(positions[point] - first)
            for j in range(1 + (upper > 0)):
                weight = weights[point] * (upper if j else 1 - upper)
                binned[rung + j, k] += weight * left
                binned[rung + j, k + 1] += weight * middle
                binned[rung + j, k + 2] += weight * right
    half = reaches[np.flatnonzero(used)[-1]]
    centre = kernels.shape[1] // 2
    masses = np.zeros(binned.shape[1] + 2 * half)
    for j in range(used.size):
        source = binned[j]
        for tap in range(-reaches[j], reaches[j] + 1 if used[j] else -reaches[j]):
            target, weight = masses[half + tap :], kernels[j, centre + tap]
            for k in range(source.size):
                target[k] += weight * source[k]
    return masses, first - half


@kernel
def _integrate_groups(
    points: Any, members: Any, spread: FloatArray, ladder: Any, lattice: Any, out: FloatArray
) -> None:
    starts, runs, counts = members
    table, start, entropies = lattice
    for group in range(starts.size - 1):
        own = runs[starts[group] : starts[group + 1]]
        masses, first = _density(points, own, spread[1, group], *ladder)
        origin = float(first * BIN_STEPS)
        place = counts[group], origin, BIN_STEPS, spread[0, group]
        add_indicators(masses, *place, table, start, entropies, out[group])


class Integrator:
    """Integrates the ranked indicators of a block's groups that the plan marks."""

    def __init__(self, block: Block, plan: Plan) -> None:
        self.plan = plan
        self.whole = block.members.where(plan.integrated & ~is_merged(plan))
        self.merged = block.members.where(plan.integrated & is_merged(plan))
        self.whole_at = np.searchsorted(block.members.groups, self.whole.groups)

    def _spread(self, members: Members, points: Points, scenario: Scenario) -> FloatArray:
        """For each group: its mean effect's deviation in steps, and the share of an effect's
        variance that is left about that mean."""
        common = points.effect_variances[members.runs[members.starts[:-1]]] * BIN_STEPS**2
        average = common.copy()
        at = positions_in(self.plan.mixed, members.groups)
        if scenario.mixing is not None:
            common[at >= 0], average[at >= 0] = scenario.mixing[:, at[at >= 0]]
        left = np.divide(average - common, average, out=np.zeros(at.size), where=average > 0)
        return np.array([np.sqrt(common), np.where(left > 1e-12, left, 0)])

    def measure(self, points: Points, scenario: Scenario, slots: FloatArray) -> dict[int, Tally]:
        """Write the whole groups' values to `slots`, and give the merged groups' densities."""
        if not (self.whole.groups.size or self.merged.groups.size):
            return {}
        widest = points.error_variances.max() + points.effect_variances.max()
        lowest = int(np.floor(_rung(points.error_variances.min()) - 1e-6))
        rungs = FIRST_RUNG * RUNG_RATIO ** np.arange(lowest, int(np.floor(_rung(widest))) + 3)
        variances = rungs - SPLINE_VARIANCE + BIN_VARIANCE
        ladder = lowest, _densities(variances, 1), (TAIL * np.sqrt(variances)).astype(np.int64)
        data = (points.positions, points.weights, points.bounds)
        arrays = (*data, points.error_variances, points.effect_variances)
        if self.whole.groups.size:
            spread = self._spread(self.whole, points, scenario)
            measures = self.plan.measures
            reach = BIN_STEPS * (ladder[2][-1] + 5) + NODE_REACH * spread[0].max()
            low = BIN_STEPS * points.positions.min()
            high = BIN_STEPS * points.positions.max()
            table = scenario.table(low - reach, high + reach, scenario.transformation.ceiling)
            out = np.zeros(slots[self.whole_at, measures.ranked_slots].shape)
            rows = self.plan.groups.rows[self.whole.groups]
            counts = rows * self.plan.groups.unweighted[self.whole.groups]
            members = self.whole.starts, self.whole.runs, counts
            _integrate_groups(arrays, members, spread, ladder, (*table, measures.entropies), out)
            if self.plan.draws_entropies:
                out[:, RANKED_SLOTS:] = slots[self.whole_at, measures.ranked_slots][
                    :, RANKED_SLOTS:
                ]
            slots[self.whole_at, measures.ranked_slots] = for_finite_group(out, rows)
        tallies, merged = {}, self.merged
        for k, kept in enumerate(self._spread(merged, points, scenario)[1]):
            runs = merged.runs[merged.starts[k] : merged.starts[k + 1]]
            masses, first = _density(arrays, runs, kept, *ladder)
            tallies[int(merged.groups[k])] = Tally(masses[None], first, BIN_STEPS)
        return tallies
