"""The terms of the spatial model's MSE, whether dense or sparse algebra found them."""

from dataclasses import dataclass

import numpy as np

from sae_core.area_level.models.model import VARIANCE_FLOOR, AreaData
from sae_core.arrays import FloatArray


def floored_psi(data: AreaData) -> FloatArray:
    """The sampling variances, kept above 0 so that V has an inverse."""
    return np.maximum(data.psi, VARIANCE_FLOOR * (np.mean(data.psi) or 1.0))


@dataclass(frozen=True, kw_only=True)
class MseTerms:
    """Over the covered areas. The parameters are `sigma2_u` and rho, in that order.

    A = I - GV⁻¹ takes the true effects to the part of them that their predictions miss. Gj is the
    derivative of G in parameter j, and Lj = A Gj V⁻¹ that of the predictions' weights.

    Attributes:
        known: g1 + g2.
        information: REML's, on the two parameters.
        pulls: What estimating β takes from twice the expected score of each, under ML.
        moves_by_variance: The diagonal of L1 V L1'.
        moves_by_both: That of L1 V L2'.
        moves_by_rho: That of L2 V L2'.
        slope_in_variance: That of A G1 A'.
        slope_in_both: That of A G12 A'. Times `sigma2_u`, it is that of A G2 A'.
        curvature_in_rho: That of A G22 A'.
    """

    known: FloatArray
    information: FloatArray
    pulls: FloatArray
    moves_by_variance: FloatArray
    moves_by_both: FloatArray
    moves_by_rho: FloatArray
    slope_in_variance: FloatArray
    slope_in_both: FloatArray
    curvature_in_rho: FloatArray
