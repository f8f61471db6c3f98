"""The terms of the spatial model's MSE by sparse algebra, in the notation of `spatial_inverse.py`.

There A = SK, and the variance of the effects given the data is sigma2_u S.
"""

import numpy as np

from sae_core.area_level.models.least_squares import restricted_information
from sae_core.area_level.models.model import AreaData, Solution, quadratic
from sae_core.area_level.models.neighbours import Neighbours
from sae_core.area_level.models.spatial_inverse import SpatialInverse
from sae_core.area_level.models.spatial_terms import MseTerms, floored_psi
from sae_core.arrays import FloatArray


def _inverse_at(data: AreaData, neighbours: Neighbours, solution: Solution) -> SpatialInverse:
    precisions = data.everywhere(1 / floored_psi(data))[neighbours.covered]
    return SpatialInverse(neighbours, precisions, solution.sigma2_u, solution.rho or 0.0)


def _known(inverse: SpatialInverse, x: FloatArray, solution: Solution) -> FloatArray:
    missed_x = inverse.factor.solve(inverse.times_precision(x))
    return solution.sigma2_u * inverse.diagonal + quadratic(missed_x, solution.covariance)


def known_variance_mse(data: AreaData, neighbours: Neighbours, solution: Solution) -> FloatArray:
    """g1 + g2 of the covered areas."""
    return _known(_inverse_at(data, neighbours, solution), data.x_all[neighbours.covered], solution)


def mse_terms(data: AreaData, neighbours: Neighbours, solution: Solution) -> MseTerms:
    """All that the second-order MSE needs."""
    sigma2_u = solution.sigma2_u
    inverse = _inverse_at(data, neighbours, solution)
    x = data.x_all[neighbours.covered]
    solved = inverse.solve_weighted(x)
    weighted_x = inverse.times_precision(solved)
    sloped = inverse.times_slopes(solved)
    information = restricted_information(
        inverse.traces(),
        weighted_x=weighted_x,
        sloped=sloped,
        solved=[inverse.times_precision(inverse.solve_weighted(part)) for part in sloped],
        covariance=solution.covariance,
    )

    diagonal = inverse.pattern.diagonal
    sps = inverse.along_precisions.once[diagonal]
    sncns, _ = inverse.through_prior
    swws = inverse.along(neighbours.precision.quadratic).once[diagonal]
    return MseTerms(
        known=_known(inverse, x, solution),
        information=information,
        pulls=np.array([-np.trace(solution.covariance @ weighted_x.T @ part) for part in sloped]),
        moves_by_variance=sps - sigma2_u * inverse.along_precisions.twice_diagonal,
        moves_by_both=-sigma2_u * inverse.mixed_diagonal(),
        moves_by_rho=sigma2_u * (sncns - inverse.along_slope.twice_diagonal),
        slope_in_variance=inverse.diagonal - sigma2_u * sps,
        slope_in_both=-inverse.along_slope.once[diagonal],
        curvature_in_rho=2 * sigma2_u * (sncns - swws),
    )
