"""The bins, the ladder of variances, and the normal densities on them."""

import numpy as np
from numba.extending import register_jitable

from sae_core.arrays import FloatArray
from sae_core.simulation.lattice import STEPS

BIN_STEPS = 16
ERROR_VARIANCE = (STEPS / BIN_STEPS) ** 2
# What sharing a point among three bins adds to its variance, and what spreading it over one does.
SPLINE_VARIANCE = 1 / 4
BIN_VARIANCE = 1 / 12
# Rung 0 is the variance of binned households of one spread, which then need no interpolation.
FIRST_RUNG = ERROR_VARIANCE - SPLINE_VARIANCE
RUNG_RATIO = 1.1
# A density is cut at this many standard deviations, about as far as draws reach.
TAIL = 7.5


@register_jitable(forceinline=True)
def spline(position: float) -> tuple[int, tuple[float, float, float]]:
    """The first of three bins, and a position's share in each.

    The shares keep the position's mean, and add the same variance wherever it lies.
    """
    nearest = np.floor(position + 0.5)
    offset = position - nearest
    shares = (0.5 * (0.5 - offset) ** 2, 0.75 - offset * offset, 0.5 * (0.5 + offset) ** 2)
    return int(nearest) - 1, shares


def rung_of(variances: FloatArray) -> FloatArray:
    """Where variances stand on the ladder, between whole rungs too."""
    return np.log(variances * (1 / FIRST_RUNG)) * (1 / np.log(RUNG_RATIO))


def normal_densities(variances: FloatArray, per_bin: int) -> FloatArray:
    """A row of weights for each variance, at `per_bin` points to a bin, each cut at its own tails."""
    half = int(TAIL * np.sqrt(variances.max())) + 1
    squares = (np.arange(-half * per_bin, half * per_bin + 1) / per_bin) ** 2 / variances[:, None]
    weights = np.exp(-squares / 2) * (squares <= TAIL**2)
    return weights / weights.sum(axis=1, keepdims=True)
