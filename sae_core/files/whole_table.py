"""`read_table`: files read whole, with the type of every column worked out."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.data.columns import column_key, column_list
from sae_core.data.labels import common_spellings, label_text
from sae_core.errors import DataError
from sae_core.files import numerals
from sae_core.files.conversion import Converter, usable_labels
from sae_core.files.folders import locate
from sae_core.files.numerals import Evidence
from sae_core.files.paths import FileFormat
from sae_core.files.raw_columns import is_bytes, is_text
from sae_core.files.reading import Piece, RawChunk, open_sheet, source_name, warn_of_guesses
from sae_core.files.sheet import ReadOptions, Sheet, ValueLabels, require_headers, unnamed


def _examined(sheet: Sheet) -> tuple[list[RawChunk], dict[str, Evidence]]:
    """All chunks, and each text column's evidence. After the first chunk, plain numbers take the
    place of their text, which would double the memory."""
    raw_chunks = Piece(sheet, None).raw_chunks(sheet.columns)
    if sheet.typed:
        return list(raw_chunks), {}
    chunks: list[RawChunk] = []
    found: dict[str, Evidence] = {}
    for chunk in raw_chunks:
        for name in sheet.columns:
            evidence, numbers = numerals.examine(chunk.columns[name])
            found[name] = found.get(name, Evidence()) | evidence
            if chunks and numbers is not None:
                chunk.columns[name] = numbers
        chunks.append(chunk)
    return chunks, found


class _WholeSheet:
    """One file's chunks, which give up their columns one by one as the table is built."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.chunks, evidence = _examined(sheet)
        self.converter = Converter(sheet, evidence)

    def table(self, text: Sequence[str]) -> pd.DataFrame:
        """The table, in which the columns of `text` stay text."""
        if not self.chunks:
            return pd.DataFrame(columns=self.sheet.columns)
        keep_text = set(map(column_key, text))
        columns = {}
        for position, name in enumerate(self.sheet.columns):
            parts = [chunk.columns.pop(name) for chunk in self.chunks]
            # Delimiters at the ends of all lines make a column without a name or a value.
            if not (_is_empty(parts) and name == unnamed(position)):
                column = self._column(name, parts, keep_text=column_key(name) in keep_text)
                if name in self.sheet.levels:
                    column = _categories(column, self.sheet.levels[name])
                columns[name] = labelled(column, self.sheet.value_labels.get(name, {}))
        table = pd.DataFrame(columns, copy=False)
        blank = [
            chunk.rows_before + np.flatnonzero(chunk.blank)
            for chunk in self.chunks
            if chunk.blank is not None
        ]
        if blank:
            table = table.drop(index=pd.Index(np.concatenate(blank))).reset_index(drop=True)
        return table

    def _column(self, name: str, parts: list[pa.Array], keep_text: bool) -> pd.Series:
        if any(map(is_bytes, parts)):
            return pa.chunked_array([part.cast(pa.binary()) for part in parts]).to_pandas()
        if self.sheet.typed and _needs_text(parts):
            parts = [part.cast(pa.string()) for part in parts]
        evidence = self.converter.evidence_of(name)
        reads_as_numbers = (evidence.numeric or _is_empty(parts)) and not evidence.code
        if not is_text(parts[0]) or (reads_as_numbers and not keep_text):
            if evidence.marks and self.converter.decimal(name) != numerals.POINT:
                # The chunks that were parsed early took a point for the decimal mark.
                parts = self._as_written(name, parts)
            numbers = self._numbers(name, parts)
            if numbers is not None:
                return numbers
        texts = [numerals.trimmed(part.cast(pa.string())) for part in self._as_written(name, parts)]
        if evidence.numeric:
            texts = [numerals.without(part) for part in texts]
        return pa.chunked_array(texts).to_pandas()

    def _numbers(self, name: str, parts: list[pa.Array]) -> pd.Series | None:
        """None if two spellings of a code would fall together."""
        numbers = [
            self.converter.numbers(name, part, chunk.rows_before)
            for part, chunk in zip(parts, self.chunks, strict=True)
        ]
        if is_text(parts[0]) and numerals.has_two_spellings(parts[0], numbers[0]):
            return None
        if len({part.type for part in numbers}) > 1:
            numbers = [part.cast(pa.float64(), safe=False) for part in numbers]
        return pa.chunked_array(numbers).to_pandas()

    def _as_written(self, name: str, parts: list[pa.Array]) -> list[pa.Array]:
        """A column's text, also where numbers had taken its place too soon."""
        if self.sheet.typed or all(map(is_text, parts)):
            return parts
        return [chunk.columns[name] for chunk in self._read_again]

    @cached_property
    def _read_again(self) -> list[RawChunk]:
        return list(Piece(self.sheet, None).raw_chunks(self.sheet.columns))


def _is_empty(parts: Sequence[pa.Array]) -> bool:
    return all(part.null_count == len(part) for part in parts)


def _needs_text(parts: Sequence[pa.Array]) -> bool:
    """Whether a column has codes that a float would merge: pandas makes floats where there are gaps."""
    if any(map(is_text, parts)):
        return True
    if not all(pa.types.is_integer(part.type) for part in parts):
        return False
    if not any(part.null_count for part in parts):
        return False
    extremes = pc.min_max(pa.chunked_array(parts)).as_py().values()
    return any(abs(value or 0) >= 10**numerals.EXACT_DIGITS for value in extremes)


def _categories(column: pd.Series, levels: pa.Array) -> pd.Series:
    """A declared category stays one, also if its levels are numerals. Unused levels are dropped."""
    declared = pc.unique(numerals.trimmed(levels.cast(pa.string()))).drop_null().to_pandas()
    return pd.Series(pd.Categorical(column, declared)).cat.remove_unused_categories()


def labelled(column: pd.Series, value_labels: ValueLabels) -> pd.Series:
    """A column whose every value has a label becomes a category of those labels."""
    usable = usable_labels(value_labels)
    # Stata labels its lettered missing codes too, so numbers and text may stand side by side.
    codes = sorted(usable, key=lambda code: (isinstance(code, str), code))
    if not codes or not column.dropna().isin(codes).all():
        return column
    labels = {code: usable[code] for code in codes}
    categories = pd.Categorical(column.map(labels), list(labels.values()))
    return pd.Series(categories).cat.remove_unused_categories()


def _stacked(sheets: list[Sheet], tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Files of one table as one. A column that is text in any of them is text in all."""
    for table in tables:
        for name in table.columns:
            # This refuses a column that the first file lacks.
            sheets[0].own_name(name)
    columns = {}
    for name in tables[0].columns:
        parts = [table[sheet.own_name(name)] for sheet, table in zip(sheets, tables, strict=True)]
        if not all(map(pd.api.types.is_numeric_dtype, parts)):
            texts = [part.astype(object).map(label_text, na_action="ignore") for part in parts]
            spelling = common_spellings([part.dropna().unique() for part in texts])
            parts = [part.map(spelling) for part in texts]
        columns[name] = pd.concat(parts, ignore_index=True)
        if all(sheet.own_name(name) in sheet.levels for sheet in sheets):
            columns[name] = columns[name].astype("category")
    return pd.DataFrame(columns)


def read_table(
    path: str | Path,
    *,
    format: FileFormat | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header_row: int | None = None,
    footer_rows: int | None = None,
    sheet: str | None = None,
    missing: Mapping[str, Sequence[object]] | Sequence[object] = (),
    text: str | Sequence[str] = (),
) -> pd.DataFrame:
    """Read a file, folder, glob or URL whole.

    Args:
        path: CSV or TSV (also compressed), Parquet, Stata, SPSS, SAS, R, xlsx, xls or ODS.
        format: csv, parquet, stata, spss, sas, xport, r or workbook, if the suffix does not say.
        encoding: The text's encoding, such as "cp1250".
        delimiter: The character between fields.
        decimal: The decimal mark: "." or ",". The other one separates thousands.
        header_row: The row that names the columns, counted from 1.
        footer_rows: How many last lines are notes.
        sheet: A workbook's sheet, or the name of a table in an .RData.
        missing: Further codes for a missing value: a list, or a list per column.
        text: Columns to keep as text though they hold numbers.

    Returns:
        The table. `attrs["guesses"]` records how each file was read, and `attrs["value_labels"]`
        holds the labels of a Stata, SPSS, SAS or R file's codes.

    Example:
        >>> import sae_core as sae
        >>> from pathlib import Path
        >>> _ = Path("survey.csv").write_text("district;income\\n007;1.234,5\\n012;980\\n")
        >>> sae.read_table("survey.csv")
          district  income
        0      007  1234.5
        1      012   980.0
    """
    options = ReadOptions(
        format=format,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header_row=header_row,
        footer_rows=footer_rows,
        sheet=sheet,
        missing=missing,
    )
    return read_whole(path, options, text)


def read_whole(path: str | Path, options: ReadOptions, text: str | Sequence[str]) -> pd.DataFrame:
    """`read_table`, for a caller that has the options as one record."""
    files = [open_sheet(location, options) for location in locate(path)]
    require_headers(files)
    tables = [_WholeSheet(file).table(column_list(text)) for file in files]
    for file in files:
        warn_of_guesses(file.name, file.guesses, options)
    # A folder's parts may be empty, as Spark's first one often is. Their types mean nothing.
    with_rows = [file for file, table in zip(files, tables, strict=True) if not table.empty]
    tables = [table for table in tables if not table.empty]
    if not tables:
        raise DataError(f"{files[0].name} has no rows below its header.")
    table = tables[0] if len(tables) == 1 else _stacked(with_rows, tables)
    guesses = {file.name: file.guesses for file in files}
    table.attrs = {"source": source_name(path), "guesses": guesses}
    value_labels = {name: labels for file in files for name, labels in file.value_labels.items()}
    if value_labels:
        table.attrs["value_labels"] = value_labels
    return table
