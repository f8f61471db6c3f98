"""M-quantile regression, and the order that describes each area."""

from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.errors import FitError
from sae_core.unit_level.nested_error.group_sums import group_means

HUBER = 1.345
MAD_OF_NORMAL = 0.6745
MOST_ITERATIONS = 2000
GRID_STEP = 0.01
GRID = np.arange(1, 100) / 100


def m_quantile_line(
    x: FloatArray, t: FloatArray, order: float, start: FloatArray, tolerance: float
) -> FloatArray:
    """The coefficients of one M-quantile of `t`, by reweighted least squares."""
    residuals = t - x @ start
    for _ in range(MOST_ITERATIONS):
        bound = HUBER * np.median(np.abs(residuals)) / MAD_OF_NORMAL
        if not bound > 0:
            break
        huber_weights = bound / np.maximum(np.abs(residuals), bound)
        weighted = x.T * (huber_weights * np.where(residuals > 0, order, 1 - order))
        beta = np.linalg.solve(weighted @ x, weighted @ t)
        before = residuals
        residuals = t - x @ beta
        if np.linalg.norm(residuals - before) < tolerance * np.linalg.norm(before):
            return beta
    raise FitError(f"The M-quantile {order:.2f} did not converge. Try another transformation.")


@dataclass(frozen=True)
class AreaLines:
    """Each sampled area's regression. A last entry, that of the order 0.5, serves all others.

    Attributes:
        orders: The mean order of the area's households.
        betas: The coefficients of the M-quantile of that order.
        residuals: The area's own, in rising order; for the last entry, the whole survey's.
        grid: The coefficients at each order of `GRID`.
    """

    orders: FloatArray
    betas: FloatArray
    residuals: list[FloatArray]
    grid: FloatArray

    def at(self, order: float) -> FloatArray:
        """The coefficients of an order on the grid."""
        return np.asarray(self.grid[np.abs(GRID - order).argmin()])


def area_lines(x: FloatArray, t: FloatArray, areas: IntArray, *, exact: bool) -> AreaLines:
    """Unless `exact`, as in a bootstrap, an area's coefficients are read off the grid."""
    # Orthonormal columns keep the weighted equations well conditioned.
    basis, triangle = np.linalg.qr(x)
    tolerance = 1e-10 if exact else 1e-5
    grid = _grid_lines(basis, t, tolerance)
    own_orders = _household_orders(basis @ grid.T, t)
    orders = np.append(group_means(own_orders, areas, np.ones(t.size)), 0.5)
    betas = np.array([np.interp(orders, GRID, column) for column in grid.T]).T
    if exact:
        betas = np.array(
            [
                m_quantile_line(basis, t, order, start, tolerance)
                for order, start in zip(orders, betas, strict=True)
            ]
        )
    own = t - (basis * betas[areas]).sum(axis=1)
    by_area = np.split(own[np.lexsort((own, areas))], np.cumsum(np.bincount(areas))[:-1])
    to_columns = np.linalg.inv(triangle).T
    return AreaLines(
        orders=orders,
        betas=betas @ to_columns,
        residuals=[*by_area, np.sort(t - basis @ betas[-1])],
        grid=grid @ to_columns,
    )


def _grid_lines(basis: FloatArray, t: FloatArray, tolerance: float) -> FloatArray:
    """Outward from the middle, so that each order starts from its neighbour's answer."""
    grid, middle = np.empty((GRID.size, basis.shape[1])), GRID.size // 2
    grid[middle] = m_quantile_line(basis, t, GRID[middle], basis.T @ t, tolerance)
    for k in range(middle + 1, GRID.size):
        grid[k] = m_quantile_line(basis, t, GRID[k], grid[k - 1], tolerance)
    for k in range(middle - 1, -1, -1):
        grid[k] = m_quantile_line(basis, t, GRID[k], grid[k + 1], tolerance)
    return grid


def _household_orders(fitted: FloatArray, t: FloatArray) -> FloatArray:
    """The order whose line passes through each household, between those of the grid."""
    # Lines may cross; sorting a household's fitted values makes its order unique.
    fitted = np.sort(fitted, axis=1)
    above = np.clip((fitted < t[:, None]).sum(axis=1), 1, GRID.size - 1)
    rows = np.arange(t.size)
    low, high = fitted[rows, above - 1], fitted[rows, above]
    share = (t - low) / np.maximum(high - low, 1e-300)
    return np.asarray(GRID[above - 1] + GRID_STEP * share.clip(0, 1))
