"""Adjusting estimates so that they add up to targets (Datta, Ghosh, Steorts and Maples 2011)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self, TypeAlias

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.columns import as_table, numbers
from sae_core.data.labels import Labels, encode
from sae_core.errors import DataError, OptionError, listing
from sae_core.options import choose, is_number, named

BENCHMARKABLE = ("Mean", "Head_Count")

BenchmarkType = Literal["ratio", "raking", "ratio_complement"]
# Indicators whose targets the survey gives; national targets by indicator; or a table of targets.
BenchmarkTargets: TypeAlias = (
    Sequence[str] | Mapping[str, float | Sequence[object]] | pd.Series | pd.DataFrame | None
)

# Each type spreads the gap to the target over the areas in proportion to something.
Spreading = Callable[[FloatArray], FloatArray]


def _evenly(values: FloatArray) -> FloatArray:
    return np.ones(values.shape)


def _by_value(values: FloatArray) -> FloatArray:
    return values


def _by_complement(values: FloatArray) -> FloatArray:
    return 1 - values


BENCHMARK_TYPES: dict[str, Spreading] = {
    "ratio": _by_value,
    "raking": _evenly,
    "ratio_complement": _by_complement,
}


def adjusted(
    values: FloatArray, parts: FloatArray, shares: FloatArray, groups: IntArray, targets: FloatArray
) -> FloatArray:
    """Values whose share-weighted sum in each group is its target; each moves as its part.

    `shares` add up to 1 in each group. A group whose parts add up to 0, such as one without any poor
    under the ratio type, cannot be moved: its values are missing.
    """
    gaps = targets - np.bincount(groups, shares * values, targets.size)
    room = np.bincount(groups, shares * parts, targets.size)
    return values + parts * (gaps / np.where(room != 0, room, np.nan))[groups]


def adjusted_within(
    values: FloatArray,
    parts: FloatArray,
    shares: FloatArray,
    groups: IntArray,
    targets: FloatArray,
    bounds: tuple[float, float],
) -> FloatArray:
    """As `adjusted`; but a value that would pass a bound stops there, and the others move further."""
    moved = adjusted(values, parts, shares, groups, targets)
    is_stopped = np.zeros(values.size, dtype=bool)
    while True:
        inside = moved.clip(*bounds)
        passed = np.isfinite(moved) & (inside != moved)
        if not passed.any():
            return moved
        is_stopped |= passed
        again = adjusted(inside, np.where(is_stopped, 0, parts), shares, groups, targets)
        # A target on the bound leaves no value free to move.
        moved = np.where(np.isnan(again), inside, again)


@dataclass(frozen=True)
class Benchmark:
    """The argument `benchmark`, checked.

    Attributes:
        indicators: Those to adjust.
        spreading: Gives each area's part of the gap to its target, from the estimates.
        level: The columns whose groups have a target each; none for the whole country.
        given: The level's columns and one of targets per indicator; None if the survey gives them.
    """

    indicators: tuple[str, ...]
    spreading: Spreading
    level: tuple[str, ...]
    given: pd.DataFrame | None

    @classmethod
    def of(cls, benchmark: object, kind: str, level: Sequence[str]) -> Self:
        """From indicator names, named national numbers, or a table of targets by level."""
        given = table_of_targets(benchmark, level)
        if given is not None:
            names: object = [name for name in given.columns if name not in level]
        else:
            names = [benchmark] if isinstance(benchmark, str) else benchmark
        if not isinstance(names, Sequence) or not names:
            raise OptionError("benchmark must list Mean or Head_Count, or give their targets.")
        indicators = [named("benchmark", name, *BENCHMARKABLE) for name in names]
        if given is not None:
            given = given.rename(columns=dict(zip(names, indicators, strict=True)))
        return cls(
            indicators=tuple(dict.fromkeys(indicators)),
            spreading=choose("benchmark_type", kind, BENCHMARK_TYPES),
            level=tuple(level),
            given=given,
        )

    def given_targets(self, groups: Labels, *, of_region: bool) -> dict[str, FloatArray]:
        """Each indicator's external targets, by group; missing where the table has none.

        If the groups are `of_region`, the table may hold other regions' too.
        """
        assert self.given is not None
        # Without a level, the one row is that of the one group, the country.
        group_of_row = np.zeros(1, dtype=np.int64)
        if self.level:
            codes, labels = encode(self.given, self.level)
            if len(labels) < codes.size:
                twice = listing(labels.values[np.bincount(codes) > 1])
                raise DataError(f"{labels.source} has several targets for {twice}. Keep one.")
            group_of_row = (groups.locate(labels) if of_region else groups.require(labels))[codes]
        is_used = group_of_row >= 0
        targets: dict[str, FloatArray] = {}
        for name in self.indicators:
            column = numbers(self.given, name, allow_missing=True)
            targets[name] = np.full(len(groups), np.nan)
            targets[name][group_of_row[is_used]] = column[is_used]
        rates = targets.get("Head_Count")
        if rates is not None and ((rates < 0) | (rates > 1)).any():
            raise DataError("benchmark: a target for Head_Count is a fraction, between 0 and 1.")
        return targets


def table_of_targets(benchmark: object, level: Sequence[str]) -> pd.DataFrame | None:
    """Targets in any of their forms as one table; None if the argument holds none."""
    if isinstance(benchmark, pd.Series):
        benchmark = benchmark.to_dict()
    if isinstance(benchmark, Mapping):
        benchmark = _mapping_as_table(benchmark, level)
    if not isinstance(benchmark, pd.DataFrame):
        return None
    table = as_table(benchmark, "benchmark")
    if not level and len(table) > 1:
        raise OptionError("benchmark has several rows: name their column, benchmark_level.")
    return table


def _mapping_as_table(targets: Mapping[str, object], level: Sequence[str]) -> pd.DataFrame:
    """A mapping holds one national number for each indicator, or the columns of a table."""
    if all(map(is_number, targets.values())):
        if level:
            raise OptionError(
                f"benchmark: with benchmark_level, give a table with the column {listing(level)}"
                " and a column of targets for each indicator."
            )
        return pd.DataFrame([targets])
    try:
        return pd.DataFrame(dict(targets))
    except (ValueError, TypeError):
        raise OptionError(
            "benchmark must give each indicator one finite number, or a column of a table."
        ) from None
