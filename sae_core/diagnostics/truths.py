"""The true indicators of a validation's population, a block at a time.

Groups meet as in the engine (simulation/layout.py). One that is whole in a block is measured exactly,
and so are all means and rates. A merged group's ranked indicators come from its incomes in narrow
bins, each at the mean of its own households.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.census import DOMAIN, Census, Part, Rows
from sae_core.data.totals import cell_totals
from sae_core.diagnostics.keyed_draws import thinned
from sae_core.indicators.evaluation import SortedGroups
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import Threshold
from sae_core.parallel import spread
from sae_core.simulation.layout import INSIDE, POOLED, Groups, Task, tasks_for
from sae_core.trials.census import field_of

# Gives the incomes of a block's rows. A row's may not depend on the other rows.
Incomes: TypeAlias = Callable[[Rows], FloatArray]
TrueValues: TypeAlias = dict[str, pd.DataFrame]

# A line that depends on all incomes needs them in one place, so of more a random sample serves.
MOST_FOR_A_LINE = 1_000_000
# The bins of all merged groups together, if each group's incomes span so many doublings.
MOST_BINS = 2**20
DOUBLINGS = 8
# However many those groups are, a doubling has 2 to this power of bins: each is under 1% wide.
FEWEST_BITS = 7
# Of a float32 beyond its sign and exponent.
ALL_BITS = 23


class _Bins(NamedTuple):
    """The households of merged groups by bin. A key holds the group's number above the bin's."""

    keys: IntArray
    weights: FloatArray
    totals: FloatArray

    @classmethod
    def of(cls, groups: IntArray, y: FloatArray, weights: FloatArray, bits: int) -> "_Bins":
        """A bin is the incomes that share the leading `bits` of their digits."""
        with np.errstate(over="ignore"):
            bins = y.astype(np.float32).view(np.uint32) >> (ALL_BITS - bits)
        return cls(keys=groups << 32 | bins, weights=weights, totals=weights * y)

    @classmethod
    def added(cls, parts: Sequence["_Bins"]) -> "_Bins":
        keys, places = np.unique(np.concatenate([x.keys for x in parts]), return_inverse=True)
        return cls(
            keys=keys,
            weights=np.bincount(places, np.concatenate([x.weights for x in parts])).astype(float),
            totals=np.bincount(places, np.concatenate([x.totals for x in parts])).astype(float),
        )


NO_BINS = _Bins(keys=np.empty(0, dtype=np.int64), weights=np.empty(0), totals=np.empty(0))


class _Share(NamedTuple):
    """What one block adds to the columns of some groups."""

    groups: IntArray
    values: FloatArray


@dataclass(frozen=True, kw_only=True)
class Truths:
    """Measures any incomes of one census's households. `persons` is its column of `pop_weights`."""

    census: Census
    groups: Groups
    tasks: list[Task]
    persons: str | None
    threshold: Threshold
    measures: Measures

    @classmethod
    def of(
        cls,
        census: Census,
        levels: Sequence[tuple[str, ...]],
        *,
        persons: str | None,
        threshold: Threshold,
        measures: Measures,
    ) -> Self:
        """Decide once where each group's households meet."""
        fields = [field_of(columns) for columns in levels]
        cells = cell_totals(census, fields, weights=persons)
        groups = Groups.of(cells, census, fields, DOMAIN, measures)
        return cls(
            census=census,
            groups=groups,
            tasks=tasks_for(census, groups),
            persons=persons,
            threshold=threshold,
            measures=measures,
        )

    def under(self, incomes: Incomes) -> TrueValues:
        """By level: each group's indicators."""
        lines = self.threshold.fixed
        if lines is None:
            lines = self.threshold.lines(*incomes_for_a_line(self.census, incomes, self.persons))
        groups, measures = self.groups, self.measures
        values = np.zeros((groups.rows.size, len(measures.columns)))
        bins = NO_BINS
        order = _Order(truths=self, incomes=incomes, lines=lines)
        for shares, own_bins in spread(_measure_block, self.tasks, order, "truth"):
            for share in shares:
                values[share.groups] += share.values
            if own_bins.keys.size:
                bins = _Bins.added([bins, own_bins])
        if bins.keys.size:
            ranked = replace(
                measures, indicators=tuple(x for x in measures.indicators if not x.term)
            )
            merged, codes = np.unique(bins.keys >> 32, return_inverse=True)
            binned = SortedGroups(bins.totals / bins.weights, codes, merged.size)
            places = np.array([measures.names.index(name) for name in ranked.names])
            values[np.ix_(merged, places)] = binned.measure(bins.weights, lines, ranked)
        by_level = (self.census.labels[field] for field in groups.fields)
        return {
            labels.column: pd.DataFrame(values[groups.level(k)], labels.values, measures.names)
            for k, labels in enumerate(by_level)
        }


@dataclass(frozen=True, kw_only=True)
class _Order:
    truths: Truths
    incomes: Incomes
    lines: FloatArray


def _measure_block(task: Task, order: _Order) -> tuple[list[_Share], _Bins]:
    truths = order.truths
    groups, measures, line_column = truths.groups, truths.measures, truths.threshold.column
    rows = task.part.load()
    y = order.incomes(rows)
    weights = rows[truths.persons] if truths.persons else np.ones(y.size)
    is_pooled = task.pooled_level is not None
    shares, bins = [], [NO_BINS]

    def lines_of(chosen: IntArray) -> FloatArray:
        return rows[line_column][None, chosen] if line_column else order.lines

    for level, field in enumerate(groups.fields):
        if is_pooled and level != task.pooled_level:
            continue
        group = rows[field] + groups.offsets[level]
        if (whole := np.flatnonzero(groups.place[group] == (POOLED if is_pooled else INSIDE))).size:
            codes, own = pd.factorize(group[whole])
            values = SortedGroups(y[whole], codes, own.size).measure(
                weights[whole], lines_of(whole), measures, linear=bool(groups.unweighted.all())
            )
            shares.append(_Share(own, values))
        if (merged := np.flatnonzero(groups.is_merged[group])).size:
            shares.append(
                _additive_share(truths, group[merged], y[merged], weights[merged], lines_of(merged))
            )
            if measures.any_ranked:
                affordable = int(np.log2(MOST_BINS / DOUBLINGS / groups.merged.size))
                bits = max(affordable, FEWEST_BITS)
                bins.append(_Bins.of(group[merged], y[merged], weights[merged], bits))
    return shares, _Bins.added(bins)


def _additive_share(
    truths: Truths, group: IntArray, y: FloatArray, weights: FloatArray, lines: FloatArray
) -> _Share:
    """Each block divides by the whole group's weight, so that the blocks' shares add up."""
    codes, own = pd.factorize(group)
    values = np.zeros((own.size, len(truths.measures.columns)))
    for place, column in enumerate(truths.measures.columns):
        if column.additive:
            sums = np.bincount(codes, weights * column.terms(y, lines))
            values[:, place] = sums if column.total else sums / truths.groups.weight[own]
    return _Share(own, values)


@dataclass(frozen=True, kw_only=True)
class _Thinning:
    incomes: Incomes
    persons: str | None
    share: float


def _some_incomes(part: Part, thinning: _Thinning) -> FloatArray:
    rows = part.load()
    kept = thinned(rows, thinning.share)
    weights = rows[thinning.persons][kept] if thinning.persons else np.ones(kept.size)
    return np.array([thinning.incomes(rows)[kept], weights])


def incomes_for_a_line(
    census: Census, incomes: Incomes, persons: str | None
) -> tuple[FloatArray, FloatArray]:
    """The incomes and weights of all households, or of about `MOST_FOR_A_LINE` of them."""
    share = MOST_FOR_A_LINE / int(census.sizes.sum())
    thinning = _Thinning(incomes=incomes, persons=persons, share=share)
    y, weights = np.hstack(list(spread(_some_incomes, census.parts, thinning, "line")))
    return y, weights
