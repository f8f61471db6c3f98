"""The groups that a run reports, and where each one's households meet.

Groups of all levels share one numbering. A group *inside* one domain is whole in that domain's
block. One that spans domains, or lies in a domain large enough to be split, is either *pooled* (its
rows are copied to a block of its own) or *merged* from the blocks' sums and histograms. These
choices never depend on the size of blocks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sae_core.arrays import BoolArray, FloatArray, IntArray
from sae_core.data.census import DOMAIN, LARGEST_WHOLE_DOMAIN, Census, Part, Rows, block_bounds
from sae_core.data.labels import combine
from sae_core.data.totals import Cells
from sae_core.indicators.measures import Measures
from sae_core.simulation.scenario import Scenario

LARGEST_POOLED = 10_000
INSIDE, POOLED, MERGED = range(3)


@dataclass(frozen=True)
class Groups:
    """Facts about every group. Level k has the numbers `offsets[k]` to `offsets[k + 1]`."""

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
        subdomain: str | None,
        measures: Measures,
    ) -> "Groups":
        """Describe the groups of these levels, from the census's totals."""
        offsets = np.cumsum([0, *(len(census.labels[field]) for field in fields)])
        group = np.concatenate([cells.codes[x] + k for x, k in zip(fields, offsets, strict=False)])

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
        pooled = bool(measures.custom) | (measures.any_ranked & (rows <= LARGEST_POOLED))
        return cls(
            tuple(fields),
            offsets,
            rows.astype(np.int64),
            weight,
            weight**2 / total(cells.squared_weight),
            total(cells.unequal) == 0,
            one_domain & has_one(cells.codes[subdomain]) if subdomain else one_domain,
            np.where(inside, INSIDE, np.where(pooled, POOLED, MERGED)),
        )

    def level(self, k: int) -> slice:
        """The numbers of level k's groups."""
        return slice(int(self.offsets[k]), int(self.offsets[k + 1]))

    @property
    def merged(self) -> IntArray:
        """The numbers of the merged groups."""
        return np.flatnonzero(self.place == MERGED)


@dataclass(frozen=True)
class Task:
    """A block. One of pooled rows reports only the groups of `pooled_level`."""

    part: Part
    pooled_level: int | None = None


def _destinations(blocks: dict[str, IntArray], rows: Rows) -> list[IntArray]:
    return [block[rows[field]] for field, block in blocks.items()]


def tasks_for(census: Census, groups: Groups) -> list[Task]:
    """The census's own blocks, then those of pooled rows."""
    blocks, levels = {}, list[int]()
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
        tasks += map(Task, parts, levels)
    return tasks


@dataclass(frozen=True)
class Mixing:
    """How the effects add up in each group that has several: a row per (group, effect) pair."""

    groups: IntArray
    member: IntArray
    share: FloatArray
    areas: IntArray
    subareas: IntArray
    in_domain: IntArray
    domain_member: IntArray

    @classmethod
    def of(
        cls,
        groups: Groups,
        chosen: IntArray,
        cells: Cells,
        areas: IntArray,
        subareas: IntArray,
        subdomain: str | None,
    ) -> "Mixing":
        """For the `chosen` groups. `areas` and `subareas` give each cell's place in the survey."""
        levels = zip(groups.fields, groups.offsets, strict=False)
        group = np.concatenate([cells.codes[field] + offset for field, offset in levels])
        kept = np.flatnonzero(np.isin(group, chosen))
        member = np.searchsorted(chosen, group[kept])
        cell = kept % cells.rows.size
        domain = cells.codes[DOMAIN][cell]
        pair, one = combine([member, domain, cells.codes[subdomain or DOMAIN][cell]])
        share = np.bincount(pair, cells.weight[cell]) / groups.weight[chosen][member[one]]
        in_domain, first = combine([member[one], domain[one]])
        places = areas[cell[one]], subareas[cell[one]]
        return cls(chosen, member[one], share, *places, in_domain, member[one][first])

    def under(self, scenario: Scenario) -> FloatArray:
        """(variance of the mean effect, mean variance of an effect) of each group, in steps."""
        _, shared, own = scenario.effects(self.areas, self.subareas)
        by_domain = np.bincount(self.in_domain, self.share * shared)
        common = np.bincount(self.domain_member, by_domain**2)
        common = common + np.bincount(self.member, (self.share * own) ** 2)
        return np.array([common, np.bincount(self.member, self.share * (shared**2 + own**2))])
