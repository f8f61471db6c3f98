"""A census after its steps: kept in the cache, and read by the ingest as any other files are."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sae_core.data.columns import column_key
from sae_core.errors import OptionError, recording, warn
from sae_core.files.folders import locate
from sae_core.files.paths import Location
from sae_core.files.reading import Piece, RawChunk, open_sheet, source_name
from sae_core.files.sheet import Chunk, ReadOptions, Sheet, Span
from sae_core.parallel import spread
from sae_core.preparation.files import FileSource
from sae_core.preparation.joining import Join
from sae_core.preparation.plan import NamedFile, Plan, Step, own_name
from sae_flows.dask.file_state import FileState, is_intact
from sae_flows.dask.preparing.driver import Prepared, run_plan
from sae_flows.dask.preparing.spills import ROW, SpillPart
from sae_flows.storage import filesystem, pickles
from sae_flows.versions import versions


@dataclass(kw_only=True)
class PreparedSheet(Sheet):
    """One part of the prepared rows. `source` is the file that their numbers refer to."""

    part: SpillPart
    source: str
    rows: int

    @property
    def name(self) -> str:
        """The user's own file, and not the cache's."""
        return self.source

    def open(self) -> None:
        """All is known already."""

    def chunks(self, names: Sequence[str], span: Span | None = None) -> Iterator[Chunk]:
        yield Chunk(rows_before=0, table=self.part.table(names))


@dataclass(frozen=True)
class PreparedPiece(Piece):
    """Gives prepared rows the numbers that they have in the user's file."""

    sheet: PreparedSheet

    @property
    def size(self) -> int:
        return self.sheet.rows

    def raw_chunks(self, names: Sequence[str], encoded: Collection[str] = ()) -> Iterator[RawChunk]:
        rows = self.sheet.part.table([ROW])[ROW].to_numpy().astype(np.int64)
        return (replace(chunk, places=rows) for chunk in super().raw_chunks(names, encoded))


@dataclass(frozen=True)
class _Index:
    """All that a later run needs of prepared rows. It is written last, so it marks whole ones.

    Attributes:
        columns: Those that were made.
        prepared: Where the rows are, and how they came about.
        digests: The hash of each of their files, by its URL.
        warnings: Those of the steps, which each run that uses the rows must give again.
    """

    columns: tuple[str, ...]
    prepared: Prepared
    digests: dict[str, str]
    warnings: list[str]


def _digest(url: str, _: None) -> str:
    return filesystem.file_digest(url)


@dataclass
class Preparation:
    """A census's steps. They run when rows are first asked for, and only for the columns that are.

    Attributes:
        file: The census.
        steps: Checked, but not yet fitted to its columns.
        written: The steps as the config has them, for the cache's key.
        resolve: Gives the path of a file that a step names.
        folder: Where prepared rows are kept.
        expected: Columns that will probably be asked for, if there are such. They are made along with
            the first ones, which spares going through the steps again.
        labels: Those of them that may be labels.
        areas: The keys that a message may show.
        batch_rows: The rows of a task, if not the usual number.
    """

    file: NamedFile
    steps: Sequence[Step]
    written: object
    resolve: Callable[[str], str]
    folder: str
    expected: Sequence[str] = ()
    labels: Sequence[str] = ()
    areas: Sequence[str] = ()
    batch_rows: int | None = None
    _made: _Index | None = field(default=None, init=False)

    @cached_property
    def state(self) -> FileState:
        """Of the census's files, and those that are joined to it."""
        return FileState.of([self.file.path, *map(self.resolve, _joined_paths(self.steps))])

    @property
    def key(self) -> object:
        """All that decides the prepared rows."""
        columns = {*self.plan.source.columns, *self.plan.columns}
        labels = sorted(set(map(column_key, self.labels)) & set(map(column_key, columns)))
        return self.state.digests, repr(self.file.options), repr(self.written), labels

    @cached_property
    def _plan_and_warnings(self) -> tuple[Plan[FileSource], list[str]]:
        def open_side(table: NamedFile | pd.DataFrame, keys: Sequence[str]) -> FileSource:
            if not isinstance(table, NamedFile):
                raise OptionError("A census on disk can only be joined with a file.")
            return _opened(self.resolve(table.path), table.options)

        census = _opened(self.file.path, self.file.options)
        with recording(private=True) as warnings:
            return Plan.of(census, self.steps, open_side, self.areas), warnings

    @property
    def plan(self) -> Plan[FileSource]:
        """The steps, fitted to the files' columns."""
        return self._plan_and_warnings[0]

    @property
    def prepared(self) -> Prepared | None:
        """The rows, once some have been asked for."""
        return self._made.prepared if self._made else None

    def pieces(self, names: Sequence[str]) -> list[Piece]:
        """The prepared rows, with at least these columns."""
        index = self._index(names)
        for message in index.warnings:
            warn(message)
        first = self.plan.source.sheets[0]
        return [
            PreparedPiece(
                PreparedSheet(
                    location=Location(spill.url),
                    options=ReadOptions(decimal=self.file.options.decimal),
                    columns=list(index.columns),
                    # Text that is still to become numbers is read as in the file that it came from.
                    guesses={"delimiter": first.guesses.get("delimiter", ",")},
                    value_labels=dict(index.prepared.layout.value_labels),
                    part=spill.part(),
                    source=spill.source,
                    rows=int(spill.sizes.sum()),
                ),
                span=None,
            )
            for spill in index.prepared.spills
        ]

    def forget_others(self) -> None:
        """Delete the prepared rows of other files or steps."""
        for key in set(filesystem.children(self.folder)) - {self._folder_key}:
            filesystem.remove(f"{self.folder}/{key}")

    @property
    def _folder_key(self) -> str:
        # An index holds its files' full paths, and is a pickle that no other version may load.
        return filesystem.digest_of(self.key, self.batch_rows, self.folder, versions())

    def _index(self, names: Sequence[str]) -> _Index:
        wanted = set(map(self.plan.require, names))
        if self._made is not None and wanted <= set(self._made.columns):
            return self._made
        wanted |= {own for name in self.expected if (own := own_name(self.plan.columns, name))}
        folder = f"{self.folder}/{self._folder_key}"
        kept = _whole_index(folder)
        if kept is None or not wanted <= set(kept.columns):
            # What was made before is made again with it, so that one copy serves all.
            filesystem.remove(folder)
            self._made = None
            kept = self._build(wanted | set(kept.columns if kept else ()), folder)
        self._made = kept
        return kept

    def _build(self, wanted: set[str], folder: str) -> _Index:
        plan, of_plan = self._plan_and_warnings
        plan = plan.for_columns(wanted)
        try:
            with recording(private=True) as warnings:
                prepared = run_plan(plan, folder, self.labels, self.batch_rows)
            self.state.require_unchanged()
        except Exception:
            # Another try must look at the files anew.
            del self.state, self._plan_and_warnings
            filesystem.remove(folder)
            raise
        urls = [spill.url for spill in prepared.spills]
        digests = dict(zip(urls, spread(_digest, urls, None, "hash"), strict=True))
        index = _Index(plan.columns, prepared, digests, [*of_plan, *warnings])
        pickles.save(f"{folder}/index", index)
        return index


def _opened(path: str, options: ReadOptions) -> FileSource:
    return FileSource(source_name(path), list(spread(open_sheet, locate(path), options, "open")))


def _joined_paths(steps: Sequence[Step]) -> Iterator[str]:
    for step in steps:
        if isinstance(step, Join) and isinstance(step.table, NamedFile):
            yield step.table.path
            yield from _joined_paths(step.table_steps)


def _whole_index(folder: str) -> _Index | None:
    try:
        index = pickles.load(f"{folder}/index", _Index)
    except pickles.DamagedCacheError:
        return None
    return index if is_intact(index.digests) else None
