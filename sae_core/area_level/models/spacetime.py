"""Areas observed over several periods (Marhuenda, Molina and Morales 2013)."""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from sae_core.area_level.models.least_squares import CorrelatedLeastSquares
from sae_core.area_level.models.model import AreaModel, Convergence, Solution
from sae_core.area_level.models.neighbours import Neighbours
from sae_core.area_level.models.newton import maximise
from sae_core.area_level.models.spatial import LARGEST_LOG_VARIANCE, LARGEST_RHO
from sae_core.arrays import BoolArray, FloatArray, IntArray

# The order of a vector of parameters, by their names in the R package sae: each variance is followed
# by its correlation. A model without correlation in time lacks the last.
PARAMETER_NAMES = ("sigma21", "rho1", "sigma22", "rho2")
VARIANCE_NAMES = ("sigma21", "sigma22")


@dataclass(frozen=True, kw_only=True)
class _Parameters:
    area_variance: float
    rho_in_space: float
    period_variance: float
    rho_in_time: float

    @classmethod
    def of(cls, vector: FloatArray) -> Self:
        return cls(
            area_variance=vector[0],
            rho_in_space=vector[1],
            period_variance=vector[2],
            rho_in_time=vector[3] if vector.size > 3 else 0.0,
        )


def _vector_of(solution: Solution) -> FloatArray:
    assert solution.space_time_parameters is not None
    return solution.space_time_parameters


@dataclass(frozen=True, kw_only=True)
class SpaceTimeModel(AreaModel):
    """A spatially autoregressive effect per area, and an AR(1) effect per area and period.

    `data` has a row per area and period; `areas` and `periods` number them from 0.
    """

    neighbours: Neighbours
    areas: IntArray
    periods: IntArray
    correlated_in_time: bool
    convergence: Convergence

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """Those that this model estimates."""
        return PARAMETER_NAMES if self.correlated_in_time else PARAMETER_NAMES[:-1]

    @property
    def _is_rho(self) -> BoolArray:
        return np.array([name not in VARIANCE_NAMES for name in self.parameter_names])

    def covariance(self, vector: FloatArray) -> FloatArray:
        """G, by the table's rows."""
        parameters = _Parameters.of(vector)
        rho = parameters.rho_in_time
        by_lag = rho ** np.arange(self.periods.max() + 1) / (1 - rho**2)
        lags = np.abs(self.periods[:, None] - self.periods)
        in_time = np.where(self.areas[:, None] == self.areas, by_lag[lags], 0)
        in_space = self.neighbours.covariance(parameters.rho_in_space)[self.areas][:, self.areas]
        return parameters.area_variance * in_space + parameters.period_variance * in_time

    def _regression(self, columns: FloatArray, vector: FloatArray) -> CorrelatedLeastSquares:
        """Its `solved` is V⁻¹ times the columns."""
        factor, failed = dpotrf(self.covariance(vector) + np.diag(self.data.psi), lower=1)
        solved, _ = dpotrs(factor, columns, lower=1)
        return CorrelatedLeastSquares(
            cross_products=columns.T @ solved,
            solved=solved,
            log_determinant=np.nan if failed else 2 * np.log(factor.diagonal()).sum(),
        )

    def _estimated_parameters(self, columns: FloatArray, typical: float) -> FloatArray:
        """REML, searching over log(1 + variance / a little) and atanh(rho)."""
        little = 1e-4 * typical
        is_rho = self._is_rho

        def vector_at(point: FloatArray) -> FloatArray:
            return np.where(is_rho, np.tanh(point), little * np.expm1(point))

        def value(point: FloatArray) -> float:
            return self._regression(columns, vector_at(point)).profile_likelihood(restricted=True)

        variances = np.log1p(np.array([0.03, 0.4]) * typical / little)
        starts = product(variances, (-0.6, 0.6), variances, (0.3,))
        grid = [np.array(start[: is_rho.size]) for start in starts]
        bound = np.arctanh(LARGEST_RHO)
        best = maximise(
            value,
            max(grid, key=value),
            low=np.where(is_rho, -bound, 0),
            high=np.where(is_rho, bound, LARGEST_LOG_VARIANCE),
            convergence=self.convergence,
        )
        vector = vector_at(best)
        for position in np.flatnonzero(is_rho):
            # The correlation of effects that have no variance is not identified.
            if vector[position - 1] == 0:
                vector[position] = 0
        return vector

    def fit(self, y: FloatArray) -> Solution:
        """The variances and correlations by REML, then all else."""
        x = self.data.x
        # The covariates are orthonormal, so least squares is a product.
        ordinary_beta = x.T @ y
        columns = np.column_stack([x, y - x @ ordinary_beta])
        vector = self._estimated_parameters(columns, self.data.typical_variance(y))
        regression = self._regression(columns, vector)
        return Solution(
            beta=ordinary_beta + regression.beta_change,
            covariance=regression.covariance,
            sigma2_u=vector[0],
            # Every row is sampled, so its estimate is y less its predicted sampling error.
            estimates=y - self.data.psi * regression.solved_residuals,
            loglike=regression.loglike(constant=y.size * np.log(2 * np.pi)),
            space_time_parameters=vector,
        )

    def draw_effects(self, solution: Solution, rng: np.random.Generator) -> FloatArray:
        """A draw of both effects' sum."""
        parameters = _Parameters.of(_vector_of(solution))
        innovations = rng.standard_normal(self.areas.max() + 1)
        in_space = self.neighbours.correlated(parameters.rho_in_space, innovations)
        in_time = rng.standard_normal((self.periods.max() + 1, in_space.size))
        # The first period comes from the stationary law.
        in_time[0] /= np.sqrt(1 - parameters.rho_in_time**2)
        for period in range(1, len(in_time)):
            in_time[period] += parameters.rho_in_time * in_time[period - 1]
        return (
            np.sqrt(parameters.area_variance) * in_space[self.areas]
            + np.sqrt(parameters.period_variance) * in_time[self.periods, self.areas]
        )

    def parameters(self, solution: Solution) -> dict[str, float]:
        """The variances and correlations, by name."""
        return dict(zip(self.parameter_names, _vector_of(solution).tolist(), strict=True))

    def standard_errors(self, solution: Solution) -> dict[str, float]:
        """Those of the parameters, from the inverse information; missing where there is none."""
        vector = _vector_of(solution)
        parameters = _Parameters.of(vector)
        x = self.data.x
        v_inverse = np.linalg.inv(self.covariance(vector) + np.diag(self.data.psi))
        projection = v_inverse - v_inverse @ x @ solution.covariance @ x.T @ v_inverse
        total = parameters.area_variance + parameters.period_variance + np.mean(self.data.psi)
        steps = 1e-6 * np.where(self._is_rho, 1, total)
        # Derivatives are per step, not per unit, so that the information is free of y's units.
        slopes = [
            projection @ (self.covariance(vector + step) - self.covariance(vector - step)) / 2
            for step in np.diag(steps)
        ]
        information = np.array(
            [[0.5 * (left * right.T).sum() for left in slopes] for right in slopes]
        )
        errors = steps * np.sqrt(np.abs(np.diag(np.linalg.pinv(information))))
        errors = np.where(np.diag(information) > 0, errors, np.nan)
        return dict(zip(self.parameter_names, errors.tolist(), strict=True))
