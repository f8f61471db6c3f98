"""A file's raw columns as numbers or labels, once the evidence of the whole file is in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.data.labels import label_text
from sae_core.errors import DataError, counted, listing
from sae_core.files import numerals
from sae_core.files.numerals import COMMA, POINT, Evidence
from sae_core.files.sheet import Sheet


def is_text(column: Any) -> bool:
    """Whether a raw column holds text."""
    return bool(pa.types.is_string(column.type))


def raw_column(sheet: Sheet, name: str, column: Any) -> pa.Array:
    """One array of a plain type, without the user's missing codes."""
    cells = (
        column.combine_chunks()
        if isinstance(column, pa.ChunkedArray) and column.num_chunks != 1
        else column
    )
    cells = cells.chunk(0) if isinstance(cells, pa.ChunkedArray) else cells
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_large_string(cells.type) or pa.types.is_string_view(cells.type):
        cells = cells.cast(pa.string())
    elif pa.types.is_decimal(cells.type) or pa.types.is_null(cells.type):
        cells = cells.cast(pa.float64())
    if codes := sheet.options.missing_codes(name):
        if is_text(cells):
            return numerals.without(
                numerals.trimmed(cells), pa.array(map(label_text, codes), pa.string())
            )
        values = pd.to_numeric(np.array(codes, dtype=object), errors="coerce").astype(float)
        cells = pc.if_else(
            pc.is_in(cells.cast(pa.float64(), safe=False), pa.array(values)), None, cells
        )
    return cells


def _rows(mask: Any, before: int) -> str:
    numbers = np.flatnonzero(mask) + before + 1
    return f"{counted(numbers.size, 'row')} ({listing(numbers, quote=False)})"


@dataclass(frozen=True)
class Converter:
    """`evidence` is that of the whole file's text columns, by their own names."""

    sheet: Sheet
    evidence: Mapping[str, Evidence]

    def about(self, name: str) -> Evidence:
        """A column's evidence, under the decimal mark that the user may have set."""
        evidence = self.evidence.get(name, Evidence())
        given = self.sheet.options.decimal
        return replace(evidence, decimals=evidence.decimals & {given}) if given else evidence

    def decimal(self, name: str) -> str:
        """A column's decimal mark. Refuses one that could be either."""
        own = self.about(name)
        usual = self.sheet.guesses.get("delimiter", ",") == ","
        decimal = self.sheet.options.decimal or numerals.decimal_of(
            own, self.evidence.values(), usual
        )
        if decimal is None:
            mark = min(own.marks)
            raise DataError(
                f"{self.sheet.name}: {name!r} has numbers written like 1{mark}234, which may be a "
                'thousand and more, or one and a fraction. Set decimal = "." or decimal = ",".'
            )
        if own.marks:
            self.sheet.guesses.setdefault("decimal", {})[name] = decimal
        return decimal

    def numbers(self, name: str, cells: pa.Array, before: int) -> pa.Array:
        """A chunk of a column as numbers. Text and infinite values are refused by row."""
        if is_text(cells):
            decimal, own = self.decimal(name), self.about(name)
            if not own.decimals:
                marks = (
                    [self.sheet.options.decimal] if self.sheet.options.decimal else [POINT, COMMA]
                )
                text = min((numerals.not_numbers(cells, mark) for mark in marks), key=np.sum)
                if text.any():
                    raise DataError(
                        f"{self.sheet.name}: {name!r} must hold numbers, but has text in "
                        f"{_rows(text, before)}. Correct those values, or list them under missing."
                    )
                # The text lies in another chunk, whose own refusal will name its row.
                decimal = min(marks, key=lambda mark: numerals.not_numbers(cells, mark).sum())
            cheap = numerals.examine(cells)[1] if decimal == POINT or not own.marks else None
            usable = cheap is not None and (decimal == POINT or pa.types.is_integer(cheap.type))
            cells = cheap if usable else numerals.to_numbers(cells, decimal)
        if pa.types.is_floating(cells.type) and pc.any(infinite := pc.is_inf(cells)).as_py():
            where = _rows(infinite.fill_null(False).to_numpy(zero_copy_only=False), before)
            raise DataError(
                f"{self.sheet.name}: {name!r} is infinite in {where}. Correct those values."
            )
        return cells

    def labels(self, name: str, cells: pa.Array, numeric: bool) -> pd.Categorical:
        """A chunk of a column as labels. 'NA' is missing only in a `numeric` column."""
        encoded = pc.dictionary_encode(cells)
        values = encoded.dictionary
        if is_text(values):
            values = (
                numerals.without(numerals.trimmed(values)) if numeric else numerals.trimmed(values)
            )
        named = usable_labels(self.sheet.value_labels.get(name, {}))
        texts = (
            values.to_numpy(zero_copy_only=False).tolist()
            if is_text(values)
            else values.to_pylist()
        )
        if named or not is_text(values):
            texts = [None if pd.isna(x) else named.get(x) or label_text(x) for x in texts]
        codes, categories = pd.factorize(np.array([*texts, None], dtype=object))
        return pd.Categorical.from_codes(
            codes[encoded.indices.fill_null(-1).to_numpy()], categories
        )


def usable_labels(labels: Mapping[Any, str]) -> dict[Any, str]:
    """Value labels can stand for their codes only if no two are alike."""
    texts = [text.strip() for text in labels.values()]
    return dict(zip(labels, texts, strict=True)) if len(set(texts)) == len(texts) else {}


def blank_rows(columns: Sequence[pa.Array]) -> Any:
    """Marks the rows that hold nothing at all; None if there is none."""
    if any(column.null_count == 0 for column in columns):
        return None
    blank = np.logical_and.reduce([np.asarray(x.is_null()) for x in columns])
    return blank if blank.any() else None
