"""Generalised variance functions: direct variances as a smooth function of the sample size."""

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.errors import DataError

FEWEST_AREAS = 4
POWER_RANGE = (-1.5, 0)


def power_of_size(variances: FloatArray, sizes: FloatArray) -> FloatArray:
    """A power of the sample size, fitted to the variances above 0.

    Its level is the mean ratio of the known variances to it, zeros included: the regression's own
    intercept would give their geometric mean, which is too low.
    """
    known = np.isfinite(variances)
    above_zero = variances > 1e-12 * np.nanmax(variances, initial=0)
    if above_zero.sum() < FEWEST_AREAS:
        raise DataError("Smoothing needs four areas with a direct variance above 0.")
    log_sizes = np.log(sizes[above_zero])
    # Sizes within a factor of two cannot show a slope, so that of simple random sampling stands.
    power = -1.0
    if np.ptp(log_sizes) > np.log(2):
        slope = np.polyfit(log_sizes, np.log(variances[above_zero]), 1)[0]
        power = float(np.clip(slope, *POWER_RANGE))
    return sizes**power * np.mean(variances[known] / sizes[known] ** power)
