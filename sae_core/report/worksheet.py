"""A sheet of a workbook, whichever format it is saved in."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, zip_longest
from typing import Self, TypeGuard

import numpy as np
import pandas as pd

from sae_core.arrays import BoolArray, FloatArray
from sae_core.languages import ENGLISH, Language
from sae_core.parallel import batches

ROWS_AT_ONCE = 2_000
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
class NumberLocale:
    """Whose marks a workbook's numbers are shown with. The cells still hold plain numbers.

    Attributes:
        language: Such as "es".
        country: Such as "PE". Spreadsheet programs know the marks of a language in a country only.
        before_percent: The space that it puts before that sign, if any.
    """

    language: str
    country: str | None
    before_percent: str

    @classmethod
    def of(cls, language: Language) -> Self | None:
        """None for plain English, which leaves the marks to the reader's own settings."""
        if language.code == ENGLISH.code:
            return None
        from babel.core import get_global

        code, _, country = language.code.partition("_")
        # Such as es_Latn_ES: the country whose marks the page has too.
        usual = str(get_global("likely_subtags").get(code, "")).rpartition("_")[2]
        spaces = filter(str.isspace, language.marks.percent.partition("%")[0])
        return cls(language=code, country=country or usual or None, before_percent="".join(spaces))


@dataclass(frozen=True, kw_only=True)
class Cells:
    """Those of one column. A cell has a finite number, or a text, or is empty.

    Attributes:
        numbers: NaN where a cell has none.
        texts: Missing where a cell has none; None if no cell has one.
    """

    numbers: FloatArray
    texts: pd.Series | None

    @classmethod
    def of(cls, values: Sequence[object]) -> Self:
        """From numbers, anything else as text, and None for an empty cell."""
        texts = [None if x is None or _is_number(x) else str(x) for x in values]
        return cls(
            numbers=np.array([x if _is_number(x) else np.nan for x in values], dtype=float),
            texts=pd.Series(texts, dtype=object) if set(texts) - {None} else None,
        )

    @classmethod
    def of_labels(cls, labels: pd.Series) -> Self:
        """Text in every cell."""
        return cls(numbers=np.broadcast_to(np.nan, len(labels)), texts=labels)

    @classmethod
    def of_figures(cls, figures: pd.Series, marked: BoolArray, mark: str) -> Self:
        """The `marked` cells show the `mark`. A workbook has no infinite number, so that is text."""
        numbers = figures.to_numpy(dtype=float, na_value=np.nan)
        is_text = marked | np.isinf(numbers)
        if not is_text.any():
            return cls(numbers=numbers, texts=None)
        codes = np.select([marked, numbers == np.inf, numbers == -np.inf], [0, 1, 2], default=-1)
        texts = pd.Categorical.from_codes(codes, pd.Index([mark, "inf", "-inf"]))
        return cls(numbers=np.where(is_text, np.nan, numbers), texts=pd.Series(texts))

    def within(self, rows: range) -> "Cells":
        """Some of them."""
        part = slice(rows.start, rows.stop)
        texts = None if self.texts is None else self.texts.iloc[part]
        return Cells(numbers=self.numbers[part], texts=texts)


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """Some rows of a sheet that are written at once. The sheet's first row has the position 0."""

    positions: range
    columns: Sequence[Cells]
    is_bold: bool


@dataclass(frozen=True, kw_only=True)
class Worksheet:
    """One sheet. Its first row stays in view.

    Attributes:
        name: On its tab.
        rows: Its first rows, cell by cell: numbers, text, or None for an empty cell.
        table: The columns of a long table that stands below those.
        widths: Of the columns, in characters.
        formats: Each column's number format; None leaves it to the program.
        bold: The positions of the headings among `rows`.
        frozen_columns: So many first columns stay in view.
    """

    name: str
    rows: Sequence[Sequence[object]]
    table: Sequence[Cells] = ()
    widths: Sequence[int]
    formats: Sequence[NumberFormat | None] = ()
    bold: Sequence[int] = (0,)
    frozen_columns: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and the columns that it spans."""
        columns = max(1, len(self.table), *map(len, self.rows))
        return len(self.rows) + self._table_rows, columns

    @property
    def _table_rows(self) -> int:
        return self.table[0].numbers.size if self.table else 0

    def stretches(self) -> Iterator[Stretch]:
        """All rows in order, so that a writer never holds the text of more than a few."""
        bold = set(self.bold)
        for is_bold, group in groupby(range(len(self.rows)), key=bold.__contains__):
            alike = list(group)
            # An empty row is one empty cell.
            columns = zip_longest(*(self.rows[k] or [None] for k in alike))
            yield Stretch(
                positions=range(alike[0], alike[-1] + 1),
                columns=[Cells.of(values) for values in columns],
                is_bold=is_bold,
            )
        above = len(self.rows)
        for rows in batches(self._table_rows, ROWS_AT_ONCE):
            yield Stretch(
                positions=range(above + rows.start, above + rows.stop),
                columns=[column.within(rows) for column in self.table],
                is_bold=False,
            )


def format_of(values: pd.Series) -> NumberFormat | None:
    """The format that shows a few digits of a column's typical value."""
    if pd.api.types.is_integer_dtype(values):
        return WHOLE
    if not pd.api.types.is_float_dtype(values):
        return None
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    sizes = np.abs(numbers[~np.isnan(numbers)])
    if not sizes.size:
        return None
    typical = np.median(sizes)
    return next((x for x in FORMATS if typical >= x.least), None)


def writable(text: str) -> str:
    """A text as a workbook can hold it."""
    return _UNWRITABLE.sub("\ufffd", text)


def _is_number(value: object) -> TypeGuard[float]:
    """True, false and infinite values are written as text."""
    if isinstance(value, bool) or not isinstance(value, _NUMBERS):
        return False
    return math.isfinite(value)
