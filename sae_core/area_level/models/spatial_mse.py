"""The dense algebra behind the spatial model's MSE.

The effects' covariance is G = sigma2_u C. Its derivative in `sigma2_u` is C, and in rho it is
-sigma2_u E, where E = C N C and N is the derivative of C's inverse. A = I - G Z'V⁻¹Z takes the true
effects to the part of them that their predictions miss; Z picks the sampled areas.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sae_core.area_level.models.bias_correction import never_negative
from sae_core.area_level.models.model import VARIANCE_FLOOR, AreaData, Solution, quadratic
from sae_core.area_level.models.neighbours import Neighbours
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
        psi = np.maximum(data.psi, VARIANCE_FLOOR * np.mean(data.psi))
        v_inverse = np.linalg.inv(solution.sigma2_u * c[seen][:, seen] + np.diag(psi))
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
        """g1 + g2 of every area; missing outside the proximity matrix."""
        covered = self.neighbours.covered
        g1 = self.solution.sigma2_u * _row_products(self.a, self.c)
        g2 = quadratic(self.a @ self.data.x_all[covered], self.solution.covariance)
        mse = np.full(covered.size, np.nan)
        mse[covered] = g1 + g2
        return mse


def _parameter_covariance(matrices: SpatialMatrices, e: FloatArray) -> FloatArray:
    """That of the estimates of `sigma2_u` and rho: the inverse of REML's information."""
    seen = matrices.seen
    sigma2_u = matrices.solution.sigma2_u
    weighted_x = matrices.v_inverse @ matrices.data.x
    projection = matrices.v_inverse - weighted_x @ matrices.solution.covariance @ weighted_x.T
    projected_c = projection @ matrices.c[seen][:, seen]
    projected_e = projection @ e[seen][:, seen]
    of_variance = _trace_of_product(projected_c, projected_c)
    of_both = -sigma2_u * _trace_of_product(projected_c, projected_e)
    of_rho = sigma2_u**2 * _trace_of_product(projected_e, projected_e)
    information = 0.5 * np.array([[of_variance, of_both], [of_both, of_rho]])
    # A variance has units and rho has none. Unscaled, pinv would take one of them for rounding.
    scales = 1 / np.sqrt(np.diag(information) + 1e-300)
    units = np.outer(scales, scales)
    return np.linalg.pinv(information * units, hermitian=True) * units


def _bias_of_ml(
    matrices: SpatialMatrices, e: FloatArray, parameter_covariance: FloatArray
) -> FloatArray:
    """That of `sigma2_u` and rho under the full likelihood, which takes β for known."""
    seen = matrices.seen
    weighted_x = matrices.v_inverse @ matrices.data.x

    def pull(slope: FloatArray) -> float:
        covariance = matrices.solution.covariance
        return -np.trace(covariance @ weighted_x.T @ slope[seen][:, seen] @ weighted_x)

    pulls = np.array([pull(matrices.c), -matrices.solution.sigma2_u * pull(e)])
    return 0.5 * parameter_covariance @ pulls


def second_order_mse(
    data: AreaData, neighbours: Neighbours, solution: Solution, *, restricted: bool
) -> FloatArray:
    """g1 + g2 + 2 g3 - g4 of Singh, Shukla and Kundu (2005); missing outside the matrix."""
    sigma2_u = solution.sigma2_u
    matrices = SpatialMatrices.of(data, neighbours, solution)
    mse = matrices.known_variance_mse()
    n = neighbours.precision_slope(solution.rho or 0)
    e = matrices.c @ (n @ matrices.c)
    parameter_covariance = _parameter_covariance(matrices, e)
    bias = None if restricted else _bias_of_ml(matrices, e, parameter_covariance)
    of_variance = parameter_covariance[0, 0]
    of_both = parameter_covariance[0, 1]
    of_rho = parameter_covariance[1, 1]

    a = matrices.a
    v_inverse = matrices.v_inverse
    seen = matrices.seen
    ac = a @ matrices.c
    ae = a @ e
    # Each matrix takes 128 MB at the largest size, so it goes as soon as it has served.
    del matrices, e

    # g3: how far the predictions move with the errors of the two parameters.
    weighted_ac = ac[:, seen] @ v_inverse
    g3 = of_variance * _row_products(weighted_ac, ac[:, seen])
    g3 -= 2 * sigma2_u * of_both * _row_products(weighted_ac, ae[:, seen])
    del weighted_ac
    g3 += of_rho * sigma2_u**2 * _row_products(ae[:, seen] @ v_inverse, ae[:, seen])
    mse[neighbours.covered] += 2 * g3

    # g4: G is not linear in rho, which biases g1 at the estimate. So does any bias of ML.
    curvature = _row_products(ae @ n, ac) - ((neighbours.weights @ ac.T) ** 2).sum(axis=0)
    g4 = of_rho * sigma2_u * curvature - of_both * _row_products(ae, a)
    if bias is not None:
        g4 += bias[0] * _row_products(ac, a) - sigma2_u * bias[1] * _row_products(ae, a)
    corrected = mse.copy()
    corrected[neighbours.covered] -= g4
    return never_negative(corrected, mse)
