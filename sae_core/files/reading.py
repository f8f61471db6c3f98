"""Opening a file of any format, and reading it in chunks: for the flow's ingest and `read_table`."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from sae_core.arrays import BoolArray, FloatArray, IntArray
from sae_core.data.value_labels import labels_are_the_amounts
from sae_core.errors import DataError, listing, warn
from sae_core.files import numerals, readstat
from sae_core.files.conversion import Converter, blank_rows
from sae_core.files.delimited import Delimited
from sae_core.files.numerals import Evidence
from sae_core.files.parquet import Parquet
from sae_core.files.paths import FORMATS, Location, last_part
from sae_core.files.r.table import RTable
from sae_core.files.raw_columns import encoded_column, is_text, raw_column
from sae_core.files.sheet import ReadOptions, Sheet, Span
from sae_core.files.signatures import naming_the_cause
from sae_core.files.workbooks import Workbook
from sae_core.options import choose

READERS: dict[str, type[Sheet]] = {
    "csv": Delimited,
    "parquet": Parquet,
    "stata": readstat.Stata,
    "spss": readstat.Spss,
    "sas": readstat.Sas,
    "xport": readstat.Xport,
    "r": RTable,
    "workbook": Workbook,
}


def open_sheet(location: Location, options: ReadOptions) -> Sheet:
    """Open one file by its suffix, or as `format` says."""
    if options.format is None and location.suffix not in FORMATS:
        raise DataError(
            f"{location.name}: the kind of a {location.suffix!r} file is unknown. Set format to one "
            f"of {listing(READERS, most=len(READERS))}."
        )
    kind = options.format or FORMATS[location.suffix]
    sheet = choose("format", kind, READERS)(location, options, guesses={"format": kind})
    with naming_the_cause(location, kind.strip().lower()):
        sheet.open()
    return sheet


def source_name(path: str | Path) -> str:
    """What messages call a file, folder or glob."""
    return last_part(path)


def warn_of_guesses(name: str, guesses: Mapping[str, object], options: ReadOptions) -> None:
    """Say what was guessed and could be wrong without any other sign."""
    if options.encoding is None and str(guesses.get("encoding")).startswith("cp"):
        warn(
            f"{name!s} was read as {guesses['encoding']!s}. If its accents look wrong, set encoding."
        )
    if options.footer_rows is None and guesses.get("footer_rows"):
        warn(
            f"{name!s}: its last {guesses['footer_rows']} lines are taken for notes; see footer_rows."
        )
    if isinstance(remarks := guesses.get("remarks"), list):
        for remark in remarks:
            warn(f"{name}: {remark}")


@dataclass(frozen=True)
class RawChunk:
    """Columns by the file's own names, before text is turned into numbers or labels.

    `blank` marks the rows to leave out, if there are any. They stay until the end, so that a
    refusal gives a row the number that it has in its file. `places` has each row's position
    there, if they are not consecutive.
    """

    rows_before: int
    columns: dict[str, pa.Array]
    blank: BoolArray | None
    places: IntArray | None = None

    @property
    def index(self) -> pd.Index:
        """Each row's position in its file."""
        if self.places is not None:
            return pd.Index(self.places, dtype=np.int64)
        count = len(next(iter(self.columns.values()), ()))
        return pd.RangeIndex(self.rows_before, self.rows_before + count)


@dataclass(frozen=True)
class Piece:
    """Consecutive rows that one task can read: a file, or a span of one."""

    sheet: Sheet
    span: Span | None

    @property
    def size(self) -> int | None:
        """Its rows, if they are known before they are read."""
        return None if self.span is None else self.span.stop - self.span.start

    def raw_chunks(self, names: Sequence[str], encoded: Collection[str] = ()) -> Iterator[RawChunk]:
        """Chunks with at least these columns, which are given in the file's own spelling.

        Those in `encoded` may come as dictionaries of text. Spelling one out, only to encode it
        again, would double the cost of reading.
        """
        sheet = self.sheet
        # A row of text is blank only if it is so in all of the file's columns.
        read = list(dict.fromkeys(names)) if sheet.typed else sheet.columns
        for chunk in (sheet.encoded_chunks if encoded else sheet.chunks)(read, self.span):
            columns = {
                name: (encoded_column if name in encoded else raw_column)(
                    sheet, name, chunk.table[name]
                )
                for name in read
            }
            blank = None if sheet.typed else blank_rows(chunk.table.columns)
            yield RawChunk(chunk.rows_before, columns, blank)

    def to_examine(self, names: Sequence[str], numbers: Sequence[str]) -> list[str]:
        """The columns that `evidence` has to read: none, if the file's types settle all."""
        own = [self.sheet.own_name(name) for name in (numbers if self.sheet.typed else names)]
        return own if any(map(self.sheet.may_be_text, own)) else []

    def evidence(self, names: Sequence[str], numbers: Sequence[str]) -> dict[str, Evidence]:
        """What the rows show of these columns; and the first rows, of a text file's others.

        The others may settle the decimal mark. Of a typed file, only `numbers` can need parsing.
        """
        own = [self.sheet.own_name(name) for name in names]
        found: dict[str, Evidence] = {}
        if not (wanted := self.to_examine(names, numbers)):
            return found
        for chunk in self.raw_chunks(wanted):
            if not any(map(is_text, chunk.columns.values())):
                break
            for name, cells in chunk.columns.items():
                if is_text(cells) and (name in own or chunk.rows_before == 0):
                    evidence, _ = numerals.examine(cells)
                    found[name] = found.get(name, Evidence()) | evidence
        return found

    def chunks(
        self,
        numbers: Sequence[str],
        labels: Sequence[str],
        evidence: Mapping[str, Evidence],
        *,
        compact: bool = False,
    ) -> Iterator[pd.DataFrame]:
        """Frames with `numbers` as floats and `labels` as categories of text.

        A column in both lists is read as numbers. One whose value labels are its amounts comes as
        those, which `numbers` parses. The index is each row's position in its file.

        With `compact`, small integers keep their type, and there may be categories that no row has.
        """
        sheet = self.sheet
        converter = Converter(sheet, evidence)
        own_names = {name: sheet.own_name(name) for name in (*numbers, *labels)}
        encoded = set(own_names.values()) - set(map(sheet.own_name, numbers)) if compact else ()
        for chunk in self.raw_chunks(list(dict.fromkeys(own_names.values())), encoded):
            columns: dict[str, FloatArray | pd.Categorical[str]] = {}
            for name, own in own_names.items():
                cells = chunk.columns[own]
                if name in numbers and not labels_are_the_amounts(sheet.value_labels.get(own, {})):
                    if pa.types.is_temporal(cells.type):
                        raise DataError(
                            f"{sheet.name}: {own!r} must hold numbers, but has dates or times. "
                            "Store it as a number, such as a year or an age."
                        )
                    before = chunk.rows_before if chunk.places is None else chunk.places
                    values = converter.numbers(own, cells, before)
                    if not (compact and _is_small_integer(values)):
                        values = values.cast(pa.float64(), safe=False)
                    columns[name] = values.to_numpy(zero_copy_only=False)
                else:
                    columns[name] = converter.labels(own, cells, converter.evidence_of(own).numeric)
            frame = pd.DataFrame(columns, index=chunk.index, copy=False)
            value_labels = {
                name: sheet.value_labels[own]
                for name, own in own_names.items()
                if own in sheet.value_labels
            }
            frame.attrs = {"source": sheet.name, "value_labels": value_labels}
            yield frame if chunk.blank is None else frame[~chunk.blank]


def _is_small_integer(values: pa.Array) -> bool:
    """Whether none is missing, and a float would hold each exactly."""
    return (
        pa.types.is_integer(values.type) and values.type.bit_width <= 32 and not values.null_count
    )


def first_rows(sheets: Iterable[Sheet], names: Sequence[str] | None = None) -> pd.DataFrame:
    """The first chunk that has rows, with these columns or all of them as labels."""
    columns: Sequence[str] = []
    for sheet in sheets:
        columns = names or sheet.columns
        for span in sheet.spans:
            for chunk in Piece(sheet, span).chunks([], columns, {}):
                if len(chunk):
                    return chunk
    return pd.DataFrame(columns=list(columns))
