"""Formats that carry their own types: Parquet, Stata, SPSS and SAS."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path, PurePosixPath
from typing import Any, ClassVar
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from sae_core.errors import DataError
from sae_core.files.paths import is_url, reading
from sae_core.files.sheet import CHUNK_ROWS, Sheet

SPAN_ROWS = 2_000_000


class Parquet(Sheet):
    """A Parquet file. Folders named like `province=North` above it add a column."""

    def open(self) -> None:
        """Read the footer."""
        with reading(self.name, "Parquet"), self.location.open() as stream:
            file = pq.ParquetFile(stream)
            stored = [x for x in file.schema_arrow.names if not x.startswith("__index_level_")]
            sizes = [file.metadata.row_group(k).num_rows for k in range(file.num_row_groups)]
        folders = (x.partition("=") for x in PurePosixPath(self.location.below).parent.parts)
        self.constants = {k: unquote(v) for k, sign, v in folders if sign and k not in stored}
        self.set_columns([*stored, *self.constants])
        self.stored = dict(zip(self.columns, stored, strict=False))
        spans: dict[int, tuple[int, list[int]]] = {}
        for group, before in enumerate(accumulate(sizes[:-1], initial=0) if sizes else ()):
            spans.setdefault(before // SPAN_ROWS, (before, []))[1].append(group)
        self.spans = list(spans.values())

    def tables(self, names: Sequence[str], span: Any = None) -> Iterator[tuple[int, pa.Table]]:
        before, groups = span or (0, None)
        stored = [self.stored[name] for name in names if name in self.stored]
        with reading(self.name, "Parquet"), self.location.open() as stream:
            file = pq.ParquetFile(stream)
            read = stored or list(self.stored.values())[:1]
            for batch in file.iter_batches(CHUNK_ROWS, groups, read, use_threads=False):
                columns = [
                    batch[self.stored[x]] if x in self.stored else self._constant(x, len(batch))
                    for x in names
                ]
                yield before, pa.table(columns, names=list(names))
                before += len(batch)

    def _constant(self, name: str, rows: int) -> pa.Array:
        text = self.constants[name]
        if text == "__HIVE_DEFAULT_PARTITION__":
            return pa.nulls(rows, pa.string())
        whole = text.isascii() and text.isdigit() and len(text) < 16 and str(int(text)) == text
        return pa.repeat(int(text) if whole else text, rows)


class Stata(Sheet):
    """A Stata file, and the way SPSS and SAS files are read too. Their missing codes are missing."""

    kind: ClassVar[str] = "Stata"
    reader: ClassVar[str] = "read_dta"

    @contextmanager
    def _path(self) -> Iterator[str]:
        """The library reads only plain local files."""
        if not (is_url(self.location.url) or self.location.is_packed):
            yield self.location.url
            return
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder) / "table"
            limit = self.location.unpacked_limit()
            with self.location.open() as source, copy.open("wb") as target:
                while block := source.read(2**24):
                    if target.tell() + len(block) > min(limit, shutil.disk_usage(folder).total):
                        raise self.location.refuse_size(limit)
                    target.write(block)
            yield str(copy)

    def _read(self, path: str, **options: Any) -> Any:
        import pyreadstat

        if self.options.encoding:
            options["encoding"] = self.options.encoding
        return getattr(pyreadstat, self.reader)(path, disable_datetime_conversion=True, **options)

    def _labels(self, about: Any) -> Any:
        return about.variable_value_labels

    def open(self) -> None:
        """Read the header and the value labels."""
        with reading(self.name, f"a {self.kind} file"), self._path() as path:
            about = self._read(path, metadataonly=True)[1]
            self.value_labels = {name: dict(labels) for name, labels in self._labels(about).items()}
        self.set_columns(about.column_names)
        self.rows = about.number_rows
        if self.rows and not (is_url(self.location.url) or self.location.is_packed):
            self.spans = [
                (x, min(x + SPAN_ROWS, self.rows)) for x in range(0, self.rows, SPAN_ROWS)
            ]

    def tables(self, names: Sequence[str], span: Any = None) -> Iterator[tuple[int, pa.Table]]:
        before, stop = span or (0, self.rows or float("inf"))
        with reading(self.name, f"a {self.kind} file"), self._path() as path:
            while before < stop:
                limit = int(min(CHUNK_ROWS, stop - before))
                frame = self._read(path, usecols=list(names), row_offset=before, row_limit=limit)[0]
                if len(frame) < limit and self.rows:
                    raise DataError(f"{self.name} is cut short after row {before + len(frame):,}.")
                if len(frame):
                    yield before, pa.Table.from_pandas(frame[list(names)], preserve_index=False)
                before += limit
                if len(frame) < limit:
                    return


class Spss(Stata):
    """An SPSS file."""

    kind, reader = "SPSS", "read_sav"


class Xport(Stata):
    """A SAS transport file."""

    kind, reader = "SAS transport", "read_xport"

    def _read(self, path: str, **options: Any) -> Any:
        # The format states no row count, but it is written in whole records of 80 bytes.
        if Path(path).stat().st_size % 80:
            raise DataError(f"{self.name} is cut short. Copy or export it again.")
        return super()._read(path, **options)


class Sas(Stata):
    """A SAS data set. Value labels come from a catalog of the same name beside it."""

    kind, reader = "SAS", "read_sas7bdat"

    def _labels(self, about: Any) -> Any:
        import pyreadstat

        catalog = Path(self.location.url).with_suffix(".sas7bcat")
        if is_url(self.location.url) or not catalog.exists():
            return {}
        formats = pyreadstat.read_sas7bcat(str(catalog))[1].value_labels
        return {name: formats[x] for name, x in about.variable_to_label.items() if x in formats}
