"""Diagonals and traces of products of dense inverses, without forming any of them.

S is the inverse of K + sigma2_u P, and C that of K. As K + sigma2_u P moves along a sparse matrix M,
S has the first derivative -SMS and the second 2 SMSMS. So the entries of such products within the
pattern are differences of selected inverses.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sae_core.area_level.models.neighbours import Neighbours
from sae_core.area_level.models.sparse_cholesky import Factor, Pattern
from sae_core.arrays import FloatArray

# A step changes a matrix by at most this share in any direction. A central difference is then off by
# its square, and a smaller step would lose more to rounding where the effects are faint.
STEP = 1e-3
POWER_ROUNDS = 6


@dataclass(frozen=True, kw_only=True)
class Products:
    """For one M: SMS as values of the pattern, the diagonal of SMSMS, and the move that gave them."""

    once: FloatArray
    twice_diagonal: FloatArray
    step: float
    move: FloatArray


def _step_along(factor: Factor, direction: FloatArray) -> float:
    """`STEP` over the largest eigenvalue of the inverse times a matrix, by the power method."""
    matrix = factor.pattern.matrix(direction)
    # Any start without a pattern serves, and this one is the same in every run.
    vector = np.sin(np.arange(1, factor.pattern.size + 1) ** 2.0) + 0.1
    for _ in range(POWER_ROUNDS):
        vector = factor.solve(matrix @ (vector / np.linalg.norm(vector)))
        if not vector.any():
            return 1.0
    return STEP / float(np.linalg.norm(vector))


class SpatialInverse:
    """S at one `sigma2_u` and rho. N is the derivative of K in rho, and P holds `precisions`."""

    def __init__(
        self, neighbours: Neighbours, precisions: FloatArray, sigma2_u: float, rho: float
    ) -> None:
        self.neighbours = neighbours
        self.precisions = precisions
        self.sigma2_u = sigma2_u
        self.rho = rho
        self.pattern = neighbours.precision.pattern
        self.prior = neighbours.precision.at(rho)
        self._slope = neighbours.precision.slope(rho)
        self._posterior = self.prior + self.on_diagonal(sigma2_u * precisions)
        self.factor = self.pattern.factor_values(self._posterior)
        self._values = self.factor.inverse_values()
        self.diagonal = self._values[self.pattern.diagonal]

    def on_diagonal(self, diagonal: FloatArray) -> FloatArray:
        """A diagonal matrix as values of the pattern."""
        values = np.zeros(self.prior.size)
        values[self.pattern.diagonal] = diagonal
        return values

    def _inverse(self, values: FloatArray) -> FloatArray:
        return self.pattern.factor_values(values).inverse_values()

    def along(self, direction: FloatArray, step: float | None = None) -> Products:
        """The products for a matrix M, given as values of the pattern."""
        step = step or _step_along(self.factor, direction)
        move = step * direction
        up, down = self._inverse(self._posterior + move), self._inverse(self._posterior - move)
        return Products(
            once=(down - up) / (2 * step),
            twice_diagonal=((up + down)[self.pattern.diagonal] / 2 - self.diagonal) / step**2,
            step=step,
            move=move,
        )

    @cached_property
    def _prior_factor(self) -> Factor:
        return self.pattern.factor_values(self.prior)

    @cached_property
    def along_precisions(self) -> Products:
        """The products for P."""
        return self.along(self.on_diagonal(self.precisions), STEP * self.sigma2_u)

    @cached_property
    def along_slope(self) -> Products:
        """The products for N. The step is sized for K, which the same step must also suit."""
        return self.along(self._slope, _step_along(self._prior_factor, self._slope))

    def mixed_diagonal(self) -> FloatArray:
        """That of SPSNS, from a move along both."""
        first, second = self.along_precisions, self.along_slope
        both = self.along(first.move + second.move, step=1.0).twice_diagonal
        apart = first.step**2 * first.twice_diagonal + second.step**2 * second.twice_diagonal
        return (both - apart) / (2 * first.step * second.step)

    @cached_property
    def through_prior(self) -> tuple[FloatArray, float]:
        """The diagonal of SNCNS, and the trace of SNCN.

        Both come from one matrix of twice the size, in which hN joins K + sigma2_u P to K. To the
        second order in h, its inverse has S + h² SNCNS at the top left and -h SNC beside that.
        """
        size, order, step = self.pattern.size, self.pattern.order, self.along_slope.step
        link = self.pattern.matrix(self.along_slope.move)
        joined = sparse.block_array(
            [[self.pattern.matrix(self._posterior), link], [link, self.pattern.matrix(self.prior)]]
        )
        # An area's two rows are eliminated together, so the order that suits the map suits them.
        doubled = Pattern.of(joined, order=np.column_stack([order, order + size]).ravel())
        inverse = doubled.factor(joined).inverse_values()
        links = doubled.values(sparse.block_array([[None, link], [link, None]]))
        return (
            (inverse[doubled.diagonal[:size]] - self.diagonal) / step**2,
            -doubled.trace_of_product(inverse, links) / (2 * step**2),
        )

    def traces(self) -> FloatArray:
        """tr(V⁻¹ Gj V⁻¹ Gk), for the derivatives of G in `sigma2_u` and in rho."""
        trace = self.pattern.trace_of_product
        sps = self.along_precisions.once
        of_variance = sps[self.pattern.diagonal] @ self.precisions
        if self.sigma2_u == 0:
            return np.diag([of_variance, 0.0])
        # With D = C - S, the others are -tr(SPDN) and tr(DNDN). One step serves all three parts of
        # the last, so that its errors cancel along with them when D is small.
        gap = self._prior_factor.inverse_values() - self._values
        of_both = trace(sps - gap / self.sigma2_u, self._slope)
        move, step = self.along_slope.move, self.along_slope.step
        cnc = (self._inverse(self.prior - move) - self._inverse(self.prior + move)) / (2 * step)
        of_rho = trace(cnc + self.along_slope.once, self._slope) - 2 * self.through_prior[1]
        return np.array([[of_variance, of_both], [of_both, of_rho]])

    def times_slopes(self, solved: FloatArray) -> tuple[FloatArray, FloatArray]:
        """G's two derivatives times V⁻¹X, from `solved` = SPX."""
        sloped = self.neighbours.precision_slope(self.rho) @ solved
        return solved, -self.sigma2_u * self._prior_factor.solve(sloped)

    def times_precision(self, columns: FloatArray) -> FloatArray:
        """K times the columns."""
        return self.neighbours.times_precision(self.rho, columns)

    def solve_weighted(self, columns: FloatArray) -> FloatArray:
        """SP times the columns; K times that is V⁻¹ times them."""
        return self.factor.solve(self.precisions[:, None] * columns)
