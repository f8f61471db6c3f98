"""Quantiles of a count with a given mean and variance.

Its law is binomial, Poisson or negative binomial as the variance lies below, at or above the mean.
The three share one recursion (Panjer 1981): P(k) = (a + b / k) P(k - 1).
"""

import math

import numpy as np
from numba.extending import register_jitable

from sae_core.arrays import FloatArray
from sae_core.compiling import kernel

# If 0 is less likely than the exponential of this, the law is near enough to a skewed normal one.
LEAST_LOG_CHANCE_OF_ZERO = -30.0
MOST_STEPS = 1_000_000


@register_jitable
def _quantile(normal: float, mean: float, dispersion: float) -> float:
    excess = dispersion - 1
    log_chance_of_zero = -mean * (math.log1p(excess) / excess if excess else 1.0)
    if log_chance_of_zero < LEAST_LOG_CHANCE_OF_ZERO:
        # Cornish and Fisher's expansion.
        skew = (2 * dispersion - 1) * (normal * normal - 1) / 6
        return mean + math.sqrt(dispersion * mean) * normal + skew
    a = excess / dispersion
    b = mean / dispersion - a
    chance = math.exp(log_chance_of_zero)
    left = math.erfc(-normal / math.sqrt(2)) / 2
    count = 0
    while left > chance and count < MOST_STEPS:
        following = chance * (a + b / (count + 1))
        # A binomial law has come to its end, or a tail has run out of digits.
        if following < 1e-300:
            break
        left -= chance
        chance = following
        count += 1
    return count - 0.5 + min(left / chance, 1.0)


@kernel
def _fill(normals: FloatArray, means: FloatArray, dispersions: FloatArray, out: FloatArray) -> None:
    for k in range(out.size):
        out[k] = _quantile(normals[k], means[k], dispersions[k])


def count_quantiles(normals: FloatArray, means: FloatArray, dispersions: FloatArray) -> FloatArray:
    """The count at each standard normal quantile; `dispersions` are variances over means.

    The chance of each whole number is spread evenly over the unit around it. So rounding gives the
    count itself, and limits from the unrounded values are mid-p ones, which cover as often as they
    claim where those of whole numbers would cover far more often.
    """
    out = np.empty(normals.shape)
    normals, means, dispersions = (np.ravel(x).astype(float) for x in (normals, means, dispersions))
    _fill(normals, means, dispersions, out.reshape(-1))
    return out
