"""Ranked indicators of large groups, from histograms of their drawn positions: no sort is needed."""

import numpy as np
from numpy.typing import NDArray

from sae_core.arrays import FloatArray, IntArray, SingleArray
from sae_core.compiling import kernel
from sae_core.simulation.binned_incomes import BinIncomes, Tally, add_indicators
from sae_core.simulation.lattice import HISTOGRAM_BITS, HISTOGRAM_STEPS, STRIP


@kernel
def _scatter(bins: NDArray[np.uint32], weights: FloatArray | None, out: FloatArray) -> None:
    """Add each weight, or 1, to its bin.

    The bins are worked out first, and four are read at a time: a processor that does not guess
    past stores would otherwise wait for each address in turn.
    """
    for k0 in range(np.uint64(0), np.uint64(bins.size - bins.size % 4), np.uint64(4)):
        k1 = k0 + np.uint64(1)
        k2 = k0 + np.uint64(2)
        k3 = k0 + np.uint64(3)
        bin0 = bins[k0]
        bin1 = bins[k1]
        bin2 = bins[k2]
        bin3 = bins[k3]
        out[bin0] += 1.0 if weights is None else weights[k0]
        out[bin1] += 1.0 if weights is None else weights[k1]
        out[bin2] += 1.0 if weights is None else weights[k2]
        out[bin3] += 1.0 if weights is None else weights[k3]
    for k in range(bins.size - bins.size % 4, bins.size):
        out[bins[k]] += 1.0 if weights is None else weights[k]


@kernel
def add_histogram(
    positions: SingleArray,
    weights: FloatArray | None,
    bounds: IntArray,
    runs: IntArray,
    first: int,
    out: FloatArray,
) -> None:
    """Add the rows of these runs to `out`, whose first bin starts at the position `first`."""
    bins = np.empty(STRIP, dtype=np.uint32)
    for run in runs:
        for low in range(bounds[run], bounds[run + 1], STRIP):
            high = min(low + STRIP, bounds[run + 1])
            strip = positions[low:high]
            for k in range(strip.size):
                bins[k] = (np.int32(np.floor(strip[k])) - np.int32(first)) >> HISTOGRAM_BITS
            _scatter(bins[: strip.size], None if weights is None else weights[low:high], out)


@kernel
def add_binned(
    positions: SingleArray,
    weights: FloatArray | None,
    bounds: IntArray,
    starts: IntArray,
    runs: IntArray,
    counts: IntArray,
    bins: BinIncomes,
    entropies: FloatArray | None,
    sums: FloatArray,
) -> None:
    """Add each group's ranked slots in each row of positions to its row of `sums`."""
    table = bins.table
    masses = np.zeros(table.incomes.size // HISTOGRAM_STEPS)
    for group in range(counts.size):
        own_runs = runs[starts[group] : starts[group + 1]]
        for draw in range(len(positions)):
            add_histogram(positions[draw], weights, bounds, own_runs, table.first, masses)
            # The table spans all that the block could draw, and one group fills little of it.
            low = 0
            high = masses.size
            while masses[low] == 0:
                low += 1
            while masses[high - 1] == 0:
                high -= 1
            used = masses[low:high]
            origin = table.first + (low + 0.5) * HISTOGRAM_STEPS
            add_indicators(used, counts[group], origin, 0.0, bins, entropies, sums[group])
            for k in range(used.size):
                used[k] = 0.0


def tally_of(histograms: FloatArray, first: int) -> Tally:
    """A group's histogram in each draw, less the empty bins at the ends, to send to the driver."""
    used = np.flatnonzero(histograms.any(axis=0))
    return Tally(
        masses=histograms[:, used[0] : used[-1] + 1].copy(),
        first=first // HISTOGRAM_STEPS + int(used[0]),
        width=HISTOGRAM_STEPS,
        drawn=True,
    )
