"""The outcome of a census that has one, for the design that draws surveys from it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.census import Census, Part, Rows, label_field
from sae_core.data.columns import require_columns, value_labels
from sae_core.errors import DataError, counted
from sae_core.parallel import spread
from sae_core.unit_level.glmm.outcomes import Outcome


@dataclass(frozen=True, kw_only=True)
class CensusOutcome:
    """Reads it from a block's `field`. Of two answers, that of the code `place` is the `counted` one."""

    field: str
    place: int | None = None
    counted: str | None = None

    @classmethod
    def of(cls, census: Census, column: str, outcome: Outcome | None) -> Self:
        """`outcome` is that of `ebp_glmm`, and None for incomes."""
        if outcome is not None and not outcome.family.is_count:
            labels = census.labels[label_field(column)]
            place = outcome.counted_place(labels)
            return cls(field=label_field(column), place=place, counted=labels.name_of(place))
        if outcome is not None and (
            wrong := sum(spread(_no_counts, census.parts, column, "count"))
        ):
            raise DataError(
                f"{census.source}: the count {column!r} is negative or no whole number in "
                f"{counted(wrong, 'row')}. Correct those values."
            )
        return cls(field=column)

    def __call__(self, rows: Rows) -> FloatArray:
        """As numbers."""
        values = rows[self.field]
        return values if self.place is None else (values == self.place).astype(float)


def _no_counts(part: Part, column: str) -> int:
    values = part.load([column])[column]
    return int(((values < 0) | (values != np.rint(values))).sum())


def check_first_rows(first_rows: pd.DataFrame, column: str, outcome: Outcome) -> None:
    """Refuse what these rows show already, by their numbers.

    A column of incomes is then never read as labels, of which it would have one for each household.
    """
    table = first_rows.copy(deep=False)
    require_columns(table, [column])
    if outcome.family.is_count or table[column].nunique() > 2:
        labels = table.attrs.get("value_labels", {}) | {outcome.name: value_labels(table, column)}
        table[outcome.name] = table[column]
        table.attrs = {**table.attrs, "value_labels": labels}
        outcome.coded(table)
