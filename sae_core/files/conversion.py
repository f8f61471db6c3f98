"""A file's raw columns as numbers or labels, once the evidence of the whole file is in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.arrays import BoolArray, IntArray
from sae_core.data.labels import label_text
from sae_core.errors import DataError, counted, listing
from sae_core.files import numerals
from sae_core.files.numerals import COMMA, POINT, Evidence
from sae_core.files.raw_columns import is_text
from sae_core.files.sheet import Sheet, ValueLabels

# Where a chunk's rows stand in their file: how many come before the first, or before each.
RowsBefore: TypeAlias = int | IntArray


def _rows_named(marked: BoolArray, rows_before: RowsBefore) -> str:
    places = np.flatnonzero(marked)
    numbers = (
        rows_before[places] if isinstance(rows_before, np.ndarray) else places + rows_before
    ) + 1
    return f"{counted(numbers.size, 'row')} ({listing(numbers, quote=False)})"


@dataclass(frozen=True)
class _CodedValues:
    """A column's distinct values, and the place of each one's label among `categories`."""

    values: pa.Array
    codes: pa.Array
    categories: "pd.CategoricalDtype[Any]"


@dataclass(frozen=True)
class Converter:
    """`evidence` is that of the whole file's text columns, by their own names."""

    sheet: Sheet
    evidence: Mapping[str, Evidence]
    _coded: dict[tuple[str, bool], _CodedValues] = field(default_factory=dict, init=False)

    def evidence_of(self, name: str) -> Evidence:
        """A column's evidence, under its decimal mark if that is known."""
        evidence = self.evidence.get(name, Evidence())
        given = self.sheet.given_decimal(name)
        return replace(evidence, decimals=evidence.decimals & {given}) if given else evidence

    def decimal(self, name: str) -> str:
        """A column's decimal mark. Refuses one that could be either."""
        own = self.evidence_of(name)
        # Where the comma is the decimal mark, files are delimited by something else.
        point_is_usual = self.sheet.guesses.get("delimiter", ",") == ","
        decimal = self.sheet.given_decimal(name) or numerals.decimal_of(
            own, self.evidence.values(), point_is_usual
        )
        if decimal is None:
            mark = min(own.marks)
            raise DataError(
                f"{self.sheet.name}: {self.sheet.safe_name(name)!r} has numbers written like "
                f"1{mark}234, which may be a "
                'thousand and more, or one and a fraction. Set decimal = "." or decimal = ",".'
            )
        if own.marks:
            self.sheet.note_decimal(name, decimal)
        return decimal

    def numbers(self, name: str, cells: pa.Array, rows_before: RowsBefore) -> pa.Array:
        """A chunk of a column as numbers. Text and infinite values are refused by row."""
        if is_text(cells):
            cells = self._parsed(name, cells, rows_before)
        if pa.types.is_floating(cells.type) and pc.any(infinite := pc.is_inf(cells)).as_py():
            marked = infinite.fill_null(False).to_numpy(zero_copy_only=False)
            raise DataError(
                f"{self.sheet.name}: {self.sheet.safe_name(name)!r} is infinite in {_rows_named(marked, rows_before)}. "
                "Correct those values."
            )
        return cells

    def _parsed(self, name: str, cells: pa.Array, rows_before: RowsBefore) -> pa.Array:
        decimal = self.decimal(name)
        own = self.evidence_of(name)
        if not own.decimals:
            decimal = self._decimal_of_chunk(name, cells, rows_before)
        # The fast path knows only the point. Whole numbers read alike under either mark.
        if decimal == POINT or not own.marks:
            _, numbers = numerals.examine(cells)
            if numbers is not None and (decimal == POINT or pa.types.is_integer(numbers.type)):
                return numbers
        return numerals.to_numbers(cells, decimal)

    def _decimal_of_chunk(self, name: str, cells: pa.Array, rows_before: RowsBefore) -> str:
        """For a column that has text somewhere: refuse the text if it is in this chunk."""
        given = self.sheet.given_decimal(name)
        marks = [given] if given else [POINT, COMMA]
        text = {mark: numerals.not_numbers(cells, mark) for mark in marks}
        likeliest = min(marks, key=lambda mark: int(text[mark].sum()))
        if text[likeliest].any():
            raise DataError(
                f"{self.sheet.name}: {self.sheet.safe_name(name)!r} must hold numbers, but has text in "
                f"{_rows_named(text[likeliest], rows_before)}. Correct those values, or list them "
                "under missing."
            )
        # The text lies in another chunk, whose own refusal will name its row.
        return likeliest

    def labels(self, name: str, cells: pa.Array, numeric: bool) -> "pd.Categorical[str]":
        """A chunk of a column as labels. 'NA' is missing only in a `numeric` column."""
        encoded = cells if pa.types.is_dictionary(cells.type) else pc.dictionary_encode(cells)
        last = self._coded.get((name, numeric))
        # The chunks of a Parquet file's row group share its dictionary, which may be a long one.
        if last is None or not last.values.equals(encoded.dictionary):
            # Trimming may have made two values alike.
            merged = pc.dictionary_encode(self._texts(name, encoded.dictionary, numeric))
            categories = pd.CategoricalDtype(pd.Index(merged.dictionary.to_pandas()))
            last = _CodedValues(encoded.dictionary, codes=merged.indices, categories=categories)
            if encoded is cells:
                self._coded[name, numeric] = last
        codes = pc.take(last.codes, encoded.indices).fill_null(-1).to_numpy()
        return pd.Categorical.from_codes(codes, dtype=last.categories, validate=False)

    def _texts(self, name: str, distinct: pa.Array, numeric: bool) -> pa.Array:
        """The label of each value. Plain texts and whole numbers do not pass through Python."""
        if is_text(distinct):
            distinct = numerals.trimmed(distinct)
            if numeric:
                distinct = numerals.without(distinct)
        value_labels = usable_labels(self.sheet.value_labels.get(name, {}))
        if not value_labels and (is_text(distinct) or pa.types.is_integer(distinct.type)):
            return distinct.cast(pa.string())
        texts = [
            None if pd.isna(x) else value_labels.get(x) or label_text(x)
            for x in distinct.to_pylist()
        ]
        return pa.array(texts, pa.string())


def usable_labels(labels: ValueLabels) -> ValueLabels:
    """Value labels can stand for their codes only if no two are alike."""
    texts = [text.strip() for text in labels.values()]
    return dict(zip(labels, texts, strict=True)) if len(set(texts)) == len(texts) else {}


def blank_rows(columns: Sequence[pa.Array]) -> BoolArray | None:
    """Marks the rows that hold nothing at all; None if there is none."""
    if any(column.null_count == 0 for column in columns):
        return None
    blank = np.logical_and.reduce([np.asarray(column.is_null()) for column in columns])
    return blank if blank.any() else None
