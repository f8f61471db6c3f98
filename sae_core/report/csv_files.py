"""Saving a published table as CSV, spelt as pandas spells it."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.arrays import FloatArray
from sae_core.parallel import batches
from sae_core.report.estimate_table import KEYS
from sae_core.report.text_columns import (
    Texts,
    as_bytes,
    joined,
    label_texts,
    number_texts,
    separated,
)

ROWS_AT_ONCE = 20_000
_STARTS_AS_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_SIGNED_NUMBER = re.compile(r"[-+][0-9.]+")
_NEEDS_QUOTES = re.compile('[,"\r\n]')


def _field(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _guarded_field(label: str) -> str:
    is_formula = _STARTS_AS_FORMULA.match(label) and not _SIGNED_NUMBER.fullmatch(label)
    return _field(f"'{label}" if is_formula else label)


def _float_fields(values: FloatArray) -> Texts:
    """As `repr` gives them. Arrow has the same digits, but drops '.0' and has other exponents."""
    texts = number_texts(values)
    is_whole = values == np.rint(values)
    if is_whole.any():
        texts = pc.replace_with_mask(texts, is_whole, joined(texts.filter(is_whole), ".0"))
    sizes = np.abs(values)
    has_exponent = (sizes >= 1e10) | ((sizes > 0) & (sizes < 1e-4))
    by_python = pa.array(map(repr, values[has_exponent].tolist()), pa.string())
    return pc.replace_with_mask(texts, has_exponent, by_python)


def _fields(column: pd.Series) -> Texts:
    if pd.api.types.is_float_dtype(column):
        return _float_fields(column.to_numpy(dtype=float, na_value=np.nan))
    if pd.api.types.is_integer_dtype(column):
        return pa.array(column).cast(pa.string())
    return label_texts(column, _guarded_field if column.name in KEYS else _field)


def write_csv(table: pd.DataFrame, file: Path) -> None:
    """A label that a spreadsheet would run as a formula gets an apostrophe in front."""
    with file.open("wb") as stream:
        stream.write(",".join(map(_field, table.columns)).encode() + b"\n")
        for rows in batches(len(table), ROWS_AT_ONCE):
            part = table.iloc[rows.start : rows.stop]
            lines = separated((_fields(column) for _, column in part.items()), ",")
            stream.write(as_bytes(lines, "\n"))
            stream.write(b"\n")
