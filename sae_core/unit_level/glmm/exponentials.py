"""Sums of exp(x'beta) over census rows, for a count.

The library's exponential would be half of a bootstrap's time. A table of it, times the first terms of
its series for the rest, costs far less and is right to 1e-9.
"""

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.compiling import kernel

# Far beyond any mean, and low enough that the square of its exponential is finite.
LARGEST_PREDICTOR = 200.0
STEPS_PER_UNIT = 64
_ZERO = int(LARGEST_PREDICTOR) * STEPS_PER_UNIT
_TABLE = np.exp(np.arange(-_ZERO, _ZERO + 1) / STEPS_PER_UNIT)
# A row without exposure lies below the table, and has no count at all.
_TABLE[0] = 0


@kernel
def _sum_of_run(centres: FloatArray, weights: FloatArray | None) -> float:
    total = 0.0
    for k in range(centres.size):
        centre = min(max(centres[k], -LARGEST_PREDICTOR), LARGEST_PREDICTOR)
        step = np.rint(centre * STEPS_PER_UNIT)
        rest = centre - step * (1 / STEPS_PER_UNIT)
        series = 1 + rest * (1 + rest * (1 / 2 + rest * (1 / 6)))
        value = _TABLE[np.uint32(np.int32(step) + _ZERO)] * series
        total += value if weights is None else weights[k] * value
    return total


@kernel
def run_sums_of_exponentials(
    centres: FloatArray, weights: FloatArray | None, bounds: IntArray
) -> FloatArray:
    """Run k is the rows `bounds[k]:bounds[k + 1]`. `weights` is None for 1."""
    sums = np.empty(bounds.size - 1)
    for run in range(sums.size):
        start, stop = bounds[run], bounds[run + 1]
        if weights is None:
            sums[run] = _sum_of_run(centres[start:stop], None)
        else:
            sums[run] = _sum_of_run(centres[start:stop], weights[start:stop])
    return sums
