"""Steps fitted to one file: which columns each has, and which it needs, before a row is read."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, Protocol, Self, TypeAlias, TypeVar

import pandas as pd

from sae_core.data.columns import column_key
from sae_core.data.headers import columns_advice
from sae_core.errors import DataError, suggestion, warn
from sae_core.files.sheet import ReadOptions
from sae_core.preparation.evaluation import Evaluation
from sae_core.preparation.findings import Findings, StepRecord
from sae_core.preparation.frames import Frame


class Source(Protocol):
    """A table that steps start from, in memory or on disk."""

    @property
    def name(self) -> str: ...

    @property
    def columns(self) -> Sequence[str]: ...

    @property
    def may_lack_header(self) -> bool: ...


Rows = TypeVar("Rows", bound=Source)


@dataclass(frozen=True)
class NamedFile:
    """A file that a step names, and how it is to be read."""

    path: str
    options: ReadOptions


# Opens a table that is to be joined. It is told the columns of the keys, which are labels.
Opener: TypeAlias = Callable[[NamedFile | pd.DataFrame, Sequence[str]], Rows]


@dataclass
class Scope:
    """The columns that there are, as the steps are gone through.

    Attributes:
        source: What messages call the file.
        columns: In the order that the result will have.
        untouched: Those that are still the file's own, row by row.
        open: Opens a table that is to be joined.
        areas: The keys that a message may show, since they name no household; None for all.
        not_made: Why a column that a shared step names is not there.
        may_lack_header: Whether the file's own names look like a record, which no message may quote.
    """

    source: str
    columns: list[str]
    untouched: set[str]
    open: Opener[Source]
    areas: Sequence[str] | None
    not_made: dict[str, str] = field(default_factory=dict)
    may_lack_header: bool = False

    def find(self, name: str) -> str | None:
        """The table's spelling of a column, which may differ in letter case."""
        return own_name(self.columns, name)

    def require(self, name: str, title: str) -> str:
        """As `find`, for a column that the step `title` cannot do without."""
        if (found := self.find(name)) is None:
            advice = columns_advice(
                name,
                self.columns,
                may_lack_header=self.may_lack_header,
                reason=self.not_made.get(column_key(name)),
                opening="The columns at that step are",
            )
            raise DataError(f"{self.source}, {title}: there is no column {name!r}.{advice}")
        return found

    def add(self, name: str) -> None:
        """A column that a step makes. It takes the place of a namesake."""
        self.not_made.pop(column_key(name), None)
        if (old := self.find(name)) is None:
            self.columns.append(name)
        else:
            self.columns[self.columns.index(old)] = name
            self.untouched.discard(old)

    def leave_out(self, name: str, reason: str) -> None:
        """A column that cannot be made. A namesake must not pass for it."""
        self.not_made[column_key(name)] = reason
        if (old := self.find(name)) is not None:
            self.columns.remove(old)
            self.untouched.discard(old)

    def why_not(self, names: Iterable[str], title: str) -> str | None:
        """A sentence, with a leading space, if one of these columns is not there."""
        for name in names:
            if self.find(name) is None:
                own = f" The {title} cannot make it, since this file has no {name!r}."
                hint = "" if self.may_lack_header else suggestion(name, self.columns)
                return self.not_made.get(column_key(name), own + hint)
        return None


def own_name(columns: Sequence[str], name: str) -> str | None:
    """The one of these columns that a name means."""
    if name in columns:
        return name
    alike = [column for column in columns if column_key(column) == column_key(name)]
    return alike[0] if len(alike) == 1 else None


@dataclass(frozen=True, kw_only=True)
class Step(ABC):
    """One step.

    Attributes:
        title: What messages call it.
        shared: Whether it serves several files. It then leaves out a column for which one lacks the
            means, as a census lacks the incomes to add up.
        not_made: The columns that it leaves out so.
        keeps: The columns that later steps, or the result, need after it.
    """

    title: str
    shared: bool = False
    not_made: tuple[str, ...] = ()
    keeps: tuple[str, ...] = ()

    @abstractmethod
    def bound(self, scope: Scope) -> Self:
        """The step with the table's own names. The scope is changed to what follows it."""

    @abstractmethod
    def pruned(self) -> tuple[Self, list[str]]:
        """The step without what `keeps` does not need, and the columns that it must be given."""

    def on_rows(self, frame: Frame, findings: Findings) -> Evaluation:
        """Rows for this step to work on, counted as its input."""
        findings.rows_in += len(frame)
        return Evaluation(frame, findings, self.title)

    def passed_on(self, frame: Frame, findings: Findings) -> Frame:
        """What the next step gets of this one's result."""
        findings.rows_out += len(frame)
        return frame.select(self.keeps)

    def conclude(self, findings: Findings, source: str) -> StepRecord:
        """Once all rows have passed: warn of what was found, and give the step's record."""
        for message in findings.warnings():
            warn(f"{source}, {self.title}: {message}")
        if not findings.rows_in:
            raise DataError(f"{source} has no rows below its header.")
        if not findings.rows_out:
            hints = "".join(f" {message}" for message in findings.warnings())
            raise DataError(f"{source}, {self.title}: no row is left.{hints}")
        record = StepRecord(step=self.title, rows_in=findings.rows_in, rows_out=findings.rows_out)
        if self.not_made:
            record["not_made"] = list(self.not_made)
        return record


@dataclass(frozen=True)
class Plan(Generic[Rows]):
    """Steps for one table.

    Attributes:
        source: The table.
        steps: In their order.
        reads: The table's columns that are needed.
        columns: Those of the result.
        untouched: Those of the result that are the table's own, row by row.
        not_made: Why a column is not there, by its `column_key`.
    """

    source: Rows
    steps: tuple[Step, ...]
    reads: tuple[str, ...]
    columns: tuple[str, ...]
    untouched: frozenset[str]
    not_made: Mapping[str, str]

    @classmethod
    def of(
        cls, source: Rows, steps: Sequence[Step], open: Opener[Rows], areas: Sequence[str] | None
    ) -> "Plan[Rows]":
        """Refuses a step that names a column which is not there. `areas` is as in `Scope`."""
        scope = Scope(
            source.name,
            list(source.columns),
            set(source.columns),
            open,
            areas,
            may_lack_header=source.may_lack_header,
        )
        bound = tuple(step.bound(scope) for step in steps)
        plan = cls(
            source=source,
            steps=bound,
            reads=(),
            columns=tuple(scope.columns),
            untouched=frozenset(scope.untouched),
            not_made=scope.not_made,
        )
        return plan.for_columns(plan.columns)

    def require(self, name: str) -> str:
        """The result's spelling of a column."""
        if (found := own_name(self.columns, name)) is None:
            advice = columns_advice(
                name,
                self.columns,
                may_lack_header=self.source.may_lack_header,
                reason=self.not_made.get(column_key(name)),
                opening="Its columns are then",
            )
            raise DataError(
                f"{self.source.name} has no column {name!r} once it is prepared.{advice}"
            )
        return found

    def for_columns(self, names: Iterable[str]) -> "Plan[Rows]":
        """The plan that gives just these of its columns, and reads and computes no more."""
        wanted = set(names)
        columns = tuple(name for name in self.columns if name in wanted)
        needed, steps = list(columns), list[Step]()
        for step in reversed(self.steps):
            pruned, needed = replace(step, keeps=tuple(dict.fromkeys(needed))).pruned()
            steps.insert(0, pruned)
        return replace(
            self, steps=tuple(steps), reads=tuple(dict.fromkeys(needed)), columns=columns
        )
