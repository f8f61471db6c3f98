"""Simultaneously autoregressive effects, u = rho W u + innovations, for a proximity matrix W.

With innovations of variance 1, the effects' precision is K = (I - rho W)'(I - rho W). It is sparse.
Their covariance C, its inverse, is dense.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from sae_core.area_level.models.model import Solution
from sae_core.area_level.models.sparse_cholesky import Pattern
from sae_core.arrays import BoolArray, FloatArray
from sae_core.errors import DataError

# Up to this size a dense product costs less than a sparse one's overhead.
MOST_AREAS_DENSE = 150
# A dense matrix over this many areas takes 128 MB, and a dense method holds several.
DENSE_LIMIT = 4_000
# A large map's excerpt has so many patches, of so many areas each.
PATCHES = 5
PATCH_AREAS = 400

Matrix: TypeAlias = "FloatArray | sparse.csr_array"


@dataclass(frozen=True, kw_only=True)
class Precision:
    """The terms of K, as values of the sparse pattern that they share."""

    pattern: Pattern
    linear: FloatArray
    quadratic: FloatArray

    def at(self, rho: float) -> FloatArray:
        """K."""
        values = rho**2 * self.quadratic - rho * self.linear
        values[self.pattern.diagonal] += 1
        return values

    def slope(self, rho: float) -> FloatArray:
        """N, the derivative of K in rho."""
        return 2 * rho * self.quadratic - self.linear


@dataclass(frozen=True, kw_only=True)
class Neighbours:
    """A proximity matrix over the areas that `covered` marks: all sampled ones, and maybe more."""

    weights: sparse.csr_array
    covered: BoolArray

    @property
    def size(self) -> int:
        """How many areas are covered."""
        return self.weights.shape[0]

    def require_few(self, method: str, instead: str) -> None:
        """Refuse a map that is too large for a method that forms dense matrices."""
        if self.size > DENSE_LIMIT:
            raise DataError(
                f"{method} takes at most {DENSE_LIMIT:,} sampled areas, and this table has "
                f"{self.size:,}. Use {instead}, which has no such limit, or fit region by region."
            )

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

    def times_precision(self, rho: float, columns: FloatArray) -> FloatArray:
        """K times the columns."""
        return columns - rho * (self.linear_term @ columns - rho * (self.quadratic_term @ columns))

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
        if self.size <= MOST_AREAS_DENSE:
            return np.linalg.solve(self.decorrelator(rho), innovations)
        return spsolve((sparse.eye_array(self.size) - rho * self.weights).tocsc(), innovations)

    def effects(self, solution: Solution, innovations: FloatArray) -> FloatArray:
        """Every area's effect from innovations of variance 1; missing where it is not covered."""
        effects = np.full(self.covered.size, np.nan)
        scaled = np.sqrt(solution.sigma2_u) * innovations
        effects[self.covered] = self.correlated(solution.rho or 0, scaled)
        return effects

    @cached_property
    def excerpt(self) -> "Neighbours":
        """A few patches from all over a large map, as a map of their own."""
        # Areas that are eliminated one after another lie close together.
        runs = np.array_split(self.precision.pattern.order, PATCHES)
        kept = np.sort(np.concatenate([run[:PATCH_AREAS] for run in runs]))
        weights = self.weights[kept][:, kept]
        # The weights of the neighbours that were cut go to those that are left.
        left = weights.sum(axis=1)
        scales = self.weights.sum(axis=1)[kept] / np.where(left > 0, left, 1)
        covered = np.zeros_like(self.covered)
        covered[np.flatnonzero(self.covered)[kept]] = True
        return Neighbours(weights=sparse.diags_array(scales).tocsr() @ weights, covered=covered)

    @cached_property
    def precision(self) -> Precision:
        """K's terms, ready for a sparse Cholesky factorisation."""
        linear = sparse.csr_array(self.linear_term)
        quadratic = sparse.csr_array(self.quadratic_term)
        pattern = Pattern.of(linear + quadratic)
        return Precision(
            pattern=pattern, linear=pattern.values(linear), quadratic=pattern.values(quadratic)
        )
