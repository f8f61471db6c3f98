"""A census's pieces cut by region, so that its files are read once for all regions.

Nothing but the regions' labels is checked here, and no text is parsed. Each region does that for its
own rows, so its faults stop no other, and its model may read other columns.
"""

import copy
import itertools
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa

from sae_core.arrays import IntArray, stable_order
from sae_core.data.columns import column_key, missing_rows
from sae_core.data.labels import label_key
from sae_core.files import numerals
from sae_core.files.conversion import Converter
from sae_core.files.numerals import Evidence
from sae_core.files.raw_columns import is_text
from sae_core.files.reading import Piece, RawChunk
from sae_core.files.sheet import Sheet
from sae_flows.dask.checking import SPILL_BYTES
from sae_flows.dask.file_state import FileState
from sae_flows.dask.preparing.spills import ROW
from sae_flows.storage import filesystem
from sae_flows.storage.pickles import DamagedCacheError


@dataclass(frozen=True)
class Slice:
    """Some rows of one region: a stream of Arrow's within a file, and the CRC-32 of its bytes."""

    url: str
    start: int
    stop: int
    checksum: int
    rows: int

    def content(self) -> bytes:
        """Its bytes, unless they are damaged."""
        content = filesystem.read_range(self.url, self.start, self.stop)
        if zlib.crc32(content) != self.checksum:
            raise DamagedCacheError("A region's rows are damaged in the cache. Run again.")
        return content


@dataclass(frozen=True)
class RegionPiece(Piece):
    """The rows that a piece has of some regions, in the place of the piece itself.

    `first_evidence` is what those in the first chunk of a text file show of all its columns.
    """

    slices: Sequence[Slice] = ()
    first_evidence: dict[str, Evidence] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return sum(own.rows for own in self.slices)

    def raw_chunks(self, names: Sequence[str], encoded: Collection[str] = ()) -> Iterator[RawChunk]:
        options = pa.ipc.IpcReadOptions(use_threads=False)
        for own in self.slices:
            batch = pa.ipc.open_stream(own.content(), options=options).read_next_batch()
            rows = batch[ROW].to_numpy()
            columns = {name: batch[name] for name in names}
            yield RawChunk(int(rows[0]), columns, blank=None, places=rows)

    def evidence(self, names: Sequence[str], numbers: Sequence[str]) -> dict[str, Evidence]:
        return self.first_evidence | super().evidence(names, numbers)


def _spelt_out(rows: pa.RecordBatch) -> pa.RecordBatch:
    """A dictionary has all regions' texts, which each slice would have to hold."""
    columns = [x.dictionary_decode() if pa.types.is_dictionary(x.type) else x for x in rows.columns]
    return pa.record_batch(columns, names=rows.schema.names)


def _stacked(batches: list[pa.RecordBatch]) -> pa.RecordBatch:
    """Arrow cannot unite every two dictionaries, so only those that are alike stay."""
    are_alike = all(
        own.dictionary.equals(first.dictionary)
        for batch in batches[1:]
        for own, first in zip(batch.columns, batches[0].columns, strict=True)
        if pa.types.is_dictionary(own.type)
    )
    return pa.concat_batches(batches if are_alike else list(map(_spelt_out, batches)))


@dataclass
class SplitPiece:
    """What has become of a piece. It grows chunk by chunk on a worker.

    Attributes:
        sheet: Its file, with the guesses that reading it added.
        keys: The `label_key` of each region that it has, by the spelling that it has of it.
        slices: Each region's rows in their order, by its key.
        first_evidence: As in `RegionPiece`, likewise.
    """

    sheet: Sheet
    keys: dict[str, str] = field(default_factory=dict)
    slices: dict[str, list[Slice]] = field(default_factory=dict)
    first_evidence: dict[str, dict[str, Evidence]] = field(default_factory=dict)

    def is_intact(self) -> bool:
        """Whether its files are there, and hold what was written."""
        try:
            for own in self.of_all_regions().slices:
                own.content()
        except (FileNotFoundError, DamagedCacheError):
            return False
        return True

    def of_region(self, key: str) -> RegionPiece:
        """A region's rows, which may be none."""
        # Each region's reading adds to the guesses.
        sheet = copy.copy(self.sheet)
        sheet.guesses = copy.deepcopy(sheet.guesses)
        return RegionPiece(sheet, None, self.slices.get(key, ()), self.first_evidence.get(key, {}))

    def of_all_regions(self) -> RegionPiece:
        """All its rows, by region and not in their order."""
        return RegionPiece(self.sheet, None, [x for own in self.slices.values() for x in own])

    def regions_of(self, chunk: RawChunk, column: str) -> IntArray:
        """Each row's place among the keys of `slices`, or -1 if it is blank. It must have a region."""
        name = self.sheet.own_name(column)
        labels = Converter(self.sheet, {}).labels(name, chunk.columns[name], numeric=False)
        frame = pd.DataFrame({column: labels}, index=chunk.index)
        frame.attrs = {"source": self.sheet.name}
        missing_rows(frame if chunk.blank is None else frame[~chunk.blank], [column], na_rm=False)
        texts = labels.categories.tolist()
        # A file's dictionary may have labels that no row has.
        is_used = np.bincount(labels.codes.astype(np.int64) + 1, minlength=len(texts) + 1)[1:] > 0
        for text in itertools.compress(texts, is_used):
            self.slices.setdefault(self.keys.setdefault(text, label_key(text)), [])
        places = {key: place for place, key in enumerate(self.slices)}
        # A missing label has the code -1, and so takes the last entry.
        return np.array([*(places.get(label_key(text), -1) for text in texts), -1])[labels.codes]

    def by_region(
        self, batch: pa.RecordBatch, regions: IntArray
    ) -> Iterator[tuple[str, pa.RecordBatch]]:
        """The key and the rows of each region that has any."""
        ordered = batch.take(stable_order(regions + 1))
        blank, *sizes = np.bincount(regions + 1, minlength=len(self.slices) + 1).tolist()
        start = blank
        for key, size in zip(self.slices, sizes, strict=True):
            if size:
                yield key, ordered.slice(start, size)
            start += size

    def write(self, url: str, held: list[tuple[pa.RecordBatch, IntArray]]) -> None:
        """Add a file with a slice for each region of these rows. It empties the list."""
        batch = _stacked([batch for batch, _ in held])
        regions = np.concatenate([regions for _, regions in held])
        held.clear()
        # Numbers as text take several times the room that they will need.
        packing = None if self.sheet.typed else "lz4"
        options = pa.ipc.IpcWriteOptions(compression=packing, use_threads=False)
        start = 0
        with filesystem.writer(url) as stream:
            for key, encoded in self.by_region(batch, regions):
                rows, sink = _spelt_out(encoded), pa.BufferOutputStream()
                with pa.ipc.new_stream(sink, rows.schema, options=options) as writer:
                    writer.write_batch(rows)
                content = sink.getvalue()
                stream.write(content)
                stop = start + content.size
                self.slices[key].append(Slice(url, start, stop, zlib.crc32(content), len(rows)))
                start = stop


@dataclass(frozen=True)
class Splitting:
    """What is done with every piece.

    Attributes:
        column: That of the regions.
        wanted: The `column_key` of each column to keep, if a file has it.
        state: That of the files, if they are read and not a prepared copy.
    """

    column: str
    wanted: Collection[str]
    state: FileState | None


def _evidence_of(rows: pa.RecordBatch) -> dict[str, Evidence]:
    columns: Iterable[tuple[str, pa.Array]] = zip(rows.schema.names, rows.columns, strict=True)
    return {name: numerals.examine(cells)[0] for name, cells in columns if is_text(cells)}


def split(task: tuple[Piece, str], splitting: Splitting) -> SplitPiece:
    """Read a piece, and write its rows by region into files whose names start as the task says."""
    piece, stem = task
    sheet, done = piece.sheet, SplitPiece(piece.sheet)
    region = sheet.own_name(splitting.column)
    names = [name for name in sheet.columns if column_key(name) in splitting.wanted]
    held: list[tuple[pa.RecordBatch, IntArray]] = []
    for number, chunk in enumerate(piece.raw_chunks([region, *names], encoded=names)):
        regions = done.regions_of(chunk, splitting.column)
        if not sheet.typed and chunk.rows_before == 0:
            for key, rows in done.by_region(pa.record_batch(chunk.columns), regions):
                done.first_evidence[key] = _evidence_of(rows)
        columns = {name: chunk.columns[name] for name in names}
        batch = pa.record_batch({ROW: chunk.index.to_numpy(), **columns})
        is_full = sum(own.nbytes for own, _ in held) >= SPILL_BYTES
        # A column of decimals may be whole numbers in one chunk, and floats in the next.
        if held and (is_full or batch.schema != held[0][0].schema):
            done.write(f"{stem}-{number}", held)
        held.append((batch, regions))
    if held:
        done.write(stem, held)
    if splitting.state is not None:
        splitting.state.require_unchanged(sheet.location.url)
    return done
