"""Adjusting estimates so that they add up to targets (Datta, Ghosh, Steorts and Maples 2011)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.columns import as_table, numbers
from sae_core.data.labels import Labels, encode
from sae_core.errors import DataError, OptionError, listing
from sae_core.options import choose, is_number

BENCHMARKABLE = {name: name for name in ("Mean", "Head_Count")}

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
    """Values whose share-weighted sum in each group is its target; each moves as its part."""
    gaps = targets - np.bincount(groups, shares * values, targets.size)
    room = np.bincount(groups, shares * parts, targets.size)
    return values + parts * (gaps / np.where(room != 0, room, np.nan))[groups]


@dataclass(frozen=True)
class Benchmark:
    """The argument `benchmark`, checked. `given` is None where the survey supplies the targets."""

    indicators: tuple[str, ...]
    spreading: Spreading
    level: tuple[str, ...]
    given: pd.DataFrame | None

    @classmethod
    def of(cls, benchmark: Any, kind: str, level: Sequence[str]) -> "Benchmark":
        """From indicator names, named national numbers, or a table of targets by level."""
        if isinstance(benchmark, pd.Series):
            benchmark = benchmark.to_dict()
        if isinstance(benchmark, Mapping) and not all(map(is_number, benchmark.values())):
            benchmark = _table_of(benchmark)
        if isinstance(benchmark, Mapping):
            if level:
                raise OptionError(
                    f"benchmark: with benchmark_level, give a table with the column {listing(level)}"
                    " and a column of targets for each indicator."
                )
            benchmark = pd.DataFrame([benchmark])
        given = None
        if isinstance(benchmark, pd.DataFrame):
            given = as_table(benchmark, "benchmark")
            if not level and len(given) > 1:
                raise OptionError("benchmark has several rows: name their column, benchmark_level.")
            benchmark = [name for name in given.columns if name not in level]
        names = [benchmark] if isinstance(benchmark, str) else benchmark
        if not isinstance(names, Sequence) or not names:
            raise OptionError("benchmark must list Mean or Head_Count, or give their targets.")
        indicators = [choose("benchmark", name, BENCHMARKABLE) for name in names]
        if given is not None:
            given = given.rename(columns=dict(zip(names, indicators, strict=True)))
        spreading = choose("benchmark_type", kind, BENCHMARK_TYPES)
        return cls(tuple(dict.fromkeys(indicators)), spreading, tuple(level), given)

    def given_targets(self, groups: Labels, *, of_region: bool) -> dict[str, FloatArray]:
        """Each indicator's external targets, by group; missing where the table has none.

        If the groups are `of_region`, the table may hold other regions' too.
        """
        assert self.given is not None
        at = np.zeros(1, dtype=np.int64)
        if self.level:
            codes, labels = encode(self.given, self.level)
            if len(labels) < codes.size:
                twice = listing(labels.values[np.bincount(codes) > 1])
                raise DataError(f"{labels.source} has several targets for {twice}. Keep one.")
            at = (groups.locate(labels) if of_region else groups.require(labels))[codes]
        targets = {name: np.full(len(groups), np.nan) for name in self.indicators}
        for name, values in targets.items():
            values[at[at >= 0]] = numbers(self.given, name, allow_missing=True)[at >= 0]
        rates = targets.get("Head_Count", np.zeros(0))
        if ((rates < 0) | (rates > 1)).any():
            raise DataError("benchmark: a target for Head_Count is a fraction, between 0 and 1.")
        return targets


def _table_of(columns: Mapping[str, Any]) -> pd.DataFrame:
    try:
        return pd.DataFrame(dict(columns))
    except (ValueError, TypeError):
        raise OptionError(
            "benchmark must give each indicator one finite number, or a column of a table."
        ) from None
