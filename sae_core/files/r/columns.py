"""What a vector's class and attributes make of it: a factor, dates, long integers, labelled codes."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.files.r.objects import RObject
from sae_core.files.r.text import StringDecoder
from sae_core.files.r.vectors import Kind, Vector, held_values
from sae_core.files.sheet import ValueLabels

_MISSING_INTEGER64 = -(2**63)
_DAY_SECONDS = 86_400
# In days from 1970, the years 1 to 9999. R also has infinite dates, which Python has not.
_FIRST_DAY = -719_162
_LAST_DAY = 2_932_896

Meaning = Literal["plain", "factor", "integer64", "Date", "POSIXct"]
_MEANINGS: dict[Meaning, tuple[Kind, ...]] = {
    "factor": (Kind.INTEGER,),
    "integer64": (Kind.DOUBLE,),
    "Date": (Kind.INTEGER, Kind.DOUBLE),
    "POSIXct": (Kind.INTEGER, Kind.DOUBLE),
}


@dataclass(frozen=True)
class Column:
    """All that is needed to read one, and none of its values.

    Attributes:
        vector: Where those are.
        meaning: The class that says what they stand for.
        levels: A factor's.
        missing_codes: SPSS's user-missing values, as haven keeps them.
        missing_range: The same, as the two ends of a range.
    """

    vector: Vector
    meaning: Meaning = "plain"
    levels: pa.Array | None = None
    missing_codes: pa.Array | None = None
    missing_range: pa.Array | None = None

    @classmethod
    def of(cls, stored: RObject, vector: Vector, decoder: StringDecoder) -> "Column":
        """From an object with one value in each row."""

        def attribute(name: str) -> pa.Array | None:
            values = stored.attribute(name)
            return None if values is None else _plain(values, decoder)

        classes = stored.words("class")
        meanings = (x for x, kinds in _MEANINGS.items() if x in classes and vector.kind in kinds)
        meaning: Meaning = next(meanings, "plain")
        return cls(
            vector=vector,
            meaning=meaning,
            levels=attribute("levels") if meaning == "factor" else None,
            missing_codes=attribute("na_values"),
            missing_range=attribute("na_range"),
        )

    @property
    def is_text(self) -> bool:
        """Whether its cells are."""
        return self.vector.kind is Kind.STRING or self.levels is not None

    def cells(self, values: pa.Array, decoder: StringDecoder) -> pa.Array:
        """A run of the vector's values as what they stand for."""
        if self.levels is not None:
            return self.levels.take(pc.subtract(values, 1))
        if self.meaning == "integer64":
            whole = values.to_numpy().view(np.int64)
            return pa.array(whole, mask=whole == _MISSING_INTEGER64)
        cells = self._without_missing_codes(_plain(values, decoder))
        if self.meaning == "Date":
            return _time(cells, per_day=1).cast(pa.int32()).cast(pa.date32())
        if self.meaning == "POSIXct":
            microseconds = pc.round(pc.multiply(cells.cast(pa.float64()), 1e6))
            return _time(microseconds, per_day=_DAY_SECONDS * 1e6).cast(pa.timestamp("us", "UTC"))
        return cells

    def lost_dates(self, values: pa.Array, cells: pa.Array) -> int:
        """How many of a run's values are missing among its `cells` for lying beyond the calendar."""
        if self.meaning not in ("Date", "POSIXct"):
            return 0
        return int(cells.null_count - pc.is_null(values, nan_is_null=True).true_count)

    def _without_missing_codes(self, cells: pa.Array) -> pa.Array:
        if self.missing_codes is not None:
            alike = cells if self.is_text else cells.cast(pa.float64())
            cells = pc.if_else(pc.is_in(alike, self.missing_codes.cast(alike.type)), None, cells)
        if self.missing_range is not None:
            low, high = self.missing_range
            within = pc.and_(pc.greater_equal(cells, low), pc.less_equal(cells, high))
            cells = pc.if_else(within, None, cells)
        return cells


def _plain(values: pa.Array, decoder: StringDecoder) -> pa.Array:
    """Text or numbers. NA is a kind of NaN, as are Stata's lettered missing codes under haven."""
    if pa.types.is_struct(values.type):
        return decoder.all(values)
    if pa.types.is_floating(values.type):
        return pa.array(values.to_numpy(), from_pandas=True)
    return values


def _time(counts: pa.Array, per_day: float) -> pa.Array:
    """Whole counts since 1970. One beyond the calendar is missing."""
    numbers = counts.to_numpy(zero_copy_only=False).astype(np.float64)
    within = (numbers >= _FIRST_DAY * per_day) & (numbers < (_LAST_DAY + 1) * per_day)
    return pa.array(np.floor(np.where(within, numbers, 0)).astype(np.int64), mask=~within)


def has_one_value_a_row(stored: RObject) -> bool:
    """A matrix of one column, as `scale` gives, has; a list or a wider matrix has not."""
    dimensions = stored.attribute("dim")
    width = 1 if dimensions is None else math.prod(dimensions.to_pylist()[1:])
    return stored.vector is not None and width == 1


def value_labels_of(stored: RObject, column: Column, decoder: StringDecoder) -> ValueLabels:
    """Those that haven, or else foreign, has kept from a Stata or SPSS file."""
    labels = stored.attributes.get("labels") or stored.attributes.get("value.labels")
    texts = labels.attribute("names") if labels else None
    if labels is None or labels.vector is None or texts is None or column.meaning != "plain":
        return {}
    codes = _plain(held_values(labels.vector), decoder)
    try:
        # foreign gives the codes of numbers as text.
        codes = codes.cast(pa.string() if column.is_text else pa.float64())
    except pa.ArrowInvalid:
        return {}
    pairs = zip(codes.to_pylist(), decoder.all(texts).to_pylist(), strict=True)
    return {code: text for code, text in pairs if code is not None and text}
