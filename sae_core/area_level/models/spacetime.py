"""Areas observed over several periods (Marhuenda, Molina and Morales 2013).

A period without a direct estimate has a sampling precision of 0. It then drops out of the likelihood,
but keeps its place in time, and gets an effect from the periods around it.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import product
from typing import Self

import numpy as np

from sae_core.area_level.models.least_squares import CorrelatedLeastSquares
from sae_core.area_level.models.model import AreaModel, Convergence, Solution
from sae_core.area_level.models.neighbours import Neighbours
from sae_core.area_level.models.newton import maximise
from sae_core.area_level.models.spacetime_information import information
from sae_core.area_level.models.spatial import LARGEST_LOG_VARIANCE, LARGEST_RHO
from sae_core.area_level.models.spatial_regression import PreparedColumns, SpatialRegression
from sae_core.area_level.models.spatial_terms import floored_psi
from sae_core.area_level.models.time_series import TimeSeries
from sae_core.arrays import BoolArray, FloatArray, IntArray

# The order of a vector of parameters, by their names in the R package sae: each variance is followed
# by its correlation. A model without correlation in time lacks the last.
PARAMETER_NAMES = ("sigma21", "rho1", "sigma22", "rho2")
VARIANCE_NAMES = ("sigma21", "sigma22")
# One set of finite differences visits six pairs of the parameters in time.
SERIES_KEPT = 6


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
class _Split:
    """The columns' weighted means by area, and the cross products of their deviations from those."""

    series: TimeSeries
    means: PreparedColumns
    within: FloatArray


def _split(
    spatial: SpatialRegression,
    precisions: FloatArray,
    columns: FloatArray,
    variance: float,
    rho: float,
) -> _Split:
    series = TimeSeries(precisions, variance, rho)
    weights = series.solve(np.ones((*precisions.shape, 1)))
    totals = weights.sum(axis=1)
    means = (weights * columns).sum(axis=1) / np.where(totals > 0, totals, 1)
    deviations = columns - means[:, None]
    solved = series.solve(deviations).reshape(precisions.size, -1)
    return _Split(
        series=series,
        means=spatial.prepared(means, totals[:, 0]),
        within=deviations.reshape(solved.shape).T @ solved,
    )


class _PanelLikelihood:
    """The regression of one response at any parameters.

    An area's series tells of its spatial effect only through its weighted mean. So V splits into the
    deviations from those means, which are independent between areas, and a spatial model of the means.
    """

    def __init__(self, neighbours: Neighbours, precisions: FloatArray, columns: FloatArray) -> None:
        """`precisions` are by area and period, and `columns` hold (X, r) for each of those."""
        self._spatial = SpatialRegression(neighbours)
        self._split = lru_cache(SERIES_KEPT)(partial(_split, self._spatial, precisions, columns))
        self._columns = columns
        self._constant = float(np.log(2 * np.pi / precisions[precisions > 0]).sum())

    def regression(self, parameters: _Parameters) -> CorrelatedLeastSquares:
        """Its `solved` is that of the means' spatial model, and its determinant that of 2πV."""
        split = self._split(parameters.period_variance, parameters.rho_in_time)
        between = self._spatial.at(
            parameters.area_variance,
            parameters.rho_in_space,
            split.means,
            constant=self._constant + split.series.log_determinant,
        )
        return replace(between, cross_products=between.cross_products + split.within)

    def effects(self, parameters: _Parameters, regression: CorrelatedLeastSquares) -> FloatArray:
        """Both effects' sum, by area and period."""
        in_space = parameters.area_variance * regression.solved_residuals[:, None]
        residuals = self._columns @ np.append(-regression.beta_change, 1)
        series = self._split(parameters.period_variance, parameters.rho_in_time).series
        return in_space + series.effects(residuals - in_space)


@dataclass(frozen=True, kw_only=True)
class SpaceTimeModel(AreaModel):
    """A spatially autoregressive effect per area, and an AR(1) effect per area and period.

    `data` has a row per area and period; `areas` and `periods` number them from 0. A row may
    be unsampled, or left out.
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

    def _on_grid(self, values: FloatArray) -> FloatArray:
        """The sampled rows' values by area and period, with 0 in the gaps."""
        grid = np.zeros((self.neighbours.size, self.periods.max() + 1, *values.shape[1:]))
        grid[self.areas[self.data.sampled], self.periods[self.data.sampled]] = values
        return grid

    @cached_property
    def _precisions(self) -> FloatArray:
        return self._on_grid(1 / floored_psi(self.data))

    def _estimated_parameters(self, likelihood: _PanelLikelihood, typical: float) -> FloatArray:
        """REML, searching over log(1 + variance / a little) and atanh(rho)."""
        little = 1e-4 * typical
        is_rho = self._is_rho

        def vector_at(point: FloatArray) -> FloatArray:
            return np.where(is_rho, np.tanh(point), little * np.expm1(point))

        def value(point: FloatArray) -> float:
            regression = likelihood.regression(_Parameters.of(vector_at(point)))
            return regression.profile_likelihood(restricted=True)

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
        likelihood = _PanelLikelihood(self.neighbours, self._precisions, self._on_grid(columns))
        vector = self._estimated_parameters(likelihood, self.data.typical_variance(y))
        parameters = _Parameters.of(vector)
        regression = likelihood.regression(parameters)
        beta = ordinary_beta + regression.beta_change
        effects = likelihood.effects(parameters, regression)
        return Solution(
            beta=beta,
            covariance=regression.covariance,
            sigma2_u=vector[0],
            estimates=self.data.x_all @ beta + effects[self.areas, self.periods],
            loglike=regression.loglike(),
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
        found = information(
            self.neighbours,
            TimeSeries(self._precisions, parameters.period_variance, parameters.rho_in_time),
            sigma2_u=parameters.area_variance,
            rho=parameters.rho_in_space,
            x=self._on_grid(self.data.x),
            beta_covariance=solution.covariance,
        )[: vector.size, : vector.size]
        total = parameters.area_variance + parameters.period_variance + np.mean(self.data.psi)
        # Variances are taken as shares of the total, so that pinv's cut is free of y's units.
        units = np.where(self._is_rho, 1, total)
        errors = units * np.sqrt(np.abs(np.diag(np.linalg.pinv(found * np.outer(units, units)))))
        errors = np.where(np.diag(found) > 0, errors, np.nan)
        return dict(zip(self.parameter_names, errors.tolist(), strict=True))
