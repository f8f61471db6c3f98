"""The built-in indicators on one group's incomes, compiled.

Incomes may be float32 or float64; sums are float64. Weights of `None` mean all 1, and compile to
a version of their own.
"""

from typing import Any

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.compiling import kernel, summing_kernel
from sae_core.indicators.catalogue import (
    ADDITIVE_SLOTS,
    PROBABILITIES,
    QUINTILE,
    SLOTS,
    gap,
    income,
    is_poor,
    squared_gap,
)

TIE = 1e-10


@summing_kernel
def add_terms(y: Any, weights: FloatArray | None, line: float, sums: FloatArray) -> None:
    """Add the weighted sum of each additive indicator's term to `sums`."""
    total = poor = shortfall = squares = 0.0
    for k in range(y.size):
        value = np.float64(y[k])
        weight = 1.0 if weights is None else weights[k]
        total += weight * income(value, line)
        poor += weight * is_poor(value, line)
        shortfall += weight * gap(value, line)
        squares += weight * squared_gap(value, line)
    sums[0] += total
    sums[1] += poor
    sums[2] += shortfall
    sums[3] += squares


@kernel
def running_sum(weights: FloatArray, out: FloatArray) -> None:
    """Cumulative weights, into a reused buffer."""
    total = 0.0
    for k in range(weights.size):
        total += weights[k]
        out[k] = total


@kernel
def step_rule(y: Any, cumulative: FloatArray | None, probability: float) -> float:
    """The first sorted value whose share of weight reaches `probability`; on a tie, a midpoint."""
    if cumulative is None:
        k = min(max(int(np.ceil((probability - TIE) * y.size)) - 1, 0), y.size - 1)
        share = (k + 1) / y.size
    else:
        k = min(np.searchsorted(cumulative, (probability - TIE) * cumulative[-1]), y.size - 1)
        share = cumulative[k] / cumulative[-1]
    if abs(share - probability) <= TIE and k + 1 < y.size:
        return (float(y[k]) + float(y[k + 1])) / 2
    return float(y[k])


@kernel
def linear_rule(y: Any, probability: float) -> float:
    """Hyndman and Fan's (1996) type 7 quantile of sorted values."""
    position = (y.size - 1) * probability
    k = int(position)
    low, high = np.float64(y[k]), np.float64(y[min(k + 1, y.size - 1)])
    return low + (position - k) * (high - low)


@summing_kernel
def _inequality(
    y: Any, weights: FloatArray | None, cumulative: FloatArray | None, out: FloatArray
) -> None:
    low, high = step_rule(y, cumulative, QUINTILE), step_rule(y, cumulative, 1 - QUINTILE)
    total = ranked = bottom = bottom_weight = top = top_weight = 0.0
    for k in range(y.size):
        value = np.float64(y[k])
        weight = 1.0 if weights is None else weights[k]
        reached = k + 1.0 if cumulative is None else cumulative[k]
        total += weight * value
        ranked += weight * value * (2 * reached - weight)
        below, above = weight * (value <= low), weight * (value > high)
        bottom += below * value
        bottom_weight += below
        top += above * value
        top_weight += above
    mass = float(y.size) if cumulative is None else cumulative[-1]
    if total == 0:
        out[0] = np.nan
    else:
        out[0] = 0.0 if y[0] == y[-1] else ranked / (mass * total) - 1
    undefined = top_weight == 0 or bottom == 0
    out[1] = np.nan if undefined else (top / top_weight) / (bottom / bottom_weight)


@kernel
def rank_indicators(
    y: Any, weights: FloatArray | None, cumulative: FloatArray | None, linear: bool, out: FloatArray
) -> None:
    """Write the Gini, the quintile share and the quantiles of sorted incomes to `out`."""
    _inequality(y, weights, cumulative, out)
    for k, probability in enumerate(PROBABILITIES):
        if linear:
            out[2 + k] = linear_rule(y, probability)
        else:
            out[2 + k] = step_rule(y, cumulative, probability)


@kernel
def measure_groups(
    y: FloatArray, weights: FloatArray, bounds: IntArray, line: float, linear: bool
) -> FloatArray:
    """Every built-in indicator of each run `bounds[g]:bounds[g + 1]` of sorted incomes."""
    values = np.full((bounds.size - 1, SLOTS), np.nan)
    cumulative = np.empty(y.size)
    for group in range(bounds.size - 1):
        rows = slice(bounds[group], bounds[group + 1])
        if bounds[group] == bounds[group + 1]:
            continue
        running_sum(weights[rows], cumulative[rows])
        sums = np.zeros(ADDITIVE_SLOTS)
        add_terms(y[rows], weights[rows], line, sums)
        for k in range(ADDITIVE_SLOTS):
            values[group, k] = sums[k] / cumulative[rows][-1]
        # The sum of all the weights and of the poor's are rounded apart.
        values[group, 1] = 1.0 if y[rows][-1] < line else values[group, 1]
        ranked = values[group, ADDITIVE_SLOTS:]
        rank_indicators(y[rows], weights[rows], cumulative[rows], linear, ranked)
    return values
