"""A data frame in an R file, read in chunks of rows although it is stored column after column."""

import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

import pyarrow as pa

from sae_core.data.columns import column_key
from sae_core.errors import DataError, counted, listing, phrase
from sae_core.files.paths import reading
from sae_core.files.r.columns import Column, has_one_value_a_row, value_labels_of
from sae_core.files.r.contents import chosen_table, read_contents
from sae_core.files.r.objects import RObject
from sae_core.files.r.stream import Cursor, unpacked
from sae_core.files.r.text import StringDecoder
from sae_core.files.r.vectors import Extent, Kind, Seek
from sae_core.files.sheet import CHUNK_ROWS, Chunk, Sheet, Span

ROW_NAMES = "row.names"
# A copy of columns goes to disk once it is larger.
HELD_BYTES = 2**24
_KIND = "an R file"


def _foreign_texts(found: RObject) -> Iterator[bytes]:
    yield from found.foreign_texts
    for part in (*found.members, *found.attributes.values()):
        yield from _foreign_texts(part)


@dataclass
class RTable(Sheet):
    """One data frame of an .rds or .RData. It is sent to workers, so it holds none of its rows.

    Attributes:
        stored: How to read each column.
        left_out: The columns that have no single value in a row.
        decoder: That of its strings.
    """

    stored: dict[str, Column] = field(default_factory=dict, repr=False)
    left_out: list[str] = field(default_factory=list)
    decoder: StringDecoder = field(init=False, repr=False)

    def open(self) -> None:
        """Find the table, and where each of its columns lies."""
        with reading(self.name, _KIND):
            contents = read_contents(self.location)
            decoder_for = partial(
                StringDecoder.of,
                self.name,
                given=self.options.encoding,
                native=contents.native_encoding,
            )
            name, table = chosen_table(
                contents, self.options.sheet, self.name, decoder_for(foreign=contents.objects)
            )
            if name:
                self.guesses["sheet"] = name
            self.decoder = decoder_for(foreign=_foreign_texts(table))
            self._take_columns(table)
        self._note_encoding()

    def _take_columns(self, table: RObject) -> None:
        names = table.attribute("names")
        header = (
            [None] * len(table.members) if names is None else self.decoder.all(names).to_pylist()
        )
        self.set_columns([name or "" for name in header])
        members = dict(zip(self.columns, table.members, strict=True))
        self.left_out = [name for name, x in members.items() if not has_one_value_a_row(x)]
        for name, member in members.items():
            if member.vector is not None and name not in self.left_out:
                self._add(name, member, Column.of(member, member.vector, self.decoder))
        lengths = {column.vector.length for column in self.stored.values()}
        if not lengths:
            raise DataError(f"{self.name}: its table has no column of numbers or text.")
        if len(lengths) > 1:
            raise DataError(
                f"{self.name}: the columns of its table differ in length. Correct it in R."
            )
        # Row names that are integers only say where the rows stood before a subset was taken.
        vector = table.attributes[ROW_NAMES].vector if ROW_NAMES in table.attributes else None
        is_free = column_key(ROW_NAMES) not in map(column_key, members)
        if vector and vector.kind is Kind.STRING and vector.length in lengths and is_free:
            self.stored = {ROW_NAMES: Column(vector)} | self.stored
        self.columns = list(self.stored)
        if self.left_out:
            self.remark(
                phrase(
                    f"{counted(len(self.left_out), 'column')} ({listing(self.left_out)}) cannot be "
                    "read, as no list, geometry or matrix can. The others are."
                )
            )

    def _add(self, name: str, member: RObject, column: Column) -> None:
        self.stored[name] = column
        if column.levels is not None:
            self.levels[name] = column.levels
        if labels := value_labels_of(member, column, self.decoder):
            self.value_labels[name] = labels

    def _note_encoding(self) -> None:
        if self.decoder.other.guess_was_used:
            self.guesses["encoding"] = self.decoder.other.encoding

    def own_name(self, name: str) -> str:
        if name not in self.columns and column_key(name) in map(column_key, self.left_out):
            raise DataError(
                f"{self.name}: {name!r} is a list, geometry or matrix, or has no plain numbers or "
                "text for another reason. In R, make it a plain column."
            )
        return super().own_name(name)

    def may_be_text(self, column: str) -> bool:
        return self.stored[column].is_text

    def chunks(self, names: Sequence[str], span: Span | None = None) -> Iterator[Chunk]:
        columns = [self.stored[name] for name in names]
        extents = {column.vector.extent for column in columns if column.vector.extent}
        rows_before = 0
        lost_dates: Counter[str] = Counter()
        with reading(self.name, _KIND), self._copied(extents) as seek:
            runs = [column.vector.runs(CHUNK_ROWS, seek) for column in columns]
            for values in zip(*runs, strict=True):
                cells = []
                for name, column, own in zip(names, columns, values, strict=True):
                    cells.append(column.cells(own, self.decoder))
                    lost_dates[name] += column.lost_dates(own, cells[-1])
                self._note_encoding()
                yield Chunk(rows_before, pa.table(cells, names=list(names)))
                rows_before += len(cells[0])
        for name, count in lost_dates.items():
            if count:
                self.remark(
                    phrase(
                        f"{name!r} has {counted(count, 'date')} outside the years 1 to 9999. Those "
                        "count as missing."
                    )
                )

    @contextmanager
    def _copied(self, extents: Iterable[Extent]) -> Iterator[Seek]:
        """A chunk needs a part of each column, and a packed file can only be read from its start.

        So one pass copies the wanted columns to a temporary file, where they can be read in turns.
        """
        with tempfile.SpooledTemporaryFile(HELD_BYTES) as copy:
            starts: dict[Extent, int] = {}
            with unpacked(self.location) as read:
                source = Cursor(read)
                for extent in sorted(extents, key=lambda x: x.start):
                    starts[extent] = copy.tell()
                    source.skip(extent.start - source.position)
                    for block in source.blocks(extent.stop - extent.start):
                        copy.write(block)

            def seek(extent: Extent) -> Cursor:
                position = starts[extent]
                stop = position + extent.stop - extent.start

                def read_on(count: int) -> bytes:
                    nonlocal position
                    copy.seek(position)
                    block = copy.read(min(count, stop - position))
                    position += len(block)
                    return block

                return Cursor(read_on)

            yield seek
