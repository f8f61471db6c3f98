"""Indicators of a distribution held as masses in equal bins of the working scale.

Histograms of draws and integrated densities both take this form, and both add up over blocks.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sae_core.arrays import FloatArray, SingleArray
from sae_core.compiling import kernel, summing_kernel
from sae_core.indicators.catalogue import PROBABILITIES, QUINTILE, RANKED_SLOTS
from sae_core.indicators.kernels import TIE, entropy_index
from sae_core.simulation.scenario import income_at

NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
NODE_WEIGHTS = NODE_WEIGHTS / NODE_WEIGHTS.sum()
STRIP = 1024
NODE_REACH = float(NODES.max())


@dataclass(frozen=True)
class Tally:
    """A row of masses per draw. Bin k is centred at the position `(first + k) * width`; or,
    in a histogram of draws, starts there."""

    masses: FloatArray
    first: int
    width: int
    drawn: bool = False

    @property
    def stop(self) -> int:
        """The bin after the last."""
        return self.first + self.masses.shape[1]

    def __add__(self, other: "Tally") -> "Tally":
        first = min(self.first, other.first)
        masses = np.zeros((len(self.masses), max(self.stop, other.stop) - first))
        for part in (self, other):
            masses[:, part.first - first : part.stop - first] += part.masses
        return Tally(masses, first, self.width, self.drawn)


@kernel
def scatter(bins: Any, values: Any, out: FloatArray) -> None:
    """Add each value, or 1, to its bin.

    Callers work the bins out first, and four are read at a time: a processor that does not guess
    past stores would otherwise wait for each address in turn.
    """
    for k in range(np.uint64(0), np.uint64(bins.size - bins.size % 4), np.uint64(4)):
        k1 = k + np.uint64(1)
        k2 = k + np.uint64(2)
        k3 = k + np.uint64(3)
        a, b, c, d = bins[k], bins[k1], bins[k2], bins[k3]
        out[a] += 1.0 if values is None else values[k]
        out[b] += 1.0 if values is None else values[k1]
        out[c] += 1.0 if values is None else values[k2]
        out[d] += 1.0 if values is None else values[k3]
    for j in range(bins.size - bins.size % 4, bins.size):
        out[bins[j]] += 1.0 if values is None else values[j]


@kernel
def _cut(masses: FloatArray, cumulative: FloatArray, share: float) -> tuple[int, float]:
    """The bin in which a share of the mass is reached, and how far into it."""
    target = share * cumulative[-1]
    k = min(np.searchsorted(cumulative, target), masses.size - 1)
    needed = min(max(1 - (cumulative[k] - target) / masses[k], 0.0), 1.0)
    before = masses[k - 1] if k else 0.0
    after = masses[k + 1] if k + 1 < masses.size else 0.0
    # The density is linear within the bin, as steep as its neighbours say.
    slope = min(max((after - before) / (2 * masses[k]), -1.0), 1.0)
    left = 1 - slope / 2
    return k, 2 * needed / (left + np.sqrt(left * left + 2 * slope * needed))


@kernel
def _quantile(masses: FloatArray, cumulative: FloatArray, probability: float, count: int) -> float:
    """A quantile's distance from the first bin's edge, in bins."""
    if count == 0:
        k, depth = _cut(masses, cumulative, probability)
        return k + depth
    rank = (count - 1) * probability
    low, low_depth = _cut(masses, cumulative, (np.floor(rank) + 0.5) / count)
    high, high_depth = _cut(masses, cumulative, (np.floor(rank) + 1.5) / count)
    return low + low_depth + (rank - np.floor(rank)) * (high + high_depth - low - low_depth)


def for_finite_group(ranked: FloatArray, rows: Any) -> FloatArray:
    """A density's Gini compares each household with other draws of its own income, where a group's
    compares it with itself. That is one pair in `rows`, which is most of the difference."""
    ranked[..., 0] *= 1 - 1 / rows
    return ranked


@summing_kernel
def _dot(a: FloatArray, b: FloatArray) -> float:
    total = 0.0
    for k in range(a.size):
        total += a[k] * b[k]
    return total


@kernel
def add_indicators(
    masses: FloatArray,
    count: int,
    origin: float,
    width: int,
    deviation: float,
    table: SingleArray,
    first: int,
    entropies: FloatArray,
    out: FloatArray,
) -> None:
    """Add the ranked and entropy indicators to `out`, averaged over a normal shift of all mass.

    `origin` is the position of the first bin's centre. A shift moves no household's rank, so the
    ranks are worked out once for all Gauss-Hermite nodes. A `count` above 0 says that the masses
    are that many unweighted households, whose quantiles follow the linear rule.
    """
    cumulative = np.empty(masses.size)
    ranked = np.empty(masses.size)
    y = np.empty(masses.size)
    mass = 0.0
    for k in range(masses.size):
        mass += masses[k]
        cumulative[k], ranked[k] = mass, masses[k] * (2 * mass - masses[k])
    quantiles = np.empty(PROBABILITIES.size)
    for j in range(PROBABILITIES.size):
        quantiles[j] = _quantile(masses, cumulative, PROBABILITIES[j], count)
    poorest, others = QUINTILE, 1 - QUINTILE
    if count:
        poorest = np.ceil((poorest - TIE) * count) / count
        others = np.ceil((others - TIE) * count) / count
    cuts = _cut(masses, cumulative, poorest), _cut(masses, cumulative, others)
    below = np.empty(2)
    for node in range(NODES.size if deviation > 0 else 1):
        start = origin + deviation * NODES[node]
        weight = NODE_WEIGHTS[node] if deviation > 0 else 1.0
        floor = np.floor(start)
        entries = table[int(floor) - first :]
        fraction = np.float32(start - floor)
        for k in range(masses.size):
            low = entries[np.uint64(k * width)]
            y[k] = low + fraction * (entries[np.uint64(k * width + 1)] - low)
        total = _dot(masses, y)
        out[0] += weight * (_dot(ranked, y) / (mass * total) - 1 if total != 0 else np.nan)
        for j in range(PROBABILITIES.size):
            out[2 + j] += weight * income_at(table, first, start + (quantiles[j] - 0.5) * width)
        for j in range(2):
            k, depth = cuts[j]
            left = start + (k - 0.5) * width
            rise = income_at(table, first, left + width) - income_at(table, first, left)
            inside = (others if j else poorest) * mass - (cumulative[k] - masses[k])
            moment = masses[k] * (depth * (depth - 1) / 2 + 1 / 12)
            below[j] = _dot(masses[:k], y) + inside * y[k] + moment * rise
        share = (total - below[1]) / (1 - others) / (below[0] / poorest)
        out[1] += weight * (share if below[0] != 0 else np.nan)
        for j in range(len(entropies)):
            index = entropy_index(y, masses, entropies[j, 0] > 0, entropies[j, 1])
            out[RANKED_SLOTS + j] += weight * index
