"""Tests of spatial autocorrelation, in the notation of Cliff and Ord (1981)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from sae_core.area_level.proximity_matching import (
    LabelledMatrix,
    ProximityMatrix,
    matched_neighbours,
    weights_and_labels,
)
from sae_core.arrays import BoolArray, FloatArray
from sae_core.data.labels import Labels
from sae_core.errors import DataError, listing, warn


@dataclass(frozen=True, kw_only=True)
class _Sums:
    """All that both tests read, of the weights W and the centred values z.

    Attributes:
        n: The areas that have neighbours.
        s0: The sum of the weights.
        s1: Half the sum of the squares of W + W'.
        s2: The sum of the squares of each area's row sum plus its column sum.
        squares: z'z.
        products: z'Wz.
        squared_differences: The weighted sum of (z_i - z_j)².
        kurtosis: That of z.
    """

    n: int
    s0: float
    s1: float
    s2: float
    squares: float
    products: float
    squared_differences: float
    kurtosis: float

    @classmethod
    def of(cls, weights: sparse.csr_array, centred: FloatArray) -> Self:
        row_sums = weights.sum(axis=1)
        margins = row_sums + weights.sum(axis=0)
        with_neighbours = int((row_sums > 0).sum())
        squares = float(centred @ centred)
        if with_neighbours < 4 or squares == 0:
            raise DataError("The tests need four areas with neighbours, and values that vary.")
        products = centred @ (weights @ centred)
        return cls(
            n=with_neighbours,
            s0=weights.sum(),
            s1=((weights + weights.T) ** 2).sum() / 2,
            s2=(margins**2).sum(),
            squares=squares,
            products=products,
            squared_differences=margins @ centred**2 - 2 * products,
            kurtosis=centred.size * (centred**4).sum() / squares**2,
        )


def _moran(sums: _Sums) -> tuple[float, float]:
    """Moran's I, which rises with the correlation, and its p-value."""
    n = sums.n
    statistic = n / sums.s0 * sums.products / sums.squares
    expected = -1 / (n - 1)
    numerator = n * ((n * n - 3 * n + 3) * sums.s1 - n * sums.s2 + 3 * sums.s0**2)
    numerator -= sums.kurtosis * ((n * n - n) * sums.s1 - 2 * n * sums.s2 + 6 * sums.s0**2)
    variance = numerator / ((n - 1) * (n - 2) * (n - 3) * sums.s0**2) - expected**2
    return statistic, ndtr((expected - statistic) / np.sqrt(variance))


def _geary(sums: _Sums) -> tuple[float, float]:
    """Geary's C, which falls from 1 with the correlation, and its p-value."""
    n = sums.n
    statistic = (n - 1) / (2 * sums.s0) * sums.squared_differences / sums.squares
    numerator = (n - 1) * sums.s1 * (n * n - 3 * n + 3 - (n - 1) * sums.kurtosis)
    numerator += sums.s0**2 * (n * n - 3 - (n - 1) ** 2 * sums.kurtosis)
    numerator -= (n - 1) * sums.s2 * (n * n + 3 * n - 6 - (n * n - n + 2) * sums.kurtosis) / 4
    variance = numerator / (n * (n - 2) * (n - 3) * sums.s0**2)
    return statistic, ndtr((statistic - 1) / np.sqrt(variance))


def _has_row_numbers(index: Labels, areas: Labels, known: BoolArray) -> bool:
    """Whether a Series has only its table's row numbers for an index."""
    if not pd.api.types.is_integer_dtype(index.values):
        return False
    return bool((areas.locate(index)[known] < 0).any() or (index.locate(areas) < 0).any())


def spatialcor_tests(
    direct: pd.Series | Sequence[float], cor_matrix: ProximityMatrix
) -> pd.DataFrame:
    """Moran's I and Geary's C, with one-sided p-values under randomisation (Cliff and Ord 1981).

    Args:
        direct: The direct estimates, by label; or a plain column, in the order of the matrix's
            rows. Areas without one are left out.
        cor_matrix: The proximity matrix.

    Returns:
        A row for each test, with its `statistic` and `p_value`. A small p-value says that neighbours
        are alike.

    Example:
        >>> import sae_core as sae
        >>> import pandas as pd
        >>> in_a_row = sae.proximity([(area, area + 1) for area in range(7)])
        >>> sae.spatialcor_tests(pd.Series([1, 2, 2, 4, 5, 7, 6, 9]), in_a_row).round(3)
                   statistic  p_value
        Moran's I      0.657    0.012
        Geary's C      0.203    0.006
    """
    values = pd.Series(direct, dtype=float)
    labels = Labels.of(values.index, column="its index", source="direct")
    known = values.notna().to_numpy()
    matrix = cor_matrix
    if isinstance(cor_matrix, LabelledMatrix):
        weights, own = weights_and_labels(cor_matrix)
        if not isinstance(direct, pd.Series) or (
            direct.index.name is None and _has_row_numbers(labels, own, known)
        ):
            matrix = weights
            warn(
                "direct has no labels, so its values are taken to be in the order of the matrix: "
                f"{listing(own.values, most=3)}. To match them by label, index them by area."
            )
    neighbours = matched_neighbours(matrix, labels, known, sampled_only=True)
    sums = _Sums.of(neighbours.weights, (values - values.mean()).to_numpy()[known])
    return pd.DataFrame(
        [_moran(sums), _geary(sums)],
        index=["Moran's I", "Geary's C"],
        columns=["statistic", "p_value"],
    )
