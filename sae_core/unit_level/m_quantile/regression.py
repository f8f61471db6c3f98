"""M-quantile regression, and the order that describes each area."""

from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.unit_level.m_quantile.lines import LineSolver
from sae_core.unit_level.nested_error.group_sums import group_means

GRID_STEP = 0.01
GRID = np.arange(1, 100) / 100


@dataclass(frozen=True)
class AreaLines:
    """Each sampled area's regression. A last entry, that of the order 0.5, serves all others.

    Attributes:
        orders: The mean order of the area's households.
        betas: The coefficients of the M-quantile of that order.
        residuals: The area's own, in rising order; for the last entry, the whole survey's.
        grid: The coefficients at each order of `GRID`.
        centre: The survey's mean on the working scale.
    """

    orders: FloatArray
    betas: FloatArray
    residuals: list[FloatArray]
    grid: FloatArray
    centre: float

    def at(self, order: float) -> FloatArray:
        """The coefficients of an order on the grid."""
        return np.asarray(self.grid[np.abs(GRID - order).argmin()])


def area_lines(x: FloatArray, t: FloatArray, areas: IntArray, *, exact: bool) -> AreaLines:
    """Unless `exact`, as in a bootstrap, an area's coefficients are read off the grid."""
    # Orthonormal columns keep the weighted equations well conditioned.
    basis, triangle = np.linalg.qr(x)
    solver = LineSolver(basis, t, tolerance=1e-10 if exact else 1e-5)
    grid = _grid_lines(solver)
    own_orders = _household_orders(basis @ grid.T, t)
    orders = np.append(group_means(own_orders, areas, np.ones(t.size)), 0.5)
    betas = np.array([np.interp(orders, GRID, column) for column in grid.T]).T
    if exact:
        for area in np.argsort(orders):
            betas[area] = solver.line(orders[area], betas[area])
    own = t - (basis * betas[areas]).sum(axis=1)
    by_area = np.split(own[np.lexsort((own, areas))], np.cumsum(np.bincount(areas))[:-1])
    to_columns = np.linalg.inv(triangle).T
    return AreaLines(
        orders=orders,
        betas=betas @ to_columns,
        residuals=[*by_area, np.sort(t - basis @ betas[-1])],
        grid=grid @ to_columns,
        centre=float(t.mean()),
    )


def _grid_lines(solver: LineSolver) -> FloatArray:
    """Outward from the middle, so that each order starts from where its neighbours point."""
    grid, middle = np.empty((GRID.size, solver.basis.shape[1])), GRID.size // 2
    grid[middle] = solver.line(GRID[middle], solver.basis.T @ solver.t)
    for side in (1, -1):
        trend = np.zeros(grid.shape[1])
        for k in range(middle + side, middle + side * (middle + 1), side):
            grid[k] = solver.line(GRID[k], grid[k - side] + trend)
            trend = grid[k] - grid[k - side]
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
