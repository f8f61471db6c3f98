"""The additive terms of many households, each averaged over its area's residuals.

Incomes are read from a table of the transformation's inverse, at steps of 1/128 of the residuals'
standard deviation. The table's places do not depend on the block. A step cannot be interpolated, so
the poor are counted on the working scale.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.compiling import kernel, summing_kernel
from sae_core.indicators.catalogue import ADDITIVE_SLOTS, HEAD_COUNT_SLOT, TERMS
from sae_core.indicators.kernels import add_terms
from sae_core.simulation.lattice import STEPS
from sae_core.simulation.searching import Guide, count_below
from sae_core.transformations import Transformation
from sae_core.unit_level.nested_error.group_sums import group_means

# With more residuals than this, an area's terms are tabulated by x'beta, at every fourth step.
MOST_BY_HOUSEHOLD = 64
STEPS_PER_POINT = 4
# For that table, neighbouring residuals are averaged down to so many.
MOST_SMEARED = 2_000
# In deviations from the origin. A household beyond would make the table long, and is worked out alone.
FARTHEST_TABULATED = 100


class _Table(NamedTuple):
    """Incomes at the working scale's `lowest`, and every `step` on; the lines on both scales."""

    incomes: FloatArray
    lowest: float
    step: float
    lines: FloatArray
    working_lines: FloatArray


@summing_kernel
def _weight_below(values: FloatArray, weights: FloatArray, shift: float, mark: float) -> float:
    total = 0.0
    for k in range(values.size):
        total += weights[k] * (values[k] < mark - shift)
    return total


@kernel
def _add_shifted(
    values: FloatArray,
    weights: FloatArray,
    shift: float,
    table: _Table,
    y: FloatArray,
    sums: FloatArray,
) -> None:
    """Add the weighted terms of `values + shift` to `sums`. `y` is working space."""
    incomes = table.incomes
    for k in range(values.size):
        y[k] = (values[k] + (shift - table.lowest)) * (1 / table.step)
    for k in range(values.size):
        place = np.uint64(np.int64(y[k]))
        low = incomes[place]
        y[k] = low + (y[k] - np.floor(y[k])) * (incomes[place + np.uint64(1)] - low)
    for line in range(table.lines.size):
        own = sums[ADDITIVE_SLOTS * line :]
        poor = own[HEAD_COUNT_SLOT] + _weight_below(
            values, weights, shift, table.working_lines[line]
        )
        add_terms(y[: values.size], weights, table.lines[line], None, own)
        own[HEAD_COUNT_SLOT] = poor


@kernel
def _add_pairs(
    values: FloatArray,
    weights: FloatArray,
    starts: IntArray,
    stops: IntArray,
    shifts: FloatArray,
    shift_bounds: IntArray,
    table: _Table,
    sums: FloatArray,
) -> None:
    """Add to row k of `sums` the terms of `values[starts[k]:stops[k]]`, under each of its shifts."""
    y = np.empty(values.size)
    for k in range(starts.size):
        own = slice(starts[k], stops[k])
        for j in range(shift_bounds[k], shift_bounds[k + 1]):
            _add_shifted(values[own], weights[own], shifts[j], table, y, sums[k])


def _thinned(residuals: FloatArray) -> tuple[FloatArray, FloatArray]:
    """At most `MOST_SMEARED` means of neighbours, and the share of the residuals in each."""
    part = np.arange(residuals.size) // math.ceil(residuals.size / MOST_SMEARED)
    return group_means(residuals, part, np.ones(part.size)), np.bincount(part) / part.size


@dataclass(frozen=True, kw_only=True)
class SmearedTerms:
    """What a fit needs to turn predictions on the working scale into terms.

    Attributes:
        transformation: The map to incomes.
        lines: The poverty lines.
        residuals: By sampled area, in rising order. The last entry is the whole survey's.
        origin: A typical prediction, from which the table's places are counted.
    """

    transformation: Transformation
    lines: FloatArray
    residuals: Sequence[FloatArray]
    origin: float

    def run_sums(
        self, means: FloatArray, weights: FloatArray, bounds: IntArray, areas: IntArray
    ) -> FloatArray:
        """Each run's weighted sums: runs by additive slots. `means` are the rows' predictions."""
        sums = np.zeros((areas.size, ADDITIVE_SLOTS * self.lines.size))
        deviation = float(self.residuals[-1].std())
        is_far = np.abs(means - self.origin) > FARTHEST_TABULATED * deviation
        if is_far.any():
            for row in np.flatnonzero(is_far):
                run = np.searchsorted(bounds, row, "right") - 1
                sums[run] += weights[row] * self._alone(means[row], self.residuals[areas[run]])
            means, weights = np.where(is_far, self.origin, means), np.where(is_far, 0, weights)
        table = self._table(means, areas, deviation / STEPS)
        counts = np.array([self.residuals[area].size for area in areas.tolist()])

        few = np.flatnonzero(counts <= MOST_BY_HOUSEHOLD)
        if few.size:
            own = np.zeros((few.size, sums.shape[1]))
            shifts = np.concatenate([self.residuals[area] for area in areas[few].tolist()])
            shift_bounds = np.append(0, np.cumsum(counts[few]))
            _add_pairs(
                means, weights, bounds[few], bounds[few + 1], shifts, shift_bounds, table, own
            )
            sums[few] += own / counts[few, None]

        # All unsampled areas have the same residuals, and so share one table.
        for area in np.unique(areas[counts > MOST_BY_HOUSEHOLD]).tolist():
            runs = np.flatnonzero(areas == area)
            rows = np.concatenate([np.arange(bounds[run], bounds[run + 1]) for run in runs])
            starts = np.append(0, np.cumsum(np.diff(bounds)[runs])[:-1])
            terms = self._tabulated(means[rows], self.residuals[area], table)
            sums[runs] += np.add.reduceat(terms * weights[rows], starts, axis=1).T
        return sums

    def _table(self, means: FloatArray, areas: IntArray, step: float) -> _Table:
        """Wide enough for any of these areas' residuals, beside any of the means or their points."""
        used = [self.residuals[area] for area in np.unique(areas).tolist()]
        low = means.min() + min(own[0] for own in used) - self.origin
        high = means.max() + max(own[-1] for own in used) - self.origin
        spare = STEPS_PER_POINT + 3
        working = self.origin + step * np.arange(int(low / step) - spare, int(high / step) + spare)
        with np.errstate(over="ignore"):
            incomes = self.transformation.inverse(working)
        return _Table(
            incomes=incomes,
            lowest=float(working[0]),
            step=step,
            lines=self.lines,
            working_lines=self.transformation.position_of(self.lines),
        )

    def _tabulated(self, means: FloatArray, residuals: FloatArray, table: _Table) -> FloatArray:
        """The terms of an area with many residuals: additive slots by households."""
        spacing = STEPS_PER_POINT * table.step
        places = (means - self.origin) / spacing
        below = np.floor(places)
        points = self.origin + spacing * np.arange(below.min(), below.max() + 2)
        smeared, shares = _thinned(residuals)
        at_points = np.zeros((points.size, ADDITIVE_SLOTS * self.lines.size))
        starts = np.zeros(points.size, dtype=np.int64)
        one_each = np.arange(points.size + 1)
        _add_pairs(
            smeared, shares, starts, starts + shares.size, points, one_each, table, at_points
        )
        point = (below - below.min()).astype(np.int64)
        terms: FloatArray = at_points.T.take(point, axis=1)
        terms += (places - below) * np.diff(at_points.T).take(point, axis=1)
        guide = Guide.of(residuals)
        poor = np.empty(means.size, dtype=np.int32)
        for line, mark in enumerate(table.working_lines):
            count_below(guide, mark - means, poor)
            terms[ADDITIVE_SLOTS * line + HEAD_COUNT_SLOT] = poor / residuals.size
        return terms

    def _alone(self, mean: float, residuals: FloatArray) -> FloatArray:
        """One household's additive slots, without a table."""
        smeared, shares = _thinned(residuals)
        y = self.transformation.inverse(mean + smeared)
        return np.array([term(y, line) @ shares for line in self.lines for term in TERMS])
