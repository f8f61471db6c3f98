"""Taking checked columns from a table.

Messages give row numbers, counted from 1 below the header, and never a household's value.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sae_core.arrays import BoolArray, FloatArray
from sae_core.errors import DataError, OptionError, counted, listing, suggestion, warn

Columns = str | Sequence[str]

# Digits with any of the signs that people put among them.
NUMERAL = re.compile(r"[-+\u2212]?[.,]?[0-9][0-9.,'\s]*(?:[eE][-+]?[0-9]+)?")


def column_key(name: Any) -> str:
    """A column's name without its letter case, outer spaces and Unicode form."""
    return unicodedata.normalize("NFC", str(name)).strip().casefold()


def text_rows(column: pd.Series) -> BoolArray:
    """Marks the values that are no number under any convention."""
    codes, values = pd.factorize(column)
    numeral = [NUMERAL.fullmatch(str(value).strip()) is not None for value in values.tolist()]
    return ~np.array([*numeral, True])[codes]


def column_list(columns: Columns | None) -> list[str]:
    """One name, several or none, as a list."""
    if columns is None:
        return []
    return list(columns) if isinstance(columns, list | tuple) else [columns]  # type: ignore[list-item]


def as_table(data: Any, argument: str) -> pd.DataFrame:
    """Accept a DataFrame with rows. Messages call it by its file's name, or else by `argument`."""
    if not isinstance(data, pd.DataFrame):
        raise OptionError(
            f"{argument} must be a DataFrame, not {type(data).__name__}. "
            "Use read_table to open a file."
        )
    table = data.copy(deep=False)
    table.attrs = {"source": argument, **data.attrs}
    if len(table) == 0:
        raise DataError(f"{source_of(table)} has no rows.")
    return table


def source_of(table: pd.DataFrame) -> str:
    """What messages call this table."""
    return str(table.attrs.get("source", "the table"))


def value_labels(table: pd.DataFrame, name: str) -> dict[Any, str]:
    """The labels of a column's codes, as a Stata or SPSS file gave them."""
    known = table.attrs.get("value_labels", {})
    return dict(
        known.get(name)
        or next((v for k, v in known.items() if column_key(k) == column_key(name)), {})
    )


def rows_named(table: pd.DataFrame, mask: BoolArray) -> str:
    """Such as '3 rows (4, 9, 12)'. An integer index counts rows from 0 and survives filtering."""
    numbered = pd.api.types.is_integer_dtype(table.index)
    numbers = (table.index.to_numpy()[mask] if numbered else np.flatnonzero(mask)) + 1
    return f"{counted(numbers.size, 'row')} ({listing(numbers, quote=False)})"


def has_column(table: pd.DataFrame, name: str) -> bool:
    """Whether `require_columns` would find it."""
    return any(column_key(x) == column_key(name) for x in table.columns)


def require_columns(table: pd.DataFrame, names: Iterable[str]) -> None:
    """Refuse a table that lacks one of these columns, or has it twice.

    A column that differs only in letter case or spaces is added under the wanted name, to the
    shallow copy that `as_table` made.
    """
    present = list(table.columns)
    try:
        wanted = list(dict.fromkeys(names))
    except TypeError:
        raise OptionError(f"A column of {source_of(table)} must be given by its name.") from None
    for name in wanted:
        alike = [] if name in present else [x for x in present if column_key(x) == column_key(name)]
        if len(alike) == 1:
            table.insert(len(present), name, table[alike[0]])
            present.append(name)
    if absent := [name for name in wanted if name not in present]:
        raise DataError(
            f"{source_of(table)} has no column {listing(absent)}.{suggestion(absent[0], present)} "
            f"Its columns are {listing(present, most=30)}."
        )
    if twice := [name for name in wanted if present.count(name) > 1]:
        raise DataError(f"{source_of(table)} has two columns named {listing(twice)}. Rename one.")


def missing_rows(table: pd.DataFrame, names: Iterable[str], *, na_rm: bool) -> BoolArray:
    """Mark the rows with a missing value in these columns; without `na_rm`, refuse them."""
    wanted = list(dict.fromkeys(names))
    require_columns(table, wanted)
    missing = np.zeros(len(table), dtype=bool)
    for name in wanted:
        gaps = table[name].isna().to_numpy()
        if not na_rm and gaps.any():
            raise DataError(
                f"{source_of(table)}: {name!r} is missing in {rows_named(table, gaps)}. "
                "Fill the values in, or set na_rm to drop such rows."
            )
        missing |= gaps
    return missing


def report_dropped(source: str, dropped: int, total: int) -> None:
    """Say how many rows `na_rm` took out, and refuse if none is left."""
    if dropped == total:
        raise DataError(f"{source}: every row has a missing value in a column that is used.")
    if dropped:
        warn(f"{source}: dropped {dropped:,} of {counted(total, 'row')} for missing values.")


def complete_rows(table: pd.DataFrame, names: Iterable[str], *, na_rm: bool) -> pd.DataFrame:
    """The rows that have a value in all these columns, with a count of those dropped."""
    missing = missing_rows(table, names, na_rm=na_rm)
    report_dropped(source_of(table), int(missing.sum()), len(table))
    return table[~missing] if missing.any() else table


def numbers(table: pd.DataFrame, name: str, *, allow_missing: bool = False) -> FloatArray:
    """A column as finite floats. Do not write to it: it may be the table's own memory."""
    require_columns(table, [name])
    column = table[name]
    if not pd.api.types.is_numeric_dtype(column):
        codes = {text: code for code, text in value_labels(table, name).items()}
        texts = column.astype(object).map(lambda x: codes.get(x, x)) if codes else column
        parsed = pd.to_numeric(texts.astype(object), errors="coerce")
        if (text := (parsed.isna() & column.notna()).to_numpy()).any():
            text = text_rows(column) if text_rows(column).any() else text
            raise DataError(
                f"{source_of(table)}: {name!r} must hold numbers, but has text in "
                f"{rows_named(table, text)}. Correct those values, or leave them empty."
            )
        column = parsed
    values: FloatArray = column.to_numpy(dtype=float, na_value=np.nan)
    if not np.isfinite(values).all():
        for fault, mask in (("infinite", np.isinf(values)), ("missing", np.isnan(values))):
            if mask.any() and (fault == "infinite" or not allow_missing):
                raise DataError(
                    f"{source_of(table)}: {name!r} is {fault} in {rows_named(table, mask)}. "
                    "Correct those values."
                )
    return values


def weights_of(table: pd.DataFrame, name: str | None, *, allow_zero: bool = True) -> FloatArray:
    """A column of weights, or all 1 without one. A negative weight is refused."""
    if name is None:
        return np.ones(len(table))
    values = numbers(table, name)
    if (wrong := values < 0 if allow_zero else values <= 0).any():
        raise DataError(
            f"{source_of(table)}: the weight {name!r} is {'' if allow_zero else '0 or '}negative "
            f"in {rows_named(table, wrong)}. Correct the weights, or drop those rows."
        )
    return values
