"""Checking a user's proximity matrix, and matching it to the areas of a table."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.area_level.models.neighbours import Neighbours
from sae_core.area_level.sparse_proximity import SparseProximity
from sae_core.arrays import BoolArray, FloatArray, IntArray
from sae_core.data.labels import Labels, label_text
from sae_core.errors import DataError, OptionError, counted, listing, warn

LabelledMatrix: TypeAlias = pd.DataFrame | SparseProximity
ProximityMatrix: TypeAlias = LabelledMatrix | FloatArray | sparse.sparray | sparse.spmatrix


def row_standardised(weights: sparse.csr_array, labels: pd.Index) -> sparse.csr_array:
    """Each row over its sum; an island keeps its zeros."""
    sums = weights.sum(axis=1)
    islands = labels[sums == 0]
    if len(islands):
        warn(
            f"No neighbour for {counted(len(islands), 'area')} ({listing(islands)}): they borrow "
            "from none."
        )
    shares = weights.copy()
    shares.data = weights.data / np.repeat(sums, np.diff(weights.indptr))
    return shares


def _without_zeros(matrix: FloatArray | sparse.sparray | sparse.spmatrix) -> sparse.csr_array:
    """A copy that stores each weight once. A stored 0 would pass for a neighbour."""
    if not sparse.issparse(matrix):
        dense = np.asarray(matrix, dtype=float)
        # SciPy's own search of a dense matrix takes several times as long.
        places = np.divmod(np.flatnonzero(dense != 0), dense.shape[1])
        return sparse.csr_array((dense[places], places), shape=dense.shape)
    weights = sparse.csr_array(matrix, dtype=float, copy=True)
    weights.sum_duplicates()
    weights.eliminate_zeros()
    return weights


def _is_sparse(dtype: object) -> bool:
    """Whether a column leaves out its zeros. pandas 3 shows those of a SciPy matrix as missing."""
    if not isinstance(dtype, pd.SparseDtype) or not pd.api.types.is_numeric_dtype(dtype):
        return False
    return bool(pd.isna(dtype.fill_value) or dtype.fill_value == 0)


def _weights_of(table: pd.DataFrame) -> sparse.csr_array:
    """A table's numbers. Any other value becomes a missing one."""
    dtypes = set(table.dtypes)
    if dtypes and all(map(_is_sparse, dtypes)):
        stored = [column.array for _, column in table.items()]
        rows = np.concatenate([column.sp_index.indices for column in stored])
        starts = np.cumsum([0, *(column.npoints for column in stored)])
        values = np.concatenate([column.sp_values for column in stored])
        return _without_zeros(sparse.csc_array((values, rows, starts), shape=table.shape))
    if not all(map(pd.api.types.is_numeric_dtype, dtypes)):
        table = table.apply(pd.to_numeric, errors="coerce")
    return _without_zeros(table.to_numpy(dtype=float))


def weights_and_labels(matrix: LabelledMatrix) -> tuple[sparse.csr_array, Labels]:
    """A labelled matrix with its columns in the order of its rows, and the labels of those.

    A file's matrix has its row labels in its first column, or only a header.
    """
    if isinstance(matrix, SparseProximity):
        own = Labels.of(matrix.index, column="its rows", source="cor_matrix")
        return _without_zeros(matrix.weights), own
    source = str(matrix.attrs.get("source", "cor_matrix"))
    if matrix.shape[1] == matrix.shape[0] + 1:
        matrix = matrix.set_index(matrix.columns[0])
    columns = Labels.of(matrix.columns, column="its columns", source=source)
    has_row_numbers = isinstance(matrix.index, pd.RangeIndex) and matrix.index.start == 0
    is_square = matrix.shape[0] == matrix.shape[1]
    # Areas may themselves be numbered from 0; the rows' numbers are then their labels.
    if has_row_numbers and is_square and set(map(label_text, matrix.index)) != set(columns.texts):
        matrix = matrix.set_axis(matrix.columns)
    rows = Labels.of(matrix.index, column="its rows", source=source)
    rows.require(columns)
    return _weights_of(matrix)[:, columns.require(rows)], rows


def _placed(
    matrix: ProximityMatrix, labels: Labels, sampled: BoolArray
) -> tuple[sparse.csr_array, IntArray]:
    """The weights, and the position among the areas of each of their rows."""
    if isinstance(matrix, LabelledMatrix):
        weights, own = weights_and_labels(matrix)
        advice = "Take those areas out of the matrix, as proximity(areas=...) does."
        positions = labels.require(own, advice)
        sampled_labels = replace(labels, values=labels.values[sampled])
        own.require(sampled_labels, "Add those areas to the matrix.")
        return weights, positions
    weights = _without_zeros(matrix)
    positions = (
        np.arange(sampled.size) if weights.shape[0] == sampled.size else np.flatnonzero(sampled)
    )
    if weights.shape != (positions.size, positions.size):
        raise DataError("cor_matrix needs a row and a column for each area, or each sampled one.")
    return weights, positions


def matched_neighbours(
    matrix: ProximityMatrix | None,
    labels: Labels,
    sampled: BoolArray,
    *,
    sampled_only: bool,
    uses_weights: bool = True,
) -> Neighbours:
    """Put a proximity matrix in the areas' order. Only an array without labels goes by position."""
    if matrix is None or not (isinstance(matrix, LabelledMatrix) or np.ndim(matrix) == 2):
        raise OptionError("correlation='spatial' needs cor_matrix; `proximity` makes one.")
    weights, positions = _placed(matrix, labels, sampled)
    are_weights = (np.isfinite(weights.data) & (weights.data > 0)).all()
    if not are_weights or weights.diagonal().any() or not weights.nnz:
        raise DataError(
            "cor_matrix must hold numbers of at least 0, some above 0, and 0 on its diagonal."
        )
    kept = np.argsort(positions)
    if sampled_only:
        kept = kept[sampled[positions[kept]]]
    weights = weights[kept][:, kept].sorted_indices()
    if kept.size < positions.size:
        # The weights of the neighbours that were cut go to those that are left.
        weights = row_standardised(weights, labels.values[positions[kept]])
    elif (
        uses_weights and (np.abs(weights.sum(axis=1) - 1) > 1e-3)[np.diff(weights.indptr) > 0].any()
    ):
        warn(
            "The rows of cor_matrix do not add up to 1. It is used as it is; rho is then hard to "
            "read."
        )
    covered = np.isin(np.arange(sampled.size), positions[kept])
    return Neighbours(weights=weights, covered=covered)
