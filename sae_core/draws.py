"""Limits and chances from draws of the true values: draws by areas."""

import numpy as np

from sae_core.arrays import FloatArray


def chance_above(draws: FloatArray, value: float) -> FloatArray:
    """For each column of draws, among those that have a value."""
    counts = np.isfinite(draws).sum(axis=0)
    return np.asarray((draws > np.float32(value)).sum(axis=0) / np.where(counts, counts, np.nan))


def quantiles_of(draws: FloatArray, shares: tuple[float, ...]) -> list[FloatArray]:
    """For each column of draws, leaving out the missing ones.

    A further draw falls below the k-th of n with the chance k / (n + 1), so limits at that place
    cover what they claim however few the draws are.
    """
    ordered = np.sort(draws, axis=0)
    counts = (~np.isnan(ordered)).sum(axis=0)
    last, columns = np.maximum(counts - 1, 0), np.arange(counts.size)
    found = []
    for share in shares:
        place = np.clip(share * (counts + 1) - 1, 0, last)
        below = place.astype(int)
        low = ordered[below, columns].astype(float)
        high = ordered[np.minimum(below + 1, last), columns].astype(float)
        found.append(low + (place - below) * (high - low))
    return found
