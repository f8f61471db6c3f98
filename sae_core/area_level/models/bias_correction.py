"""The one rule for an MSE whose bias correction overshoots."""

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.errors import counted, warn


def never_negative(corrected: FloatArray, uncorrected: FloatArray) -> FloatArray:
    """A bias-corrected MSE, but the uncorrected one where the correction leaves nothing of it."""
    negative = (corrected <= 0) & (uncorrected > 0)
    if negative.any():
        areas = counted(int(negative.sum()), "area")
        warn(f"The MSE's bias correction would make it negative in {areas}; it is left out there.")
    return np.where(negative, uncorrected, corrected)
