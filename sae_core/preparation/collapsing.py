"""The step `collapse`: a row for each group of rows, such as the persons of a household."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from sae_core.arrays import IntArray
from sae_core.data.columns import column_key
from sae_core.errors import OptionError, listing, phrase
from sae_core.formulas.syntax import Node
from sae_core.preparation.evaluation import Evaluation
from sae_core.preparation.expressions import compiled, names_in
from sae_core.preparation.findings import ROWS, Findings
from sae_core.preparation.frames import LARGEST_EXACT, Frame, stacked_frames
from sae_core.preparation.keys import Ranks, numbered_as_met, respelt
from sae_core.preparation.plan import Scope, Step
from sae_core.preparation.row_steps import Derive
from sae_core.preparation.statistics import STATISTICS, Running, StatisticCall


@dataclass(frozen=True, kw_only=True)
class Collapse(Step):
    """Its result is sorted by the keys, so that the order of the rows does not show in it.

    Attributes:
        keys: The columns that name a group together.
        calls: The statistics of each group's rows.
        outputs: Makes the result's columns from those.
    """

    keys: tuple[str, ...]
    calls: tuple[StatisticCall, ...]
    outputs: Derive

    @classmethod
    def of(cls, keys: Sequence[str], columns: Mapping[str, Node], title: str, shared: bool) -> Self:
        """A column may be computed from statistics, the keys, and the columns before it."""
        calls: dict[str, StatisticCall] = {}
        outputs = []
        known = set(map(column_key, keys))
        if twice := [name for name in columns if column_key(name) in known]:
            raise OptionError(
                f"{listing(twice)} is a key, and stays by itself. Take it out of columns."
            )
        for name, tree in columns.items():
            outer = _without_statistics(tree, calls)
            compiled(outer)
            for read in names_in(outer):
                if read not in calls and column_key(read) not in known:
                    raise OptionError(
                        f"{name} = {tree.text!r}: a group has many values of {read!r}. Say which, with "
                        f"one of {listing(STATISTICS, quote=False, most=len(STATISTICS))}."
                    )
            outputs.append((name, outer))
            known.add(column_key(name))
        return cls(
            title=title,
            shared=shared,
            keys=tuple(keys),
            calls=tuple(calls.values()),
            outputs=Derive(title=title, shared=shared, columns=tuple(outputs)),
        )

    def bound(self, scope: Scope) -> Self:
        own_name = partial(scope.require, title=self.title)
        keys = tuple(dict.fromkeys(map(own_name, self.keys)))
        calls = []
        for call in self.calls:
            if self.shared and (reason := scope.why_not(call.reads(), self.title)):
                scope.leave_out(call.name, reason)
            else:
                calls.append(call.renamed(own_name))
        for name in scope.columns:
            scope.not_made[column_key(name)] = (
                f" The {self.title} keeps only the columns that it names."
            )
        scope.columns[:] = [*keys, *(call.name for call in calls)]
        scope.untouched.clear()
        outputs = self.outputs.bound(scope)
        for call in calls:
            scope.columns.remove(call.name)
        return replace(
            self, keys=keys, calls=tuple(calls), outputs=outputs, not_made=outputs.not_made
        )

    def pruned(self) -> tuple[Self, list[str]]:
        outputs, needed = replace(self.outputs, keeps=self.keeps).pruned()
        calls = tuple(call for call in self.calls if call.name in needed)
        reads = [*self.keys, *(name for call in calls for name in call.reads())]
        return replace(self, calls=calls, outputs=outputs), reads

    def members(self, rows: Evaluation) -> Frame:
        """The keys of these rows and what the statistics need of them, to be brought together."""
        columns = {}
        for name in self.keys:
            key = columns[name] = rows.frame.columns[name]
            rows.refuse(
                key.missing(),
                f"the key {name!r} is missing in",
                "Fill it in, or leave those rows out with where.",
            )
            if not key.is_text and not key.is_whole:
                rows.refuse(
                    np.abs(key.floats()) >= LARGEST_EXACT,
                    f"the key {name!r} has too many digits for a number in",
                    "Groups would fall together. Collapse by its parts, or paste them.",
                )
        for call in self.calls:
            columns |= call.inputs(rows)
        return replace(rows.frame, columns=columns)


def _without_statistics(node: Node, calls: dict[str, StatisticCall]) -> Node:
    """The tree with a name in the place of each statistic, which is added to `calls`."""
    if node.kind == "call" and node.value in STATISTICS:
        call = StatisticCall.of(node)
        calls[call.name] = call
        return Node(kind="name", value=call.name, children=(), text=node.text)
    return replace(node, children=tuple(_without_statistics(x, calls) for x in node.children))


def in_one_spelling(frame: Frame, names: Sequence[str], file_starts: IntArray) -> Frame:
    """Files may spell a label as '007' and '7'. `file_starts` are the rows at which each begins."""
    if file_starts.size < 2 or not any(frame.columns[name].is_text for name in names):
        return frame
    files = np.searchsorted(file_starts, frame.rows, "right")
    return frame.with_columns({name: respelt(frame.columns[name], files) for name in names})


class Groups:
    """Some of a collapse's groups, which take all their `members` in the order of the file.

    Only the groups are held, so one of any size fits.
    """

    def __init__(self, step: Collapse, file_starts: IntArray) -> None:
        self.step = step
        self.file_starts = file_starts
        self.statistics = [Running(call) for call in step.calls]
        self.keys: list[Frame] = []

    def add(self, members: Frame) -> None:
        """Take in more rows."""
        # The known groups stand first, as a row each, and so keep their numbers.
        both = stacked_frames([*self.keys, members.select(self.step.keys)])
        both = in_one_spelling(both, self.step.keys, self.file_starts)
        groups, firsts = numbered_as_met(Ranks.of(list(both.columns.values())).exact)
        self.keys = [both.take(firsts)]
        for statistic in self.statistics:
            statistic.add(members, groups[len(both) - len(members) :], firsts.size)

    def collapsed(self, findings: Findings) -> Frame:
        """A row for each group, in no order yet."""
        groups = Evaluation(self.keys[0], findings, self.step.title)
        ranks = Ranks.of(list(groups.frame.columns.values()))
        if ranks.by_spelling is not None:
            groups.note(
                pd.Index(ranks.by_key).duplicated(keep=False),
                phrase(
                    "keys differ only in spelling, as '7' and '007' do, in the groups that start "
                    f"at {ROWS}. They count as distinct groups. If they are one, spell them alike, "
                    "as pad does."
                ),
            )
        results = {x.call.name: x.finish(groups) for x in self.statistics}
        return self.step.outputs.apply(replace(groups, frame=groups.frame.with_columns(results)))


def sorted_by(frame: Frame, keys: Sequence[str]) -> Frame:
    """In the order of labels: whole numbers by their value, and then texts."""
    ranks = Ranks.of([frame.columns[name] for name in keys])
    return frame.take(np.argsort(ranks.exact))
