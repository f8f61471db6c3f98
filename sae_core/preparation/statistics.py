"""The statistics that a collapse may call, and what each does about conditions and missing values."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import pyarrow as pa

from sae_core.arrays import BoolArray, IntArray
from sae_core.errors import phrase
from sae_core.formulas.syntax import Node
from sae_core.preparation.evaluation import Evaluation
from sae_core.preparation.expressions import arguments_of, compiled, flag_of, names_in, renamed
from sae_core.preparation.findings import ROWS
from sae_core.preparation.frames import Column, Frame
from sae_core.preparation.tallies import Batch, Extreme, First, Mean, Sum, Tally, grown


@dataclass(frozen=True)
class Statistic:
    """One function of a collapse.

    Attributes:
        tally: Starts its tally. `count` has none: it is the number of rows that meet the condition.
        takes: What its argument must be.
        of_no_rows: Its value for a group in which no row meets the condition; None is missing.
    """

    tally: Callable[[], Tally] | None
    takes: Literal["numbers", "condition", "anything"]
    of_no_rows: float | None = None


STATISTICS = {
    "count": Statistic(None, "anything"),
    "sum": Statistic(Sum, "numbers", of_no_rows=0),
    "mean": Statistic(Mean, "numbers"),
    "min": Statistic(partial(Extreme, np.fmin), "numbers"),
    "max": Statistic(partial(Extreme, np.fmax), "numbers"),
    "any": Statistic(partial(Extreme, np.fmax), "condition", of_no_rows=0),
    "all": Statistic(partial(Extreme, np.fmin), "condition", of_no_rows=1),
    "first": Statistic(First, "anything"),
}


@dataclass(frozen=True)
class StatisticCall:
    """Such as `first(age, where = relation == 'head')`.

    Attributes:
        text: As it was written. It also names the call's columns on their way to a tally.
        function: Its key in `STATISTICS`.
        argument: None for `count`.
        condition: The rows that count, if not all.
        na_rm: Whether missing values are skipped. With None they are, and a warning counts them.
    """

    text: str
    function: str
    argument: Node | None
    condition: Node | None
    na_rm: bool | None = None

    @classmethod
    def of(cls, call: Node) -> "StatisticCall":
        """Check a call of one of `STATISTICS`."""
        if call.value == "count":
            given = arguments_of(call, ["where"], required=0)
        else:
            # max(a, b) must not take b for a condition, so the others go by keyword alone.
            keywords = {x.value for x in call.children if x.kind == "keyword"}
            options = [name for name in ("where", "na.rm") if name in keywords]
            given = arguments_of(call, ["x", *options], required=1)
        for name in {"x", "where"} & set(given):
            compiled(given[name])
        return cls(
            text=call.text,
            function=call.value,
            argument=given.get("x"),
            condition=given.get("where"),
            na_rm=flag_of(given["na.rm"]) if "na.rm" in given else None,
        )

    @property
    def name(self) -> str:
        """That of its values, and then of its result. The brackets keep it from the user's own."""
        return f"({self.text})"

    @property
    def selection(self) -> str:
        """The name of the column that marks the rows which meet its condition."""
        return f"(rows of {self.text})"

    def reads(self) -> Iterator[str]:
        """The columns in its arguments."""
        for tree in (self.argument, self.condition):
            if tree is not None:
                yield from names_in(tree)

    def renamed(self, own_name: Callable[[str], str]) -> "StatisticCall":
        """With the table's own spelling of each column."""
        return replace(
            self,
            argument=self.argument and renamed(self.argument, own_name),
            condition=self.condition and renamed(self.condition, own_name),
        )

    def inputs(self, rows: Evaluation) -> dict[str, Column]:
        """All that a `Running` needs of these rows."""
        inputs = {}
        selected = None
        if self.condition is not None:
            condition = rows.condition(compiled(self.condition))
            rows.note(
                condition.missing,
                phrase(
                    f"a missing value leaves {self.condition.text!r} open in {ROWS}. They do not "
                    f"count for {self.function!s}."
                ),
            )
            selected = condition.is_true
            inputs[self.selection] = Column(pa.array(selected))
            rows = rows.within(selected)
        if self.argument is not None:
            values = self._values(rows, self.argument)
            if selected is not None:
                values = values.take(np.where(selected, np.arange(selected.size), -1))
            inputs[self.name] = values
        return inputs

    def _values(self, rows: Evaluation, argument: Node) -> Column:
        takes, expression = STATISTICS[self.function].takes, compiled(argument)
        values = rows.condition(expression).column() if takes == "condition" else expression(rows)
        if takes == "numbers":
            numbers = rows.ranked_of(values, argument.text)
            rows.require_exact(values, numbers, argument.text)
            values = replace(values, cells=pa.array(numbers))
        # A household's own answers often stand in one member's row, so `first` expects gaps.
        if self.na_rm is None and takes != "anything":
            rows.note(
                values.missing(),
                phrase(
                    f"{argument.text!r} is missing in {ROWS}. {self.function!s} skips them. If that "
                    "is right, write na.rm = TRUE; na.rm = FALSE makes their groups missing."
                ),
            )
        return values


class Running:
    """A call's statistic for some groups, while their rows come in."""

    def __init__(self, call: StatisticCall) -> None:
        self.call = call
        self.statistic = STATISTICS[call.function]
        self.tally = self.statistic.tally() if self.statistic.tally else None
        self.sizes: IntArray = np.zeros(0, dtype=np.int64)
        self.has_gaps: BoolArray = np.zeros(0, dtype=bool)

    def add(self, frame: Frame, groups: IntArray, group_count: int) -> None:
        """Take in rows that have the call's `inputs`."""
        call = self.call
        selected = np.asarray(frame.columns[call.selection].cells) if call.condition else None
        if selected is not None or self.tally is None:
            own = groups if selected is None else groups[selected]
            self.sizes = grown(self.sizes, group_count) + np.bincount(own, minlength=group_count)
        if self.tally is not None:
            values = frame.columns[call.name]
            self.tally.add(Batch(groups, group_count, values))
            if call.na_rm is False:
                gaps = values.missing() if selected is None else values.missing() & selected
                self.has_gaps = grown(self.has_gaps, group_count)
                self.has_gaps[groups[gaps]] = True

    def finish(self, groups: Evaluation) -> Column:
        """The statistic. `groups` has a row for each."""
        call = self.call
        if self.tally is None:
            return Column(pa.array(self.sizes))
        result = self.tally.finish()
        if isinstance(self.tally, First):
            groups.note(
                self.tally.varies,
                phrase(
                    f"{call.text!r} has several values to choose from in the groups that start at "
                    f"{ROWS}. It takes the one that stands first in the file, so the rows' order "
                    "matters. Choose one row, as in first(x, where = relation == 1)."
                ),
            )
        if call.na_rm is False:
            result = result.take(np.where(self.has_gaps, -1, np.arange(len(result))))
        if call.condition is None:
            return result
        if (empty := self.statistic.of_no_rows) is not None:
            return Column(pa.array(np.where(self.sizes == 0, empty, result.floats())))
        groups.note(
            self.sizes == 0,
            phrase(
                f"no row has {call.condition.text!r} in the groups that start at {ROWS}. Their "
                f"{call.function!s} is missing."
            ),
        )
        return result
