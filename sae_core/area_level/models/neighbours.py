"""Simultaneously autoregressive effects, u = rho W u + innovations, for a proximity matrix W.

With innovations of variance 1, the effects' precision is K = (I - rho W)'(I - rho W). It is sparse,
and banded once the areas are reordered. Their covariance C, its inverse, is dense.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sae_core.area_level.models.model import Solution
from sae_core.arrays import BoolArray, FloatArray, IntArray

# Up to this size a dense product costs less than a sparse one's overhead.
MOST_AREAS_DENSE = 150

Matrix: TypeAlias = "FloatArray | sparse.csr_array"


@dataclass(frozen=True, kw_only=True)
class Bands:
    """K's two terms in LAPACK's storage for lower bands, in an `order` that keeps them narrow."""

    order: IntArray
    linear: FloatArray
    quadratic: FloatArray

    def precision(self, rho: float) -> FloatArray:
        """K, in the same storage. Its first row is the diagonal."""
        bands = rho**2 * self.quadratic - rho * self.linear
        bands[0] += 1
        return bands


@dataclass(frozen=True, kw_only=True)
class Neighbours:
    """A proximity matrix over the areas that `covered` marks: all sampled ones, and maybe more."""

    weights: sparse.csr_array
    covered: BoolArray

    @property
    def size(self) -> int:
        """How many areas are covered."""
        return self.weights.shape[0]

    def _stored(self, term: sparse.sparray) -> Matrix:
        return term.toarray() if self.size <= MOST_AREAS_DENSE else term

    @cached_property
    def linear_term(self) -> Matrix:
        """W + W', which K = I - rho (W + W') + rho² W'W has beside rho."""
        return self._stored((self.weights + self.weights.T).tocsr())

    @cached_property
    def quadratic_term(self) -> Matrix:
        """W'W, which K has beside rho²."""
        return self._stored((self.weights.T @ self.weights).tocsr())

    def covariance(self, rho: float) -> FloatArray:
        """C, the inverse of K."""
        precision = np.eye(self.size) - rho * self.linear_term + rho**2 * self.quadratic_term
        return np.linalg.inv(precision)

    def precision_slope(self, rho: float) -> Matrix:
        """The derivative of K in rho."""
        return 2 * rho * self.quadratic_term - self.linear_term

    def decorrelator(self, rho: float) -> FloatArray:
        """I - rho W, which takes effects to their innovations."""
        return np.eye(self.size) - rho * self.weights.toarray()

    def correlated(self, rho: float, innovations: FloatArray) -> FloatArray:
        """The covered areas' effects from their innovations."""
        return np.linalg.solve(self.decorrelator(rho), innovations)

    def effects(self, solution: Solution, innovations: FloatArray) -> FloatArray:
        """Every area's effect from innovations of variance 1; missing where it is not covered."""
        effects = np.full(self.covered.size, np.nan)
        scaled = np.sqrt(solution.sigma2_u) * innovations
        effects[self.covered] = self.correlated(solution.rho or 0, scaled)
        return effects

    @cached_property
    def bands(self) -> Bands:
        """K's terms, ready for a banded Cholesky factorisation."""
        terms = [sparse.csr_array(self.linear_term), sparse.csr_array(self.quadratic_term)]
        pattern = sparse.csr_matrix(abs(terms[0]) + abs(terms[1]))
        order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
        triangles = [sparse.tril(term[order][:, order]).tocoo() for term in terms]
        width = max((triangle.row - triangle.col).max(initial=0) for triangle in triangles) + 1

        def banded(triangle: sparse.coo_array) -> FloatArray:
            bands = np.zeros((width, order.size), order="F")
            bands[triangle.row - triangle.col, triangle.col] = triangle.data
            return bands

        return Bands(order=order, linear=banded(triangles[0]), quadratic=banded(triangles[1]))
