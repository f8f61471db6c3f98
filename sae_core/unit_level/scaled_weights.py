"""Survey weights as a mixed model's pseudo-likelihood takes them."""

import numpy as np

from sae_core.arrays import FloatArray, IntArray


def effective_weights(weights: FloatArray, groups: IntArray) -> FloatArray:
    """Scaled to add up to each group's effective size (Pfeffermann et al. 1998, method 1).

    The pseudo-likelihood's curvature then equals its score's variance, so an effect's law given the
    survey is as wide as it should be. Sampling rates that differ only between groups drop out.
    """
    return weights * (np.bincount(groups, weights) / np.bincount(groups, weights**2))[groups]
