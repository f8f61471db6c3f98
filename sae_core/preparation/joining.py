"""The step `join`: each row takes columns from the one row of another table that has its key."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from sae_core.arrays import BoolArray, IntArray
from sae_core.data.columns import column_key
from sae_core.data.labels import JOINT
from sae_core.data.value_labels import CodeLabels
from sae_core.errors import DataError, listing, warn
from sae_core.preparation.evaluation import Evaluation
from sae_core.preparation.findings import MOST_CATEGORIES, Findings, StepRecord, numbered
from sae_core.preparation.frames import Column, Frame, stacked
from sae_core.preparation.keys import Ranks
from sae_core.preparation.labelled_keys import other_codes, own_codes
from sae_core.preparation.plan import NamedFile, Plan, Scope, Step

# With so many rows for each of the joined table's, its keys name areas and not households.
ROWS_PER_AREA = 20


@dataclass(frozen=True, kw_only=True)
class Join(Step):
    """Many to one, by the rule for labels. A row without a partner stays, with missing values.

    Attributes:
        table: The table to join.
        table_steps: Prepare it first.
        on: Its name for each key, by this table's.
        columns: Its name for each column to take, by the new name; None for all.
        side: The plan for the table, once it is opened.
        shows_keys: Whether a message may name the keys.
    """

    table: NamedFile | pd.DataFrame
    table_steps: tuple[Step, ...]
    on: Mapping[str, str]
    columns: Mapping[str, str] | None
    side: Plan[Any] | None = None
    shows_keys: bool = True

    @property
    def plan(self) -> Plan[Any]:
        """`side`, of a step that is bound."""
        assert self.side is not None, "The step is not bound."
        return self.side

    def bound(self, scope: Scope) -> Self:
        source = scope.open(self.table, list(self.on.values()))
        side = Plan.of(source, self.table_steps, scope.open, scope.areas)
        on = {scope.require(own, self.title): side.require(x) for own, x in self.on.items()}
        if self.columns is None:
            offered = [name for name in side.columns if name not in on.values()]
            columns = {name: name for name in offered if scope.find(name) is None}
            if clashing := [name for name in offered if name not in columns]:
                warn(
                    f"{scope.source!s}, {self.title}: both tables have {listing(clashing)}, and this one "
                    "keeps its own. List under columns those to take, with other names if need be."
                )
        else:
            columns = {new: side.require(old) for new, old in self.columns.items()}
        for name in columns:
            scope.add(name)
        areas = set(map(column_key, on if scope.areas is None else scope.areas))
        shows_keys = set(map(column_key, on)) <= areas
        return replace(self, on=on, columns=columns, side=side, shows_keys=shows_keys)

    def pruned(self) -> tuple[Self, list[str]]:
        columns = {new: old for new, old in (self.columns or {}).items() if new in self.keeps}
        side = self.plan.for_columns([*self.on.values(), *columns.values()])
        needed = [*self.on, *(name for name in self.keeps if name not in columns)]
        return replace(self, columns=columns, side=side), needed

    def own_keys(self, frame: Frame, side_labels: Mapping[str, CodeLabels]) -> list[Column]:
        """This table's keys, in the codes that both have. `side_labels` are by the other's columns."""
        return [
            own_codes(frame.columns[own], side_labels.get(theirs, {}))
            for own, theirs in self.on.items()
        ]

    def side_keys(
        self, side: Frame, own_labels: Mapping[str, CodeLabels], findings: Findings
    ) -> list[Column]:
        """The joined table's keys, likewise."""
        return [
            other_codes(side.columns[theirs], own_labels.get(own, {}), findings)
            for own, theirs in self.on.items()
        ]

    def require_keys(self, side: Frame, keys: Sequence[Column] | None = None) -> None:
        """Each of these rows of the joined table must have a key, and its own."""
        names = list(self.on.values())
        written = [side.columns[name] for name in names]
        for name, column in zip(names, written, strict=True):
            if (missing := column.missing()).any():
                raise DataError(
                    f"{side.source}: the key {name!r} is missing in {numbered(side.rows[missing])}. "
                    "Fill it in, or leave those rows out."
                )
        if (repeated := pd.Index(Ranks.of(keys or written).exact).duplicated(keep=False)).any():
            which = f": {listing(_key_texts(written, repeated))}" if self.shows_keys else ""
            raise DataError(
                f"{side.source}: a key of {JOINT.join(names)!r} stands more than once, in "
                f"{numbered(side.rows[repeated])}{which}. The {self.title} needs one row for each. "
                "Keep one, or add a column to the key."
            )

    def joined(self, rows: Evaluation, side: Frame) -> tuple[Frame, BoolArray]:
        """The rows with their partners' columns, and which rows of `side` were taken.

        `side` must hold all rows that have the keys of these.
        """
        frame = rows.frame
        for name in self.on:
            rows.code_of(frame.columns[name], name)
        own = self.own_keys(frame, labels_of(side))
        theirs = self.side_keys(side, labels_of(frame), rows.findings)
        self.require_keys(side, theirs)
        places = _places(own, theirs)
        if (unmatched := rows.among_counted(places < 0)).any():
            written = [frame.columns[name] for name in self.on]
            rows.findings.unmatched.add(
                int(unmatched.sum()), frame.rows[unmatched], _key_texts(written, unmatched)
            )
        is_partner = np.bincount(places + 1, minlength=len(side) + 1)[1:] > 0
        taken = {new: side.columns[old].take(places) for new, old in (self.columns or {}).items()}
        return frame.with_columns(taken), is_partner

    def conclude(self, findings: Findings, source: str) -> StepRecord:
        record = super().conclude(findings, source)
        unmatched = findings.unmatched
        if unmatched.count:
            which = ""
            are_areas = findings.rows_in >= ROWS_PER_AREA * findings.side_rows
            if unmatched.labels and (self.shows_keys or are_areas):
                named = sorted(unmatched.labels)
                is_all = len(named) <= MOST_CATEGORIES
                keys = listing(named) if is_all else f"{listing(named[:5])} and many more"
                which = f", whose {JOINT.join(self.on)!r} is {keys}"
            warn(
                f"{source!s}, {self.title}: {self.plan.source.name!s} has no match for "
                f"{numbered(unmatched.first_rows, unmatched.count)}{which}. The joined columns are "
                "missing there."
            )
        small = 0 if findings.is_partner is None else int(findings.is_partner.sum())
        record["unmatched"] = unmatched.count
        record["unused"] = findings.side_rows - findings.partners - small
        return record


def side_records(step: Join, records: Sequence[StepRecord]) -> list[StepRecord]:
    """The records of a joined table's own steps, to stand among those of the table that joins it."""
    return [{**record, "step": f"{step.plan.source.name}, {record['step']}"} for record in records]


def labels_of(frame: Frame) -> dict[str, CodeLabels]:
    """The value labels of the columns that have some."""
    return {name: x.value_labels for name, x in frame.columns.items() if x.value_labels}


def _places(own: Sequence[Column], theirs: Sequence[Column]) -> IntArray:
    """The position among `theirs` of each of `own`'s keys, or -1."""
    count = len(theirs[0])
    ranks = Ranks.of([stacked(pair) for pair in zip(theirs, own, strict=True)])
    places = pd.Index(ranks.exact[:count]).get_indexer(pd.Index(ranks.exact[count:]))
    if ranks.by_spelling is not None:
        # Another spelling matches too, unless the joined table tells two such apart.
        alone = np.flatnonzero(~pd.Index(ranks.by_key[:count]).duplicated(keep=False))
        found = pd.Index(ranks.by_key[alone]).get_indexer(pd.Index(ranks.by_key[count:]))
        places = np.where(places >= 0, places, np.append(alone, -1)[found])
    places[np.logical_or.reduce([column.missing() for column in own])] = -1
    return np.asarray(places, dtype=np.int64)


def _key_texts(keys: Sequence[Column], marked: BoolArray) -> list[str]:
    """The first few distinct keys of the marked rows, as people know them."""
    complete = marked & ~np.logical_or.reduce([column.missing() for column in keys])
    own = [column.take(np.flatnonzero(complete)) for column in keys]
    examples = np.unique(Ranks.of(own).exact, return_index=True)[1][: MOST_CATEGORIES + 1]
    parts = [column.take(examples).as_labels().cells.to_pylist() for column in own]
    return [JOINT.join(key) for key in zip(*parts, strict=True)]
