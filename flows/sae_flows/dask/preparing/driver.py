"""The course of a plan on the cluster. The driver sees counts and a few keys, and no large table.

Steps that take each row by itself run as the rows are read. For a collapse, or a join with a large
table, rows are spilled into buckets by their keys, met bucket by bucket, and put in order again.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sae_core.errors import DataError
from sae_core.files.numerals import Evidence
from sae_core.files.reading import Piece, warn_of_guesses
from sae_core.parallel import spread
from sae_core.preparation.collapsing import Collapse
from sae_core.preparation.files import FileSource, Reading
from sae_core.preparation.findings import Findings, StepRecord
from sae_core.preparation.joining import Join, side_records
from sae_core.preparation.plan import Plan, Step
from sae_core.preparation.row_steps import RowStep
from sae_core.preparation.spellings import spelt_columns
from sae_flows.dask.preparing import tasks
from sae_flows.dask.preparing.ordering import KeyRange, key_ranges
from sae_flows.dask.preparing.spills import Layout, Spill, bucket_runs, parts_of
from sae_flows.dask.preparing.tasks import FilePiece, LargeJoin, SmallJoin, Stretch
from sae_flows.storage import filesystem

# A task holds about so many rows, or fewer if they are wide.
BATCH_ROWS = 1_000_000
BATCH_CELLS = 8_000_000
# A joined table is sent to each worker whole if it has at most this share of a batch's rows.
SMALL_SHARE = 0.25


@dataclass(frozen=True)
class Prepared:
    """A plan's result.

    Attributes:
        spills: Its rows, in their order.
        layout: That of the spills.
        records: Each step's rows in and out.
        guesses: How each file was read, by its name.
    """

    spills: list[Spill]
    layout: Layout
    records: list[StepRecord]
    guesses: dict[str, Mapping[str, object]]


def run_plan(
    plan: Plan[FileSource], folder: str, spelt: Collection[str], batch_rows: int | None = None
) -> Prepared:
    """Run it, with its files under `folder`. The columns of `spelt` may be labels."""
    widths = [len(plan.reads), *(len(step.keeps) for step in plan.steps), 1]
    course = _Course(
        source=plan.source.name,
        folder=folder,
        block_rows=batch_rows,
        reading=Reading(
            value_labels={name: plan.source.common_labels(name) for name in plan.reads},
            spelt=spelt_columns(plan.steps, spelt),
        ),
        stretch=Stretch(
            folder=folder,
            batch_rows=batch_rows or min(BATCH_ROWS, BATCH_CELLS // max(widths)),
            layout=Layout(plan.source.name, {}),
            file_starts=np.zeros(1, dtype=np.int64),
        ),
        rows=_pieces(plan),
        columns=plan.reads,
    )
    for step in plan.steps:
        course.take(step)
    return course.finish()


def _evidence(piece: Piece, names: Sequence[str]) -> dict[str, Evidence]:
    return piece.evidence(names, ())


def _pieces(plan: Plan[FileSource]) -> list[FilePiece]:
    """A text file is read once beforehand, since a column's type is decided from all of it."""
    sheets = plan.source.sheets
    untyped = [Piece(sheet, None) for sheet in sheets if not sheet.typed]
    found = spread(_evidence, untyped, plan.reads, "examine")
    by_file = {piece.sheet.name: own for piece, own in zip(untyped, found, strict=True)}
    return [
        FilePiece(Piece(sheet, span), by_file.get(sheet.name, {}))
        for sheet in sheets
        for span in sheet.spans
    ]


@dataclass
class _Course:
    """How far a plan has come.

    Attributes:
        source: What messages call the table.
        folder: Each pass has a folder in this one.
        block_rows: The config's size of a task, if it has one.
        reading: What is read of the table's files.
        stretch: What the next tasks have in common.
        rows: Where the next pass finds its rows, a task each.
        columns: Those that the rows have after the steps taken so far.
        waiting: The steps for the next pass, which is not run before it must be.
        before: By a join's title, the records of its table's own steps.
        records: Those of the steps that are done.
        guesses: How each file was read, by its name.
        folders: How many have been made.
        spent: The folders of rows that the next pass is the last to read.
    """

    source: str
    folder: str
    block_rows: int | None
    reading: Reading
    stretch: Stretch
    rows: Sequence[FilePiece | KeyRange]
    columns: Sequence[str]
    waiting: list[RowStep | SmallJoin] = field(default_factory=list)
    before: dict[str, list[StepRecord]] = field(default_factory=dict)
    records: list[StepRecord] = field(default_factory=list)
    guesses: dict[str, Mapping[str, object]] = field(default_factory=dict)
    folders: int = 0
    spent: list[str] = field(default_factory=list)

    def take(self, step: Step) -> None:
        """Go on by one step."""
        if isinstance(step, RowStep):
            self.waiting.append(step)
        elif isinstance(step, Collapse):
            self._collapse(step)
        elif isinstance(step, Join):
            self._join(step)
        self.columns = step.keeps

    def finish(self) -> Prepared:
        """Run the steps that still wait, and write the result."""
        spills, _ = self._pass(None)
        if not spills:
            raise DataError(f"{self.source} has no rows below its header.")
        return Prepared(spills, self.stretch.layout, self.records, self.guesses)

    def _new_folder(self) -> str:
        self.folders += 1
        return f"{self.folder}/{self.folders}"

    def _pass(self, shuffle: Collapse | LargeJoin | None) -> tuple[list[Spill], Findings]:
        """The rows after the waiting steps, and what `shuffle` found in them on the way."""
        self.stretch = replace(self.stretch, folder=self._new_folder())
        work = tasks.Pass(self.stretch, self.reading, self.waiting, shuffle, self.columns)
        passed = list(spread(tasks.pass_rows, list(enumerate(self.rows)), work, "prepare"))
        rows_before = self._note_files(passed)
        findings = [Findings() for _ in range(len(self.waiting) + 1)]
        spills = []
        for own, offset in zip(passed, rows_before, strict=True):
            spills += [replace(spill, rows_before=offset) for spill in own.spills]
            for total, more in zip(findings, own.findings, strict=True):
                total.add(more, offset)
        for step, found in zip(self.waiting, findings, strict=False):
            if isinstance(step, SmallJoin):
                self._conclude(step.step, replace(found, side_rows=len(step.side)))
            else:
                self._conclude(step, found)
        self.waiting = []
        self._move_on(passed)
        return spills, findings[-1]

    def _note_files(self, passed: Sequence[tasks.Passed]) -> list[int]:
        """Give each task's number of rows in earlier files, and warn of how those were read."""
        pieces = [rows.piece for rows in self.rows if isinstance(rows, FilePiece)]
        if not pieces:
            return [0] * len(passed)
        lengths: dict[str, int] = {}
        for piece, own in zip(pieces, passed, strict=True):
            name = piece.sheet.name
            lengths[name] = max(lengths.get(name, 0), own.rows_read)
            self.guesses[name] = {**self.guesses.get(name, {}), **own.guesses}
        for name in lengths:
            warn_of_guesses(name, self.guesses[name], pieces[0].sheet.options)
        starts = np.cumsum([0, *lengths.values()])[:-1]
        self.stretch = replace(self.stretch, file_starts=starts)
        by_file = dict(zip(lengths, starts.tolist(), strict=True))
        return [by_file[piece.sheet.name] for piece in pieces]

    def _move_on(self, answers: Sequence[tasks.Passed | tasks.Finished]) -> None:
        """The tasks have written the rows anew, so what they read can go."""
        labels = {name: own for answer in answers for name, own in answer.value_labels.items()}
        self.stretch = replace(self.stretch, layout=Layout(self.source, labels))
        for folder in self.spent:
            filesystem.remove(folder)
        self.spent = [self.stretch.folder]

    def _conclude(self, step: Step, findings: Findings) -> None:
        self.records += [*self.before.pop(step.title, []), step.conclude(findings, self.source)]

    def _end_shuffle(self, step: Step, findings: Findings, done: Sequence[tasks.Finished]) -> None:
        for own in done:
            findings.add(own.findings)
        self._conclude(step, findings)
        self._move_on(done)
        self.rows = key_ranges([run for own in done for run in own.runs], self.stretch.batch_rows)

    def _collapse(self, step: Collapse) -> None:
        spills, findings = self._pass(step)
        self.stretch = replace(self.stretch, folder=self._new_folder())
        buckets = [
            tasks.Buckets(number, parts_of(spills, own), side_parts=[])
            for number, own in enumerate(bucket_runs(spills, self.stretch.batch_rows))
        ]
        done = list(spread(tasks.collapse_buckets, buckets, (self.stretch, step), "collapse"))
        self._end_shuffle(step, findings, done)

    def _join(self, step: Join) -> None:
        folder = self._new_folder()
        side = run_plan(step.plan, folder, self.reading.spelt, self.block_rows)
        self.before[step.title] = side_records(step, side.records)
        self.guesses |= side.guesses
        side_rows = sum(int(spill.sizes.sum()) for spill in side.spills)
        if side_rows <= SMALL_SHARE * self.stretch.batch_rows:
            table = side.layout.whole(spill.part() for spill in side.spills)
            step.require_keys(table)
            self.waiting.append(SmallJoin(step, table))
        else:
            self._join_large(LargeJoin(step, side.layout), side.spills, side_rows)
        filesystem.remove(folder)

    def _join_large(self, join: LargeJoin, side_spills: Sequence[Spill], side_rows: int) -> None:
        spills, _ = self._pass(join)
        parts = list(enumerate(spill.part() for spill in side_spills))
        side = list(spread(tasks.bucket_side, parts, (self.stretch, join), "prepare"))
        self.stretch = replace(self.stretch, folder=self._new_folder())
        buckets = [
            # An empty part still says which columns the table has.
            tasks.Buckets(number, parts_of(spills, own), parts_of(side, own) or [side[0].part(own)])
            for number, own in enumerate(bucket_runs([*spills, *side], self.stretch.batch_rows))
        ]
        done = list(spread(tasks.join_buckets, buckets, (self.stretch, join), "join"))
        self._end_shuffle(join.step, Findings(side_rows=side_rows), done)
