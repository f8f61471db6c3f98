"""The terms of the spatial model's MSE by dense algebra, which is the quicker way on a small map.

The effects' covariance is G = sigma2_u C. Its derivative in `sigma2_u` is C, and in rho it is
-sigma2_u E, where E = C N C and N is the derivative of C's inverse. A = I - G Z'V⁻¹Z takes the true
effects to the part of them that their predictions miss; Z picks the sampled areas.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sae_core.area_level.models.model import AreaData, Solution, quadratic
from sae_core.area_level.models.neighbours import Neighbours
from sae_core.area_level.models.spatial_terms import MseTerms, floored_psi
from sae_core.arrays import FloatArray, IntArray


def _row_products(left: FloatArray, right: FloatArray) -> FloatArray:
    """The diagonal of left @ right'."""
    return np.einsum("ij,ij->i", left, right)


def _trace_of_product(left: FloatArray, right: FloatArray) -> float:
    return np.einsum("ij,ji", left, right)


@dataclass(frozen=True, kw_only=True)
class SpatialMatrices:
    """C, V⁻¹ and A at one solution, over the covered areas; `seen` picks the sampled among them."""

    data: AreaData
    neighbours: Neighbours
    solution: Solution
    c: FloatArray
    v_inverse: FloatArray
    a: FloatArray
    seen: slice | IntArray

    @classmethod
    def of(cls, data: AreaData, neighbours: Neighbours, solution: Solution) -> Self:
        """Form the three matrices."""
        c = neighbours.covariance(solution.rho or 0)
        sampled = data.sampled[neighbours.covered]
        # A slice gives views, where positions would copy every matrix.
        seen: slice | IntArray = slice(None) if sampled.all() else np.flatnonzero(sampled)
        v_inverse = np.linalg.inv(solution.sigma2_u * c[seen][:, seen] + np.diag(floored_psi(data)))
        a = np.eye(len(c))
        a[:, seen] -= solution.sigma2_u * c[:, seen] @ v_inverse
        return cls(
            data=data,
            neighbours=neighbours,
            solution=solution,
            c=c,
            v_inverse=v_inverse,
            a=a,
            seen=seen,
        )

    def known_variance_mse(self) -> FloatArray:
        """g1 + g2 of the covered areas."""
        covered = self.neighbours.covered
        g1 = self.solution.sigma2_u * _row_products(self.a, self.c)
        g2 = quadratic(self.a @ self.data.x_all[covered], self.solution.covariance)
        return g1 + g2


def _information(matrices: SpatialMatrices, e: FloatArray) -> FloatArray:
    """REML's, on `sigma2_u` and rho."""
    seen = matrices.seen
    sigma2_u = matrices.solution.sigma2_u
    weighted_x = matrices.v_inverse @ matrices.data.x
    projection = matrices.v_inverse - weighted_x @ matrices.solution.covariance @ weighted_x.T
    projected_c = projection @ matrices.c[seen][:, seen]
    projected_e = projection @ e[seen][:, seen]
    of_variance = _trace_of_product(projected_c, projected_c)
    of_both = -sigma2_u * _trace_of_product(projected_c, projected_e)
    of_rho = sigma2_u**2 * _trace_of_product(projected_e, projected_e)
    return 0.5 * np.array([[of_variance, of_both], [of_both, of_rho]])


def _pulls(matrices: SpatialMatrices, e: FloatArray) -> FloatArray:
    seen = matrices.seen
    weighted_x = matrices.v_inverse @ matrices.data.x

    def pull(slope: FloatArray) -> float:
        covariance = matrices.solution.covariance
        return -np.trace(covariance @ weighted_x.T @ slope[seen][:, seen] @ weighted_x)

    return np.array([pull(matrices.c), -matrices.solution.sigma2_u * pull(e)])


def known_variance_mse(data: AreaData, neighbours: Neighbours, solution: Solution) -> FloatArray:
    """g1 + g2 of the covered areas."""
    return SpatialMatrices.of(data, neighbours, solution).known_variance_mse()


def mse_terms(data: AreaData, neighbours: Neighbours, solution: Solution) -> MseTerms:
    """All that the second-order MSE needs."""
    sigma2_u = solution.sigma2_u
    matrices = SpatialMatrices.of(data, neighbours, solution)
    known = matrices.known_variance_mse()
    n = neighbours.precision_slope(solution.rho or 0)
    e = matrices.c @ (n @ matrices.c)
    information = _information(matrices, e)
    pulls = _pulls(matrices, e)

    a = matrices.a
    v_inverse = matrices.v_inverse
    seen = matrices.seen
    ac = a @ matrices.c
    ae = a @ e
    # Each matrix takes 128 MB at the largest size, so it goes as soon as it has served.
    del matrices, e

    weighted_ac = ac[:, seen] @ v_inverse
    moves_by_variance = _row_products(weighted_ac, ac[:, seen])
    moves_by_both = -sigma2_u * _row_products(weighted_ac, ae[:, seen])
    del weighted_ac
    curvature = _row_products(ae @ n, ac) - ((neighbours.weights @ ac.T) ** 2).sum(axis=0)
    return MseTerms(
        known=known,
        information=information,
        pulls=pulls,
        moves_by_variance=moves_by_variance,
        moves_by_both=moves_by_both,
        moves_by_rho=sigma2_u**2 * _row_products(ae[:, seen] @ v_inverse, ae[:, seen]),
        slope_in_variance=_row_products(ac, a),
        slope_in_both=-_row_products(ae, a),
        curvature_in_rho=2 * sigma2_u * curvature,
    )
