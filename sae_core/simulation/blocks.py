"""A block of census rows, as the arrays that kernels take."""

from dataclasses import dataclass, replace

import numpy as np

from sae_core.arrays import BoolArray, CodeArray, FloatArray, IntArray, stable_order
from sae_core.data.census import DOMAIN, IDENTIFIER, SERIAL, Rows
from sae_core.data.labels import combine
from sae_core.errors import DataError, counted
from sae_core.simulation.geography import Geography, positions_in
from sae_core.simulation.households import Households
from sae_core.simulation.layout import POOLED, Groups, Task
from sae_core.simulation.plan import Plan
from sae_core.simulation.stand_ins import StandIns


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
        return cls(groups=distinct, starts=np.append(starts, order.size), runs=runs[order])

    def runs_of(self, member: int) -> IntArray:
        """The runs of `groups[member]`."""
        return self.runs[self.starts[member] : self.starts[member + 1]]

    def where(self, chosen: BoolArray) -> "Members":
        """Only the groups that `chosen`, a flag for every group of the plan, marks."""
        groups = np.repeat(self.groups, np.diff(self.starts))
        return Members.of(groups[chosen[groups]], self.runs[chosen[groups]])

    def places_of(self, some: "Members") -> IntArray:
        """Where some of these groups stand among them."""
        return np.searchsorted(self.groups, some.groups)

    def sums(self, by_run: FloatArray) -> FloatArray:
        """Add values of runs up to groups."""
        if self.runs.size == 0:
            return by_run[:0]
        return np.add.reduceat(by_run[self.runs], self.starts[:-1])


@dataclass(frozen=True, kw_only=True)
class Block(Households):
    """Census rows in runs. A run's rows share their effects and all their groups.

    Attributes:
        serials: Each row's number within its domain, which keys its draws.
        members: The groups that this block reports, or has a part of.
        weights: Each row's weight, or None for 1.
        own_lines: Each row's own poverty line.
        linked: The rows that were surveyed.
        surveyed: The survey's row for each of those.
        stand_ins: The plan's.
    """

    serials: CodeArray
    members: Members
    weights: FloatArray | None
    own_lines: FloatArray | None
    linked: IntArray
    surveyed: IntArray
    stand_ins: StandIns | None = None

    def restricted(self, chosen: BoolArray) -> tuple["Block", IntArray | slice]:
        """The block of the marked groups' rows alone, and which rows those are."""
        members = self.members.where(chosen)
        runs, renumbered = np.unique(members.runs, return_inverse=True)
        if runs.size == self.sizes.size:
            return replace(self, members=members), slice(None)
        bounds = np.append(0, np.cumsum(self.sizes[runs]))
        rows = np.arange(bounds[-1]) + np.repeat(self.bounds[runs] - bounds[:-1], self.sizes[runs])
        linked = positions_in(rows, self.linked)
        block = Block(
            # Through the transpose, so that each column stays in one piece of memory.
            x=self.x.T.take(rows, axis=1).T,
            z=None if self.z is None else self.z[rows],
            bounds=bounds,
            areas=self.areas[runs],
            area_keys=self.area_keys[runs],
            subareas=self.subareas[runs],
            subarea_keys=self.subarea_keys[runs],
            serials=self.serials[rows],
            members=replace(members, runs=renumbered),
            weights=None if self.weights is None else self.weights[rows],
            own_lines=None if self.own_lines is None else self.own_lines[rows],
            linked=linked[linked >= 0],
            surveyed=self.surveyed[linked >= 0],
            stand_ins=self.stand_ins,
        )
        return block, rows


def _in_runs(rows: Rows, fields: list[str]) -> tuple[Rows, IntArray]:
    """The rows with equal labels side by side, and the bounds of those runs."""
    cell = rows[DOMAIN]
    if len(fields) > 1:
        cell = combine([rows[name] for name in fields])[0]
    # Blocks come sorted by domain, so a run with one level needs no copy.
    if (cell[1:] < cell[:-1]).any():
        order = stable_order(cell)
        rows = {name: values[order] for name, values in rows.items()}
        cell = cell[order]
    return rows, np.r_[0, np.flatnonzero(cell[1:] != cell[:-1]) + 1, cell.size]


def _links(rows: Rows, geography: Geography) -> tuple[IntArray, IntArray]:
    """The rows that were surveyed, and the survey's row for each."""
    if geography.links is None:
        return np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64)
    found = geography.links.households(rows[IDENTIFIER])
    linked = np.flatnonzero(found >= 0)
    areas = geography.area_of_domain[rows[DOMAIN][linked]]
    if wrong := int((areas != geography.links.areas[found[linked]]).sum()):
        raise DataError(
            f"link: survey and census disagree on the domain of {counted(wrong, 'household')}. "
            "Correct the identifiers or the domains."
        )
    return linked, found[linked]


def _members(codes: dict[str, IntArray], groups: Groups, pooled_level: int | None) -> Members:
    """A block of pooled rows reports its level's pooled groups, and any other block the rest."""
    levels = range(len(groups.fields)) if pooled_level is None else [pooled_level]
    group = np.concatenate([codes[groups.fields[k]] + groups.offsets[k] for k in levels])
    run = np.tile(np.arange(codes[DOMAIN].size), len(levels))
    is_pooled = groups.place[group] == POOLED
    here = ~is_pooled if pooled_level is None else is_pooled
    return Members.of(group[here], run[here])


def block_of(rows: Rows, plan: Plan, pooled_level: int | None = None) -> Block:
    """Arrange loaded rows."""
    geography = plan.geography
    fields = list(dict.fromkeys([DOMAIN, geography.finest_field, *plan.groups.fields]))
    rows, bounds = _in_runs(rows, fields)
    codes = {name: rows[name][bounds[:-1]].astype(np.int64) for name in fields}
    x = plan.design.matrix(rows)
    z = plan.variance_design.matrix(rows) if plan.variance_design else None
    subarea_keys, subareas = geography.subareas(codes)
    linked, surveyed = _links(rows, geography)
    return Block(
        x=x,
        z=z,
        bounds=bounds,
        areas=geography.area_of_domain[codes[DOMAIN]],
        area_keys=geography.domain_keys[codes[DOMAIN]],
        subareas=subareas,
        subarea_keys=subarea_keys,
        serials=rows[SERIAL],
        members=_members(codes, plan.groups, pooled_level),
        weights=rows[plan.weights] if plan.weights else None,
        own_lines=rows[plan.own_lines] if plan.own_lines else None,
        linked=linked,
        surveyed=surveyed,
        stand_ins=plan.stand_ins,
    )


def load_block(task: Task, plan: Plan) -> Block:
    """Read a task's rows and arrange them."""
    return block_of(task.part.load(), plan, task.pooled_level)
