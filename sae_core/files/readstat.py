"""Stata, SPSS and SAS files, which the ReadStat library reads with their types and value labels."""

import math
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, Protocol

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.errors import DataError
from sae_core.files.paths import UnreadableError, is_url, reading
from sae_core.files.raw_columns import one_array
from sae_core.files.sheet import CHUNK_ROWS, SPAN_ROWS, Chunk, Sheet, Span, ValueLabels
from sae_core.files.stored_text import BYTE_FOR_BYTE, DEFAULTS, TextDecoder, code_page_of

# A code page is guessed from the names, the value labels, and so many cells of the first rows.
GUESS_CELLS = 200_000
COPY_BYTES = 2**24
XPORT_RECORD_BYTES = 80


class Header(Protocol):
    """What is used of pyreadstat's metadata."""

    column_names: list[str]
    file_encoding: str | None
    number_rows: int | None
    readstat_variable_types: dict[str, str]
    variable_value_labels: dict[str, ValueLabels]
    variable_to_label: dict[str, str]


@dataclass
class ReadStatFile(Sheet):
    """A statistics package's file. Its own missing codes are missing.

    Attributes:
        kind: What messages call the format.
        reader: The name of pyreadstat's function for it.
        rows: How many there are, if the header says.
        stored_names: Each column's name as the library gives it.
        decoder: None where the library decodes the text, as the file declares.
    """

    kind: ClassVar[str]
    reader: ClassVar[str]
    rows: int | None = None
    stored_names: dict[str, str] = field(default_factory=dict)
    decoder: TextDecoder | None = None

    @property
    def _is_plain_local(self) -> bool:
        return not (is_url(self.location.url) or self.location.is_packed)

    @contextmanager
    def _local_path(self) -> Iterator[str]:
        """The library reads only plain local files, so any other is copied."""
        if self._is_plain_local:
            yield self.location.url
            return
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder) / "table"
            limit = self.location.unpacked_limit()
            with self.location.open() as source, copy.open("wb") as target:
                while block := source.read(COPY_BYTES):
                    if target.tell() + len(block) > min(limit, shutil.disk_usage(folder).total):
                        raise self.location.refuse_size(limit)
                    target.write(block)
            yield str(copy)

    def _read(self, path: str, **options: object) -> tuple[pd.DataFrame, Header]:
        import pyreadstat

        if self.decoder:
            options["encoding"] = BYTE_FOR_BYTE
        read = getattr(pyreadstat, self.reader)
        frame, header = read(path, disable_datetime_conversion=True, **options)
        return frame, header

    def _labels(self, header: Header) -> Mapping[str, ValueLabels]:
        return header.variable_value_labels

    def _declares_encoding(self, path: str) -> bool:
        """Whether the file names an encoding that is no program's default, and its header is in it."""
        import pyreadstat

        try:
            _, header = self._read(path, metadataonly=True)
        except (pyreadstat.ReadstatError, UnicodeError):
            # If the cause is not the encoding, the next reading meets it again.
            return False
        return (header.file_encoding or DEFAULTS[0]).upper() not in DEFAULTS

    def _some_texts(self, path: str, header: Header) -> Iterator[str]:
        yield from header.column_names
        for labels in self._labels(header).values():
            yield from labels.values()
        if names := [x for x, kind in header.readstat_variable_types.items() if kind == "string"]:
            frame, _ = self._read(path, usecols=names, row_limit=GUESS_CELLS // len(names))
            for name in names:
                yield from frame[name].dropna().unique()

    def _decoded(self, text: str) -> str:
        if self.decoder is None:
            return text
        decoded = self.decoder(text)
        if self.decoder.guess_was_used:
            self.guesses["encoding"] = self.decoder.encoding
        return decoded

    def _decoded_column(self, column: pd.Series) -> pa.Array:
        cells = one_array(pa.array(column, from_pandas=True))
        is_text = pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)
        if not is_text or pc.all(pc.string_is_ascii(cells)).as_py() is not False:
            return cells
        encoded = pc.dictionary_encode(cells)
        texts = pa.array(map(self._decoded, encoded.dictionary.to_pylist()), pa.string())
        return texts.take(encoded.indices)

    def open(self) -> None:
        """Read the header and the value labels."""
        given = self.options.encoding
        with reading(self.name, f"a {self.kind} file"), self._local_path() as path:
            if given or not self._declares_encoding(path):
                self.decoder = TextDecoder(self.name, given or "utf-8", is_guess=not given)
            _, header = self._read(path, metadataonly=True)
            if self.decoder and self.decoder.is_guess:
                self.decoder.encoding = code_page_of(self._some_texts(path, header))
            self.value_labels = {
                self._decoded(name): {
                    self._decoded(code) if isinstance(code, str) else code: self._decoded(text)
                    for code, text in labels.items()
                }
                for name, labels in self._labels(header).items()
            }
        self.set_columns([self._decoded(name) for name in header.column_names])
        self.stored_names = dict(zip(self.columns, header.column_names, strict=True))
        self.rows = header.number_rows
        # Every span of any other file would have to copy all of it.
        if self.rows and self._is_plain_local:
            self.spans = [
                Span(start, min(start + SPAN_ROWS, self.rows))
                for start in range(0, self.rows, SPAN_ROWS)
            ]

    def chunks(self, names: Sequence[str], span: Span | None = None) -> Iterator[Chunk]:
        start = span.start if span else 0
        stop = span.stop if span else self.rows or math.inf
        stored = [self.stored_names[name] for name in names]
        with reading(self.name, f"a {self.kind} file"), self._local_path() as path:
            while start < stop:
                wanted = int(min(CHUNK_ROWS, stop - start))
                frame, _ = self._read(path, usecols=stored, row_offset=start, row_limit=wanted)
                at_end = len(frame) < wanted
                if at_end and self.rows:
                    raise DataError(f"{self.name} is cut short after row {start + len(frame):,}.")
                if len(frame):
                    columns = [self._decoded_column(frame[name]) for name in stored]
                    yield Chunk(start, pa.table(columns, names=list(names)))
                if at_end:
                    return
                start += wanted


class Stata(ReadStatFile):
    """A Stata file."""

    kind = "Stata"
    reader = "read_dta"


class Spss(ReadStatFile):
    """An SPSS file."""

    kind = "SPSS"
    reader = "read_sav"


class Xport(ReadStatFile):
    """A SAS transport file."""

    kind = "SAS transport"
    reader = "read_xport"

    def _read(self, path: str, **options: object) -> tuple[pd.DataFrame, Header]:
        # The format states no row count, but it is written in whole records.
        if Path(path).stat().st_size % XPORT_RECORD_BYTES:
            raise UnreadableError(f"{self.name} is cut short. Copy or export it again.")
        return super()._read(path, **options)


class Sas(ReadStatFile):
    """A SAS data set. Value labels come from a catalog of the same name beside it."""

    kind = "SAS"
    reader = "read_sas7bdat"

    def _labels(self, header: Header) -> Mapping[str, ValueLabels]:
        import pyreadstat

        catalog = Path(self.location.url).with_suffix(".sas7bcat")
        if is_url(self.location.url) or not catalog.exists():
            return {}
        encoding = BYTE_FOR_BYTE if self.decoder else None
        formats = pyreadstat.read_sas7bcat(str(catalog), encoding=encoding)[1].value_labels
        return {
            column: dict(formats[format_name].items())
            for column, format_name in header.variable_to_label.items()
            if format_name in formats
        }
