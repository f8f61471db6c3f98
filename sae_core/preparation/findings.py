"""What a step has to tell: its rows in and out, and what deserves a warning.

A step sees a census in parts, on many workers. So it never warns itself: its findings add up, and
become one counted warning each.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NotRequired, TypedDict

import numpy as np

from sae_core.arrays import BoolArray, IntArray
from sae_core.errors import MOST_NAMED, counted, listing, phrase, suggestion

# A column with more values than this holds no categories, and a message must not show them.
MOST_CATEGORIES = 50
# A remark is a warning that names rows. This holds their place in it, until all rows are in.
ROWS = "\0"


class StepRecord(TypedDict):
    """A step as the manifest has it.

    Attributes:
        step: Its place and what it does.
        rows_in: The rows that it was given.
        rows_out: Those that it passed on.
        unmatched: Of a join: the rows that found no partner.
        unused: Of a join: the joined file's rows that no row took.
        not_made: The columns that a shared step does not make for this file.
    """

    step: str
    rows_in: int
    rows_out: int
    unmatched: NotRequired[int]
    unused: NotRequired[int]
    not_made: NotRequired[list[str]]


def record_line(record: StepRecord) -> str:
    """As `sae check` prints it."""
    line = f"{record['step']}: {counted(record['rows_in'], 'row')} in, {record['rows_out']:,} out"
    if "unmatched" in record:
        unused = counted(record["unused"], "row")
        line += f"; {record['unmatched']:,} without a match; {unused} of that file unused"
    if "not_made" in record:
        line += f"; this file has nothing to make {listing(record['not_made'])} from"
    return line


def numbered(rows: IntArray, count: int | None = None) -> str:
    """Such as '3 rows (4, 9, 12)'. `count` is of all rows, if these are only the first."""
    count = rows.size if count is None else count
    first = listing(np.sort(rows)[:MOST_NAMED] + 1, quote=False)
    more = f" and {count - MOST_NAMED:,} more" if count > MOST_NAMED else ""
    return phrase(f"{counted(count, 'row')} ({first}{more})")


@dataclass
class Affected:
    """The rows behind a remark: how many, the first ones, and some of their labels."""

    count: int = 0
    first_rows: IntArray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    labels: set[str] = field(default_factory=set)

    def add(self, count: int, rows: IntArray, labels: Iterable[str] = ()) -> None:
        """Take in more rows."""
        self.count += count
        self.first_rows = np.sort(np.concatenate([self.first_rows, rows]))[:MOST_NAMED].copy()
        self.labels = _some(self.labels.union(labels))


def _some(labels: Iterable[str]) -> set[str]:
    """Enough to tell that there are too many; the same ones in whatever order they came."""
    return set(sorted(labels)[: MOST_CATEGORIES + 1])


@dataclass
class Sought:
    """The texts that an expression looks for in a column, those found, and what else it holds."""

    texts: set[str] = field(default_factory=set)
    found: set[str] = field(default_factory=set)
    others: set[str] = field(default_factory=set)

    def add(self, more: "Sought") -> None:
        """Take in more rows."""
        self.texts |= more.texts
        self.found |= more.found
        self.others = _some(self.others | more.others)


@dataclass
class Findings:
    """Of one step, on some of a table's rows.

    Attributes:
        refuses: Whether a wrong value is an error. If not, what comes of it has no meaning.
        rows_in: The rows that it was given.
        rows_out: Those that it passed on.
        remarks: The rows behind each remark.
        messages: Warnings that name no rows.
        sought: By the expression in which texts are looked for.
        widths: For each paste without a separator, the lengths that each part has.
        cut_widths: For each argument of substr, the lengths of its numerals without a leading zero.
        unmatched: Of a join: the rows that found no partner.
        side_rows: Of a join: the joined table's rows.
        partners: Of a join: the joined rows that were taken, in buckets that are done.
        is_partner: Of a join with a small table: marks the rows of it that were taken.
    """

    refuses: bool = True
    rows_in: int = 0
    rows_out: int = 0
    remarks: dict[str, Affected] = field(default_factory=dict)
    messages: set[str] = field(default_factory=set)
    sought: dict[str, Sought] = field(default_factory=dict)
    widths: dict[str, list[set[int]]] = field(default_factory=dict)
    cut_widths: dict[str, set[int]] = field(default_factory=dict)
    unmatched: Affected = field(default_factory=Affected)
    side_rows: int = 0
    partners: int = 0
    is_partner: BoolArray | None = None

    def note(self, remark: str, rows: IntArray, labels: Iterable[str] = ()) -> None:
        """Count these rows, if there are any, towards a warning."""
        if rows.size:
            self.remarks.setdefault(remark, Affected()).add(rows.size, rows, labels)

    def note_widths(self, expression: str, widths: list[set[int]]) -> None:
        """Add to the lengths of a paste's parts."""
        known = self.widths.setdefault(expression, [set() for _ in widths])
        for own, more in zip(known, widths, strict=True):
            own |= more

    def note_partners(self, is_partner: BoolArray) -> None:
        """Add to the rows that were taken from a small table."""
        self.is_partner = is_partner if self.is_partner is None else self.is_partner | is_partner

    def add(self, more: "Findings", rows_before: int = 0) -> None:
        """Take in the findings of other rows, whose file comes after `rows_before` others."""
        self.rows_in += more.rows_in
        self.rows_out += more.rows_out
        self.messages |= more.messages
        self.partners += more.partners
        pairs = [(self.remarks.setdefault(x, Affected()), own) for x, own in more.remarks.items()]
        for known, own in [*pairs, (self.unmatched, more.unmatched)]:
            known.add(own.count, own.first_rows + rows_before, own.labels)
        for expression, sought in more.sought.items():
            self.sought.setdefault(expression, Sought()).add(sought)
        for expression, widths in more.widths.items():
            self.note_widths(expression, widths)
        for expression, lengths in more.cut_widths.items():
            self.cut_widths.setdefault(expression, set()).update(lengths)
        if more.is_partner is not None:
            self.note_partners(more.is_partner)

    def warnings(self) -> Iterator[str]:
        """Once all rows are in."""
        for remark, affected in sorted(self.remarks.items()):
            rows = numbered(affected.first_rows, affected.count)
            if 0 < len(affected.labels) <= MOST_CATEGORIES:
                rows = phrase(f"{rows}, with {listing(sorted(affected.labels))}")
            yield remark.replace(ROWS, rows, 1)
        for expression, sought in sorted(self.sought.items()):
            if absent := sorted(sought.texts - sought.found):
                others = sorted(sought.others) if len(sought.others) <= MOST_CATEGORIES else []
                hint = suggestion(absent[0], others) or phrase(" Check the spelling.")
                yield phrase(f"{expression!s} is {listing(absent)} in no row.{hint}")
        for expression, widths in sorted(self.widths.items()):
            if sum(len(lengths) > 1 for lengths in widths) > 1:
                yield phrase(
                    f"{expression!s} joins codes of varying length, so 1 and 11 give the same key as "
                    "11 and 1. Give them a width, as in pad(code, 3), or use paste with a sep."
                )
        for expression, lengths in sorted(self.cut_widths.items()):
            if len(lengths) > 1:
                yield phrase(
                    f"{expression!s} has {min(lengths)} to {max(lengths)} digits, so substr takes "
                    "different parts of it. If it has lost leading zeros, put them back first, as in "
                    f"pad(code, {max(lengths)})."
                )
        yield from sorted(self.messages)
