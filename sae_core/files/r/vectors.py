"""R's vectors: where a file has their values, or how to make them; and those values as Arrow's."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.files.r.stream import Cursor, marked_strings

_MISSING_INTEGER = -(2**31)
# `as.character` keeps so many digits of a number.
_DIGITS = 15


class Kind(IntEnum):
    """The types of vector that can be a column, by their numbers in a file."""

    LOGICAL = 10
    INTEGER = 13
    DOUBLE = 14
    STRING = 16


@dataclass(frozen=True)
class Extent:
    """A range of a file's unpacked bytes."""

    start: int
    stop: int


# Gives a cursor at the start of an extent.
Seek: TypeAlias = Callable[[Extent], Cursor]


def read_values(cursor: Cursor, kind: Kind, count: int) -> pa.Array:
    """Doubles keep their bits, since integer64 hides in them. Strings are `marked_strings`."""
    if kind is Kind.STRING:
        none = marked_strings(pa.array([], pa.binary()), np.zeros(0, np.uint8))
        return pa.concat_arrays([none, *cursor.strings(count)])
    if kind is Kind.DOUBLE:
        return pa.array(np.frombuffer(cursor.take(8 * count), ">f8").astype(np.float64))
    numbers = np.frombuffer(cursor.take(4 * count), ">i4").astype(np.int64)
    return pa.array(numbers, mask=numbers == _MISSING_INTEGER)


@dataclass(frozen=True)
class Stored:
    """Values that stay in the file until they are asked for."""

    kind: Kind
    length: int
    extent: Extent

    def runs(self, rows: int, seek: Seek) -> Iterator[pa.Array]:
        """The values, so many at a time."""
        cursor = seek(self.extent)
        for done in range(0, self.length, rows):
            yield read_values(cursor, self.kind, min(rows, self.length - done))


@dataclass(frozen=True)
class Held:
    """Values that were read at once, such as a factor's levels."""

    kind: Kind
    length: int
    values: pa.Array
    extent = None

    def runs(self, rows: int, seek: Seek) -> Iterator[pa.Array]:
        """The values, so many at a time."""
        for done in range(0, self.length, rows):
            yield self.values.slice(done, rows)


@dataclass(frozen=True)
class Progression:
    """Such as `1:n`, of which R stores only the rule."""

    kind: Kind
    length: int
    first: float
    step: float
    extent = None

    def runs(self, rows: int, seek: Seek) -> Iterator[pa.Array]:
        """The values, so many at a time."""
        for done in range(0, self.length, rows):
            values = self.first + self.step * np.arange(done, min(done + rows, self.length))
            yield pa.array(values.astype(np.int64) if self.kind is Kind.INTEGER else values)


@dataclass(frozen=True)
class Numerals:
    """`as.character(numbers)`, which R puts off. `scipen` is its bias against exponents."""

    numbers: "Vector"
    scipen: int
    kind = Kind.STRING

    @property
    def length(self) -> int:
        """How many there are."""
        return self.numbers.length

    @property
    def extent(self) -> Extent | None:
        """That of the numbers."""
        return self.numbers.extent

    def runs(self, rows: int, seek: Seek) -> Iterator[pa.Array]:
        """The values, so many at a time."""
        for numbers in self.numbers.runs(rows, seek):
            if self.numbers.kind is Kind.DOUBLE:
                encoded = pc.dictionary_encode(numbers)
                distinct = map(self._numeral, encoded.dictionary.to_pylist())
                texts = pa.array(distinct, pa.string()).take(encoded.indices)
            else:
                texts = numbers.cast(pa.string())
            yield marked_strings(texts.cast(pa.binary()), np.zeros(len(texts), np.uint8))

    def _numeral(self, number: float) -> str | None:
        """The shorter of its two forms, as in R: 100000 is '1e+05', and 110000 is '110000'."""
        if not np.isfinite(number):
            return {np.inf: "Inf", -np.inf: "-Inf"}.get(number)
        rounded = float(f"{number:.{_DIGITS}g}") or 0.0
        scientific = np.format_float_scientific(rounded, trim="-")
        # R writes all digits of a whole number, so long codes stay distinct.
        is_whole = number.is_integer() and number != 0
        fixed = f"{number:.0f}" if is_whole else np.format_float_positional(rounded, trim="-")
        return fixed if len(fixed) <= len(scientific) + self.scipen else scientific


Vector: TypeAlias = Stored | Held | Progression | Numerals


def held_values(vector: Vector) -> pa.Array:
    """All values of a vector that needs nothing more from its file."""

    def no_file(extent: Extent) -> Cursor:
        raise ValueError("the values were not kept")

    if not vector.length:
        return read_values(Cursor(lambda count: b""), vector.kind, 0)
    return next(vector.runs(vector.length, no_file))
