"""The rows that steps work on: columns of numbers or text, and each row's place in its file.

Parts of one census may hold a column in different types. So what a step does with a value depends on
the value alone: 7, 7.0 and the text '7' count and match alike.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.arrays import BoolArray, CodeArray, FloatArray, IntArray
from sae_core.data.labels import label_text
from sae_core.data.value_labels import CodeLabels, labels_are_the_amounts
from sae_core.files import numerals
from sae_core.files.raw_columns import one_array

# Up to here a float tells each whole number from the next.
LARGEST_EXACT = 2**53
_TEXT = pa.dictionary(pa.int32(), pa.string())


class Distinct(NamedTuple):
    """A column's values as text, and each row's position among them: -1 if it is missing.

    Some of the texts may stand in no row.
    """

    positions: CodeArray
    texts: pa.Array


@dataclass(frozen=True)
class Column:
    """Numbers, or text as a dictionary array. NaN is missing, as null is.

    A column with `value_labels` holds their codes.
    """

    cells: pa.Array
    value_labels: CodeLabels = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.cells)

    @classmethod
    def of(cls, cells: pa.Array, value_labels: CodeLabels | None = None) -> "Column":
        """From a file's or a table's cells, of any type. Blank text is missing."""
        kind = cells.type
        if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
            column = cls(cells, value_labels or {})
        else:
            positions, texts = _distinct(cells)
            column = cls(_text_cells(positions, numerals.trimmed(texts)), value_labels or {})
        return column.as_labels() if labels_are_the_amounts(column.value_labels) else column

    @classmethod
    def of_texts(cls, positions: CodeArray, texts: pa.Array) -> "Column":
        """Each row's position among `texts`, which may repeat or be null; -1 is missing."""
        return cls(_text_cells(positions, texts))

    @classmethod
    def of_constants(cls, values: Sequence[str | float | None]) -> "Column":
        """All are text if one is."""
        if any(isinstance(value, str) for value in values):
            texts = [None if value is None else label_text(value) for value in values]
            return cls.of(pa.array(texts, pa.string()))
        if any(isinstance(value, float) for value in values):
            return cls(pa.array([None if x is None else float(x) for x in values], pa.float64()))
        return cls(pa.array(values))

    @property
    def is_text(self) -> bool:
        """Whether it holds text, even if that is all numerals."""
        return bool(pa.types.is_dictionary(self.cells.type))

    @property
    def is_whole(self) -> bool:
        """Whether its type is one of whole numbers."""
        return bool(pa.types.is_integer(self.cells.type) or pa.types.is_boolean(self.cells.type))

    def missing(self) -> BoolArray:
        """Marks the rows without a value."""
        if not self.cells.null_count and not pa.types.is_floating(self.cells.type):
            return np.zeros(len(self), dtype=bool)
        return np.asarray(self.cells.is_null(nan_is_null=not self.is_text))

    def floats(self) -> FloatArray:
        """The numbers; NaN for what is missing or no numeral. Do not write to it."""
        if not self.is_text:
            return np.asarray(self.cells.cast(pa.float64(), safe=False))
        positions, texts = self.distinct()
        is_numeral = pc.match_substring_regex(texts, _NUMERAL)
        parsed = pc.if_else(is_numeral, texts, None).cast(pa.float64())
        return np.append(np.asarray(parsed), np.nan)[positions]

    def distinct(self) -> Distinct:
        """The values as text. Of a labelled column, these are the codes."""
        return _distinct(self.cells)

    def as_text(self) -> "Column":
        """The same values, with numbers spelt as labels are."""
        return self if self.is_text else replace(self, cells=_text_cells(*self.distinct()))

    def as_labels(self) -> "Column":
        """As text, with each code's label in its place."""
        if not self.value_labels:
            return self.as_text()
        labels = {label_text(code): text.strip() for code, text in self.value_labels.items()}
        positions, codes = self.distinct()
        texts = [labels.get(code) or code for code in codes.to_pylist()]
        return Column.of_texts(positions, pa.array(texts, pa.string()))

    def take(self, positions: IntArray | CodeArray) -> "Column":
        """These rows; -1 gives a missing value."""
        absent = positions < 0
        indices = pa.array(positions, mask=absent if absent.any() else None)
        return replace(self, cells=self.cells.take(indices))


_NUMERAL = r"^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?$"


def _distinct(cells: pa.Array) -> Distinct:
    if pa.types.is_null(cells.type):
        cells = cells.cast(pa.string())
    elif pa.types.is_boolean(cells.type):
        cells = cells.cast(pa.int8())
    encoded = pc.dictionary_encode(cells)
    indices = encoded.indices.cast(pa.int32())
    positions = (indices.fill_null(-1) if indices.null_count else indices).to_numpy()
    values = encoded.dictionary
    kind = values.type
    if pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_integer(kind):
        return Distinct(positions, values.cast(pa.string()))
    # NaN is the one value that differs from itself.
    texts = [label_text(value) if value == value else None for value in values.to_pylist()]
    if None in texts or len(set(texts)) < len(texts):
        return _distinct(_text_cells(positions, pa.array(texts, pa.string())))
    return Distinct(positions, pa.array(texts, pa.string()))


def _text_cells(positions: CodeArray, texts: pa.Array) -> pa.Array:
    """A dictionary without repeats or nulls, so that positions alone tell values apart."""
    encoded = pc.dictionary_encode(texts)
    if len(encoded.dictionary) < len(texts):
        renumbered = np.append(encoded.indices.fill_null(-1).to_numpy(), np.int32(-1))
        positions = renumbered[positions]
    absent = positions < 0
    indices = pa.array(positions, pa.int32(), mask=absent if absent.any() else None)
    return pa.DictionaryArray.from_arrays(indices, encoded.dictionary, safe=False)


def _common_type(columns: Sequence[Column]) -> pa.DataType:
    """The type that loses no value of any of them."""
    typed = [column for column in columns if not pa.types.is_null(column.cells.type)]
    kinds = {column.cells.type for column in typed}
    if len(kinds) <= 1:
        return kinds.pop() if kinds else pa.null()
    if _TEXT in kinds:
        return _TEXT
    whole = [column.floats() for column in typed if column.is_whole]
    largest = max((np.nanmax(np.abs(values), initial=0) for values in whole), default=0)
    if len(whole) == len(typed):
        return pa.int64() if largest < 2**63 else _TEXT
    return pa.float64() if largest < LARGEST_EXACT else _TEXT


def stacked(columns: Sequence[Column]) -> Column:
    """One column below another."""
    if len(columns) == 1:
        return columns[0]
    kind = _common_type(columns)
    parts = [x.as_text().cells if kind == _TEXT else x.cells.cast(kind) for x in columns]
    labels = next((column.value_labels for column in columns if column.value_labels), {})
    return Column(one_array(pa.chunked_array(parts, kind)), labels)


@dataclass(frozen=True)
class Frame:
    """Some rows of a table.

    Attributes:
        columns: By name.
        rows: Each row's number in its file, from 0. A collapsed row has that of its first member.
        source: What messages call the file.
    """

    columns: Mapping[str, Column]
    rows: IntArray
    source: str

    def __len__(self) -> int:
        return self.rows.size

    def take(self, positions: IntArray) -> "Frame":
        """These rows."""
        indices = pa.array(positions)
        columns = {
            name: replace(column, cells=column.cells.take(indices))
            for name, column in self.columns.items()
        }
        return replace(self, columns=columns, rows=self.rows[positions])

    def select(self, names: Iterable[str]) -> "Frame":
        """These columns."""
        return replace(self, columns={name: self.columns[name] for name in names})

    def with_columns(self, columns: Mapping[str, Column]) -> "Frame":
        """With these added, or in the place of their namesakes."""
        return replace(self, columns={**self.columns, **columns})


def stacked_frames(frames: Sequence[Frame]) -> Frame:
    """One frame below another. All have the same columns."""
    if len(frames) == 1:
        return frames[0]
    return Frame(
        columns={
            name: stacked([frame.columns[name] for frame in frames]) for name in frames[0].columns
        },
        rows=np.concatenate([frame.rows for frame in frames]),
        source=frames[0].source,
    )
