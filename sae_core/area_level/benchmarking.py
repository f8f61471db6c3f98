"""Adjusting a Fay-Herriot model's estimates, so that they add up to targets."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from sae_core.area_level.adjustment import Adjustment
from sae_core.area_level.groupings import Grouping, is_total, populations_of
from sae_core.area_level.results import (
    BENCHMARKED_COLUMN,
    MODEL_COLUMN,
    AdjustmentName,
    Benchmarking,
    FhResult,
    require_fh,
)
from sae_core.arrays import FloatArray
from sae_core.benchmarking import BENCHMARK_TYPES, Spreading
from sae_core.data.census import EVERYONE
from sae_core.data.columns import Columns, as_table, column_key, column_list, numbers
from sae_core.data.labels import JOINT, ByLabel, Labels, label_text, one_row_each
from sae_core.design_based.result import DirectResult
from sae_core.errors import DataError, OptionError, listing, phrase, warn
from sae_core.indicators.catalogue import TOTALS, indicator_of
from sae_core.options import is_number, one_of
from sae_core.parallel import one_thread
from sae_core.results import Level, Result, labels_of
from sae_core.stages import keeps_warnings

SURVEY = "survey"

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


def _spreading(level: Level, adjustment: AdjustmentName) -> Spreading:
    """What each area's move is in proportion to."""
    if adjustment != "MSE_adj":
        return BENCHMARK_TYPES[adjustment]
    mse = level.standard_errors[MODEL_COLUMN].to_numpy() ** 2
    if np.isnan(mse).any():
        lacking = level.estimates.index[np.isnan(mse)]
        raise DataError(f"MSE_adj needs an MSE for {listing(lacking)}.")
    return partial(_whatever_the_estimates, mse)


def _whatever_the_estimates(parts: FloatArray, estimates: FloatArray) -> FloatArray:
    return parts


def _regions(result: FhResult, share: Shares | None, columns: tuple[str, ...]) -> Grouping:
    areas = result.areas
    if share is None:
        return Grouping.of(areas, columns, populations_of(areas, result.spec.population))
    shares = _shares_in_order(share, areas.table, areas.labels)
    if (shares < 0).any() or not shares.any():
        raise OptionError("The shares must be at least 0, and some above it.")
    if columns:
        return Grouping.of(areas, columns, None if is_total(areas) else shares)
    # As in emdi, one target is the sum under the shares as they are.
    if abs(shares.sum() - 1) > 1e-6:
        warn(f"The shares add up to {shares.sum():.6g}, not 1; the target is their weighted sum.")
    return replace(Grouping.of(areas, (), None), weights=shares)


def _given_targets(benchmark: object, regions: Grouping, columns: tuple[str, ...]) -> FloatArray:
    """By region; missing for one that has none."""
    if not columns:
        if not is_number(benchmark):
            raise OptionError(
                f"benchmark must be one number, or {SURVEY!r}; or else give its level."
            )
        return np.array([benchmark], dtype=float)
    if isinstance(benchmark, pd.DataFrame):
        table = as_table(benchmark, "benchmark")
        given = one_row_each(table, columns)
        keys = set(map(column_key, columns))
        others = [name for name in table.columns if column_key(name) not in keys]
        if len(others) != 1:
            raise OptionError(f"benchmark must have {listing(columns)}, and one column of targets.")
        values = numbers(table, others[0], allow_missing=True)
    elif isinstance(benchmark, Mapping | pd.Series):
        keys_given = [
            JOINT.join(map(label_text, x)) if isinstance(x, tuple) else x
            for x, _ in benchmark.items()
        ]
        given = Labels.of(keys_given, column=regions.labels.column, source="benchmark")
        table = as_table(pd.DataFrame({"target": [x for _, x in benchmark.items()]}), "benchmark")
        values = numbers(table, "target", allow_missing=True)
    else:
        raise OptionError(
            f"With a level, benchmark must give each group's target, or be {SURVEY!r}."
        )
    targets = np.full(len(regions.labels), np.nan)
    targets[regions.labels.require(given)] = values
    return targets


def _survey_weights(result: FhResult, regions: Grouping) -> FloatArray:
    """Each area's weight in its region's direct estimate: the survey's own, where that is known."""
    areas, direct = result.areas, result.spec.table.direct
    weights = regions.weights * areas.sampled
    if indicator_of(areas.response) in TOTALS:
        if not areas.sampled.all():
            warn(
                "The survey's totals are the sums over its sampled areas. They are right for the "
                "regions only if its weights stand for the unsampled areas too."
            )
        return weights
    if isinstance(direct, DirectResult) and _is_weighted(direct):
        weights = np.zeros(weights.size)
        weights[areas.labels.locate(labels_of(direct))] = direct.weight_sums.to_numpy()
        weights = weights * areas.sampled
    sums = np.bincount(regions.of_area, weights)
    scales = np.bincount(regions.of_area, regions.weights) / np.where(sums > 0, sums, np.inf)
    return np.asarray(weights * scales[regions.of_area])


def _is_weighted(direct: DirectResult) -> bool:
    """Without weights, a sample's size says nothing of its area's."""
    sizes = direct.levels[0].n_sample
    return sizes is None or not np.allclose(direct.weight_sums, sizes)


def _adjustment(
    result: FhResult,
    benchmark: object,
    regions: Grouping,
    columns: tuple[str, ...],
    name: AdjustmentName,
) -> Adjustment:
    weights = None
    if isinstance(benchmark, str) and benchmark.casefold() == SURVEY:
        weights = _survey_weights(result, regions)
        targets = regions.matrix_of(weights) @ result.areas.spread_out(result.areas.y, fill=0)
        targets = np.where(np.bincount(regions.of_area, weights) > 0, targets, np.nan)
    else:
        targets = _given_targets(benchmark, regions, columns)
    low, high = result.ranges[MODEL_COLUMN]
    means = targets / np.bincount(regions.of_area, regions.weights)
    if weights is None and ((means < low) | (means > high)).any():
        raise DataError(
            f"benchmark: a target lies outside the estimates' range, {low:g} to {high:g}."
        )
    return Adjustment(
        regions=regions,
        targets=targets,
        survey_weights=weights,
        spreading=_spreading(result.area_level, name),
        bounds=(low, high),
    )


def _warn_of(
    moved: FloatArray, estimates: FloatArray, adjustment: Adjustment, labels: Labels
) -> None:
    regions = adjustment.regions
    if (lacking := np.unique(regions.of_area[np.isnan(moved)])).size:
        warn(
            f"FH_bench is missing in {listing(regions.labels.values[lacking])}: there is no target, or "
            "no sampled area to give one, or the estimates there are all 0."
        )
    if (stopped := np.isin(moved, adjustment.bounds) & (moved != estimates)).any():
        warn(
            f"FH_bench would leave the estimate's range in {listing(labels.values[stopped])}. It stops "
            "at the bound there, and the other areas move further."
        )


def _with_column(level: Level, values: FloatArray, mse: FloatArray | None) -> Level:
    with_mse = None
    if level.mse is not None and mse is not None:
        with_mse = level.mse.assign(**{BENCHMARKED_COLUMN: np.where(np.isnan(values), np.nan, mse)})
    return replace(
        level, estimates=level.estimates.assign(**{BENCHMARKED_COLUMN: values}), mse=with_mse
    )


def adjusted(result: FhResult, adjustment: Adjustment) -> FhResult:
    """The result with the column `FH_bench` at every level."""
    estimates = result.area_level.estimates[MODEL_COLUMN].to_numpy()
    moved = adjustment.applied(estimates)
    _warn_of(moved, estimates, adjustment, result.areas.labels)

    groupings = [Grouping.of_areas(result.areas), *(result.grouping(x.name) for x in result.levels)]
    mses: Sequence[FloatArray | None] = [None] * len(groupings)
    if result.errors is not None:
        with one_thread():
            mses = result.errors.benchmarked_mse(groupings, adjustment)
    by_area, *levels = (
        _with_column(own, groups.figures(moved), mse)
        for own, groups, mse in zip(
            [result.area_level, *result.levels], groupings, mses, strict=True
        )
    )
    return replace(result, levels=tuple(levels), area_level=by_area, adjustment=adjustment)


@keeps_warnings
def benchmark(
    result: Result,
    benchmark: float | str | ByLabel | pd.DataFrame,
    share: Shares | None = None,
    type: AdjustmentName = "raking",
    level: Columns | None = None,
) -> FhResult:
    """Adjust a Fay-Herriot model's estimates, so that their weighted means meet targets.

    Args:
        result: A fit of `fh`.
        benchmark: The nation's target. With `level`, each group's: by label, or as a table with the
            level's columns and one more. "survey" takes the survey's own direct estimates. Given
            targets count as exact in the MSE, so do not give the survey's own as numbers.
        share: Each area's share of the population: a column of the data, or numbers by label.
            The default is from the fit's `population`.
        type: raking, ratio or MSE_adj.
        level: The column of the data whose groups have targets.

    Returns:
        The same result with the further column `FH_bench` at every level, and its MSE if the fit has one.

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
    name, columns = (
        one_of("type", type, AdjustmentName),
        tuple(x for x in column_list(level) if x != EVERYONE),
    )
    regions = _regions(result, share, columns)
    adjustment = _adjustment(result, benchmark, regions, columns, name)
    asked = Benchmarking(benchmark=SURVEY, share=regions.weights, type=name)
    notes = result.notes
    if adjustment.survey_weights is None:
        targets = pd.Series(adjustment.targets, regions.labels.values)
        asked["benchmark"] = targets if columns else float(targets.item())
        if result.errors is not None:
            notes = (*notes, phrase("The MSE of FH_bench takes the given targets to be exact."))
    if columns:
        asked["level"] = columns
    return replace(
        adjusted(result, adjustment), benchmarking=asked, notes=tuple(dict.fromkeys(notes))
    )
