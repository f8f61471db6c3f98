"""A block of census rows as the arrays that kernels take, and the plan that all blocks follow."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sae_core.arrays import BoolArray, IntArray, KeyArray, stable_order
from sae_core.data.census import DOMAIN, IDENTIFIER, SERIAL, CensusDesign, Rows
from sae_core.data.labels import combine
from sae_core.errors import DataError, counted
from sae_core.indicators.measures import Measures
from sae_core.simulation.layout import MERGED, POOLED, Groups, Task
from sae_core.simulation.normals import subarea_keys


def positions_in(sorted_values: Any, values: Any) -> IntArray:
    """Where each value stands among sorted ones, or -1."""
    if len(sorted_values) == 0:
        return np.full(len(values), -1)
    found = np.minimum(np.searchsorted(sorted_values, values), len(sorted_values) - 1)
    return np.where(sorted_values[found] == values, found, -1)


@dataclass(frozen=True)
class Lookup:
    """Finds 64-bit keys among the survey's."""

    keys: KeyArray
    order: IntArray

    @classmethod
    def of(cls, keys: KeyArray) -> "Lookup":
        """Index these keys."""
        order = np.argsort(keys)
        return cls(keys[order], np.append(order, -1))

    def __call__(self, keys: KeyArray) -> IntArray:
        return self.order[positions_in(self.keys, keys)]


@dataclass(frozen=True)
class Geography:
    """How the census's labels and identifiers meet the survey's. -1 stands for unsampled."""

    domain_keys: KeyArray
    area_of_domain: IntArray
    subdomain: str | None = None
    subdomain_keys: Any = None
    sampled_subareas: Any = None
    households: Lookup | None = None
    area_of_household: Any = None

    def subareas(self, codes: Any) -> tuple[KeyArray, IntArray]:
        """The keys of cells' sub-areas, and their places in the survey."""
        keys = self.domain_keys[codes[DOMAIN]]
        if self.subdomain is None:
            return keys, np.full(keys.size, -1)
        keys = subarea_keys(keys, self.subdomain_keys[codes[self.subdomain]])
        return keys, self.sampled_subareas(keys)


@dataclass(frozen=True)
class Plan:
    """What to compute in every block.

    `integrated` marks the groups whose ranked indicators are integrated rather than drawn, and
    `mixed` lists those of them that have several effects or are merged. With `draws_entropies`, the
    entropy indices are drawn even there, which needs that no merged group is integrated.
    """

    design: CensusDesign
    geography: Geography
    groups: Groups
    measures: Measures
    draws: int
    integrates_additive: bool
    integrated: BoolArray
    mixed: IntArray
    weights: str | None = None
    own_lines: str | None = None
    variance_design: CensusDesign | None = None
    draws_entropies: bool = False

    @property
    def ranked_by_draws(self) -> BoolArray:
        """The groups whose simulated incomes must be put in order."""
        return np.asarray(self.measures.any_ranked & (~self.integrated | self.draws_entropies))

    @property
    def drawn(self) -> BoolArray:
        """The groups in which something needs draws."""
        everywhere = bool(self.measures.custom) or not self.integrates_additive
        return np.asarray(everywhere | self.ranked_by_draws)


@dataclass(frozen=True)
class Members:
    """Some groups, each with its runs: those of `groups[g]` are `runs[starts[g]:starts[g + 1]]`."""

    groups: IntArray
    starts: IntArray
    runs: IntArray

    @classmethod
    def of(cls, groups: IntArray, runs: IntArray) -> "Members":
        """From (group, run) pairs."""
        order = np.argsort(groups, kind="stable")
        distinct, starts = np.unique(groups[order], return_index=True)
        return cls(distinct, np.append(starts, order.size), runs[order])

    def where(self, chosen: BoolArray) -> "Members":
        """Only the groups that `chosen`, a flag for every group of the run, marks."""
        groups = np.repeat(self.groups, np.diff(self.starts))
        return Members.of(groups[chosen[groups]], self.runs[chosen[groups]])

    def sums(self, by_run: Any) -> Any:
        """Add values of runs up to groups."""
        return (
            np.add.reduceat(by_run[self.runs], self.starts[:-1]) if self.runs.size else by_run[:0]
        )


@dataclass(frozen=True)
class Block:
    """Rows in runs. A run's rows share their effects and all their groups."""

    x: Any
    serials: Any
    bounds: IntArray
    area_keys: KeyArray
    areas: IntArray
    subarea_keys: KeyArray
    subareas: IntArray
    members: Members
    weights: Any = None
    own_lines: Any = None
    z: Any = None
    linked: IntArray = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    surveyed: IntArray = field(default_factory=lambda: np.empty(0, dtype=np.int64))

    @cached_property
    def sizes(self) -> IntArray:
        """The rows in each run."""
        return np.diff(self.bounds)

    def restricted(self, chosen: BoolArray) -> tuple["Block", Any]:
        """The block of the marked groups' rows alone, and which rows those are."""
        members = self.members.where(chosen)
        runs, renumbered = np.unique(members.runs, return_inverse=True)
        if runs.size == self.sizes.size:
            return replace(self, members=members), slice(None)
        bounds = np.append(0, np.cumsum(self.sizes[runs]))
        rows = np.arange(bounds[-1]) + np.repeat(self.bounds[runs] - bounds[:-1], self.sizes[runs])
        linked = positions_in(rows, self.linked)
        by_row = [None if a is None else a[rows] for a in (self.weights, self.own_lines, self.z)]
        by_run = [a[runs] for a in (self.area_keys, self.areas, self.subarea_keys, self.subareas)]
        links = linked[linked >= 0], self.surveyed[linked >= 0]
        members = replace(members, runs=renumbered)
        fields: list[Any] = [
            self.x.T.take(rows, axis=1).T,
            self.serials[rows],
            bounds,
            *by_run,
            members,
            *by_row,
        ]
        return Block(*fields + list[Any](links)), rows


def _in_runs(rows: Rows, fields: list[str]) -> tuple[Rows, IntArray]:
    cell = rows[DOMAIN]
    if len(fields) > 1:
        cell = combine([rows[name] for name in fields])[0]
    if (cell[1:] < cell[:-1]).any():
        order = stable_order(cell)
        rows = {name: values[order] for name, values in rows.items()}
        cell = cell[order]
    return rows, np.r_[0, np.flatnonzero(cell[1:] != cell[:-1]) + 1, cell.size]


def _links(rows: Rows, geography: Geography) -> tuple[IntArray, IntArray]:
    if geography.households is None:
        return np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64)
    found = geography.households(rows[IDENTIFIER])
    linked = np.flatnonzero(found >= 0)
    areas = geography.area_of_domain[rows[DOMAIN][linked]]
    if wrong := int((areas != geography.area_of_household[found[linked]]).sum()):
        raise DataError(
            f"link: survey and census disagree on the domain of {counted(wrong, 'household')}. "
            "Correct the identifiers or the domains."
        )
    return linked, found[linked]


def block_of(rows: Rows, plan: Plan, pooled_level: int | None = None) -> Block:
    """Arrange loaded rows."""
    groups, geography = plan.groups, plan.geography
    fields = list(dict.fromkeys([DOMAIN, geography.subdomain or DOMAIN, *groups.fields]))
    rows, bounds = _in_runs(rows, fields)
    codes = {name: rows[name][bounds[:-1]].astype(np.int64) for name in fields}
    levels = range(len(groups.fields)) if pooled_level is None else [pooled_level]
    group = np.concatenate([codes[groups.fields[k]] + groups.offsets[k] for k in levels])
    here = (groups.place[group] == POOLED) == (pooled_level is not None)
    return Block(
        plan.design.matrix(rows),
        rows[SERIAL],
        bounds,
        geography.domain_keys[codes[DOMAIN]],
        geography.area_of_domain[codes[DOMAIN]],
        *geography.subareas(codes),
        Members.of(group[here], np.tile(np.arange(bounds.size - 1), len(levels))[here]),
        rows[plan.weights] if plan.weights else None,
        rows[plan.own_lines] if plan.own_lines else None,
        plan.variance_design.matrix(rows) if plan.variance_design else None,
        *_links(rows, geography),
    )


def load_block(task: Task, plan: Plan) -> Block:
    """Read a task's rows and arrange them."""
    return block_of(task.part.load(), plan, task.pooled_level)


def is_merged(plan: Plan) -> BoolArray:
    """A flag for every group: whether it is put together from several blocks."""
    return np.asarray(plan.groups.place == MERGED)
