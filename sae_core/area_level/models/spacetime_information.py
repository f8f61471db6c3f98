"""REML's information on the spatio-temporal model's parameters, with no matrix over all rows.

V = R + sigma2_u Z C Z', where R has a block for each area and Z repeats an area's value in each
period. With S of `spatial_inverse.py` for the precisions Z'R⁻¹Z, V⁻¹ = R⁻¹ - sigma2_u R⁻¹Z S Z'R⁻¹.
"""

from itertools import product

import numpy as np

from sae_core.area_level.models.least_squares import restricted_information
from sae_core.area_level.models.neighbours import Neighbours
from sae_core.area_level.models.spatial_inverse import SpatialInverse
from sae_core.area_level.models.time_series import TimeSeries
from sae_core.arrays import FloatArray


def _traces_within_areas(series: TimeSeries) -> FloatArray:
    """tr(R⁻¹ Rj R⁻¹ Rk), summed one period at a time so that memory grows with the rows alone."""
    slopes = series.slopes()
    traces = np.zeros((2, 2))
    for period in range(series.precisions.shape[1]):
        columns = np.column_stack([slope[:, period] for slope in slopes])
        solved = series.solve(np.broadcast_to(columns, (*series.precisions.shape, 2)))
        for j, slope in enumerate(slopes):
            traces[j] += series.solve(slope @ solved)[:, period].sum(axis=0)
    return traces


def _traces(inverse: SpatialInverse, series: TimeSeries, weights: FloatArray) -> FloatArray:
    """tr(V⁻¹ Vj V⁻¹ Vk), for the two parameters in space and then the two in time."""
    sigma2_u = inverse.sigma2_u
    diagonal = inverse.pattern.diagonal
    sloped = [slope @ weights for slope in series.slopes()]
    # Z'R⁻¹ Rj R⁻¹Z is diagonal.
    by_area = np.array([(weights * part).sum(axis=(1, 2)) for part in sloped])
    spread = [inverse.along(inverse.on_diagonal(row)).once[diagonal] for row in by_area]
    in_time = _traces_within_areas(series)
    for j, k in product(range(2), repeat=2):
        chained = (sloped[j] * series.solve(sloped[k])).sum(axis=(1, 2))
        in_time[j, k] += sigma2_u * (
            sigma2_u * spread[j] @ by_area[k] - 2 * inverse.diagonal @ chained
        )
    in_space = [inverse.along(inverse.prior).once, -sigma2_u * inverse.along_slope.once]
    across = np.array([values[diagonal] for values in in_space]) @ by_area.T
    return np.block([[inverse.traces(), across], [across.T, in_time]])


def information(
    neighbours: Neighbours,
    series: TimeSeries,
    *,
    sigma2_u: float,
    rho: float,
    x: FloatArray,
    beta_covariance: FloatArray,
) -> FloatArray:
    """On the variance and rho in space, and then those in time. `x` is by area and period."""
    weights = series.solve(np.ones((*series.precisions.shape, 1)))
    inverse = SpatialInverse(neighbours, weights.sum(axis=(1, 2)), sigma2_u, rho)

    def of_areas(columns: FloatArray) -> FloatArray:
        return inverse.factor.solve((weights * columns).sum(axis=1))

    def solve(columns: FloatArray) -> FloatArray:
        return series.solve(columns - sigma2_u * of_areas(columns)[:, None])

    def by_row(columns: FloatArray) -> FloatArray:
        return columns.reshape(-1, x.shape[-1])

    weighted_x = solve(x)
    sloped = [np.broadcast_to(part[:, None], x.shape) for part in inverse.times_slopes(of_areas(x))]
    sloped += [slope @ weighted_x for slope in series.slopes()]
    return restricted_information(
        _traces(inverse, series, weights),
        weighted_x=by_row(weighted_x),
        sloped=[by_row(part) for part in sloped],
        solved=[by_row(solve(part)) for part in sloped],
        covariance=beta_covariance,
    )
