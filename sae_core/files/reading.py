"""One reader for `read_table` and for the flow's ingest."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.data.columns import column_key, column_list
from sae_core.data.labels import common_spellings, label_key, label_text
from sae_core.errors import DataError, listing, warn
from sae_core.files import binary, numerals
from sae_core.files.conversion import Converter, blank_rows, is_text, raw_column, usable_labels
from sae_core.files.delimited import Delimited
from sae_core.files.numerals import Evidence
from sae_core.files.paths import FORMATS, Location, locate, without_secrets
from sae_core.files.sheet import ReadOptions, Sheet, unnamed
from sae_core.files.workbooks import Workbook
from sae_core.options import choose

READERS: dict[str, Any] = {
    "csv": Delimited,
    "parquet": binary.Parquet,
    "stata": binary.Stata,
    "spss": binary.Spss,
    "sas": binary.Sas,
    "xport": binary.Xport,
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
    sheet.open()
    return sheet


def source_name(path: str | Path) -> str:
    """What messages call a file, folder or glob."""
    return PurePosixPath(without_secrets(str(path))).name


def warn_of_guesses(name: str, guesses: Mapping[str, Any], options: ReadOptions) -> None:
    """Say what was guessed and could be wrong without any other sign."""
    if options.encoding is None and str(guesses.get("encoding")).startswith("cp"):
        warn(f"{name} was read as {guesses['encoding']}. If its accents look wrong, set encoding.")
    if options.footer_rows is None and guesses.get("footer_rows"):
        warn(
            f"{name}: its last {guesses['footer_rows']} lines are taken for notes; see footer_rows."
        )


@dataclass(frozen=True)
class Piece:
    """Consecutive rows that one task can read: a file, or a span of one.

    With `only`, a column and a label, all other rows are passed over as if they were blank.
    """

    sheet: Sheet
    span: Any
    only: tuple[str, str] | None = None

    def _raw(self, names: Sequence[str]) -> Iterator[tuple[int, dict[str, pa.Array], Any]]:
        """Chunks of these columns, and which rows are blank in all of the file's columns."""
        sheet = self.sheet
        chooser = [sheet.own_name(self.only[0])] if self.only else []
        read = list(dict.fromkeys([*names, *chooser])) if sheet.typed else sheet.columns
        for before, table in sheet.tables(read, self.span):
            cells = {name: raw_column(sheet, name, table[name]) for name in read}
            blank = None if sheet.typed else blank_rows(table.columns)
            if self.only:
                labels = Converter(sheet, {}).labels(chooser[0], cells[chooser[0]], numeric=False)
                own = [label_key(text) == label_key(self.only[1]) for text in labels.categories]
                blank = ~np.array([*own, False])[labels.codes]
                cells = {name: pc.if_else(pa.array(blank), None, x) for name, x in cells.items()}
            yield before, cells, blank

    def evidence(self, names: Sequence[str], numbers: Sequence[str]) -> dict[str, Evidence]:
        """What the rows show of these columns; and the first rows, of a text file's others."""
        own = [self.sheet.own_name(name) for name in names]
        found = dict[str, Evidence]()
        wanted = [self.sheet.own_name(name) for name in numbers] if self.sheet.typed else own
        for before, columns, _ in self._raw(wanted) if wanted else ():
            if not any(map(is_text, columns.values())):
                break
            for name, cells in columns.items():
                if is_text(cells) and (name in own or before == 0):
                    found[name] = found.get(name, Evidence()) | numerals.examine(cells)[0]
        return found

    def chunks(
        self, numbers: Sequence[str], labels: Sequence[str], evidence: Mapping[str, Evidence]
    ) -> Iterator[pd.DataFrame]:
        """Frames with `numbers` as floats and `labels` as categories of text.

        A column in both lists is read as numbers. The index is each row's position in its file.
        """
        sheet, converter = self.sheet, Converter(self.sheet, evidence)
        own = {name: sheet.own_name(name) for name in (*numbers, *labels)}
        for before, cells, blank in self._raw(list(dict.fromkeys(own.values()))):
            columns: dict[str, Any] = {}
            for name, x in own.items():
                if name in numbers:
                    values = converter.numbers(x, cells[x], before).cast(pa.float64(), safe=False)
                    columns[name] = values.to_numpy(zero_copy_only=False)
                else:
                    columns[name] = converter.labels(x, cells[x], converter.about(x).numeric)
            frame = pd.DataFrame(columns, copy=False)
            frame.index += before
            value_labels = {
                name: sheet.value_labels[x] for name, x in own.items() if x in sheet.value_labels
            }
            frame.attrs = {"source": sheet.name, "value_labels": value_labels}
            yield frame if blank is None else frame[~blank]


def _examined(sheet: Sheet) -> tuple[list[Any], dict[str, Evidence]]:
    """All chunks, and each text column's evidence. After the first chunk, plain numbers take the
    place of their text, which would double the memory."""
    chunks, found = list[Any](), dict[str, Evidence]()
    for before, columns, blank in Piece(sheet, None)._raw(sheet.columns):
        for name in () if sheet.typed else sheet.columns:
            evidence, numbers = numerals.examine(columns[name])
            found[name] = found.get(name, Evidence()) | evidence
            if chunks and numbers is not None:
                columns[name] = numbers
        chunks.append((before, columns, blank))
    return chunks, found


def _as_numbers(converter: Converter, name: str, cells: list[Any], starts: list[int]) -> Any:
    """None if two spellings of a code would fall together."""
    parts = [converter.numbers(name, *pair) for pair in zip(cells, starts, strict=True)]
    if is_text(cells[0]) and numerals.has_two_spellings(cells[0], parts[0]):
        return None
    if len({x.type for x in parts}) > 1:
        parts = [x.cast(pa.float64(), safe=False) for x in parts]
    value_labels = converter.sheet.value_labels.get(name, {})
    return _labelled(pa.chunked_array(parts).to_pandas(), value_labels)


def _whole_sheet(sheet: Sheet, text: Sequence[str]) -> pd.DataFrame:
    chunks, found = _examined(sheet)
    if not chunks:
        return pd.DataFrame(columns=sheet.columns)
    converter = Converter(sheet, found)
    starts = [before for before, _, _ in chunks]
    as_text, columns = set(map(column_key, text)), {}
    read_again = cache(lambda: list(Piece(sheet, None)._raw(sheet.columns)))

    def as_written(name: str, cells: list[Any]) -> list[Any]:
        whole = sheet.typed or all(map(is_text, cells))
        return cells if whole else [chunk[name] for _, chunk, _ in read_again()]

    for position, name in enumerate(sheet.columns):
        cells = [chunk.pop(name) for _, chunk, _ in chunks]
        evidence = converter.about(name)
        empty = all(x.null_count == len(x) for x in cells)
        if empty and name == unnamed(position):
            continue
        if not is_text(cells[0]) or (
            (evidence.numeric or empty) and not evidence.code and column_key(name) not in as_text
        ):
            if evidence.marks and converter.decimal(name) != numerals.POINT:
                cells = as_written(name, cells)
            columns[name] = _as_numbers(converter, name, cells, starts)
        if columns.get(name) is None:
            parts = [numerals.trimmed(x.cast(pa.string())) for x in as_written(name, cells)]
            texts = pa.chunked_array(map(numerals.without, parts) if evidence.numeric else parts)
            columns[name] = _labelled(texts.to_pandas(), sheet.value_labels.get(name, {}))
    table = pd.DataFrame(columns, copy=False)
    if blank := [before + np.flatnonzero(rows) for before, _, rows in chunks if rows is not None]:
        table = table.drop(index=np.concatenate(blank)).reset_index(drop=True)
    return table


def _labelled(column: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """A column whose every value has a label becomes a category of those labels."""
    named = dict(
        sorted(usable_labels(labels).items(), key=lambda pair: (isinstance(pair[0], str), pair[0]))
    )
    if not named or not column.dropna().isin(list(named)).all():
        return column
    return pd.Series(
        pd.Categorical(column.map(named), list(named.values()))
    ).cat.remove_unused_categories()


def _stacked(sheets: list[Sheet], tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Files of one table as one. A column that is text in any of them is text in all."""
    columns = {}
    for sheet, table in zip(sheets, tables, strict=True):
        for name in table.columns:
            sheets[0].own_name(name), sheet.own_name(name)
    for name in tables[0].columns:
        parts = [table[sheet.own_name(name)] for sheet, table in zip(sheets, tables, strict=True)]
        if not all(map(pd.api.types.is_numeric_dtype, parts)):
            texts = [x.astype(object).map(label_text, na_action="ignore") for x in parts]
            spelling = common_spellings([x.dropna().unique() for x in texts])
            parts = [x.map(spelling) for x in texts]
        columns[name] = pd.concat(parts, ignore_index=True)
    return pd.DataFrame(columns)


def read_table(
    path: str | Path,
    *,
    format: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    footer_rows: int | None = None,
    sheet: str | None = None,
    missing: Mapping[str, Sequence[Any]] | Sequence[Any] = (),
    text: str | Sequence[str] = (),
) -> pd.DataFrame:
    """Read a file, folder, glob or URL whole. `attrs["guesses"]` records how each file was read.

    Args:
        path: CSV or TSV (also gzip or zip), Parquet, Stata, SPSS, SAS, xlsx, xls or ODS.
        format: csv, parquet, stata, spss, sas, xport or workbook, if the suffix does not say.
        encoding: The text's encoding, such as "cp1250".
        delimiter: The character between fields.
        decimal: The decimal mark: "." or ",". The other one separates thousands.
        header_row: The row that names the columns, counted from 1.
        footer_rows: How many last lines are notes.
        sheet: A workbook's sheet.
        missing: Further codes for a missing value: a list, or a list per column.
        text: Columns to keep as text though they hold numbers.
    """
    options = ReadOptions(
        format, encoding, delimiter, decimal, header_row, footer_rows, sheet, missing
    )
    sheets = [open_sheet(location, options) for location in locate(path)]
    tables = [_whole_sheet(x, column_list(text)) for x in sheets]
    for one, table in zip(sheets, tables, strict=True):
        if table.empty:
            raise DataError(f"{one.name} has no rows below its header.")
        warn_of_guesses(one.name, one.guesses, options)
    table = tables[0] if len(tables) == 1 else _stacked(sheets, tables)
    table.attrs = {"source": source_name(path), "guesses": {x.name: x.guesses for x in sheets}}
    if value_labels := {name: labels for x in sheets for name, labels in x.value_labels.items()}:
        table.attrs["value_labels"] = value_labels
    return table
