"""The groups that a run reports, and where each one's households meet.

Groups of all levels share one numbering. A group *inside* one domain is whole in that domain's
block. One that spans domains, or lies in a domain large enough to be split, is either *pooled* (its
rows are copied to a block of its own) or *merged* from the blocks' sums and histograms. These
choices never depend on the size of blocks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from sae_core.arrays import BoolArray, FloatArray, IntArray
from sae_core.data.census import DOMAIN, LARGEST_WHOLE_DOMAIN, Census, Part, Rows, block_bounds
from sae_core.data.labels import combine
from sae_core.data.totals import Cells
from sae_core.indicators.measures import Measures

# Above this a group's histogram is as good as its sorted incomes, and costs no copy of its rows.
LARGEST_POOLED = 10_000
INSIDE, POOLED, MERGED = range(3)


def _groups_of_cells(cells: Cells, fields: Sequence[str], offsets: IntArray) -> IntArray:
    """Each cell's group at the first level, then each one's at the second, and so on."""
    return np.concatenate([cells.codes[field] + offsets[k] for k, field in enumerate(fields)])


@dataclass(frozen=True, kw_only=True)
class Groups:
    """Facts about every group.

    Attributes:
        fields: The census field of each level.
        offsets: Level k has the numbers `offsets[k]` to `offsets[k + 1]`.
        rows: Each group's households.
        weight: The sum of their weights.
        effective_rows: Kish's number of equal households that would vary as much.
        unweighted: Whether all its weights are 1.
        one_effect: Whether all its households share their random effects.
        place: `INSIDE`, `POOLED` or `MERGED`.
    """

    fields: tuple[str, ...]
    offsets: IntArray
    rows: IntArray
    weight: FloatArray
    effective_rows: FloatArray
    unweighted: BoolArray
    one_effect: BoolArray
    place: IntArray

    @classmethod
    def of(
        cls,
        cells: Cells,
        census: Census,
        fields: Sequence[str],
        finest_field: str,
        measures: Measures,
    ) -> "Groups":
        """Describe the groups of these levels, from the census's totals.

        `finest_field` is that of the smallest areas that have effects.
        """
        offsets = np.cumsum([0, *(len(census.labels[field]) for field in fields)])
        group = _groups_of_cells(cells, fields, offsets)

        def total(values: FloatArray | IntArray | BoolArray) -> FloatArray:
            return np.bincount(group, np.tile(values, len(fields)).astype(float)).astype(float)

        def has_one(codes: IntArray) -> BoolArray:
            pairs = combine([group, np.tile(codes, len(fields))])[1]
            return np.asarray(np.bincount(group[pairs]) == 1)

        domain = cells.codes[DOMAIN]
        rows = total(cells.rows)
        weight = total(cells.weight)
        one_domain = has_one(domain)
        inside = one_domain & (total(census.sizes[domain] > LARGEST_WHOLE_DOMAIN) == 0)
        # A user's function needs all of a group's incomes in one place, however many they are.
        pooled = bool(measures.custom) | (measures.any_ranked & (rows <= LARGEST_POOLED))
        return cls(
            fields=tuple(fields),
            offsets=offsets,
            rows=rows.astype(np.int64),
            weight=weight,
            effective_rows=weight**2 / total(cells.squared_weight),
            unweighted=total(cells.unequal) == 0,
            one_effect=one_domain & has_one(cells.codes[finest_field])
            if finest_field != DOMAIN
            else one_domain,
            place=np.select([inside, pooled], [INSIDE, POOLED], default=MERGED),
        )

    def of_cells(self, cells: Cells) -> IntArray:
        """Each cell's group at the first level, then each one's at the second, and so on."""
        return _groups_of_cells(cells, self.fields, self.offsets)

    def level(self, k: int) -> slice:
        """The numbers of level k's groups."""
        return slice(int(self.offsets[k]), int(self.offsets[k + 1]))

    @cached_property
    def is_merged(self) -> BoolArray:
        """Whether each group is put together from several blocks."""
        return np.asarray(self.place == MERGED)

    @property
    def merged(self) -> IntArray:
        """The numbers of the merged groups."""
        return np.flatnonzero(self.is_merged)

    def whole_among(self, groups: IntArray) -> IntArray:
        """Those of a block's groups that it finishes alone."""
        return groups[~self.is_merged[groups]]

    def counts(self, groups: IntArray) -> IntArray:
        """The rows of those groups whose quantiles follow the linear rule; 0 for weighted ones."""
        return np.where(self.unweighted[groups], self.rows[groups], 0)


@dataclass(frozen=True)
class Task:
    """A block. One of pooled rows reports only the groups of `pooled_level`."""

    part: Part
    pooled_level: int | None = None


def _destinations(blocks: dict[str, IntArray], rows: Rows) -> list[IntArray]:
    return [block[rows[field]] for field, block in blocks.items()]


def tasks_for(census: Census, groups: Groups) -> list[Task]:
    """The census's own blocks, then those of pooled rows."""
    # For each level with pooled groups, the new block of each group, or -1; and each block's level.
    blocks: dict[str, IntArray] = {}
    levels: list[int] = []
    for k, field in enumerate(groups.fields):
        pooled = groups.place[groups.level(k)] == POOLED
        if pooled.any():
            sizes = groups.rows[groups.level(k)][pooled]
            bounds = block_bounds(sizes, census.block_rows, split=False)
            blocks[field] = np.full(pooled.size, -1)
            blocks[field][pooled] = len(levels) + np.searchsorted(bounds, np.cumsum(sizes)) - 1
            levels += [k] * (bounds.size - 1)
    tasks = [Task(part) for part in census.parts] if (groups.place != POOLED).any() else []
    if levels:
        parts = census.shelf.regroup(census.parts, partial(_destinations, blocks), len(levels))
        tasks += [Task(part, level) for part, level in zip(parts, levels, strict=True)]
    return tasks
