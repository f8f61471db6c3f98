"""Counting the values below each of millions of others, without a binary search for each."""

from typing import NamedTuple

import numpy as np

from sae_core.arrays import CodeArray, FloatArray
from sae_core.compiling import kernel

BUCKETS_PER_VALUE = 4
# So many values of a bucket are compared without a branch. A fuller bucket is searched.
COMPARED = 3
# The share of values at each end that may lie beyond the buckets, so that outliers do not widen them.
OUTLYING = 0.002


class Guide(NamedTuple):
    """Rising values, and where each of many equal buckets starts among them (Chen and Asau 1974).

    Attributes:
        values: The values, and then `COMPARED` infinite ones.
        starts: Bucket k has the values `starts[k]:starts[k + 1]`.
        lowest: Where bucket 0 would begin. The first and the last take all that lies beyond them.
        per_unit: The buckets in a length of 1.
    """

    values: FloatArray
    starts: CodeArray
    lowest: float
    per_unit: float

    @classmethod
    def of(cls, rising: FloatArray) -> "Guide":
        """From finite values in order. There may be none."""
        buckets = BUCKETS_PER_VALUE * rising.size + 1
        lowest = per_unit = 0.0
        if rising.size:
            outlying = int(OUTLYING * rising.size)
            lowest, highest = float(rising[outlying]), float(rising[-1 - outlying])
            per_unit = buckets / max(highest - lowest, 1e-100)
        own = np.clip((rising - lowest) * per_unit, 0, buckets - 1).astype(np.int64)
        return cls(
            values=np.append(rising, np.full(COMPARED, np.inf)),
            starts=np.searchsorted(own, np.arange(buckets + 1)).astype(np.int32),
            lowest=lowest,
            per_unit=per_unit,
        )


@kernel
def count_below(guide: Guide, values: FloatArray, out: CodeArray) -> None:
    """Write `np.searchsorted(rising, values)` to `out`. No value may be missing."""
    rising, starts, lowest, per_unit = guide
    for k in range(values.size):
        out[k] = np.int32(min(max((values[k] - lowest) * per_unit, 0.0), starts.size - 2.0))
    for k in range(values.size):
        bucket = np.uint32(out[k])
        start = np.int64(starts[bucket])
        left = starts[bucket + np.uint32(1)] - start
        while left > COMPARED:
            half = left >> 1
            start += half * (rising[np.uint64(start + half - 1)] < values[k])
            left -= half
        count = start
        for ahead in range(COMPARED):
            count += rising[np.uint64(start + ahead)] < values[k]
        out[k] = count
