"""Generalised least squares at given variances, for independent and for correlated effects."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf

from sae_core.area_level.models.model import AreaData, Solution, quadratic
from sae_core.arrays import FloatArray


class WeightedLeastSquares:
    """The regression at one value of `sigma2_u`. With independent effects, V is diagonal."""

    def __init__(self, data: AreaData, y: FloatArray, sigma2_u: float) -> None:
        self.data = data
        self.y = y
        self.sigma2_u = sigma2_u
        self.weights = 1 / (sigma2_u + data.psi)
        self._weighted_x = data.x.T * self.weights
        self.covariance = np.linalg.inv(self._weighted_x @ data.x)
        self.beta = self.covariance @ (self._weighted_x @ y)
        self.residuals = y - data.x @ self.beta

    @cached_property
    def trace(self) -> float:
        """tr((X'V⁻¹X)⁻¹ X'V⁻²X): what estimating β takes from the score of `sigma2_u`."""
        return float((self.covariance * (self._weighted_x @ self._weighted_x.T)).sum())

    @property
    def loglike(self) -> float:
        """The log-likelihood."""
        deviances = np.log(2 * np.pi / self.weights) + self.weights * self.residuals**2
        return -0.5 * float(deviances.sum())

    @property
    def gamma(self) -> FloatArray:
        """The sampled areas' shrinkage factors."""
        return self.sigma2_u * self.weights

    def solution(self) -> Solution:
        """The estimates at this variance. An unsampled area has a gamma of 0, and gets x'β."""
        gamma = self.data.everywhere(self.gamma)
        return Solution(
            beta=self.beta,
            covariance=self.covariance,
            sigma2_u=self.sigma2_u,
            estimates=self.data.x_all @ self.beta + gamma * self.data.everywhere(self.residuals),
            gamma=gamma,
            loglike=self.loglike,
        )

    def known_variance_mse(self) -> FloatArray:
        """Every area's g1 + g2: the errors of predicting its effect, and of estimating β."""
        on_regression = 1 - self.data.everywhere(self.gamma)
        g1 = self.sigma2_u * on_regression
        g2 = on_regression**2 * quadratic(self.data.x_all, self.covariance)
        return g1 + g2


@dataclass(frozen=True, kw_only=True)
class CorrelatedLeastSquares:
    """The regression at one V that is not diagonal, from a single solve for X and r together.

    r is the residual of ordinary least squares. It stands in for y, since a response far from 0
    would lose its digits in the cross products.

    Attributes:
        cross_products: (X, r)' V⁻¹ (X, r).
        solved: A linear map of (X, r), from which the model reads its effects.
        log_determinant: log det V, perhaps with a constant; missing if V is not positive definite.
    """

    cross_products: FloatArray
    solved: FloatArray
    log_determinant: float

    def profile_likelihood(self, *, restricted: bool) -> float:
        """The log-likelihood at the best β, up to a constant; minus infinity if there is none."""
        factor, failed = dpotrf(self.cross_products, lower=1)
        if failed or np.isnan(self.log_determinant):
            return -np.inf
        # The last pivot squared is the residual sum of squares; the others give det X'V⁻¹X.
        pivots = factor.diagonal()
        value = -0.5 * (self.log_determinant + pivots[-1] ** 2)
        if restricted:
            value -= np.log(pivots[:-1]).sum()
        return float(value)

    @cached_property
    def covariance(self) -> FloatArray:
        """That of β."""
        return np.linalg.inv(self.cross_products[:-1, :-1])

    @cached_property
    def beta_change(self) -> FloatArray:
        """β less that of ordinary least squares."""
        return self.covariance @ self.cross_products[:-1, -1]

    @property
    def solved_residuals(self) -> FloatArray:
        """The map of `solved`, applied to y - Xβ."""
        return self.solved[:, -1] - self.solved[:, :-1] @ self.beta_change

    def loglike(self, constant: float = 0.0) -> float:
        """The log-likelihood. `constant` is what `log_determinant` lacks of log det 2πV."""
        squares = self.cross_products[-1, -1]
        explained = self.cross_products[-1, :-1] @ self.beta_change
        return -0.5 * float(constant + self.log_determinant + squares - explained)


def restricted_information(
    traces: FloatArray,
    *,
    weighted_x: FloatArray,
    sloped: Sequence[FloatArray],
    solved: Sequence[FloatArray],
    covariance: FloatArray,
) -> FloatArray:
    """REML's information, as that of ML less what estimating β takes. Vj is a derivative of V.

    Args:
        traces: tr(V⁻¹ Vj V⁻¹ Vk), for each pair of parameters.
        weighted_x: V⁻¹X.
        sloped: Vj V⁻¹X, for each parameter.
        solved: V⁻¹ times each of those.
        covariance: That of β.
    """
    shares = [covariance @ weighted_x.T @ part for part in sloped]
    once = np.array([[np.sum(covariance * (a.T @ b)) for a in sloped] for b in solved])
    twice = np.array([[np.trace(a @ b) for a in shares] for b in shares])
    return 0.5 * (traces - once - once.T + twice)
