"""Indicators of a distribution held as masses in equal bins of the working scale.

Histograms of draws and integrated densities both take this form, and both add up over blocks.
"""

from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.compiling import kernel, summing_kernel
from sae_core.indicators.catalogue import (
    FIRST_QUANTILE_SLOT,
    GINI_SLOT,
    PROBABILITIES,
    QUINTILE,
    QUINTILE_SHARE_SLOT,
    RANKED_SLOTS,
)
from sae_core.indicators.kernels import TIE, entropy_index
from sae_core.simulation.lattice import IncomeTable, income_at

# Gauss-Hermite nodes of a standard normal shift. Indicators are smooth in it, so few are enough.
NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
NODE_WEIGHTS = NODE_WEIGHTS / NODE_WEIGHTS.sum()
NODE_REACH = float(NODES.max())


@dataclass(frozen=True, kw_only=True)
class Tally:
    """One group's masses in bins of `width` steps: a row per draw, or one row for a density.

    Bin k is centred at the position `(first + k) * width`; or, if it is `drawn`, starts there.
    """

    masses: FloatArray
    first: int
    width: int
    drawn: bool = False

    @property
    def stop(self) -> int:
        """The bin after the last."""
        return self.first + self.masses.shape[1]

    @property
    def origin(self) -> float:
        """The position of the first bin's centre."""
        return float((self.first + 0.5 if self.drawn else self.first) * self.width)

    def __add__(self, other: "Tally") -> "Tally":
        first = min(self.first, other.first)
        masses = np.zeros((len(self.masses), max(self.stop, other.stop) - first))
        for part in (self, other):
            masses[:, part.first - first : part.stop - first] += part.masses
        return Tally(masses=masses, first=first, width=self.width, drawn=self.drawn)


@kernel
def _cut(masses: FloatArray, cumulative: FloatArray, share: float) -> tuple[int, float]:
    """The bin in which a share of the mass is reached, and how far into it."""
    target = share * cumulative[-1]
    k = min(int(np.searchsorted(cumulative, target)), masses.size - 1)
    needed = min(max(1 - (cumulative[k] - target) / masses[k], 0.0), 1.0)
    before = masses[k - 1] if k else 0.0
    after = masses[k + 1] if k + 1 < masses.size else 0.0
    # The density is linear within the bin, as steep as its neighbours say.
    slope = min(max((after - before) / (2 * masses[k]), -1.0), 1.0)
    left = 1 - slope / 2
    # The root of left * depth + slope * depth² / 2 = needed, in the form that holds at slope 0.
    return k, 2 * needed / (left + np.sqrt(left * left + 2 * slope * needed))


@kernel
def _quantile(masses: FloatArray, cumulative: FloatArray, probability: float, count: int) -> float:
    """A quantile's distance from the first bin's edge, in bins."""
    if count == 0:
        k, depth = _cut(masses, cumulative, probability)
        return k + depth
    # The linear rule, between two households that each stand in the middle of their own mass.
    rank = (count - 1) * probability
    low, low_depth = _cut(masses, cumulative, (np.floor(rank) + 0.5) / count)
    high, high_depth = _cut(masses, cumulative, (np.floor(rank) + 1.5) / count)
    return low + low_depth + (rank - np.floor(rank)) * (high + high_depth - low - low_depth)


def correct_for_finite_group(ranked: FloatArray, rows: IntArray | int) -> None:
    """A density's Gini compares each household with other draws of its own income, where a group's
    compares it with itself. That is one pair in `rows`, which is most of the difference."""
    ranked[..., GINI_SLOT] *= 1 - 1 / rows


@summing_kernel
def _dot(left: FloatArray, right: FloatArray) -> float:
    total = 0.0
    for k in range(left.size):
        total += left[k] * right[k]
    return total


@kernel
def add_indicators(
    masses: FloatArray,
    count: int,
    origin: float,
    width: int,
    deviation: float,
    table: IncomeTable,
    entropies: FloatArray,
    out: FloatArray,
) -> None:
    """Add the ranked and entropy indicators to `out`, averaged over a normal shift of all mass.

    Args:
        masses: The weight in each bin.
        count: If above 0, the masses are that many unweighted households, whose quantiles follow
            the linear rule.
        origin: The position of the first bin's centre.
        width: A bin's steps.
        deviation: The shift's standard deviation, in steps.
        table: Incomes, out to `NODE_REACH` such deviations beyond the bins.
        entropies: That of `Measures`.
        out: The ranked slots.
    """
    incomes, first = table
    # A shift moves no household's rank, so all that depends on ranks is worked out once.
    cumulative = np.empty(masses.size)
    ranked = np.empty(masses.size)
    mass = 0.0
    for k in range(masses.size):
        mass += masses[k]
        cumulative[k] = mass
        ranked[k] = masses[k] * (2 * mass - masses[k])
    quantiles = np.empty(PROBABILITIES.size)
    for j in range(PROBABILITIES.size):
        quantiles[j] = _quantile(masses, cumulative, PROBABILITIES[j], count)
    poorest = QUINTILE
    all_but_richest = 1 - QUINTILE
    if count:
        # A fifth holds whole households, as it does among sorted incomes.
        poorest = np.ceil((poorest - TIE) * count) / count
        all_but_richest = np.ceil((all_but_richest - TIE) * count) / count
    shares = (poorest, all_but_richest)
    cuts = (_cut(masses, cumulative, poorest), _cut(masses, cumulative, all_but_richest))

    y = np.empty(masses.size)
    income_below = np.empty(2)
    for node in range(NODES.size if deviation > 0 else 1):
        start = origin + deviation * NODES[node]
        weight = NODE_WEIGHTS[node] if deviation > 0 else 1.0
        # Bins are whole steps apart, so all lie the same fraction past an entry of the table.
        floor = np.floor(start)
        entries = incomes[int(floor) - first :]
        fraction = np.float32(start - floor)
        for k in range(masses.size):
            low = entries[np.uint64(k * width)]
            y[k] = low + fraction * (entries[np.uint64(k * width + 1)] - low)
        total = _dot(masses, y)
        out[GINI_SLOT] += weight * (_dot(ranked, y) / (mass * total) - 1 if total != 0 else np.nan)
        for j in range(PROBABILITIES.size):
            position = start + (quantiles[j] - 0.5) * width
            out[FIRST_QUANTILE_SLOT + j] += weight * income_at(incomes, first, position)
        for j in range(2):
            k, depth = cuts[j]
            left = start + (k - 0.5) * width
            rise = income_at(incomes, first, left + width) - income_at(incomes, first, left)
            inside = shares[j] * mass - (cumulative[k] - masses[k])
            # The part of the cut bin is poorer than the bin's centre. The twelfth is Euler and
            # Maclaurin's correction for taking all bins below it at their centres.
            moment = masses[k] * (depth * (depth - 1) / 2 + 1 / 12)
            income_below[j] = _dot(masses[:k], y) + inside * y[k] + moment * rise
        ratio = (total - income_below[1]) / (1 - all_but_richest) / (income_below[0] / poorest)
        out[QUINTILE_SHARE_SLOT] += weight * (ratio if income_below[0] != 0 else np.nan)
        for j in range(len(entropies)):
            index = entropy_index(y, masses, entropies[j, 0] > 0, entropies[j, 1])
            out[RANKED_SLOTS + j] += weight * index
