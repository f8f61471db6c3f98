"""The Cholesky factorisation of many positive definite matrices that share one sparse pattern.

A `Pattern` is analysed once. A matrix within it is then a vector of values, one for each entry of a
triangle, so sums and multiples of matrices are those of vectors.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from sae_core.area_level.models import fronts
from sae_core.area_level.models.supernodes import Supernodes, analyse, minimum_degree_order
from sae_core.arrays import FloatArray, IntArray


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Pattern:
    """Where a symmetric matrix may have entries, and how its factor is laid out.

    Attributes:
        order: The matrix's rows, in the order in which they are eliminated.
        keys: The entries of the reordered upper triangle, each as row × size + column, rising.
        layout: That of the factor.
    """

    order: IntArray
    keys: IntArray
    layout: Supernodes

    @classmethod
    def of(cls, matrix: sparse.sparray, order: IntArray | None = None) -> Self:
        """Analyse the stored entries, zeros too. The default order is by minimum degree."""
        links = sparse.csr_array(matrix, dtype=float, copy=True)
        links.data[:] = 1
        links = sparse.csr_array(links + links.T + sparse.eye_array(links.shape[0]))
        order, keys, layout = analyse(
            links, minimum_degree_order(links) if order is None else order
        )
        return cls(order=order, keys=keys, layout=layout)

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.order.size

    @cached_property
    def positions(self) -> IntArray:
        """Each row's place in `order`."""
        return np.argsort(self.order)

    @cached_property
    def diagonal(self) -> IntArray:
        """Where each row's diagonal entry is among the values."""
        return np.searchsorted(self.keys, self.positions * (self.size + 1))

    def values(self, matrix: sparse.sparray) -> FloatArray:
        """A symmetric matrix as a vector over the pattern's entries."""
        entries = sparse.coo_array(matrix)
        rows, columns = self.positions[entries.row], self.positions[entries.col]
        upper = (rows <= columns) & (entries.data != 0)
        keys = rows[upper] * self.size + columns[upper]
        # The last key is the last diagonal entry, so no search runs off the end.
        places = np.searchsorted(self.keys, keys)
        if (self.keys[places] != keys).any():
            raise np.linalg.LinAlgError("The matrix has entries outside the pattern.")
        summed = np.bincount(places, weights=entries.data[upper], minlength=self.keys.size)
        return summed.astype(float, copy=False)

    def matrix(self, values: FloatArray) -> sparse.coo_array:
        """The symmetric matrix that has these values."""
        rows, columns = self.order[np.array(np.divmod(self.keys, self.size))]
        off = rows != columns
        places = np.append(rows, columns[off]), np.append(columns, rows[off])
        return sparse.coo_array((np.append(values, values[off]), places), shape=(self.size,) * 2)

    def trace_of_product(self, left: FloatArray, right: FloatArray) -> float:
        """tr(AB) from two vectors of values. It is exact if either matrix lies in the pattern."""
        return float(2 * (left @ right) - left[self.diagonal] @ right[self.diagonal])

    def factor(self, matrix: sparse.sparray) -> "Factor":
        """Factor a positive definite matrix within the pattern; any other is a `LinAlgError`."""
        return self.factor_values(self.values(matrix))

    def factor_values(
        self, values: FloatArray, plus_diagonal: FloatArray | None = None
    ) -> "Factor":
        """The same from its `values`, with a diagonal added. This is the quick way in a loop."""
        if values.shape != self.keys.shape:
            raise np.linalg.LinAlgError("The values are those of another pattern.")
        if plus_diagonal is not None:
            values = values.copy()
            values[self.diagonal] += plus_diagonal
        blocks = np.empty(self.layout.block_starts[-1])
        log_determinant = fronts.factorise(self.layout, values, blocks)
        if np.isnan(log_determinant):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        return Factor(pattern=self, blocks=blocks, log_determinant=log_determinant)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Factor:
    """A factored matrix. Arguments and results are in the matrix's own order of rows."""

    pattern: Pattern
    blocks: FloatArray
    log_determinant: float

    def _reordered(self, b: FloatArray) -> FloatArray:
        """A copy for the kernels to overwrite. They do not check their bounds."""
        if len(b) != self.pattern.size:
            raise ValueError(f"The matrix has {self.pattern.size} rows, not {len(b)}.")
        return np.asarray(b, dtype=float).reshape(len(b), -1).take(self.pattern.order, axis=0)

    def solve(self, b: FloatArray) -> FloatArray:
        """The inverse times a vector, or times each column of a matrix."""
        columns = self._reordered(b)
        fronts.solve_lower(self.pattern.layout, self.blocks, columns)
        fronts.solve_upper(self.pattern.layout, self.blocks, columns)
        return columns.take(self.pattern.positions, axis=0).reshape(b.shape)

    def correlate(self, normals: FloatArray) -> FloatArray:
        """Turn each column of standard normals into a draw whose covariance is the inverse."""
        columns = self._reordered(normals)
        fronts.solve_upper(self.pattern.layout, self.blocks, columns)
        return columns.take(self.pattern.positions, axis=0).reshape(normals.shape)

    def inverse_values(self) -> FloatArray:
        """The inverse at the pattern's entries, exactly, at about twice the factorisation's cost."""
        values = np.empty(self.pattern.keys.size)
        fronts.invert_selected(self.pattern.layout, self.blocks, values)
        return values

    def inverse_diagonal(self) -> FloatArray:
        """The inverse's diagonal."""
        return self.inverse_values()[self.pattern.diagonal]
