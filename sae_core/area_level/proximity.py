"""Proximity matrices, and tests of spatial correlation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from sae_core.area_level.spatial import MOST_AREAS, Neighbours
from sae_core.arrays import BoolArray, FloatArray
from sae_core.data.columns import Columns, as_table
from sae_core.data.labels import Labels, encode, label_text
from sae_core.errors import DataError, OptionError, counted, listing, warn
from sae_core.options import is_number

SNAP_SHARE = 1e-6


def refuse_too_many(count: int) -> None:
    """The MSE of a spatial model needs several dense matrices of this size."""
    if count > MOST_AREAS:
        raise DataError(
            f"A spatial model takes at most {MOST_AREAS:,} areas, and this one has {count:,}. Fit "
            "it region by region, or use correlation='no'."
        )


def _touching(shapes: Any, domains: Columns | None, snap: float | None) -> tuple[Any, Any, Labels]:
    import shapely

    if snap is not None and (not is_number(snap) or snap < 0):
        raise OptionError(f"snap must be a distance of at least 0, not {snap!r}.")
    if domains is None:
        others = [name for name in shapes.columns if name != shapes.geometry.name]
        if len(others) > 1:
            raise OptionError(
                f"Say which column names the areas: domains is one of {listing(others)}."
            )
        shapes, domains = (
            (shapes, others[0]) if others else (shapes.assign(area=shapes.index), "area")
        )
    codes, labels = encode(as_table(shapes, "the polygons"), domains)
    refuse_too_many(len(labels))
    west, south, east, north = shapes.total_bounds
    distance = SNAP_SHARE * float(np.hypot(east - west, north - south)) if snap is None else snap
    geometries = shapes.geometry.to_numpy()
    left, right = shapely.STRtree(geometries).query(geometries, "dwithin", distance=distance)
    return codes[left], codes[right], labels


def row_standardised(weights: FloatArray, labels: pd.Index) -> FloatArray:
    """Each row over its sum; an island keeps its zeros."""
    sums = weights.sum(axis=1, keepdims=True)
    if len(islands := labels[sums[:, 0] == 0]):
        warn(
            f"No neighbour for {counted(len(islands), 'area')} ({listing(islands)}): they borrow from none."
        )
    return weights / np.where(sums > 0, sums, 1)


def proximity(
    x: Any,
    domains: Columns | None = None,
    areas: Sequence[Any] | None = None,
    snap: float | None = None,
) -> pd.DataFrame:
    """A row-standardised matrix of neighbours, labelled on both axes.

    Args:
        x: A two-column table of neighbouring pairs, or a GeoDataFrame of polygons.
        domains: The polygons' column of labels. Polygons with one label are one area.
        areas: The areas to keep. One that `x` lacks is an island.
        snap: Polygons within this distance touch. The default is a millionth of the map's diagonal.
    """
    if hasattr(x, "geometry") and hasattr(x, "total_bounds"):
        left, right, labels = _touching(x, domains, snap)
    else:
        edges = as_table(x if isinstance(x, pd.DataFrame) else pd.DataFrame(x), "the neighbours")
        if edges.shape[1] != 2:
            raise DataError(f"A list of neighbours has two columns, not {edges.shape[1]}.")
        both = pd.concat([edges.iloc[:, 0], edges.iloc[:, 1]], ignore_index=True).to_frame(
            edges.columns[0]
        )
        both.attrs = edges.attrs
        codes, labels = encode(both, [edges.columns[0]])
        left, right = codes.reshape(2, -1)
    if areas is not None:
        kept = Labels.of(areas, column=labels.column, source="areas")
        place, labels = kept.locate(labels), kept
        left, right = place[left], place[right]
    refuse_too_many(len(labels))
    weights = np.zeros((len(labels),) * 2)
    pairs = (left >= 0) & (right >= 0) & (left != right)
    weights[left[pairs], right[pairs]] = weights[right[pairs], left[pairs]] = 1
    return pd.DataFrame(row_standardised(weights, labels.values), labels.values, labels.values)


def _labelled(matrix: pd.DataFrame) -> tuple[FloatArray, Labels]:
    """A file's matrix has its row labels in its first column, or only a header."""
    source = str(matrix.attrs.get("source", "cor_matrix"))
    if matrix.shape[1] == matrix.shape[0] + 1:
        matrix = matrix.set_index(matrix.columns[0])
    columns = Labels.of(matrix.columns, column="its columns", source=source)
    unnamed = isinstance(matrix.index, pd.RangeIndex) and matrix.index.start == 0
    if (
        unnamed
        and matrix.shape[0] == matrix.shape[1]
        and set(map(label_text, matrix.index)) != set(columns.texts)
    ):
        matrix = matrix.set_axis(matrix.columns)
    rows = Labels.of(matrix.index, column="its rows", source=source)
    rows.require(columns)
    return matrix.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)[
        :, columns.require(rows)
    ], rows


def matched_neighbours(
    matrix: Any, labels: Labels, sampled: BoolArray, *, sampled_only: bool
) -> Neighbours:
    """Put a proximity matrix in the areas' order. Only an array without labels goes by position."""
    if matrix is None or np.ndim(matrix) != 2:
        raise OptionError("correlation='spatial' needs cor_matrix; `proximity` makes one.")
    refuse_too_many(len(matrix))
    if isinstance(matrix, pd.DataFrame):
        weights, own = _labelled(matrix)
        at = labels.require(
            own, "Take those areas out of the matrix, as proximity(areas=...) does."
        )
        own.require(
            replace(labels, values=labels.values[sampled]), "Add those areas to the matrix."
        )
    else:
        weights = np.asarray(matrix, dtype=float)
        at = np.arange(sampled.size) if len(weights) == sampled.size else np.flatnonzero(sampled)
        if weights.shape != (at.size, at.size):
            raise DataError(
                "cor_matrix needs a row and a column for each area, or each sampled one."
            )
    if (
        not (np.isfinite(weights) & (weights >= 0)).all()
        or weights.diagonal().any()
        or not weights.any()
    ):
        raise DataError(
            "cor_matrix must hold numbers of at least 0, some above 0, and 0 on its diagonal."
        )
    kept = [k for k in np.argsort(at) if sampled[at[k]] or not sampled_only]
    cut, weights = len(kept) < at.size, weights[np.ix_(kept, kept)]
    if cut:
        weights = row_standardised(weights, labels.values[at[kept]])
    elif (np.abs(weights.sum(axis=1) - 1) > 1e-3)[weights.any(axis=1)].any():
        warn(
            "The rows of cor_matrix do not add up to 1. It is used as it is; rho is then hard to read."
        )
    return Neighbours(sparse.csr_array(weights), np.isin(np.arange(sampled.size), at[kept]))


def _is_plain_column(index: Labels, areas: Labels, known: BoolArray) -> bool:
    """Whether a Series has only its table's row numbers for an index."""
    if not pd.api.types.is_integer_dtype(index.values):
        return False
    return bool((areas.locate(index)[known] < 0).any() or (index.locate(areas) < 0).any())


def spatialcor_tests(direct: pd.Series | Sequence[float], cor_matrix: Any) -> pd.DataFrame:
    """Moran's I and Geary's C, with one-sided p-values under randomisation (Cliff and Ord 1981).

    Args:
        direct: The direct estimates, by label; or a plain column, in the order of the matrix's
            rows. Areas without one are left out.
        cor_matrix: The proximity matrix.
    """
    values = pd.Series(direct, dtype=float)
    labels = Labels.of(values.index, column="its index", source="direct")
    known = values.notna().to_numpy()
    matrix = cor_matrix
    if isinstance(cor_matrix, pd.DataFrame):
        weights, own = _labelled(cor_matrix)
        if not isinstance(direct, pd.Series) or (
            direct.index.name is None and _is_plain_column(labels, own, known)
        ):
            matrix = weights
            warn(
                "direct has no labels, so its values are taken to be in the order of the matrix: "
                f"{listing(own.values, most=3)}. To match them by label, index them by area."
            )
    w = matched_neighbours(matrix, labels, known, sampled_only=True).w
    z = (values - values.mean()).to_numpy()[known]
    rows = w.sum(axis=1)
    columns = w.sum(axis=0)
    squares = float(z @ z)
    n = int((rows > 0).sum())
    s0 = w.sum()
    s1 = ((w + w.T) ** 2).sum() / 2
    s2 = ((rows + columns) ** 2).sum()
    if n < 4 or not squares:
        raise DataError("The tests need four areas with neighbours, and values that vary.")
    kurtosis = z.size * (z**4).sum() / squares**2
    product = z @ (w @ z)
    moran, expected = n / s0 * product / squares, -1 / (n - 1)
    spread = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * s0**2) - kurtosis * (
        (n * n - n) * s1 - 2 * n * s2 + 6 * s0**2
    )
    moran_z = (moran - expected) / np.sqrt(
        spread / ((n - 1) * (n - 2) * (n - 3) * s0**2) - expected**2
    )
    geary = (n - 1) / (2 * s0) * ((rows + columns) @ z**2 - 2 * product) / squares
    spread = (n - 1) * s1 * (n * n - 3 * n + 3 - (n - 1) * kurtosis) + s0**2 * (
        n * n - 3 - (n - 1) ** 2 * kurtosis
    )
    spread -= (n - 1) * s2 * (n * n + 3 * n - 6 - (n * n - n + 2) * kurtosis) / 4
    geary_z = (1 - geary) / np.sqrt(spread / (n * (n - 2) * (n - 3) * s0**2))
    table = {"statistic": [moran, geary], "p_value": ndtr([-moran_z, -geary_z])}
    return pd.DataFrame(table, index=["Moran's I", "Geary's C"])
