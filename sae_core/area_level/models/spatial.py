"""The spatial Fay-Herriot model (Petrucci and Salvati 2006; Pratesi and Salvati 2008).

Its likelihood needs only the sparse precision K of `neighbours.py`.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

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
from sae_core.area_level.models.spatial_regression import SpatialRegression
from sae_core.area_level.models.variance_methods import Likelihood
from sae_core.arrays import FloatArray
from sae_core.errors import FitError

LARGEST_RHO = 0.999
# The search's bound on log(1 + variance / a little), far beyond any data.
LARGEST_LOG_VARIANCE = 40
# The likelihood may have several peaks, so the search starts from the best point of a grid.
RHO_STARTS = (-0.99, -0.8, -0.4, 0, 0.4, 0.8, 0.95, 0.995)
VARIANCE_SHARE_STARTS = (0.01, 0.15, 0.6)
# On a larger map, an excerpt first rules out the starts whose log-likelihood is this far below the
# best. Faint effects, which give the several peaks, leave many starts standing.
MOST_AREAS_UNSCREENED = 4_000
HOPELESS = 20


class _SpatialLikelihood:
    """The regression of one response at any `sigma2_u` and rho."""

    def __init__(self, data: AreaData, neighbours: Neighbours, y: FloatArray) -> None:
        self._data = data
        self._covered = neighbours.covered
        self._spatial = SpatialRegression(neighbours)
        psi = np.maximum(data.psi, VARIANCE_FLOOR * data.typical_variance(y))
        self._sampling_precisions = data.everywhere(1 / psi)[self._covered]
        self._constant = float(np.log(2 * np.pi * psi).sum())

        # The covariates are orthonormal, so least squares is a product.
        self._ordinary_beta = data.x.T @ y
        residuals = data.everywhere(y - data.x @ self._ordinary_beta)
        columns = np.column_stack([data.x_all, residuals])
        columns = np.where(data.sampled[:, None], columns, 0)[self._covered]
        self._columns = self._spatial.prepared(columns, self._sampling_precisions)

    def regression(self, sigma2_u: float, rho: float) -> CorrelatedLeastSquares:
        """Its `solved` is (K + sigma2_u P)⁻¹ P (X, r), and its determinant that of 2πV."""
        return self._spatial.at(sigma2_u, rho, self._columns, constant=self._constant)

    def at_ordinary_beta(self, sigma2_u: float, rho: float) -> float:
        """The log-likelihood at least squares' β, since part of a map may not identify its own."""
        regression = self.regression(sigma2_u, rho)
        return -0.5 * (regression.log_determinant + regression.cross_products[-1, -1])

    def solution(self, sigma2_u: float, rho: float) -> Solution:
        """The estimates at these parameters."""
        regression = self.regression(sigma2_u, rho)
        beta = self._ordinary_beta + regression.beta_change
        estimates = self._data.x_all @ beta
        estimates[self._covered] += sigma2_u * regression.solved_residuals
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

    def _starts(self, y: FloatArray, typical: float) -> list[tuple[float, float]]:
        """The pairs of `sigma2_u` and rho that are worth trying on the whole map."""
        # A strong correlation inflates the effects, so it starts with smaller innovations.
        starts = [
            (share * (1 - rho**2) * typical, rho)
            for rho, share in product(RHO_STARTS, VARIANCE_SHARE_STARTS)
        ]
        if self.neighbours.size <= MOST_AREAS_UNSCREENED:
            return starts
        excerpt = _SpatialLikelihood(self.data, self.neighbours.excerpt, y)
        values = np.array([excerpt.at_ordinary_beta(*start) for start in starts])
        hopeless = values < values.max() - HOPELESS
        return [start for start, is_out in zip(starts, hopeless, strict=True) if not is_out]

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

        grid = [
            np.array([np.log1p(sigma2_u / little), np.arctanh(rho)])
            for sigma2_u, rho in self._starts(y, typical)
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
        return spatial_mse.known_variance_mse(self.data, self.neighbours, solution)

    def analytical_mse(self, y: FloatArray, solution: Solution) -> FloatArray:
        """Singh, Shukla and Kundu (2005)."""
        if solution.sigma2_u == 0:
            # The data then say nothing of rho, and the information matrix has no inverse.
            basic = FayHerriotModel(data=self.data, method=Likelihood(restricted=self.restricted))
            return basic.analytical_mse(y, solution)
        return spatial_mse.second_order_mse(
            self.data, self.neighbours, solution, restricted=self.restricted
        )
