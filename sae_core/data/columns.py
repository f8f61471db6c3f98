"""Taking checked columns from a table.

Messages give row numbers, counted from 1 below the header, and never a household's value.
"""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from sae_core.arrays import BoolArray, FloatArray
from sae_core.data.headers import columns_advice, lacks_header
from sae_core.data.value_labels import (
    labels_are_the_amounts,
    names_categories,
    warn_of_labelled_amounts,
)
from sae_core.errors import DataError, OptionError, counted, listing, phrase, warn

Columns = str | Sequence[str]

# Digits with any of the signs that people put among them.
NUMERAL = re.compile(r"[-+\u2212]?[.,]?[0-9][0-9.,'\s]*(?:[eE][-+]?[0-9]+)?")


def column_key(name: object) -> str:
    """A column's name without its letter case, outer spaces and Unicode form."""
    return unicodedata.normalize("NFC", str(name)).strip().casefold()


def text_rows(column: pd.Series) -> BoolArray:
    """Marks the values that are no number under any convention."""
    codes, values = pd.factorize(column)
    numeral = [NUMERAL.fullmatch(str(value).strip()) is not None for value in values.tolist()]
    # A missing value has the code -1, and so takes the last entry: it is no text.
    return ~np.array([*numeral, True])[codes]


def column_list(columns: Columns | None) -> list[str]:
    """One name, several or none, as a list."""
    if columns is None:
        return []
    # pandas lets a number name a column too. `require_columns` refuses what names none.
    if isinstance(columns, str) or not isinstance(columns, Sequence):
        return [columns]
    return list(columns)


def as_table(data: object, argument: str) -> pd.DataFrame:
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


def value_labels(table: pd.DataFrame, name: str) -> dict[Hashable, str]:
    """The labels of a column's codes, as a Stata or SPSS file gave them."""
    known = table.attrs.get("value_labels", {})
    alike = (labels for column, labels in known.items() if column_key(column) == column_key(name))
    return dict(known.get(name) or next(alike, {}))


def holds_labelled_codes(table: pd.DataFrame, name: str) -> bool:
    """Whether a column of numbers is, by its value labels, one of categories."""
    labels = value_labels(table, name)
    return bool(labels) and names_categories(table[name].to_numpy(float, na_value=np.nan), labels)


def rows_named(table: pd.DataFrame, mask: BoolArray) -> str:
    """Such as '3 rows (4, 9, 12)'. An integer index counts rows from 0 and survives filtering."""
    is_numbered = pd.api.types.is_integer_dtype(table.index)
    positions = table.index.to_numpy()[mask] if is_numbered else np.flatnonzero(mask)
    return phrase(f"{counted(positions.size, 'row')} ({listing(positions + 1, quote=False)})")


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
        if name in present:
            continue
        alike = [column for column in present if column_key(column) == column_key(name)]
        if len(alike) == 1:
            table.insert(len(present), name, table[alike[0]])
            present.append(name)
    if absent := [name for name in wanted if name not in present]:
        # `prepare` says why a column that its steps name is not there.
        reasons = table.attrs.get("not_made", {})
        advice = columns_advice(
            absent[0],
            present,
            may_lack_header=lacks_header(table),
            reason=reasons.get(column_key(absent[0])),
        )
        raise DataError(f"{source_of(table)} has no column {listing(absent)}.{advice}")
    if twice := [name for name in wanted if present.count(name) > 1]:
        raise DataError(f"{source_of(table)} has two columns named {listing(twice)}. Rename one.")


def is_plain_integer(kind: object) -> bool:
    """Whether a column's type is one of NumPy's integers, and not one of pandas' own."""
    return isinstance(kind, np.dtype) and kind.kind in "iu"


def missing_rows(table: pd.DataFrame, names: Iterable[str], *, na_rm: bool) -> BoolArray:
    """Mark the rows with a missing value in these columns; without `na_rm`, refuse them."""
    wanted = list(dict.fromkeys(names))
    require_columns(table, wanted)
    missing = np.zeros(len(table), dtype=bool)
    # Taking a column costs more than a small chunk's rows do, and NumPy's integers have no gaps.
    whole = {name for name, kind in table.dtypes.items() if is_plain_integer(kind)}
    for name in (x for x in wanted if x not in whole):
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
        warn(f"{source!s}: dropped {dropped:,} of {counted(total, 'row')} for missing values.")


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
        column = _parsed(table, name)
    values: FloatArray = column.to_numpy(dtype=float, na_value=np.nan)
    if (labels := value_labels(table, name)) and pd.api.types.is_numeric_dtype(table[name]):
        warn_of_labelled_amounts(values, labels, source_of(table), name)
    if np.isfinite(values).all():
        return values
    faults = {"infinite": np.isinf(values)}
    if not allow_missing:
        faults["missing"] = np.isnan(values)
    for fault, wrong in faults.items():
        if wrong.any():
            raise DataError(
                f"{source_of(table)}: {name!r} is {fault} in {rows_named(table, wrong)}. "
                "Correct those values."
            )
    return values


def _parsed(table: pd.DataFrame, name: str) -> pd.Series:
    """A column of text as numbers. A value label stands for its code, unless it is the amount."""
    column = table[name]
    labels = value_labels(table, name)
    codes = {text.strip(): code for code, text in labels.items()}
    texts = column.astype(object)
    if codes and not labels_are_the_amounts(labels):
        texts = texts.map(lambda text: codes.get(text, text)).astype(object)
    parsed = pd.to_numeric(texts, errors="coerce")
    if (failed := (parsed.isna() & column.notna()).to_numpy()).any():
        # One word keeps a whole column of numbers such as '1,5' as text: point at the word.
        words = text_rows(column)
        raise DataError(
            f"{source_of(table)}: {name!r} must hold numbers, but has text in "
            f"{rows_named(table, words if words.any() else failed)}. Correct those values, or leave "
            "them empty."
        )
    return parsed


def weights_of(table: pd.DataFrame, name: str | None, *, allow_zero: bool = True) -> FloatArray:
    """A column of weights, or all 1 without one. A negative weight is refused."""
    if name is None:
        return np.ones(len(table))
    values = numbers(table, name)
    wrong = values < 0 if allow_zero else values <= 0
    if wrong.any():
        fault = "negative" if allow_zero else "0 or negative"
        raise DataError(
            f"{source_of(table)}: the weight {name!r} is {fault} in {rows_named(table, wrong)}. "
            "Correct the weights, or drop those rows."
        )
    return values
