"""Rows between two passes: files of batches that can be read apart."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.arrays import IntArray
from sae_core.data.value_labels import CodeLabels
from sae_core.files.raw_columns import one_array
from sae_core.preparation.frames import Column, Frame, stacked_frames
from sae_core.preparation.keys import BUCKETS, buckets
from sae_flows.storage import filesystem

ROW = "(row)"
# Each reader of a file loads its dictionaries whole, so text with more values is written out.
LARGEST_DICTIONARY = 20_000


@dataclass(frozen=True)
class Spill:
    """A file of rows.

    Attributes:
        url: The file.
        sizes: The rows of each batch.
        source: The name of the file that the rows' numbers refer to.
        rows_before: The rows of the table's files before that one.
    """

    url: str
    sizes: IntArray
    source: str
    rows_before: int = 0

    def part(self, batches: range | None = None) -> "SpillPart":
        """These batches, or all."""
        return SpillPart(self.url, batches or range(self.sizes.size), self.rows_before)


@dataclass(frozen=True)
class SpillPart:
    """Consecutive batches of a spill."""

    url: str
    batches: range
    rows_before: int

    def table(self, names: Sequence[str] | None = None) -> pa.Table:
        """These columns or all, as they are stored."""
        with filesystem.reader(self.url) as stream:
            options = pa.ipc.IpcReadOptions(use_threads=False)
            if names is not None:
                stored = pa.ipc.open_file(stream).schema.names
                options.included_fields = [stored.index(name) for name in names]
            file = pa.ipc.open_file(stream, options=options)
            return pa.Table.from_batches([file.get_batch(k) for k in self.batches])


@dataclass(frozen=True)
class Layout:
    """What spills do not hold of their rows: the table's name, and its columns' value labels."""

    source: str
    value_labels: Mapping[str, CodeLabels]

    def frames(self, parts: Iterable[SpillPart], batch_rows: float) -> Iterator[Frame]:
        """The parts' rows in their order, numbered through all of the table's files."""
        return gathered(map(self._frame, parts), batch_rows)

    def whole(self, parts: Iterable[SpillPart]) -> Frame:
        """The same in one frame. There must be a part."""
        return stacked_frames([self._frame(part) for part in parts])

    def _frame(self, part: SpillPart) -> Frame:
        table = part.table()
        columns = {
            name: Column(_wide(one_array(table[name])), self.value_labels.get(name, {}))
            for name in table.column_names
        }
        rows = columns.pop(ROW).cells.to_numpy() + part.rows_before
        return Frame(columns, rows, self.source)


def gathered(frames: Iterable[Frame], batch_rows: float) -> Iterator[Frame]:
    """The same rows in frames of at least `batch_rows`, but for the last. None is empty."""
    held: list[Frame] = []
    count = 0
    for frame in filter(len, frames):
        held.append(frame)
        count += len(frame)
        if count >= batch_rows:
            batch = stacked_frames(held)
            held, count = [], 0
            yield batch
    if held:
        yield stacked_frames(held)


def write(url: str, frame: Frame, bounds: Sequence[int] | IntArray) -> Spill:
    """Write a batch from each bound to the next."""
    arrays = {ROW: _narrow(pa.array(frame.rows))}
    for name, column in frame.columns.items():
        cells = column.cells
        if not column.is_text:
            arrays[name] = _narrow(cells)
        elif len(cells.dictionary) > LARGEST_DICTIONARY:
            arrays[name] = cells.dictionary_decode()
        else:
            indices = _narrow(cells.indices)
            arrays[name] = pa.DictionaryArray.from_arrays(indices, cells.dictionary, safe=False)
    rows = pa.record_batch(arrays)
    with (
        filesystem.writer(url) as stream,
        pa.ipc.new_file(stream, rows.schema) as file,
    ):
        for start, stop in pairwise(bounds):
            file.write_batch(rows.slice(start, stop - start))
    return Spill(url, np.diff(bounds), frame.source)


def _narrow(cells: pa.Array) -> pa.Array:
    """Whole numbers in as few bytes as hold them. That saves as much as LZ4, in far less time."""
    if not pa.types.is_signed_integer(cells.type):
        return cells
    largest = max(abs(value or 0) for value in pc.min_max(cells).as_py().values())
    kinds = (
        kind for kind in (pa.int8(), pa.int16(), pa.int32()) if largest < 2 ** (kind.bit_width - 1)
    )
    return cells.cast(next(kinds, cells.type), safe=False)


def _wide(cells: pa.Array) -> pa.Array:
    """A stored column in the types that frames have."""
    if pa.types.is_string(cells.type):
        return pc.dictionary_encode(cells)
    if pa.types.is_dictionary(cells.type):
        indices = cells.indices.cast(pa.int32())
        return pa.DictionaryArray.from_arrays(indices, cells.dictionary, safe=False)
    return cells.cast(pa.int64()) if pa.types.is_signed_integer(cells.type) else cells


def write_by_bucket(url: str, frame: Frame, keys: Sequence[Column]) -> Spill:
    """A batch for each bucket of these keys. Within one, the rows keep their order."""
    own = buckets(keys)
    bounds = np.cumulative_sum(np.bincount(own, minlength=BUCKETS), include_initial=True)
    return write(url, frame.take(np.argsort(own, kind="stable")), bounds)


def bucket_runs(spills: Sequence[Spill], batch_rows: int) -> list[range]:
    """Consecutive buckets that one task can take. Each run has rows."""
    sizes = sum((spill.sizes for spill in spills), np.zeros(BUCKETS, dtype=np.int64))
    tasks = (np.cumsum(sizes) - sizes) // batch_rows
    bounds = [*np.unique(tasks, return_index=True)[1].tolist(), BUCKETS]
    return [range(start, stop) for start, stop in pairwise(bounds) if sizes[start:stop].any()]


def parts_of(spills: Iterable[Spill], batches: range) -> list[SpillPart]:
    """These batches of each spill that has rows in them."""
    return [x.part(batches) for x in spills if x.sizes[batches.start : batches.stop].any()]
