"""Finding a table among the titles and footnotes that people put around it."""

import re
from collections.abc import Sequence

from sae_core.data.columns import NUMERAL
from sae_core.errors import DataError
from sae_core.files.numerals import MISSING_WORDS

# A note starts with a footnote's sign or a word for one, or has three words or a colon.
_NOTE = re.compile(r"(?i)^[*#†(\[]|^(source|note|nota|fuente|quelle|n\.?b\b)|\S+\s+\S+\s+\S|:\s")
# Words that stand among numbers.
_NO_NAMES = {"inf", *(word.lower() for word in MISSING_WORDS.to_pylist())}

Row = Sequence[str]


def filled(row: Row) -> list[int]:
    """The positions of a row's cells that hold something."""
    return [k for k, cell in enumerate(row) if cell.strip()]


def _has_number(row: Row) -> bool:
    return any(NUMERAL.fullmatch(cell.strip()) for cell in row)


def header_position(rows: Sequence[Row], source: str) -> int:
    """The first row that names the columns; those above it are titles."""
    cells = [filled(row) for row in rows]
    widest = max(map(len, cells), default=0)
    if widest == 0:
        raise DataError(f"{source} is empty.")
    # A title fills at most half as many cells as the table's rows do.
    most_in_title = widest / 2
    candidates = [k for k, own in enumerate(cells) if len(own) > most_in_title]
    first = candidates[0]
    if widest == 2 and (header := _lone_name_above(first, rows)) is not None:
        return header
    for k in candidates[:3]:
        if _has_number(rows[k]):
            break
        if len(cells[k]) == widest:
            # A title spread over two cells is followed by a full row of names, then by numbers.
            below = rows[k + 1] if k + 1 < len(rows) else []
            short_above = all(len(cells[j]) <= 2 for j in range(first, k))
            starts_alike = cells[first][0] == cells[k][0]
            return k if short_above and starts_alike and _has_number(below) else first
    return first


def _lone_name_above(first: int, rows: Sequence[Row]) -> int | None:
    """The header of two columns of which the first has no name, as R and pandas write row names.

    `first` is the first row that fills both. Rows between the two lack their value.
    """
    left, right = filled(rows[first])
    above = next((k for k in reversed(range(first)) if filled(rows[k]) != [left]), None)
    if above is None or filled(rows[above]) != [right]:
        return None
    # It is a title after all if a name follows, and then numbers.
    cell = rows[first][right].strip()
    is_name = cell[0].isalpha() and cell.lower() not in _NO_NAMES and not _has_number(rows[first])
    below = rows[first + 1] if first + 1 < len(rows) else []
    return None if is_name and _has_number(below) else above


def footer_length(rows: Sequence[Row], width: int) -> int:
    """How many of the last rows are blank or notes.

    A note fills one cell of a wider table, and reads as a sentence or stands below a blank row. A
    last row that was cut short is neither, so it stays and is refused.
    """
    loose = 0
    while loose < len(rows) and _could_be_note(rows[-1 - loose], width):
        loose += 1
    for k, row in enumerate(rows[len(rows) - loose :]):
        if not filled(row) or _NOTE.search(" ".join(row).strip()):
            return loose - k
    return 0


def _could_be_note(row: Row, width: int) -> bool:
    cells = [row[k] for k in filled(row)]
    if not cells:
        return True
    if _has_number(cells):
        return False
    # An unquoted note falls apart at its commas, and its pieces start with a space.
    split = all(cell.startswith(" ") for cell in row[1:]) and bool(_NOTE.search(row[0]))
    return width > 1 and (len(cells) == 1 or split)
