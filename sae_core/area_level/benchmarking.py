"""Adjusting a Fay-Herriot model's estimates, so that they add up to a national target."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from sae_core.area_level.results import (
    BENCHMARKED_COLUMN,
    MODEL_COLUMN,
    AdjustmentName,
    Benchmarking,
    FhResult,
    require_fh,
)
from sae_core.arrays import FloatArray
from sae_core.benchmarking import BENCHMARK_TYPES, adjusted
from sae_core.data.columns import numbers
from sae_core.data.labels import Labels
from sae_core.errors import DataError, OptionError, listing, warn
from sae_core.options import is_number, one_of
from sae_core.results import Level, Result, labels_of
from sae_core.stages import keeps_warnings

Shares: TypeAlias = str | pd.Series | Mapping[Hashable, float] | Sequence[float] | FloatArray


def _is_by_label(share: pd.Series, table: pd.DataFrame, labels: Labels) -> bool:
    """Whether a Series is indexed by area, or by the rows of the model's table.

    Areas numbered from 0 have the same index as the rows, so the index alone cannot always tell.
    """
    if share.index.has_duplicates:
        return not share.index.equals(table.index)
    positions = Labels.of(share.index, column=labels.column, source="share").locate(labels)
    fits_rows = (
        table.index.is_unique and len(share) == len(table) and share.index.isin(table.index).all()
    )
    if not fits_rows:
        return True
    if (positions < 0).any():
        return False

    # It fits both. Its index's name may say which; or it may be a multiple of the table's column.
    if share.index.name is not None:
        return bool(share.index.name != table.index.name or share.index.name == labels.column)
    in_rows = share.reindex(table.index).to_numpy(dtype=float)
    if share.name in table and pd.api.types.is_numeric_dtype(table[share.name]):
        column = table[share.name].to_numpy(dtype=float)
        if np.allclose(in_rows * column.sum(), column * in_rows.sum(), rtol=1e-9, atol=0):
            return False
    if not np.array_equal(in_rows, share.to_numpy(dtype=float)[positions]):
        warn(
            "The index of share could be the areas' labels or the table's rows, which are in another "
            "order. It is taken for the labels; for the rows, give the column's name."
        )
    return True


def _shares_in_order(share: Shares, table: pd.DataFrame, labels: Labels) -> FloatArray:
    """Each area's share, in the order of the table's rows."""
    if isinstance(share, str):
        return numbers(table, share)
    if isinstance(share, Mapping) or (
        isinstance(share, pd.Series) and _is_by_label(share, table, labels)
    ):
        given = Labels.of(share.keys(), column=labels.column, source="share")
        share = np.array([value for _, value in share.items()])[given.require(labels)]
    elif isinstance(share, pd.Series) and not share.index.equals(table.index):
        share = share.reindex(table.index)
    shares = pd.to_numeric(np.ravel(np.array(share, dtype=object)), errors="coerce").astype(float)
    if shares.size != len(labels) or not np.isfinite(shares).all():
        raise DataError("share must give every area a number: as a column's name, or by label.")
    return shares


def _parts_of_gap(level: Level, adjustment: AdjustmentName) -> FloatArray:
    """What each area's move is in proportion to."""
    if adjustment != "MSE_adj":
        return BENCHMARK_TYPES[adjustment](level.estimates[MODEL_COLUMN].to_numpy())
    mse = level.standard_errors[MODEL_COLUMN].to_numpy() ** 2
    if np.isnan(mse).any():
        lacking = level.estimates.index[np.isnan(mse)]
        raise DataError(f"MSE_adj needs an MSE for {listing(lacking)}.")
    return mse


@keeps_warnings
def benchmark(
    result: Result, benchmark: float, share: Shares, type: AdjustmentName = "raking"
) -> FhResult:
    """Adjust a Fay-Herriot model's estimates, so that their share-weighted sum is a target.

    Args:
        result: A fit of `fh`.
        benchmark: The target.
        share: Each area's share of the population: a column of the data, or numbers by label.
        type: raking, ratio or MSE_adj.

    Returns:
        The same result with the further column `FH_bench`, which has no MSE of its own.

    Example:
        >>> import sae_core as sae
        >>> import pandas as pd
        >>> areas = pd.DataFrame({"area": list("abcdefgh"), "x": [1, 2, 3, 4, 5, 6, 7, 8]})
        >>> areas["income"] = [12, 11, 17, 15, 22, 19, 26, None]
        >>> areas["variance"] = [1, 4, 2, 1, 4, 2, 1, None]
        >>> result = sae.fh("income ~ x", "variance", areas.assign(share=1 / 8), "area")
        >>> sae.benchmark(result, 20, "share").estimates.mean().round(1).to_dict()
        {'Direct': 17.4, 'FH': 18.5, 'FH_bench': 20.0}
    """
    result = require_fh(result, "benchmark")
    level = result.levels[0]
    adjustment = one_of("type", type, AdjustmentName)
    shares = _shares_in_order(share, result.areas.table, labels_of(result))
    if not is_number(benchmark) or (shares < 0).any() or not shares.any():
        raise OptionError("benchmark must be one number, and the shares at least 0.")
    if abs(shares.sum() - 1) > 1e-6:
        warn(f"The shares add up to {shares.sum():.6g}, not 1; the target is their weighted sum.")
    moved = adjusted(
        values=level.estimates[MODEL_COLUMN].to_numpy(),
        parts=_parts_of_gap(level, adjustment),
        shares=shares,
        groups=np.zeros(shares.size, dtype=np.int64),
        targets=np.array([benchmark]),
    )
    low, high = result.ranges[MODEL_COLUMN]
    # Written so, the comparison also catches missing values.
    outside = ~((moved >= low) & (moved <= high))
    if outside.any():
        warn(f"FH_bench leaves the estimate's range in {listing(level.estimates.index[outside])}.")
    level = replace(
        level,
        estimates=level.estimates.assign(**{BENCHMARKED_COLUMN: moved}),
        mse=None if level.mse is None else level.mse.assign(**{BENCHMARKED_COLUMN: np.nan}),
    )
    return replace(
        result,
        levels=(level,),
        benchmarking=Benchmarking(benchmark=benchmark, share=shares, type=adjustment),
        notes=(*result.notes, "FH_bench has no MSE: that of FH is not its own."),
    )
