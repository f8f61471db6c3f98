"""Parquet files, which carry their own types."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from sae_core.errors import DataError
from sae_core.files.numerals import EXACT_DIGITS
from sae_core.files.paths import reading
from sae_core.files.sheet import CHUNK_ROWS, SPAN_ROWS, Chunk, Sheet, Span

# How Hive, Spark and pyarrow name the folder of a missing value.
MISSING_PARTITION = "__HIVE_DEFAULT_PARTITION__"
SHORT_ROW_GROUP = 50_000


def spans_of_row_groups(sizes: Sequence[int], rows_per_span: int) -> list[Span]:
    """Runs of whole row groups: those that start within the same `rows_per_span` rows."""
    spans: dict[int, Span] = {}
    start = 0
    for group, size in enumerate(sizes):
        number = start // rows_per_span
        so_far = spans.get(number, Span(start, start))
        spans[number] = Span(so_far.start, start + size, (*so_far.row_groups, group))
        start += size
    return list(spans.values())


def _with_few_texts(footer: pq.FileMetaData) -> list[str]:
    """Columns of text that take under 4 bytes a row, and so must be stored as dictionaries."""
    # A dictionary ends a chunk with its row group, and short chunks would cost more than it saves.
    if not footer.num_row_groups or (
        footer.num_row_groups > 1 and footer.num_rows < footer.num_row_groups * SHORT_ROW_GROUP
    ):
        return []
    first = footer.row_group(0)
    return [
        column.path_in_schema
        for column in map(first.column, range(first.num_columns))
        if column.physical_type == "BYTE_ARRAY"
        and column.total_uncompressed_size < 4 * column.num_values
    ]


@dataclass
class Parquet(Sheet):
    """A Parquet file. Folders named like `province=North` above it add a column.

    Attributes:
        stored_names: The file's own spelling of each column that it holds, outer spaces included.
        plain_numbers: The columns that it stores as integers or floats.
        partitions: The value of each column that a folder's name adds.
    """

    stored_names: dict[str, str] = field(default_factory=dict)
    plain_numbers: set[str] = field(default_factory=set)
    partitions: dict[str, str] = field(default_factory=dict)

    def open(self) -> None:
        """Read the footer."""
        if self.location.compression == ".zst":
            raise DataError(f"{self.name} must be unpacked: Parquet is read from its end.")
        with reading(self.name, "Parquet"), self.location.open() as stream:
            file = pq.ParquetFile(stream)
            # pandas stores an unnamed index as a column.
            stored = [x for x in file.schema_arrow.names if not x.startswith("__index_level_")]
            self.plain_numbers = {
                x.name.strip()
                for x in file.schema_arrow
                if pa.types.is_integer(x.type) or pa.types.is_floating(x.type)
            }
            sizes = [file.metadata.row_group(k).num_rows for k in range(file.num_row_groups)]
        for folder in PurePosixPath(self.location.below).parent.parts:
            name, equals, value = folder.partition("=")
            if equals and name not in stored:
                self.partitions[name] = unquote(value)
        self.set_columns([*stored, *self.partitions])
        self.stored_names = dict(zip(self.columns, stored, strict=False))
        self.spans = spans_of_row_groups(sizes, SPAN_ROWS)

    def may_be_text(self, column: str) -> bool:
        return column not in self.plain_numbers

    def chunks(self, names: Sequence[str], span: Span | None = None) -> Iterator[Chunk]:
        return self._chunks(names, span, encoded=False)

    def encoded_chunks(self, names: Sequence[str], span: Span | None = None) -> Iterator[Chunk]:
        return self._chunks(names, span, encoded=True)

    def _chunks(self, names: Sequence[str], span: Span | None, *, encoded: bool) -> Iterator[Chunk]:
        rows_before = span.start if span else 0
        stored = [self.stored_names[name] for name in names if name in self.stored_names]
        with reading(self.name, "Parquet"), self.location.open() as stream:
            footer = pq.read_metadata(stream)
            dictionaries = _with_few_texts(footer) if encoded else None
            batches = pq.ParquetFile(
                stream, metadata=footer, read_dictionary=dictionaries
            ).iter_batches(
                batch_size=CHUNK_ROWS,
                row_groups=list(span.row_groups) if span else None,
                # If only folders' columns are wanted, one of the file's still has to count the rows.
                columns=stored or list(self.stored_names.values())[:1],
                use_threads=False,
            )
            for batch in batches:
                columns = [self._column(name, batch) for name in names]
                yield Chunk(rows_before, pa.table(columns, names=list(names)))
                rows_before += len(batch)

    def _column(self, name: str, batch: pa.RecordBatch) -> pa.Array:
        if name in self.stored_names:
            return batch[self.stored_names[name]]
        text = self.partitions[name]
        if text == MISSING_PARTITION:
            return pa.nulls(len(batch), pa.string())
        # A code such as 007 stays text, since a number would lose its spelling.
        digits = text.isascii() and text.isdigit() and len(text) <= EXACT_DIGITS
        is_number = digits and str(int(text)) == text
        return pa.repeat(int(text) if is_number else text, len(batch))
