"""Indicators of a distribution held as masses in equal bins of the working scale.

Histograms of draws and integrated densities both take this form, and both add up over blocks.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from sae_core.arrays import FloatArray, IntArray, SingleArray
from sae_core.compiling import kernel, summing_kernel
from sae_core.indicators.catalogue import (
    FIRST_QUANTILE_SLOT,
    GINI_SLOT,
    PROBABILITIES,
    QUINTILE,
    QUINTILE_SHARE_SLOT,
    RANKED_SLOTS,
)
from sae_core.indicators.kernels import TIE, entropy_index, first_to_reach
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


class BinIncomes(NamedTuple):
    """A table of incomes, laid out for bins of `width` steps.

    Attributes:
        table: The incomes at every step.
        width: A bin's steps.
        by_phase: Row p has the table's entries p, p + width, p + 2 width and so on, so the incomes
            of a group's bins lie side by side. The last row's p is `width`.
        space: Working space for one group.
    """

    table: IncomeTable
    width: int
    by_phase: SingleArray
    space: FloatArray

    @classmethod
    def of(cls, table: IncomeTable, width: int) -> "BinIncomes":
        """For one thread, since it holds working space."""
        bins = (table.incomes.size - 1) // width + 1
        entries = np.arange(width + 1)[:, None] + width * np.arange(bins)
        return cls(
            table=table,
            width=width,
            by_phase=table.incomes.take(entries, mode="clip"),
            space=np.empty((4, max(bins, PROBABILITIES.size))),
        )


@kernel
def _cut(masses: FloatArray, cumulative: FloatArray, share: float) -> tuple[int, float]:
    """The bin in which a share of the mass is reached, and how far into it."""
    target = share * cumulative[-1]
    k = first_to_reach(cumulative, target)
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


class _CutBin(NamedTuple):
    """The bin in which a share of the mass is reached, and the mass and moment of its part below."""

    place: int
    inside: float
    moment: float


@kernel
def _cut_bin(masses: FloatArray, cumulative: FloatArray, share: float) -> _CutBin:
    k, depth = _cut(masses, cumulative, share)
    inside = share * cumulative[-1] - (cumulative[k] - masses[k])
    # The part of the cut bin is poorer than the bin's centre. The twelfth is Euler and Maclaurin's
    # correction for taking all bins below it at their centres.
    return _CutBin(k, inside, masses[k] * (depth * (depth - 1) / 2 + 1 / 12))


@register_jitable(forceinline=True)
def _cut_income(cut: _CutBin, y: FloatArray, start: float, bins: BinIncomes) -> float:
    """The income of the part below the cut, where the first bin is centred at `start`."""
    incomes, first = bins.table
    left = start + (cut.place - 0.5) * bins.width
    rise = income_at(incomes, first, left + bins.width) - income_at(incomes, first, left)
    return cut.inside * y[cut.place] + cut.moment * rise


def correct_for_finite_group(ranked: FloatArray, rows: IntArray | int) -> None:
    """A density's Gini compares each household with other draws of its own income, where a group's
    compares it with itself. That is one pair in `rows`, which is most of the difference."""
    ranked[..., GINI_SLOT] *= 1 - 1 / rows


@summing_kernel
def _sums(
    masses: FloatArray, ranked: FloatArray, y: FloatArray, low: int | np.int64, high: int
) -> tuple[float, float]:
    """The incomes of the bins `low:high` times their masses, and times their `ranked` masses."""
    total = ranked_total = 0.0
    for k in range(np.uint64(low), np.uint64(high)):
        total += masses[k] * y[k]
        ranked_total += ranked[k] * y[k]
    return total, ranked_total


@kernel
def add_indicators(
    masses: FloatArray,
    count: int,
    origin: float,
    deviation: float,
    bins: BinIncomes,
    entropies: FloatArray | None,
    out: FloatArray,
) -> None:
    """Add the ranked and entropy indicators to `out`, averaged over a normal shift of all mass.

    Args:
        masses: The weight in each bin.
        count: If above 0, the masses are that many unweighted households, whose quantiles follow
            the linear rule.
        origin: The position of the first bin's centre.
        deviation: The shift's standard deviation, in steps.
        bins: Incomes, out to `NODE_REACH` such deviations beyond the bins.
        entropies: `Measures.entropies_if_any`.
        out: The ranked slots.
    """
    incomes, first = bins.table
    width = bins.width
    cumulative = bins.space[0, : masses.size]
    ranked = bins.space[1, : masses.size]
    y = bins.space[2, : masses.size]
    quantiles = bins.space[3]
    # A shift moves no household's rank, so all that depends on ranks is worked out once.
    mass = 0.0
    for k in range(masses.size):
        mass += masses[k]
        cumulative[k] = mass
        ranked[k] = masses[k] * (2 * mass - masses[k])
    for j in range(PROBABILITIES.size):
        quantiles[j] = _quantile(masses, cumulative, PROBABILITIES[j], count)
    poorest = QUINTILE
    all_but_richest = 1 - QUINTILE
    if count:
        # A fifth holds whole households, as it does among sorted incomes.
        poorest = np.ceil((poorest - TIE) * count) / count
        all_but_richest = np.ceil((all_but_richest - TIE) * count) / count
    low_cut = _cut_bin(masses, cumulative, poorest)
    high_cut = _cut_bin(masses, cumulative, all_but_richest)

    for node in range(NODES.size if deviation > 0 else 1):
        start = origin + deviation * NODES[node]
        weight = NODE_WEIGHTS[node] if deviation > 0 else 1.0
        # Bins are whole steps apart, so all lie the same fraction past an entry of the table.
        floor = np.floor(start)
        fraction = np.float32(start - floor)
        skipped, phase = divmod(np.int64(floor) - first, width)
        for k in range(np.uint64(masses.size)):
            low = bins.by_phase[phase, np.uint64(skipped) + k]
            y[k] = low + fraction * (bins.by_phase[phase + 1, np.uint64(skipped) + k] - low)
        # A plain 0 would be a type of its own to Numba, and compile the function again.
        bottom, ranked_bottom = _sums(masses, ranked, y, np.int64(0), low_cut.place)
        middle, ranked_middle = _sums(masses, ranked, y, low_cut.place, high_cut.place)
        top, ranked_top = _sums(masses, ranked, y, high_cut.place, masses.size)
        total = bottom + middle + top
        gini = (ranked_bottom + ranked_middle + ranked_top) / (mass * total) - 1
        out[GINI_SLOT] += weight * (gini if total != 0 else np.nan)
        for j in range(PROBABILITIES.size):
            position = start + (quantiles[j] - 0.5) * width
            out[FIRST_QUANTILE_SLOT + j] += weight * income_at(incomes, first, position)
        below_low = bottom + _cut_income(low_cut, y, start, bins)
        below_high = bottom + middle + _cut_income(high_cut, y, start, bins)
        ratio = (total - below_high) / (1 - all_but_richest) / (below_low / poorest)
        out[QUINTILE_SHARE_SLOT] += weight * (ratio if below_low != 0 else np.nan)
        if entropies is not None:
            for j in range(len(entropies)):
                index = entropy_index(y, masses, entropies[j, 0] > 0, entropies[j, 1])
                out[RANKED_SLOTS + j] += weight * index
