"""Residuals as a law to draw from, for the models that do not take errors to be normal."""

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.simulation.laws import Resampled


def standard_pool(values: FloatArray) -> Resampled | None:
    """With mean 0 and variance 1; None if they are all equal. Sorted, so row order cannot matter."""
    return Resampled(np.sort(values - values.mean()) / values.std()) if np.ptp(values) > 0 else None
