"""An area model's figures from which a withheld direct estimate could be worked out.

A group's direct estimate is a weighted mean of its areas'. Less the published ones, it gives the mean
of the withheld ones, so those must together rest on as much as any published figure. An estimate that
is benchmarked to the survey adds up to such a mean too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sae_core.area_level.groupings import Grouping
from sae_core.area_level.results import BENCHMARKED_COLUMN, FhResult
from sae_core.arrays import BoolArray, FloatArray, IntArray
from sae_core.data.labels import combine
from sae_core.report.methods import DIRECT
from sae_core.report.withholding import Rules


@dataclass(frozen=True, kw_only=True)
class Sizes:
    """Each area's survey rows and census households, as parts of the fewest that may be published.

    A size that is not known, or has no limit, is infinite.
    """

    rows: FloatArray
    households: FloatArray

    @classmethod
    def of(cls, result: FhResult, rules: Rules) -> Self:
        level = result.area_level

        def parts(counts: pd.Series | None, fewest: int | None) -> FloatArray:
            if counts is None or fewest is None:
                return np.full(len(level.estimates), np.inf)
            return counts.to_numpy(dtype=float) / fewest

        return cls(
            rows=parts(level.n_sample, rules.fewest_for_response),
            households=parts(level.n_population, rules.min_households),
        )

    @property
    def too_small(self) -> BoolArray:
        """Marks the areas whose direct estimate may not be published."""
        return _falls_short(self.rows, self.households)

    def too_few(self, sets: IntArray, counted: BoolArray) -> BoolArray:
        """By set of areas: whether it has `counted` ones, and those are too small even together."""

        def sums(values: FloatArray) -> FloatArray:
            return np.asarray(np.bincount(sets, np.where(counted, values, 0)), dtype=float)

        has_any = np.bincount(sets, counted) > 0
        return np.asarray(has_any & _falls_short(sums(self.rows), sums(self.households)))


def _falls_short(rows: FloatArray, households: FloatArray) -> BoolArray:
    # Three thirds may add up to a hair under 1.
    return np.minimum(rows, households) < 1 - 1e-9


def giving_away(
    table: pd.DataFrame, hidden: pd.Series, result: FhResult, rules: Rules
) -> pd.Series:
    """Marks the further rows of estimates.csv to blank, once the `hidden` ones are."""
    levels = [result.grouping(level.name) for level in result.levels]
    sums = sorted((x for x in levels if not x.are_areas), key=lambda x: -len(x.labels))
    adjustment = result.adjustment
    targets = None
    if adjustment is not None and adjustment.survey_weights is not None:
        targets = adjustment.regions
        sums.insert(0, targets)
    further = pd.Series(False, table.index)
    if not sums:
        return further

    def rows_of(groups: Grouping, marked: BoolArray) -> pd.Series:
        labels = np.array(groups.labels.texts, dtype=object)[marked]
        return (table["level"] == groups.labels.column) & table["domain"].isin(labels)

    sizes, sampled = Sizes.of(result, rules), result.areas.sampled
    is_direct = table["estimator"] == DIRECT
    unpublished = sampled
    if areas := next((x for x in levels if x.are_areas), None):
        unpublished = _with_companions(sampled & sizes.too_small, sampled, sums, sizes)
        further |= is_direct & rows_of(areas, unpublished)
    for groups, is_telling in zip(sums, _telling_groups(unpublished, sums, sizes), strict=True):
        if groups is not targets:
            further |= is_direct & rows_of(groups, is_telling)
            continue
        # The benchmarked figures within the group add up to its target, and those around it hold it.
        for level in levels:
            touches = np.bincount(level.of_area, is_telling[groups.of_area]) > 0
            further |= (table["indicator"] == BENCHMARKED_COLUMN) & rows_of(level, touches)
    return further & ~hidden & table["estimate"].notna()


def _with_companions(
    withheld: BoolArray, sampled: BoolArray, sums: Sequence[Grouping], sizes: Sizes
) -> BoolArray:
    """Withhold the next smallest samples of a group too: that costs less than the group's figures."""
    withheld = withheld.copy()
    alike, _ = combine([groups.of_area for groups in sums])
    by_size = np.lexsort((sizes.households, sizes.rows))
    while True:
        is_candidate = sampled & ~withheld & sizes.too_few(alike, withheld)[alike]
        candidates = by_size[is_candidate[by_size]]
        if not candidates.size:
            return withheld
        _, smallest = np.unique(alike[candidates], return_index=True)
        withheld[candidates[smallest]] = True


def _telling_groups(
    unpublished: BoolArray, sums: Sequence[Grouping], sizes: Sizes
) -> list[BoolArray]:
    """For each level in turn, the groups that would tell too much after those published so far.

    Published groups cut the unpublished areas into cells, and no sum or difference of their figures
    parts a cell. So it is enough that no cell within a published group is too small.
    """
    cells = np.zeros(unpublished.size, dtype=np.int64)
    is_covered = np.zeros(unpublished.size, dtype=bool)
    found = []
    for groups in sums:
        pieces, _ = combine([cells, groups.of_area])
        is_small = sizes.too_few(pieces, unpublished)[pieces] & unpublished
        # A small piece of a known cell is that cell less its other pieces.
        is_beside = is_covered & unpublished & (np.bincount(cells, is_small) > 0)[cells]
        is_telling = np.bincount(groups.of_area, is_small | is_beside) > 0
        is_published = ~is_telling[groups.of_area]
        cells, _ = combine([cells, np.where(is_published, groups.of_area + 1, 0)])
        is_covered |= is_published
        found.append(is_telling)
    return found
