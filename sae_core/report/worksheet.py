"""A sheet of a workbook, whichever format it is saved in."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeGuard

import numpy as np
import pandas as pd

# XML has no way to hold these.
_UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff\ud800-\udfff]")
_NUMBERS = (float, int, np.int64)


@dataclass(frozen=True)
class NumberFormat:
    """For columns whose typical value is at least `least`. `grouped` separates thousands."""

    name: str
    places: int
    grouped: bool
    least: float
    in_percent: bool = False


WHOLE = NumberFormat("whole", places=0, grouped=True, least=1e5)
SHARE = NumberFormat("share", places=4, grouped=False, least=0.01)
FORMATS = (
    WHOLE,
    NumberFormat("money", places=2, grouped=True, least=100),
    SHARE,
    NumberFormat("small", places=7, grouped=False, least=1e-5),
)
# Only the display changes: the cell still holds a fraction.
PERCENT = NumberFormat("percent", places=1, grouped=False, least=0, in_percent=True)
STYLES = (*FORMATS, PERCENT)


@dataclass(frozen=True, kw_only=True)
class Worksheet:
    """One sheet. Its first row stays in view.

    Attributes:
        name: On its tab.
        rows: Numbers, text, or None for an empty cell.
        widths: Of the columns, in characters.
        formats: Each column's number format; None leaves it to the program.
        bold: The positions of the heading rows.
        frozen_columns: So many first columns stay in view.
    """

    name: str
    rows: Sequence[Sequence[object]]
    widths: Sequence[int]
    formats: Sequence[NumberFormat | None] = ()
    bold: Sequence[int] = (0,)
    frozen_columns: int = 0


def format_of(values: pd.Series) -> NumberFormat | None:
    """The format that shows a few digits of a column's typical value."""
    if pd.api.types.is_integer_dtype(values):
        return WHOLE
    if not pd.api.types.is_float_dtype(values) or not values.notna().any():
        return None
    typical = values.dropna().abs().median()
    return next((x for x in FORMATS if typical >= x.least), None)


def cell_text(value: object) -> str:
    """A cell as text that a workbook can hold."""
    return _UNWRITABLE.sub("\ufffd", str(value))


def is_numeric_cell(value: object) -> TypeGuard[float]:
    """True, false and infinite values are written as text."""
    if isinstance(value, bool) or not isinstance(value, _NUMBERS):
        return False
    return math.isfinite(value)
