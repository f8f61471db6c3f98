"""The spatial Fay-Herriot model (Petrucci and Salvati 2006; Pratesi and Salvati 2008).

Its likelihood needs only the banded precision K of `neighbours.py`. Dense matrices appear in the MSE
alone.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs

from sae_core.area_level.models import spatial_mse
from sae_core.area_level.models.fay_herriot import FayHerriotModel
from sae_core.area_level.models.least_squares import CorrelatedLeastSquares
from sae_core.area_level.models.model import (
    VARIANCE_FLOOR,
    AreaData,
    Convergence,
    EblupModel,
    Solution,
)
from sae_core.area_level.models.neighbours import Neighbours
from sae_core.area_level.models.newton import maximise
from sae_core.area_level.models.spatial_mse import SpatialMatrices
from sae_core.area_level.models.variance_methods import Likelihood
from sae_core.arrays import FloatArray
from sae_core.errors import FitError

LARGEST_RHO = 0.999
# The search's bound on log(1 + variance / a little), far beyond any data.
LARGEST_LOG_VARIANCE = 40
# The likelihood may have several peaks, so the search starts from the best point of a grid.
RHO_STARTS = (-0.99, -0.8, -0.4, 0, 0.4, 0.8, 0.95, 0.995)
VARIANCE_SHARE_STARTS = (0.01, 0.15, 0.6)
# One set of finite differences visits three values of rho.
RHOS_KEPT = 3


@dataclass(frozen=True, kw_only=True)
class _AtRho:
    """What does not depend on `sigma2_u`: K's bands, (X, r)'K, and log det K."""

    precision: FloatArray
    columns_by_precision: FloatArray
    log_determinant: float


def _log_determinant(banded_factor: FloatArray, failed: int) -> float:
    return np.nan if failed else 2 * np.log(banded_factor[0]).sum()


class _SpatialLikelihood:
    """The regression of one response at any `sigma2_u` and rho.

    With P for the diagonal matrix of 1 / psi, V⁻¹ = K (K + sigma2_u P)⁻¹ P, and det V is
    det(K + sigma2_u P) / (det K det P). So each value takes one banded factorisation. An unsampled
    area has 0 in P, and so drops out of both but still gets an effect from its neighbours.
    """

    def __init__(self, data: AreaData, neighbours: Neighbours, y: FloatArray) -> None:
        self._data = data
        self._bands = neighbours.bands
        order = self._bands.order
        self._areas = np.flatnonzero(neighbours.covered)[order]
        psi = np.maximum(data.psi, VARIANCE_FLOOR * data.typical_variance(y))
        self._sampling_precisions = data.everywhere(1 / psi)[self._areas]
        self._constant = float(np.log(2 * np.pi * psi).sum())

        # The covariates are orthonormal, so least squares is a product.
        self._ordinary_beta = data.x.T @ y
        residuals = data.everywhere(y - data.x @ self._ordinary_beta)
        columns = np.column_stack([data.x_all, residuals])
        columns = np.where(data.sampled[:, None], columns, 0)[neighbours.covered]
        self._weighted = np.asfortranarray(columns[order] * self._sampling_precisions[:, None])
        self._columns = columns[order].T
        self._columns_by_linear = (neighbours.linear_term @ columns)[order].T
        self._columns_by_quadratic = (neighbours.quadratic_term @ columns)[order].T
        self._by_rho: dict[float, _AtRho] = {}

    def _at_rho(self, rho: float) -> _AtRho:
        if rho not in self._by_rho:
            if len(self._by_rho) == RHOS_KEPT:
                del self._by_rho[next(iter(self._by_rho))]
            precision = self._bands.precision(rho)
            factor, failed = dpbtrf(precision, lower=1)
            self._by_rho[rho] = _AtRho(
                precision=precision,
                columns_by_precision=self._columns
                - rho * self._columns_by_linear
                + rho**2 * self._columns_by_quadratic,
                log_determinant=_log_determinant(factor, failed),
            )
        return self._by_rho[rho]

    def regression(self, sigma2_u: float, rho: float) -> CorrelatedLeastSquares:
        """Its `solved` is (K + sigma2_u P)⁻¹ P (X, r), and its determinant that of 2πV."""
        prior = self._at_rho(rho)
        posterior = prior.precision.copy(order="F")
        posterior[0] += sigma2_u * self._sampling_precisions
        factor, failed = dpbtrf(posterior, lower=1, overwrite_ab=1)
        solved, _ = dpbtrs(factor, self._weighted, lower=1)
        return CorrelatedLeastSquares(
            cross_products=prior.columns_by_precision @ solved,
            solved=solved,
            log_determinant=self._constant
            + _log_determinant(factor, failed)
            - prior.log_determinant,
        )

    def solution(self, sigma2_u: float, rho: float) -> Solution:
        """The estimates at these parameters."""
        regression = self.regression(sigma2_u, rho)
        beta = self._ordinary_beta + regression.beta_change
        estimates = self._data.x_all @ beta
        estimates[self._areas] += sigma2_u * regression.solved_residuals
        return Solution(
            beta=beta,
            covariance=regression.covariance,
            sigma2_u=sigma2_u,
            estimates=estimates,
            rho=rho,
            loglike=regression.loglike(),
        )


@dataclass(frozen=True, kw_only=True)
class SpatialModel(EblupModel):
    """Fitted by ML, or by REML if `restricted`. Areas outside the proximity matrix get x'β."""

    neighbours: Neighbours
    restricted: bool
    convergence: Convergence

    def fit(self, y: FloatArray) -> Solution:
        """Search over log(1 + sigma2_u / a little) and atanh(rho).

        The first is free of units like a logarithm, but reaches a variance of exactly 0.
        """
        typical = self.data.typical_variance(y)
        little = 1e-5 * typical
        likelihood = _SpatialLikelihood(self.data, self.neighbours, y)

        def value_at(sigma2_u: float, rho: float) -> float:
            regression = likelihood.regression(sigma2_u, rho)
            return regression.profile_likelihood(restricted=self.restricted)

        def value(point: FloatArray) -> float:
            return value_at(little * np.expm1(point[0]), np.tanh(point[1]))

        # A strong correlation inflates the effects, so it starts with smaller innovations.
        grid = [
            np.array([np.log1p(share * (1 - rho**2) * typical / little), np.arctanh(rho)])
            for rho, share in product(RHO_STARTS, VARIANCE_SHARE_STARTS)
        ]
        bound = np.arctanh(LARGEST_RHO)
        best = maximise(
            value,
            max(grid, key=value),
            low=np.array([0, -bound]),
            high=np.array([LARGEST_LOG_VARIANCE, bound]),
            convergence=self.convergence,
        )
        best_value = value(best)
        if not np.isfinite(best_value):
            raise FitError("The spatial model has no likelihood with this proximity matrix.")
        if best_value <= value_at(0.0, 0.0) + 1e-9:
            # Without effects every rho is as good, so the search's own is an accident.
            return replace(likelihood.solution(0.0, 0.0), edge="lower")
        return likelihood.solution(float(little * np.expm1(best[0])), float(np.tanh(best[1])))

    def estimates_under(self, solution: Solution, y: FloatArray) -> FloatArray:
        """The estimates for another response, with a solution's variance and rho taken for known."""
        likelihood = _SpatialLikelihood(self.data, self.neighbours, y)
        return likelihood.solution(solution.sigma2_u, solution.rho or 0).estimates

    def draw_effects(self, solution: Solution, rng: np.random.Generator) -> FloatArray:
        """A draw of every area's effect; missing outside the proximity matrix."""
        return self.neighbours.effects(solution, rng.standard_normal(self.neighbours.size))

    def known_variance_mse(self, solution: Solution) -> FloatArray:
        """g1 + g2 of every area; missing outside the proximity matrix."""
        return SpatialMatrices.of(self.data, self.neighbours, solution).known_variance_mse()

    def analytical_mse(self, y: FloatArray, solution: Solution) -> FloatArray:
        """Singh, Shukla and Kundu (2005)."""
        if solution.sigma2_u == 0:
            # The data then say nothing of rho, and the information matrix has no inverse.
            basic = FayHerriotModel(data=self.data, method=Likelihood(restricted=self.restricted))
            return basic.analytical_mse(y, solution)
        return spatial_mse.second_order_mse(
            self.data, self.neighbours, solution, restricted=self.restricted
        )
