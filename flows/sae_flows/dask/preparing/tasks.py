"""What a worker does: pass rows through steps, or finish a collapse or a join in some buckets."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from sae_core.arrays import IntArray
from sae_core.data.value_labels import CodeLabels
from sae_core.files.numerals import Evidence
from sae_core.files.reading import Piece
from sae_core.preparation.collapsing import Collapse, Groups
from sae_core.preparation.files import Reading
from sae_core.preparation.findings import Findings
from sae_core.preparation.frames import Column, Frame
from sae_core.preparation.joining import Join, labels_of
from sae_core.preparation.row_steps import RowStep
from sae_flows.dask.preparing.ordering import KeyRange, SortedRun, write_sorted
from sae_flows.dask.preparing.spills import (
    Layout,
    Spill,
    SpillPart,
    gathered,
    write,
    write_by_bucket,
)

# A row's place before a join of two large tables, to which it returns afterwards.
PLACE = "(place)"
# No one task has as many rows, so its number times this keeps its places apart from the next one's.
PLACES_PER_TASK = 2**40


@dataclass(frozen=True)
class Stretch:
    """What all tasks on a table's rows have in common, from one shuffle to the next.

    Attributes:
        folder: For the files that they write.
        batch_rows: About the most rows that a task holds.
        layout: That of the spills that they read.
        file_starts: The row at which each of the table's files begins, once they have been read.
    """

    folder: str
    batch_rows: int
    layout: Layout
    file_starts: IntArray


@dataclass(frozen=True)
class SmallJoin:
    """A join with a table that each worker can hold."""

    step: Join
    side: Frame


@dataclass(frozen=True)
class LargeJoin:
    """A join with a table that is spilled. `layout` is that of its spills."""

    step: Join
    layout: Layout


@dataclass(frozen=True)
class Pass:
    """Steps that take each row by itself, and then the one for which rows must meet, if any.

    `reading` is for tasks that are given a piece of the table's own files. `columns` are those that
    rows take with them, unless a collapse follows, which knows its own.
    """

    stretch: Stretch
    reading: Reading
    steps: Sequence[RowStep | SmallJoin]
    shuffle: Collapse | LargeJoin | None
    columns: Sequence[str]


@dataclass(frozen=True)
class FilePiece:
    """A piece, with the evidence of its whole file."""

    piece: Piece
    evidence: Mapping[str, Evidence]


@dataclass
class Passed:
    """What a task of a pass gives the driver.

    Attributes:
        findings: Of each step, and last of the one that it shuffles for.
        spills: Its rows.
        value_labels: Those of their columns.
        rows_read: The number of the last row that it read from a file.
        guesses: How that was read.
    """

    findings: list[Findings]
    spills: list[Spill] = field(default_factory=list)
    value_labels: dict[str, CodeLabels] = field(default_factory=dict)
    rows_read: int = 0
    guesses: Mapping[str, object] = field(default_factory=dict)


def pass_rows(task: tuple[int, FilePiece | KeyRange], work: Pass) -> Passed:
    """One task of a pass."""
    number, rows = task
    stretch, shuffle = work.stretch, work.shuffle
    passed = Passed([Findings() for _ in range(len(work.steps) + 1)])
    placed = 0
    for frame in gathered(_through_steps(rows, work, passed), stretch.batch_rows):
        url = f"{stretch.folder}/{number}-{len(passed.spills)}"
        passed.value_labels = labels_of(frame)
        if shuffle is None:
            spill = write(url, frame, [0, len(frame)])
        elif isinstance(shuffle, Collapse):
            spill = write_by_bucket(url, frame, [frame.columns[name] for name in shuffle.keys])
        else:
            places = number * PLACES_PER_TASK + placed + np.arange(len(frame))
            placed += len(frame)
            keys = shuffle.step.own_keys(frame, shuffle.layout.value_labels)
            spill = write_by_bucket(
                url, frame.with_columns({PLACE: Column(pa.array(places))}), keys
            )
        passed.spills.append(spill)
    return passed


def _through_steps(rows: FilePiece | KeyRange, work: Pass, passed: Passed) -> Iterator[Frame]:
    if isinstance(rows, FilePiece):
        # The reader adds to the sheet's guesses as it goes.
        passed.guesses = rows.piece.sheet.guesses
        frames = work.reading.frames(rows.piece, rows.evidence)
    else:
        frames = rows.frames(work.stretch.layout, work.stretch.file_starts)
    for frame in filter(len, frames):
        passed.rows_read = int(frame.rows[-1]) + 1
        for step, findings in zip(work.steps, passed.findings, strict=False):
            if len(frame):
                frame = _after(step, frame, findings)
        if not len(frame):
            continue
        if isinstance(work.shuffle, Collapse):
            yield work.shuffle.members(work.shuffle.on_rows(frame, passed.findings[-1]))
        else:
            yield frame.select(work.columns)


def _after(step: RowStep | SmallJoin, frame: Frame, findings: Findings) -> Frame:
    if isinstance(step, RowStep):
        return step.passed_on(step.apply(step.on_rows(frame, findings)), findings)
    joined, is_partner = step.step.joined(step.step.on_rows(frame, findings), step.side)
    findings.note_partners(is_partner)
    return step.step.passed_on(joined, findings)


@dataclass(frozen=True)
class Buckets:
    """All rows of some buckets, in the order of their files; and those of a table to be joined."""

    number: int
    parts: list[SpillPart]
    side_parts: list[SpillPart]


@dataclass(frozen=True)
class Finished:
    """What came of some buckets. `value_labels` are those of the runs' columns."""

    findings: Findings
    runs: list[SortedRun]
    value_labels: dict[str, CodeLabels]


def collapse_buckets(task: Buckets, work: tuple[Stretch, Collapse]) -> Finished:
    """A row for each group in these buckets."""
    stretch, step = work
    findings, groups = Findings(), Groups(step, stretch.file_starts)
    # Twice the size, so that a task of the usual size is one batch.
    for members in stretch.layout.frames(task.parts, 2 * stretch.batch_rows):
        groups.add(members)
    frame = groups.collapsed(findings)
    frame = step.passed_on(frame, findings).with_columns(frame.select(step.keys).columns)
    run = write_sorted(f"{stretch.folder}/{task.number}", frame, step.keys, stretch.batch_rows)
    return Finished(findings, [run], labels_of(frame))


def bucket_side(task: tuple[int, SpillPart], work: tuple[Stretch, LargeJoin]) -> Spill:
    """Sort a spill of a joined table into the buckets of the rows that it will meet."""
    (number, part), (stretch, join) = task, work
    side = join.layout.whole([part])
    # What this may find, the join itself will find again.
    keys = join.step.side_keys(side, stretch.layout.value_labels, Findings())
    return write_by_bucket(f"{stretch.folder}/side-{number}", side, keys)


def join_buckets(task: Buckets, work: tuple[Stretch, LargeJoin]) -> Finished:
    """Give the rows of these buckets their partners' columns."""
    stretch, join = work
    step, findings = join.step, Findings()
    side = join.layout.whole(task.side_parts)
    step.require_keys(side)
    is_partner = np.zeros(len(side), dtype=bool)
    runs: list[SortedRun] = []
    value_labels = {}
    for frame in stretch.layout.frames(task.parts, stretch.batch_rows):
        joined, taken = step.joined(step.on_rows(frame, findings), side)
        is_partner |= taken
        joined = step.passed_on(joined, findings).with_columns({PLACE: frame.columns[PLACE]})
        value_labels = labels_of(joined)
        url = f"{stretch.folder}/{task.number}-{len(runs)}"
        runs.append(write_sorted(url, joined, [PLACE], stretch.batch_rows))
    return Finished(replace(findings, partners=int(is_partner.sum())), runs, value_labels)
