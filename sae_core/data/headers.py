"""Naming a table's columns in a message, unless its header is a household's record.

A file without a header, as Spark writes them, has its first record taken for the columns' names.
"""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from sae_core.errors import listing, suggestion

MOST_LISTED = 30
ROWS_COMPARED = 100
NO_HEADER = (
    "Its first row looks like a record, not like the columns' names, and so is not shown. If it "
    "has no header, add one; if the header is further down, set header_row."
)
# A number, date or time; or an amount with its currency's code.
_VALUE = re.compile(
    r"\W*\d[\d\s.,':/TZeE+-]*\W*|[A-Za-z]{1,3}\.? \d+[.,]\d[\d.,]*|\W?\d[\d.,]* [A-Z]{3}"
    r"|\W?\d+[.,]\d[\d.,]* ?[^\W\d]{1,3}\.?"
)
# Under a wrong delimiter, or in fields of fixed width, one name holds the whole row.
_OTHER_FIELDS = re.compile(r"[,;|\t]|\s{2,}")
_NUMBER_AMONG_WORDS = re.compile(r"(?<!\S)-?\d+(?:[.,]\d+)?(?!\S)")
_YEAR = re.compile(r"(?:19|20)\d\d")
_AGE_BAND = re.compile(r"\d{1,2}-\d{1,3}|\d{1,3}\+|[<>]=?\d{1,3}")


def _holds_value(name: str) -> bool:
    if _AGE_BAND.fullmatch(name):
        return False
    fields = (name, *_OTHER_FIELDS.split(name))
    if any(_VALUE.fullmatch(field.strip()) for field in fields):
        return True
    numbers = _NUMBER_AMONG_WORDS.findall(name)
    return len(numbers) > 1 or any(not number.isdigit() for number in numbers)


def is_record(names: Iterable[object]) -> bool:
    """Whether a header holds a value. Columns that are called by their positions do not count."""
    return any(
        _holds_value(str(name)) for position, name in enumerate(names) if str(name) != str(position)
    )


def is_wide(names: Sequence[str]) -> bool:
    """Whether a header's only values are years, or codes in a row, as in a pivoted table."""
    values = [name for name in names if _holds_value(name)]
    if not values or not all(name.isdecimal() for name in values):
        return False
    codes = [int(name) for name in values]
    is_run = len(codes) > 1 and codes == list(range(codes[0], codes[0] + len(codes)))
    return is_run or all(_YEAR.fullmatch(name) for name in values)


def recurs(names: Sequence[object], rows: Iterable[Sequence[object]]) -> bool:
    """Whether a header of words is like the rows below it, and so is one of them.

    One name proves nothing: the column 'urban' may hold 'urban' and 'rural'.
    """
    found = {
        position
        for row in rows
        for position, (name, cell) in enumerate(zip(names, row, strict=False))
        if isinstance(cell, str) and cell.strip() and cell.strip() == str(name).strip()
    }
    return len(found) > 1


def lacks_header(table: pd.DataFrame) -> bool:
    """Whether a table's names look like a record, by themselves or beside its first rows."""
    names = list(table.columns)
    return is_record(names) or recurs(names, table.head(ROWS_COMPARED).itertuples(index=False))


def columns_advice(
    wanted: object,
    names: Sequence[object],
    *,
    may_lack_header: bool,
    reason: str | None = None,
    opening: str = "Its columns are",
) -> str:
    """What follows the refusal of a column, with a leading space. A `reason` replaces a suggestion."""
    if may_lack_header:
        return f"{reason or ''} {NO_HEADER}"
    return f"{reason or suggestion(wanted, names)} {opening} {listing(names, most=MOST_LISTED)}."
