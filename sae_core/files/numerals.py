"""Text to numbers. What a column is gets decided from all its rows, never from its first chunk."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.arrays import BoolArray

MISSING_WORDS = pa.array(["NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "."])
POINT = "."
COMMA = ","
# A float holds every whole number of up to so many digits.
EXACT_DIGITS = 15

# Besides the mark that is not the decimal one, these may separate thousands.
_SPACES = " '\u00a0\u202f\u2009\u2019"
_TRUTH = {"TRUE": "1", "True": "1", "true": "1", "FALSE": "0", "False": "0", "false": "0"}


def _pattern(decimal: str, thousands: str) -> str:
    grouped = f"[1-9][0-9]{{0,2}}([{thousands}{_SPACES}][0-9]{{3}})+"
    if thousands == COMMA:
        # South Asia's lakhs and crores, as in 12,34,567.
        grouped += "|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}"
    plain = f"([0-9]+([{decimal}][0-9]*)?|[{decimal}][0-9]+)([eE][-+]?[0-9]+)?"
    words = f"(?i:inf(inity)?)|{'|'.join(_TRUTH)}"
    return f"^[-+\u2212]?({plain}|({grouped})([{decimal}][0-9]+)?|{words})$"


_PATTERNS = {POINT: _pattern(POINT, COMMA), COMMA: _pattern(COMMA, POINT)}
# What does not prove a decimal point: 1.234, which may be a thousand and more, or no point at all.
_AMBIGUOUS = r"^[-+]?([1-9][0-9]{0,2}\.[0-9]{3}|[0-9]+)$|^[^.]*$"
_DOTTED = r"^[0-9]+\.[0-9]+$"


def _any(mask: pa.Array) -> bool:
    return bool(pc.any(mask).as_py())


def _all(mask: pa.Array) -> bool:
    """True also if all are missing."""
    return pc.all(mask).as_py() is not False


@dataclass(frozen=True)
class Evidence:
    """What some rows show of a column. Evidence from chunks adds up with `|`.

    `decimals` holds the decimal marks under which every value is a number, and `marks` those that
    occur. `values` is whether any cell has one. A `code` is a number whose spelling matters:
    leading zeros, or too many digits.
    """

    decimals: frozenset[str] = frozenset((POINT, COMMA))
    marks: frozenset[str] = frozenset()
    values: bool = False
    code: bool = False

    def __or__(self, other: "Evidence") -> "Evidence":
        return Evidence(
            decimals=self.decimals & other.decimals,
            marks=self.marks | other.marks,
            values=self.values or other.values,
            code=self.code or other.code,
        )

    @property
    def numeric(self) -> bool:
        """Whether the column holds numbers, and words for a missing one at most."""
        return self.values and bool(self.decimals)


def trimmed(cells: pa.Array) -> pa.Array:
    """Without outer spaces; a blank cell is missing."""
    cells = pc.utf8_trim_whitespace(cells)
    blank = pc.equal(cells, "")
    return pc.if_else(blank, None, cells) if _any(blank) else cells


def without(cells: pa.Array, codes: pa.Array = MISSING_WORDS) -> pa.Array:
    """With these codes made missing."""
    found = pc.is_in(cells, codes)
    return pc.if_else(found, None, cells) if _any(found) else cells


def _looks_like_code(cells: pa.Array, whole: bool) -> bool:
    """Whether a plain number has a leading zero, or more digits than a float keeps."""
    # Arrow's own buffers are read, since a regular expression would cost more than the parsing.
    _, offset_buffer, text_buffer = cells.buffers()
    offsets = np.frombuffer(offset_buffer, np.int32, count=len(cells) + 1, offset=4 * cells.offset)
    lengths = np.diff(offsets)
    longest = lengths.max(initial=0)
    if longest < 2:
        return False
    if whole and longest > EXACT_DIGITS:
        return True
    characters = np.frombuffer(text_buffer, np.uint8)
    starts = offsets[:-1]
    led_by_zero = starts[(characters.take(starts, mode="clip") == ord("0")) & (lengths > 1)]
    return bool((characters[led_by_zero + 1] != ord(".")).any())


def _plain(cells: pa.Array) -> pa.Array | None:
    """The fast path: every cell is a number as programs write them."""
    for kind in (pa.int64(), pa.float64()):
        try:
            # A failed cast goes through all cells, so a few are tried first.
            pc.cast(cells[:50], kind)
            return pc.cast(cells, kind)
        except pa.ArrowInvalid:
            continue
    return None


def examine(cells: pa.Array) -> tuple[Evidence, pa.Array | None]:
    """The evidence of a chunk; and its numbers under a decimal point, if they came cheaply."""
    if cells.null_count == len(cells):
        return Evidence(), None
    numbers = _plain(cells)
    whole = numbers is not None and pa.types.is_integer(numbers.type)
    if (
        numbers is not None
        and (whole or _all(pc.is_finite(numbers)))
        and not _looks_like_code(cells, whole)
    ):
        if whole:
            return Evidence(values=True), numbers
        if not _all(pc.match_substring_regex(cells[:200], _AMBIGUOUS)):
            point = frozenset({POINT})
            return Evidence(decimals=point, marks=point, values=True), numbers
    # Most columns of text show it in their first cells, which spares a pass over all.
    for some in (cells[:50], cells):
        distinct = without(trimmed(pc.unique(some))).drop_null()
        decimals = frozenset(
            mark
            for mark, pattern in _PATTERNS.items()
            if _all(pc.match_substring_regex(distinct, pattern))
        )
        if not decimals:
            return Evidence(decimals=decimals, values=True), None
    marks = frozenset(mark for mark in _PATTERNS if _any(pc.match_substring(distinct, mark)))
    code = _any(pc.match_substring_regex(distinct, f"^(0[0-9]+|[0-9]{{{EXACT_DIGITS + 1},}})$"))
    return Evidence(decimals=decimals, marks=marks, values=len(distinct) > 0, code=code), None


def decimal_of(own: Evidence, others: Iterable[Evidence], point_is_usual: bool) -> str | None:
    """A column's decimal mark; None if a value such as 1,234 can be read two ways."""
    if len(own.decimals) == 1 or not own.marks:
        return max(own.decimals, default=POINT)
    # The file's other columns settle it, if those that can be read in only one way agree.
    shown = {
        mark
        for other in others
        if len(other.decimals) == 1 and other.marks and not other.code
        for mark in other.decimals
    }
    if len(shown) == 1:
        return shown.pop()
    return POINT if own.marks == {POINT} and point_is_usual and not shown else None


def not_numbers(cells: pa.Array, decimal: str) -> BoolArray:
    """Marks the cells that are neither missing nor numbers under this decimal mark."""
    matches = pc.match_substring_regex(without(trimmed(cells)), _PATTERNS[decimal])
    return pc.invert(matches).fill_null(False).to_numpy(zero_copy_only=False)


def to_numbers(cells: pa.Array, decimal: str) -> pa.Array:
    """Cells that are all numbers under this decimal mark, as integers or floats."""
    encoded = pc.dictionary_encode(cells)
    texts = without(trimmed(encoded.dictionary))
    thousands = POINT if decimal == COMMA else COMMA
    texts = pc.replace_substring_regex(texts, f"^[+]|[{thousands}{_SPACES}]", "")
    for old, new in {decimal: POINT, "\u2212": "-", **_TRUTH}.items():
        texts = pc.replace_substring(texts, old, new)
    numbers = _plain(texts)
    return (pc.cast(texts, pa.float64()) if numbers is None else numbers).take(encoded.indices)


def has_two_spellings(cells: pa.Array, numbers: pa.Array) -> bool:
    """Whether codes such as 1.1 and 1.10 would fall together as numbers."""
    if not pa.types.is_floating(numbers.type):
        return False
    if not _all(pc.match_substring_regex(cells[:200], _DOTTED)):
        return False
    distinct = pc.unique(cells).drop_null()
    dotted = _all(pc.match_substring_regex(distinct, _DOTTED))
    return bool(dotted and len(distinct) > len(pc.unique(numbers).drop_null()))
