"""The built-in indicators on one group's incomes, compiled.

Incomes may be float32 or float64; sums are float64. Weights of `None` mean all 1, and compile to
a version of their own, in which the tests for `None` cost nothing.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numba.extending import register_jitable

from sae_core.arrays import CodeArray, FloatArray, IntArray
from sae_core.compiling import kernel, summing_kernel
from sae_core.indicators.catalogue import (
    ADDITIVE_SLOTS,
    FIRST_QUANTILE_SLOT,
    GINI_SLOT,
    HEAD_COUNT_SLOT,
    PROBABILITIES,
    QUINTILE,
    QUINTILE_SHARE_SLOT,
    RANKED_SLOTS,
    TERMS,
    Term,
)

# Shares of weight this close count as equal: 0.1 + 0.1 + 0.1 must reach 0.3.
TIE = 1e-10

Totals: TypeAlias = tuple[float, ...]
Accumulator: TypeAlias = Callable[[Totals, float, float, float], Totals]


@register_jitable
def _no_terms(totals: Totals, weight: float, y: float, line: float) -> Totals:
    return ()


def _accumulator(terms: tuple[Term, ...]) -> Accumulator:
    """A function that adds one household's weighted terms to a tuple of totals.

    Compiled code cannot loop over functions, so each term gets a link in a chain that the compiler
    flattens. Totals in a tuple stay in registers, where those in an array would not: one pass over
    the incomes then serves all terms, with vector instructions.
    """
    if not terms:
        return _no_terms
    term = terms[0]
    add_others = _accumulator(terms[1:])

    @register_jitable(forceinline=True)
    def add(totals: Totals, weight: float, y: float, line: float) -> Totals:
        own = totals[0] + weight * term(y, line)
        return (own, *add_others(totals[1:], weight, y, line))

    accumulator: Accumulator = add
    return accumulator


_add_household = _accumulator(TERMS)
_NO_TOTALS = (0.0,) * len(TERMS)


@summing_kernel
def add_terms(
    y: FloatArray,
    weights: FloatArray | None,
    line: float,
    own_lines: FloatArray | None,
    sums: FloatArray,
) -> None:
    """Add the weighted sum of each additive term to `sums`, at one line or at each row's own."""
    totals = _NO_TOTALS
    for k in range(y.size):
        weight = 1.0 if weights is None else weights[k]
        row_line = line if own_lines is None else own_lines[k]
        totals = _add_household(totals, weight, np.float64(y[k]), row_line)
    for slot in range(ADDITIVE_SLOTS):
        sums[slot] += totals[slot]


@kernel
def running_sum(weights: FloatArray, out: FloatArray) -> None:
    """Cumulative weights, into a reused buffer."""
    total = 0.0
    for k in range(weights.size):
        total += weights[k]
        out[k] = total


@register_jitable(forceinline=True)
def first_to_reach(rising: FloatArray | CodeArray, target: float) -> int:
    """The place of the first value that is at least `target`, or else the last place.

    NumPy's search takes half a second to compile, and branches in a way that cannot be guessed.
    """
    place = 0
    left = rising.size
    while left > 1:
        half = left >> 1
        place += half * (rising[np.uint64(place + half - 1)] < target)
        left -= half
    return place


@kernel
def step_rule(y: FloatArray, cumulative: FloatArray | None, probability: float) -> float:
    """The first sorted value whose share of weight reaches `probability`; on a tie, a midpoint."""
    if cumulative is None:
        k = min(max(int(np.ceil((probability - TIE) * y.size)) - 1, 0), y.size - 1)
        share = (k + 1) / y.size
    else:
        k = first_to_reach(cumulative, (probability - TIE) * cumulative[-1])
        share = cumulative[k] / cumulative[-1]
    if abs(share - probability) <= TIE and k + 1 < y.size:
        # Halved first, so that two huge incomes cannot overflow.
        return np.float64(y[k]) / 2 + np.float64(y[k + 1]) / 2
    return np.float64(y[k])


@kernel
def linear_rule(y: FloatArray, probability: float) -> float:
    """Hyndman and Fan's (1996) type 7 quantile of sorted values."""
    position = (y.size - 1) * probability
    k = int(position)
    low = np.float64(y[k])
    high = np.float64(y[min(k + 1, y.size - 1)])
    return low + (position - k) * (high - low)


@summing_kernel
def _inequality(
    y: FloatArray, weights: FloatArray | None, cumulative: FloatArray | None, out: FloatArray
) -> None:
    """The Gini and the quintile share, from one pass over sorted incomes."""
    low = step_rule(y, cumulative, QUINTILE)
    high = step_rule(y, cumulative, 1 - QUINTILE)
    total = ranked = bottom = bottom_weight = top = top_weight = 0.0
    for k in range(y.size):
        value = np.float64(y[k])
        weight = 1.0 if weights is None else weights[k]
        reached = k + 1.0 if cumulative is None else cumulative[k]
        total += weight * value
        # 2 * reached - weight is twice the rank of the middle of the household's weight.
        ranked += weight * value * (2 * reached - weight)
        # Products, since a branch would keep the loop from vector instructions.
        below = weight * (value <= low)
        above = weight * (value > high)
        bottom += below * value
        bottom_weight += below
        top += above * value
        top_weight += above
    mass = float(y.size) if cumulative is None else cumulative[-1]
    if total == 0:
        out[GINI_SLOT] = np.nan
    elif y[0] == y[-1]:
        # The formula would leave rounding noise, of either sign.
        out[GINI_SLOT] = 0.0
    else:
        out[GINI_SLOT] = ranked / (mass * total) - 1
    if top_weight == 0 or bottom == 0:
        out[QUINTILE_SHARE_SLOT] = np.nan
    else:
        out[QUINTILE_SHARE_SLOT] = (top / top_weight) / (bottom / bottom_weight)


@kernel
def rank_indicators(
    y: FloatArray,
    weights: FloatArray | None,
    cumulative: FloatArray | None,
    linear: bool,
    out: FloatArray,
) -> None:
    """Write the Gini, the quintile share and the quantiles of sorted incomes to `out`."""
    _inequality(y, weights, cumulative, out)
    for k, probability in enumerate(PROBABILITIES):
        if linear:
            out[FIRST_QUANTILE_SLOT + k] = linear_rule(y, probability)
        else:
            out[FIRST_QUANTILE_SLOT + k] = step_rule(y, cumulative, probability)


@kernel
def entropy_index(
    y: FloatArray, weights: FloatArray | None, atkinson: bool, parameter: float
) -> float:
    """A generalised entropy or Atkinson index, of the incomes above 0."""
    # Atkinson's index of aversion e is a rising function of the entropy index of order 1 - e.
    order = 1 - parameter if atkinson else parameter
    mass = total = moment = 0.0
    for k in range(y.size):
        weight = (1.0 if weights is None else weights[k]) * (y[k] > 0)
        mass += weight
        total += weight * y[k]
    for k in range(y.size):
        if y[k] > 0:
            weight = 1.0 if weights is None else weights[k]
            # Relative to the mean, so that a high power cannot overflow in any currency.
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
    y: FloatArray,
    weights: FloatArray | None,
    cumulative: FloatArray | None,
    linear: bool,
    entropies: FloatArray | None,
    out: FloatArray,
) -> None:
    """Write the ranked indicators of sorted incomes to `out`, then the entropy indices.

    `entropies` is `Measures.entropies_if_any`.
    """
    rank_indicators(y, weights, cumulative, linear, out)
    if entropies is not None:
        for k in range(len(entropies)):
            out[RANKED_SLOTS + k] = entropy_index(y, weights, entropies[k, 0] > 0, entropies[k, 1])


@kernel
def measure_groups(
    y: FloatArray,
    weights: FloatArray,
    bounds: IntArray,
    lines: FloatArray,
    linear: bool,
    entropies: FloatArray | None,
) -> FloatArray:
    """The slots of each run `bounds[g]:bounds[g + 1]` of sorted incomes.

    `lines` has a row per poverty line, with each income's own.
    """
    additive = ADDITIVE_SLOTS * len(lines)
    indices = 0 if entropies is None else len(entropies)
    values = np.full((bounds.size - 1, additive + RANKED_SLOTS + indices), np.nan)
    cumulative = np.empty(y.size)
    sums = np.empty(ADDITIVE_SLOTS)
    for group in range(bounds.size - 1):
        start, stop = bounds[group], bounds[group + 1]
        if start == stop:
            continue
        incomes = y[start:stop]
        group_weights = weights[start:stop]
        reached = cumulative[start:stop]
        running_sum(group_weights, reached)
        for line in range(len(lines)):
            sums[:] = 0
            add_terms(incomes, group_weights, 0.0, lines[line, start:stop], sums)
            for k in range(ADDITIVE_SLOTS):
                values[group, ADDITIVE_SLOTS * line + k] = sums[k] / reached[-1]
            # The sum of all the weights and of the poor's are rounded apart.
            if abs(sums[HEAD_COUNT_SLOT] / reached[-1] - 1) < 1e-13:
                values[group, ADDITIVE_SLOTS * line + HEAD_COUNT_SLOT] = 1.0
        ranked = values[group, additive:]
        distribution_indicators(incomes, group_weights, reached, linear, entropies, ranked)
    return values
