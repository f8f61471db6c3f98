"""Checking a user's proximity matrix, and matching it to the areas of a table."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.area_level.models.neighbours import Neighbours
from sae_core.arrays import BoolArray, FloatArray, IntArray
from sae_core.data.labels import Labels, label_text
from sae_core.errors import DataError, OptionError, counted, listing, warn

MOST_AREAS = 4_000

ProximityMatrix: TypeAlias = pd.DataFrame | FloatArray


def refuse_too_many(count: int) -> None:
    """The MSE of a spatial model needs several dense matrices of this size."""
    if count > MOST_AREAS:
        raise DataError(
            f"A spatial model takes at most {MOST_AREAS:,} areas, and this one has {count:,}. Fit "
            "it region by region, or use correlation='no'."
        )


def row_standardised(weights: FloatArray, labels: pd.Index) -> FloatArray:
    """Each row over its sum; an island keeps its zeros."""
    sums = weights.sum(axis=1, keepdims=True)
    islands = labels[sums[:, 0] == 0]
    if len(islands):
        warn(
            f"No neighbour for {counted(len(islands), 'area')} ({listing(islands)}): they borrow "
            "from none."
        )
    return weights / np.where(sums > 0, sums, 1)


def weights_and_labels(matrix: pd.DataFrame) -> tuple[FloatArray, Labels]:
    """A labelled matrix with its columns in the order of its rows, and the labels of those.

    A file's matrix has its row labels in its first column, or only a header.
    """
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
    weights = matrix.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    return weights[:, columns.require(rows)], rows


def _placed(
    matrix: ProximityMatrix, labels: Labels, sampled: BoolArray
) -> tuple[FloatArray, IntArray]:
    """The weights, and the position among the areas of each of their rows."""
    if isinstance(matrix, pd.DataFrame):
        weights, own = weights_and_labels(matrix)
        advice = "Take those areas out of the matrix, as proximity(areas=...) does."
        positions = labels.require(own, advice)
        sampled_labels = replace(labels, values=labels.values[sampled])
        own.require(sampled_labels, "Add those areas to the matrix.")
        return weights, positions
    weights = np.asarray(matrix, dtype=float)
    positions = np.arange(sampled.size) if len(weights) == sampled.size else np.flatnonzero(sampled)
    if weights.shape != (positions.size, positions.size):
        raise DataError("cor_matrix needs a row and a column for each area, or each sampled one.")
    return weights, positions


def matched_neighbours(
    matrix: ProximityMatrix | None, labels: Labels, sampled: BoolArray, *, sampled_only: bool
) -> Neighbours:
    """Put a proximity matrix in the areas' order. Only an array without labels goes by position."""
    if matrix is None or np.ndim(matrix) != 2:
        raise OptionError("correlation='spatial' needs cor_matrix; `proximity` makes one.")
    refuse_too_many(len(matrix))
    weights, positions = _placed(matrix, labels, sampled)
    are_weights = (np.isfinite(weights) & (weights >= 0)).all()
    if not are_weights or weights.diagonal().any() or not weights.any():
        raise DataError(
            "cor_matrix must hold numbers of at least 0, some above 0, and 0 on its diagonal."
        )
    kept = np.argsort(positions)
    if sampled_only:
        kept = kept[sampled[positions[kept]]]
    weights = weights[np.ix_(kept, kept)]
    if kept.size < positions.size:
        # The weights of the neighbours that were cut go to those that are left.
        weights = row_standardised(weights, labels.values[positions[kept]])
    elif (np.abs(weights.sum(axis=1) - 1) > 1e-3)[weights.any(axis=1)].any():
        warn(
            "The rows of cor_matrix do not add up to 1. It is used as it is; rho is then hard to "
            "read."
        )
    covered = np.isin(np.arange(sampled.size), positions[kept])
    return Neighbours(weights=sparse.csr_array(weights), covered=covered)
