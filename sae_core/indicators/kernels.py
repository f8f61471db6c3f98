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
    RANKED_SLOTS,
    gap,
    income,
    is_poor,
    squared_gap,
)

TIE = 1e-10


@summing_kernel
def add_terms(y: Any, weights: Any, line: float, own_lines: Any, sums: FloatArray) -> None:
    """Add the weighted sum of each additive term to `sums`, at one line or at each row's own."""
    total = poor = shortfall = squares = 0.0
    for k in range(y.size):
        value = np.float64(y[k])
        weight = 1.0 if weights is None else weights[k]
        z = line if own_lines is None else own_lines[k]
        total += weight * income(value, z)
        poor += weight * is_poor(value, z)
        shortfall += weight * gap(value, z)
        squares += weight * squared_gap(value, z)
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
        return np.float64(y[k]) / 2 + np.float64(y[k + 1]) / 2
    return np.float64(y[k])


@kernel
def linear_rule(y: Any, probability: float) -> float:
    """Hyndman and Fan's (1996) type 7 quantile of sorted values."""
    position = (y.size - 1) * probability
    k = int(position)
    low = np.float64(y[k])
    high = np.float64(y[min(k + 1, y.size - 1)])
    return low + (position - k) * (high - low)


@summing_kernel
def _inequality(
    y: Any, weights: FloatArray | None, cumulative: FloatArray | None, out: FloatArray
) -> None:
    low = step_rule(y, cumulative, QUINTILE)
    high = step_rule(y, cumulative, 1 - QUINTILE)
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
def entropy_index(y: Any, weights: FloatArray | None, atkinson: bool, parameter: float) -> float:
    """A generalised entropy or Atkinson index, of the incomes above 0."""
    order = 1 - parameter if atkinson else parameter
    mass = total = moment = 0.0
    for k in range(y.size):
        weight = (1.0 if weights is None else weights[k]) * (y[k] > 0)
        mass += weight
        total += weight * y[k]
    for k in range(y.size):
        if y[k] > 0:
            weight = 1.0 if weights is None else weights[k]
            share = y[k] * mass / total
            if order == 0:
                moment -= weight * np.log(share)
            elif order == 1:
                moment += weight * share * np.log(share)
            else:
                moment += weight * (share**order - 1) / (order * (order - 1))
    entropy = moment / mass
    if not atkinson:
        return entropy
    if order == 0:
        return 1 - np.exp(-entropy)
    return 1 - (1 + order * (order - 1) * entropy) ** (1 / order)


@kernel
def distribution_indicators(
    y: Any, weights: Any, cumulative: Any, linear: bool, entropies: FloatArray, out: FloatArray
) -> None:
    """Write the ranked indicators of sorted incomes to `out`, then the entropy indices."""
    rank_indicators(y, weights, cumulative, linear, out)
    for k in range(len(entropies)):
        out[RANKED_SLOTS + k] = entropy_index(y, weights, entropies[k, 0] > 0, entropies[k, 1])


@kernel
def measure_groups(
    y: FloatArray,
    weights: FloatArray,
    bounds: IntArray,
    lines: FloatArray,
    linear: bool,
    entropies: FloatArray,
) -> FloatArray:
    """The slots of each run `bounds[g]:bounds[g + 1]` of sorted incomes.

    `lines` has a row per poverty line, with each income's own.
    """
    additive = ADDITIVE_SLOTS * len(lines)
    values = np.full((bounds.size - 1, additive + RANKED_SLOTS + len(entropies)), np.nan)
    cumulative, sums = np.empty(y.size), np.empty(ADDITIVE_SLOTS)
    for group in range(bounds.size - 1):
        start, stop = bounds[group], bounds[group + 1]
        if start == stop:
            continue
        incomes = y[start:stop]
        w = weights[start:stop]
        reached = cumulative[start:stop]
        running_sum(w, reached)
        for line in range(len(lines)):
            sums[:] = 0
            add_terms(incomes, w, 0.0, lines[line, start:stop], sums)
            for k in range(ADDITIVE_SLOTS):
                values[group, ADDITIVE_SLOTS * line + k] = sums[k] / reached[-1]
            # The sum of all the weights and of the poor's are rounded apart.
            if abs(sums[1] / reached[-1] - 1) < 1e-13:
                values[group, ADDITIVE_SLOTS * line + 1] = 1.0
        distribution_indicators(incomes, w, reached, linear, entropies, values[group, additive:])
    return values
