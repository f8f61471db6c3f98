"""A block's households as weighted normal laws: the one pass over rows that integration makes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sae_core.arrays import FloatArray, IntArray
from sae_core.compiling import finite_kernel, kernel
from sae_core.simulation.centres import LinearParts, multiply
from sae_core.simulation.households import Households
from sae_core.simulation.integration.grid import BIN_STEPS, ERROR_VARIANCE, SPLINE_VARIANCE
from sae_core.simulation.integration.moments import MOMENT_COLUMNS, add_moments
from sae_core.simulation.lattice import FARTHEST, STEPS, STRIP, checked_extent, too_far
from sae_core.simulation.scenario import RunEffects, Scenario

# Room is made for so many bins to a run at first: centres that span eight error deviations.
USUAL_BINS = 64
_TOO_FAR = -1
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
    """As the fields of `Points`, with a row for each scenario, and room to spare."""

    positions: FloatArray
    masses: FloatArray
    bounds: IntArray


class _Space(NamedTuple):
    """Working space: a run's centres by scenario, the bins' moments, and a strip's places."""

    centres: FloatArray
    moments: FloatArray
    bins: NDArray[np.uint32]
    fractions: FloatArray


@finite_kernel
def _extent(values: FloatArray) -> tuple[float, float]:
    least = most = values[0]
    for k in range(values.size):
        least = values[k] if values[k] < least else least
        most = values[k] if values[k] > most else most
    return least, most


@kernel
def _bin_rows(
    rows: FloatArray,
    shift: float,
    weights: FloatArray | None,
    space: _Space,
) -> None:
    """Add the rows' moments to their bins, which are `shift` on from their positions'."""
    for start in range(0, rows.size, STRIP):
        strip = rows[start : start + STRIP]
        for k in range(strip.size):
            position = strip[k] * (1 / BIN_STEPS) + shift
            space.bins[k] = np.int32(position)
            space.fractions[k] = position - np.floor(position)
        strip_weights = None if weights is None else weights[start : start + strip.size]
        add_moments(space.bins[: strip.size], space.fractions, strip_weights, space.moments)


@kernel
def _condense(
    parts: LinearParts,
    columns: FloatArray,
    effects: FloatArray,
    weights: FloatArray | None,
    bounds: IntArray,
    first_run: int,
    space: _Space,
    out: _Bins,
) -> int:
    """Replace each run's rows by its bins that hold weight, under each scenario.

    The spline's shares are quadratic in a row's fraction of its bin. So a row adds three moments to
    one bin, which lie side by side, and the shares are worked out once for each bin. A run's centres
    are binned as soon as they are known, while they are still in the cache.

    Gives the first run that is not done, which is short of the end if `out` is full; or `_TOO_FAR`.
    """
    moments = space.moments
    for run in range(first_run, bounds.size - 1):
        start, stop = bounds[run], bounds[run + 1]
        multiply(parts, columns, start, stop, space.centres)
        for scenario in range(len(effects)):
            rows = space.centres[scenario, : stop - start]
            least, most = _extent(rows)
            if not -FARTHEST * STEPS < least <= most < FARTHEST * STEPS:
                return _TOO_FAR
            # Above 0 and with a half added, so that truncation finds the nearest bin.
            shift = effects[scenario, run] / BIN_STEPS + (_ZERO_BIN + 0.5)
            low = int(least / BIN_STEPS + shift)
            high = int(most / BIN_STEPS + shift)
            count = out.bounds[scenario, run]
            if count + high - low + 3 > out.masses.shape[1]:
                return run
            for j in range(low - 2, high + 3):
                for column in range(MOMENT_COLUMNS):
                    moments[j, column] = 0.0
            _bin_rows(rows, shift, None if weights is None else weights[start:stop], space)
            for j in range(low - 1, high + 2):
                # A fraction f gives f²/2 to the next bin, (1 - f)²/2 to the one before, and keeps
                # the rest.
                mass = 0.5 * (moments[j - 1, 2] + moments[j, 0]) + moments[j, 1] - moments[j, 2]
                mass += 0.5 * (moments[j + 1, 0] + moments[j + 1, 2]) - moments[j + 1, 1]
                # An empty bin is written too, and then overwritten: a branch would be hard to guess.
                out.positions[scenario, count] = j - _ZERO_BIN
                out.masses[scenario, count] = mass
                count += mass > 0
            out.bounds[scenario, run + 1] = count
    return bounds.size - 1


def _effects_in_steps(households: Households, scenario: Scenario) -> RunEffects:
    effects = scenario.effects(households.areas, households.subareas).in_steps(scenario.step)
    checked_extent(
        np.array([effects.mean.min(), effects.mean.max(), effects.shared.max(), effects.own.max()])
    )
    return effects


def binned_points(
    households: Households,
    scenarios: Sequence[Scenario],
    parts: LinearParts,
    columns: FloatArray,
    weights: FloatArray | None,
) -> list[Points]:
    """The points of each scenario, whose positions are `parts` of `columns`. None has `spreads`."""
    effects = [_effects_in_steps(households, scenario) for scenario in scenarios]
    means = np.array([own.mean for own in effects])
    columns = np.ascontiguousarray(columns)
    runs = households.sizes.size
    space = _Space(
        centres=np.empty((len(scenarios), households.sizes.max())),
        # Only the bins that a run uses are ever touched.
        moments=np.empty((2 * _ZERO_BIN, MOMENT_COLUMNS)),
        bins=np.empty(STRIP, dtype=np.uint32),
        fractions=np.empty(STRIP),
    )
    # A row has three bins at most.
    room = int(np.minimum(3 * households.sizes, USUAL_BINS).sum()) + USUAL_BINS
    bins = _Bins(
        positions=np.empty((len(scenarios), room)),
        masses=np.empty((len(scenarios), room)),
        bounds=np.zeros((len(scenarios), runs + 1), dtype=np.int64),
    )
    done = 0
    while (
        done := _condense(parts, columns, means, weights, households.bounds, done, space, bins)
    ) < runs:
        if done == _TOO_FAR:
            raise too_far()
        bins = _Bins(
            positions=np.tile(bins.positions, 2), masses=np.tile(bins.masses, 2), bounds=bins.bounds
        )
    return [
        Points(
            positions=bins.positions[k, : bounds[-1]],
            weights=bins.masses[k, : bounds[-1]],
            bounds=bounds,
            error_variances=np.full(bounds[-1], ERROR_VARIANCE - SPLINE_VARIANCE),
            effect_variances=effects[k].variance / BIN_STEPS**2,
        )
        for k, bounds in enumerate(bins.bounds)
    ]


def points_of(
    households: Households, scenario: Scenario, centres: FloatArray, weights: FloatArray | None
) -> Points:
    """`centres` are positions on the lattice. Households of one variance are binned."""
    if scenario.spreads is None:
        as_they_are = LinearParts.of(betas=np.ones((1, 1)), starts=np.zeros(1))
        return binned_points(households, [scenario], as_they_are, centres[None], weights)[0]
    effects = _effects_in_steps(households, scenario)
    checked_extent(centres)
    variances = scenario.spreads.variances(households) * (ERROR_VARIANCE / scenario.error_variance)
    return Points(
        positions=(centres + households.by_row(effects.mean)) / BIN_STEPS,
        weights=np.ones(centres.size) if weights is None else weights,
        bounds=households.bounds,
        # The bins cannot show a density that is narrower than one of them.
        error_variances=np.maximum(variances, 1),
        effect_variances=effects.variance / BIN_STEPS**2,
    )
