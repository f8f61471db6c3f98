"""Stata, SPSS and SAS files, which the ReadStat library reads with their types and value labels."""

import math
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Protocol

import pandas as pd
import pyarrow as pa

from sae_core.errors import DataError
from sae_core.files.paths import is_url, reading
from sae_core.files.sheet import CHUNK_ROWS, SPAN_ROWS, Chunk, Sheet, Span, ValueLabels

COPY_BYTES = 2**24
XPORT_RECORD_BYTES = 80


class Header(Protocol):
    """What is used of pyreadstat's metadata."""

    column_names: list[str]
    number_rows: int | None
    variable_value_labels: dict[str, ValueLabels]
    variable_to_label: dict[str, str]


@dataclass
class ReadStatFile(Sheet):
    """A statistics package's file. Its own missing codes are missing.

    Attributes:
        kind: What messages call the format.
        reader: The name of pyreadstat's function for it.
        rows: How many there are, if the header says.
    """

    kind: ClassVar[str]
    reader: ClassVar[str]
    rows: int | None = None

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

        if self.options.encoding:
            options["encoding"] = self.options.encoding
        read = getattr(pyreadstat, self.reader)
        frame, header = read(path, disable_datetime_conversion=True, **options)
        return frame, header

    def _labels(self, header: Header) -> Mapping[str, ValueLabels]:
        return header.variable_value_labels

    def open(self) -> None:
        """Read the header and the value labels."""
        with reading(self.name, f"a {self.kind} file"), self._local_path() as path:
            _, header = self._read(path, metadataonly=True)
            self.value_labels = {
                name: dict(labels) for name, labels in self._labels(header).items()
            }
        self.set_columns(header.column_names)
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
        with reading(self.name, f"a {self.kind} file"), self._local_path() as path:
            while start < stop:
                wanted = int(min(CHUNK_ROWS, stop - start))
                frame, _ = self._read(path, usecols=list(names), row_offset=start, row_limit=wanted)
                at_end = len(frame) < wanted
                if at_end and self.rows:
                    raise DataError(f"{self.name} is cut short after row {start + len(frame):,}.")
                if len(frame):
                    table = pa.Table.from_pandas(frame[list(names)], preserve_index=False)
                    yield Chunk(start, table)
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
            raise DataError(f"{self.name} is cut short. Copy or export it again.")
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
        formats = pyreadstat.read_sas7bcat(str(catalog))[1].value_labels
        return {
            column: dict(formats[format_name].items())
            for column, format_name in header.variable_to_label.items()
            if format_name in formats
        }
