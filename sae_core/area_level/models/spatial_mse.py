"""The spatial model's analytical MSE, from terms that are found by dense or by sparse algebra."""

import numpy as np

from sae_core.area_level.models import spatial_dense, spatial_sparse
from sae_core.area_level.models.bias_correction import never_negative
from sae_core.area_level.models.model import AreaData, Solution
from sae_core.area_level.models.neighbours import DENSE_LIMIT, Neighbours
from sae_core.arrays import FloatArray

# Dense algebra is the quicker up to this many areas, or if the sparse factor holds this share of a
# square matrix, as it does when weights fall with distance but never to 0.
MOST_AREAS_QUICKER_DENSE = 300
CROWDED_SHARE = 0.15


def _is_quicker_dense(neighbours: Neighbours) -> bool:
    if neighbours.size <= MOST_AREAS_QUICKER_DENSE:
        return True
    stored = neighbours.precision.pattern.layout.block_starts[-1]
    return neighbours.size <= DENSE_LIMIT and stored > CROWDED_SHARE * neighbours.size**2


def _everywhere(neighbours: Neighbours, values: FloatArray) -> FloatArray:
    out = np.full(neighbours.covered.size, np.nan)
    out[neighbours.covered] = values
    return out


def _inverse_of(information: FloatArray) -> FloatArray:
    # A variance has units and rho has none. Unscaled, pinv would take one of them for rounding.
    scales = 1 / np.sqrt(np.abs(np.diag(information)) + 1e-300)
    units = np.outer(scales, scales)
    return np.linalg.pinv(information * units, hermitian=True) * units


def known_variance_mse(data: AreaData, neighbours: Neighbours, solution: Solution) -> FloatArray:
    """g1 + g2 of every area; missing outside the proximity matrix."""
    algebra = spatial_dense if _is_quicker_dense(neighbours) else spatial_sparse
    return _everywhere(neighbours, algebra.known_variance_mse(data, neighbours, solution))


def second_order_mse(
    data: AreaData, neighbours: Neighbours, solution: Solution, *, restricted: bool
) -> FloatArray:
    """g1 + g2 + 2 g3 - g4 of Singh, Shukla and Kundu (2005); missing outside the matrix."""
    mse_terms = (
        spatial_dense.mse_terms if _is_quicker_dense(neighbours) else spatial_sparse.mse_terms
    )
    terms = mse_terms(data, neighbours, solution)
    covariance = _inverse_of(terms.information)
    (of_variance, of_both), (_, of_rho) = covariance

    # g3: how far the predictions move with the errors of the two parameters.
    g3 = of_variance * terms.moves_by_variance + of_rho * terms.moves_by_rho
    g3 += 2 * of_both * terms.moves_by_both
    # g4: G is not linear in rho, which biases g1 at the estimate. So does any bias of ML.
    g4 = 0.5 * of_rho * terms.curvature_in_rho + of_both * terms.slope_in_both
    if not restricted:
        bias = 0.5 * covariance @ terms.pulls
        g4 += bias[0] * terms.slope_in_variance + bias[1] * solution.sigma2_u * terms.slope_in_both
    mse = terms.known + 2 * g3
    return never_negative(_everywhere(neighbours, mse - g4), _everywhere(neighbours, mse))
