"""A block's households as weighted normal laws: the one pass over rows that integration makes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sae_core.arrays import FloatArray, IntArray
from sae_core.compiling import finite_kernel, kernel
from sae_core.simulation.households import Households
from sae_core.simulation.integration.grid import BIN_STEPS, ERROR_VARIANCE, SPLINE_VARIANCE
from sae_core.simulation.lattice import FARTHEST, STEPS, checked_extent
from sae_core.simulation.scenario import Scenario

# Rows whose bins are worked out at a time, and stay in the cache until they are used.
STRIP = 1024
# The index of position 0 among the bins. A centre and its effect may each be `FARTHEST` from it,
# and the spline needs a few bins more.
_ZERO_BIN = 2 * FARTHEST * STEPS // BIN_STEPS + 4


class Points(NamedTuple):
    """Weighted normal laws in runs: a block's households, or their bins.

    Attributes:
        positions: Each point's centre, with the mean of its effects.
        weights: Each point's weight.
        bounds: Run k is the points `bounds[k]:bounds[k + 1]`.
        error_variances: By point.
        effect_variances: By run.
    """

    positions: FloatArray
    weights: FloatArray
    bounds: IntArray
    error_variances: FloatArray
    effect_variances: FloatArray


class _Bins(NamedTuple):
    positions: FloatArray
    masses: FloatArray
    bounds: IntArray
    complete: bool


@finite_kernel
def _extent(values: FloatArray) -> tuple[float, float]:
    least = most = values[0]
    for k in range(values.size):
        least = values[k] if values[k] < least else least
        most = values[k] if values[k] > most else most
    return least, most


@kernel
def _add_moments(
    bins: NDArray[np.uint32], fractions: FloatArray, weights: FloatArray | None, moments: FloatArray
) -> None:
    """Add each row's weight, times its fraction to the powers 0, 1 and 2, to its bin.

    Two rows are read before either is stored: a processor that does not guess past stores would
    otherwise wait for each address in turn.
    """
    for pair in range((bins.size + 1) // 2):
        i = np.uint64(2 * pair)
        j = np.uint64(min(2 * pair + 1, bins.size - 1))
        bin_i = bins[i]
        bin_j = bins[j]
        fraction_i = fractions[i]
        fraction_j = fractions[j]
        weight_i = 1.0 if weights is None else weights[i]
        # An odd last row is paired with itself, and counts once.
        weight_j = (1.0 if weights is None else weights[j]) * (i != j)
        mass = moments[bin_i, 0] + weight_i
        first = moments[bin_i, 1] + weight_i * fraction_i
        second = moments[bin_i, 2] + weight_i * fraction_i * fraction_i
        moments[bin_i, 0] = mass
        moments[bin_i, 1] = first
        moments[bin_i, 2] = second
        mass = moments[bin_j, 0] + weight_j
        first = moments[bin_j, 1] + weight_j * fraction_j
        second = moments[bin_j, 2] + weight_j * fraction_j * fraction_j
        moments[bin_j, 0] = mass
        moments[bin_j, 1] = first
        moments[bin_j, 2] = second


@kernel
def _condense(
    centres: FloatArray, effects: FloatArray, weights: FloatArray | None, bounds: IntArray
) -> _Bins:
    """Replace each run's rows by its bins that hold weight. Gives up on a row that is too far.

    The spline's shares are quadratic in a row's fraction of its bin. So a row adds three moments to
    one bin, which lie side by side, and the shares are worked out once for each bin.
    """
    positions = np.empty(1024)
    masses = np.empty(1024)
    ends = np.zeros(bounds.size, dtype=np.int64)
    # The fourth column is padding. Only the bins that a run uses are ever touched.
    moments = np.empty((2 * _ZERO_BIN, 4))
    bins = np.empty(STRIP, dtype=np.uint32)
    fractions = np.empty(STRIP)
    count = 0
    for run in range(effects.size):
        rows = centres[bounds[run] : bounds[run + 1]]
        # Above 0 and with a half added, so that truncation finds the nearest bin.
        shift = effects[run] / BIN_STEPS + (_ZERO_BIN + 0.5)
        least, most = _extent(rows)
        if not -FARTHEST * STEPS < least <= most < FARTHEST * STEPS:
            return _Bins(positions, masses, ends, False)
        low = int(least / BIN_STEPS + shift)
        high = int(most / BIN_STEPS + shift)
        moments[low - 2 : high + 3] = 0
        for start in range(0, rows.size, STRIP):
            strip = rows[start : start + STRIP]
            for k in range(strip.size):
                position = strip[k] * (1 / BIN_STEPS) + shift
                bins[k] = np.int32(position)
                fractions[k] = position - np.floor(position)
            at = bounds[run] + start
            strip_weights = None if weights is None else weights[at : at + strip.size]
            _add_moments(bins[: strip.size], fractions, strip_weights, moments)
        if count + high - low + 3 > positions.size:
            more = np.empty(positions.size + high - low + 3)
            positions = np.concatenate((positions, more))
            masses = np.concatenate((masses, more))
        for j in range(low - 1, high + 2):
            # A fraction f gives f²/2 to the next bin, (1 - f)²/2 to the one before, and keeps the rest.
            mass = 0.5 * (moments[j - 1, 2] + moments[j, 0]) + moments[j, 1] - moments[j, 2]
            mass += 0.5 * (moments[j + 1, 0] + moments[j + 1, 2]) - moments[j + 1, 1]
            if mass > 0:
                positions[count] = j - _ZERO_BIN
                masses[count] = mass
                count += 1
        ends[run + 1] = count
    return _Bins(positions[:count], masses[:count], ends, True)


def points_of(
    households: Households, scenario: Scenario, centres: FloatArray, weights: FloatArray | None
) -> Points:
    """`centres` are positions on the lattice. Households of one variance are binned."""
    effects = scenario.effects(households.areas, households.subareas).in_steps(scenario.step)
    effect_variances = effects.variance / BIN_STEPS**2
    checked_extent(
        np.array([effects.mean.min(), effects.mean.max(), effects.shared.max(), effects.own.max()])
    )
    if scenario.spreads is None:
        bins = _condense(centres, effects.mean, weights, households.bounds)
        if not bins.complete:
            # The kernel met a row that is too far, and this words the refusal.
            checked_extent(centres)
        return Points(
            positions=bins.positions,
            weights=bins.masses,
            bounds=bins.bounds,
            error_variances=np.full(bins.positions.size, ERROR_VARIANCE - SPLINE_VARIANCE),
            effect_variances=effect_variances,
        )
    checked_extent(centres)
    variances = scenario.spreads.variances(households) * (ERROR_VARIANCE / scenario.error_variance)
    return Points(
        positions=(centres + households.by_row(effects.mean)) / BIN_STEPS,
        weights=np.ones(centres.size) if weights is None else weights,
        bounds=households.bounds,
        # The bins cannot show a density that is narrower than one of them.
        error_variances=np.maximum(variances, 1),
        effect_variances=effect_variances,
    )
