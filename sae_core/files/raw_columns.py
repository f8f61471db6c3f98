"""A file's columns in a few plain types, whatever they were stored as, and without missing codes."""

import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.data.labels import label_text
from sae_core.files import numerals
from sae_core.files.sheet import Sheet


def is_text(column: pa.Array) -> bool:
    """Whether a raw column holds text."""
    return bool(pa.types.is_string(column.type))


def is_bytes(column: pa.Array) -> bool:
    """Whether a raw column holds bytes that are no text."""
    return bool(pa.types.is_binary(column.type))


def raw_column(sheet: Sheet, name: str, column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One array of a plain type, without the user's missing codes."""
    cells = _plain(one_array(column), sheet.options.encoding)
    codes = sheet.options.missing_codes(name)
    if not codes:
        return cells
    if is_text(cells):
        return _text_without(cells, codes, sheet.given_decimal(name))
    return _numbers_without(cells, codes)


def encoded_column(sheet: Sheet, name: str, column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """As `raw_column`, but a dictionary of text stays one. It may have values that no row uses."""
    cells = one_array(column)
    if not (pa.types.is_dictionary(cells.type) and is_text(cells.dictionary)):
        return raw_column(sheet, name, cells)
    texts = raw_column(sheet, name, cells.dictionary)
    return pa.DictionaryArray.from_arrays(cells.indices, texts, safe=False)


def one_array(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """A column in one piece."""
    if not isinstance(column, pa.ChunkedArray):
        return column
    # Combining would copy even a single chunk.
    return column.chunk(0) if column.num_chunks == 1 else one_array(column.combine_chunks())


def _plain(cells: pa.Array, encoding: str | None) -> pa.Array:
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    kind = cells.type
    if pa.types.is_large_string(kind) or pa.types.is_string_view(kind):
        return cells.cast(pa.string())
    if pa.types.is_null(kind):
        return cells.cast(pa.float64())
    if pa.types.is_decimal(kind):
        return _from_decimals(cells)
    if is_bytes(cells) or pa.types.is_large_binary(kind) or pa.types.is_fixed_size_binary(kind):
        return _from_bytes(cells.cast(pa.binary()), encoding)
    return cells


def _from_decimals(cells: pa.Array) -> pa.Array:
    """Databases keep codes and amounts alike as decimals. A float would merge long codes."""
    try:
        whole = cells.cast(pa.decimal256(76, 0))
    except pa.ArrowInvalid:
        # By way of text, since Arrow's own cast may miss the nearest float.
        return cells.cast(pa.string()).cast(pa.float64())
    try:
        return whole.cast(pa.int64())
    except pa.ArrowInvalid:
        return whole.cast(pa.string())


def _from_bytes(cells: pa.Array, encoding: str | None) -> pa.Array:
    """Hive and Impala store text as bytes. What is no text, such as a geometry, stays as it is."""
    try:
        if encoding is None:
            return cells.cast(pa.string())
        encoded = pc.dictionary_encode(cells)
        texts = [value.decode(encoding) for value in encoded.dictionary.to_pylist()]
    except (pa.ArrowInvalid, UnicodeError):
        return cells
    return pa.array(texts, pa.string()).take(encoded.indices)


def _text_without(cells: pa.Array, codes: Sequence[object], decimal: str | None) -> pa.Array:
    """A code that is given as a number is missing however it is spelt: -9, -9.0 or -9,00."""
    cells = numerals.trimmed(cells)
    texts = pa.array(map(label_text, codes), pa.string())
    spellings = [
        _spellings(code, decimal)
        for code in codes
        if isinstance(code, int | float) and not isinstance(code, bool) and np.isfinite(code)
    ]
    if spellings:
        distinct = pc.unique(cells)
        is_code = pc.match_substring_regex(distinct, f"^({'|'.join(spellings)})$")
        if decimal is None:
            is_code = pc.and_not(is_code, pc.match_substring_regex(distinct, _MAY_BE_THOUSANDS))
        texts = pa.concat_arrays([texts, distinct.filter(is_code)])
    return numerals.without(cells, texts)


# Under the other decimal mark, 9.000 is nine thousand.
_MAY_BE_THOUSANDS = r"^-?[1-9][0-9]{0,2}[.,][0-9]{3}$"


def _spellings(code: float, decimal: str | None) -> str:
    """A pattern for the number with any zeros after its last digit."""
    whole, _, fraction = f"{Decimal(label_text(code)):f}".partition(".")
    mark = f"[{decimal or '.,'}]"
    return re.escape(whole) + (f"{mark}{fraction}0*" if fraction else f"({mark}0*)?")


def _numbers_without(cells: pa.Array, codes: Sequence[object]) -> pa.Array:
    """A code may be given as text or as a number. Dates and the like have none."""
    numbers = [pd.to_numeric(pd.Series([code], dtype=object), errors="coerce")[0] for code in codes]
    numbers = [number for number in numbers if np.isfinite(number)]
    if pa.types.is_integer(cells.type):
        # As whole numbers, since a long code and its neighbours are one float.
        limits = np.iinfo(cells.type.to_pandas_dtype())
        whole = [int(x) for x in numbers if x == int(x) and limits.min <= int(x) <= limits.max]
        is_code = pc.is_in(cells, pa.array(whole, cells.type))
    elif pa.types.is_floating(cells.type) or pa.types.is_boolean(cells.type):
        # 99.9 is another number in 32 bits, which Stata's files use by default.
        single = [np.float32(x) for x in numbers if x != int(x)]
        values = pa.array(map(float, [*numbers, *single]), pa.float64())
        is_code = pc.is_in(cells.cast(pa.float64()), values)
    else:
        return cells
    return pc.if_else(is_code, None, cells)
