"""Expected additive terms under any transformation, from a table by variance and centre."""

import numpy as np
from scipy.special import ndtr

from sae_core.arrays import FloatArray, IntArray
from sae_core.compiling import kernel, summing_kernel
from sae_core.indicators.catalogue import ADDITIVE, ADDITIVE_SLOTS, TERMS, Term
from sae_core.simulation.integration.grid import (
    BIN_STEPS,
    FIRST_RUNG,
    RUNG_RATIO,
    SPLINE_VARIANCE,
    normal_densities,
    rung_of,
    spline,
)
from sae_core.simulation.integration.points import Points
from sae_core.simulation.scenario import Scenario

# Terms are smoothed on a finer grid than the bins, for the sake of their kink at the poverty line.
POINTS_PER_BIN = 3


@kernel
def _read_terms(
    positions: FloatArray,
    rungs: FloatArray,
    weights: FloatArray,
    bounds: IntArray,
    table: FloatArray,
) -> FloatArray:
    """Each run's weighted sums from `table[rung, bin, term]`, between three rungs and three bins."""
    sums = np.zeros((bounds.size - 1, ADDITIVE_SLOTS))
    for run in range(bounds.size - 1):
        # Unsigned indices spare the tests for ones that count from the end.
        for point in range(np.uint64(bounds[run]), np.uint64(bounds[run + 1])):
            weight = weights[point]
            first_bin, shares = spline(positions[point])
            nearest = np.floor(rungs[point] + 0.5)
            offset = rungs[point] - nearest
            lagrange = (offset * (offset - 1) / 2, 1 - offset * offset, offset * (offset + 1) / 2)
            for slot in range(ADDITIVE_SLOTS):
                total = 0.0
                for i in range(3):
                    rung = np.uint64(int(nearest) - 1 + i)
                    for j in range(3):
                        share = weight * lagrange[i] * shares[j]
                        total += share * table[rung, np.uint64(first_bin + j), slot]
                sums[run, slot] += total
    return sums


@summing_kernel
def _smooth(values: FloatArray, densities: FloatArray, out: FloatArray) -> None:
    """Write the mean of `values` under each rung's density, about each bin, to `out[rung, bin]`."""
    # A poverty term is 0 above the line, which is most of the grid.
    low = 0
    high = values.size
    while high > 0 and values[high - 1] == 0:
        high -= 1
    while low < high and values[low] == 0:
        low += 1
    for place in range(out.shape[1]):
        start = place * POINTS_PER_BIN
        window = values[start : start + densities.shape[1]]
        for rung in range(len(densities)):
            total = 0.0
            if start < high and start + window.size > low:
                for k in range(window.size):
                    total += window[k] * densities[rung, k]
            out[rung, place] = total


class _Smoother:
    """Expectations of a term under normal laws with these variances, centred at these bins."""

    def __init__(self, scenario: Scenario, variances: FloatArray, bins: FloatArray) -> None:
        self.scenario = scenario
        self.bins = bins
        self.deviations = np.sqrt(variances)[:, None]
        self.densities = normal_densities(variances, POINTS_PER_BIN)
        window = self.densities.shape[1]
        fine = np.arange((bins.size - 1) * POINTS_PER_BIN + window) - window // 2
        y = scenario.incomes(BIN_STEPS * (bins[0] + fine / POINTS_PER_BIN))
        self.y = np.minimum(y, scenario.transformation.ceiling)

    def write(self, term: Term, jumps: tuple[float, ...], line: float, out: FloatArray) -> None:
        """A grid would misplace a jump, so each is taken out of the term and integrated exactly."""
        continuous = term(self.y, line)
        steps = []
        for multiple in jumps:
            at = multiple * line
            below, on, above = term(at + line * np.array([-1e-12, 0, 1e-12]), line)
            # A transformation's lowest income may be the very place of the jump, as 0 is.
            is_below = self.y <= at if abs(on - below) < abs(on - above) else self.y < at
            continuous = continuous - (below - above) * is_below
            distances = self.scenario.position_of(at) / BIN_STEPS - self.bins
            steps.append((below - above) * ndtr(distances / self.deviations))
        _smooth(continuous, self.densities, out)
        for step in steps:
            out += step


def tabulated_sums(points: Points, scenario: Scenario) -> FloatArray:
    """Each run's weighted sum of every term's expectation: runs by additive slots."""
    if not points.positions.size:
        return np.zeros((points.bounds.size - 1, ADDITIVE_SLOTS * scenario.lines.size))
    # A mean does not care which households share an effect, so effects count as errors here.
    effect_variances = np.repeat(points.effect_variances, np.diff(points.bounds))
    rungs = rung_of(points.error_variances + effect_variances)
    # Each point needs its nearest rung and bin, and one more on each side.
    lowest_rung = int(np.floor(rungs.min() - 0.6))
    ladder = np.arange(lowest_rung, int(np.floor(rungs.max() + 0.6)) + 2)
    first_bin = int(np.floor(points.positions.min())) - 1
    bins = np.arange(first_bin, points.positions.max() + 3)
    # Reading the table by the spline adds its variance back.
    smoother = _Smoother(scenario, FIRST_RUNG * RUNG_RATIO**ladder - SPLINE_VARIANCE, bins)
    table = np.empty((ladder.size, bins.size, ADDITIVE_SLOTS))
    sums = []
    for line in scenario.lines:
        for slot, term in enumerate(TERMS):
            smoother.write(term, ADDITIVE[slot].jumps, line, out=table[:, :, slot])
        sums.append(
            _read_terms(
                points.positions - first_bin,
                rungs - lowest_rung,
                points.weights,
                points.bounds,
                table,
            )
        )
    return np.hstack(sums)
