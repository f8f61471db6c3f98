"""The statistics of a collapse. Each keeps a few numbers per group, and takes rows batch by batch."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sae_core.arrays import BoolArray, FloatArray, IntArray
from sae_core.compiling import kernel
from sae_core.preparation.frames import Column, stacked
from sae_core.preparation.keys import Ranks

Entries = TypeVar("Entries", bound=NDArray[Any])


@dataclass(frozen=True)
class Batch:
    """Rows for a tally, in the order of their file.

    Attributes:
        groups: Each row's group. A group keeps its number from one batch to the next.
        group_count: The groups so far.
        values: The statistic's argument; missing in the rows that do not count.
    """

    groups: IntArray
    group_count: int
    values: Column


def grown(entries: Entries, size: int, fill: float = 0) -> Entries:
    """An entry for each group, now that there are more."""
    padded: Entries = np.pad(entries, (0, size - entries.size), constant_values=fill)  # type: ignore[assignment]
    return padded


class Tally(ABC):
    """A statistic of each group's values. It skips those that are missing."""

    @abstractmethod
    def add(self, batch: Batch) -> None:
        """Take in more rows."""

    @abstractmethod
    def finish(self) -> Column:
        """The statistic by group; missing for one that had no value."""


@kernel
def _add_up(
    groups: IntArray, values: FloatArray, totals: FloatArray, errors: FloatArray, counts: IntArray
) -> None:
    """Each addition's rounding error is kept (Knuth's two-sum), so the rows' order does not show."""
    for k in range(groups.size):
        value = values[k]
        if not np.isnan(value):
            group = groups[k]
            total = totals[group] + value
            taken = total - totals[group]
            errors[group] += (totals[group] - (total - taken)) + (value - taken)
            totals[group] = total
            counts[group] += 1


class Sum(Tally):
    """The total."""

    def __init__(self) -> None:
        self.totals: FloatArray = np.zeros(0)
        self.errors: FloatArray = np.zeros(0)
        self.counts: IntArray = np.zeros(0, dtype=np.int64)

    def add(self, batch: Batch) -> None:
        self.totals = grown(self.totals, batch.group_count)
        self.errors = grown(self.errors, batch.group_count)
        self.counts = grown(self.counts, batch.group_count)
        values = np.require(batch.values.floats(), requirements="W")
        _add_up(batch.groups, values, self.totals, self.errors, self.counts)

    def finish(self) -> Column:
        return Column(pa.array(np.where(self.counts > 0, self.totals + self.errors, np.nan)))


class Mean(Sum):
    """The mean."""

    def finish(self) -> Column:
        return Column(pa.array(super().finish().floats() / np.maximum(self.counts, 1)))


class Extreme(Tally):
    """The least or the greatest. Of labelled codes it is a labelled code: the highest education."""

    def __init__(self, choose: np.ufunc) -> None:
        self.choose = choose
        self.best = Column(pa.array([], pa.float64()))

    def add(self, batch: Batch) -> None:
        best = grown(self.best.floats(), batch.group_count, np.nan)
        self.choose.at(best, batch.groups, batch.values.floats())
        self.best = Column(pa.array(best), batch.values.value_labels)

    def finish(self) -> Column:
        return self.best


@kernel
def _find_firsts(
    groups: IntArray, identities: IntArray, missing: BoolArray, firsts: IntArray, varies: BoolArray
) -> None:
    chosen = np.empty(firsts.size, dtype=np.int64)
    for row in range(groups.size):
        group = groups[row]
        if missing[row]:
            continue
        if firsts[group] < 0:
            firsts[group], chosen[group] = row, identities[row]
        elif chosen[group] != identities[row]:
            varies[group] = True


class First(Tally):
    """The first value. `varies` marks the groups in which the rows' order decides it."""

    def __init__(self) -> None:
        self.values = Column(pa.nulls(0))
        self.varies: BoolArray = np.zeros(0, dtype=bool)

    def add(self, batch: Batch) -> None:
        # What the groups have so far stands before the batch, as a row each.
        values = stacked([self.values, batch.values]) if len(self.values) else batch.values
        groups = np.concatenate([np.arange(len(self.values)), batch.groups])
        if pa.types.is_floating(values.cells.type):
            # Adding 0 turns -0 into 0, so that equal numbers have the same bits.
            identities = (values.floats() + 0.0).view(np.int64)
        else:
            identities = Ranks.of([values]).by_key
        firsts = np.full(batch.group_count, -1, dtype=np.int64)
        self.varies = grown(self.varies, batch.group_count)
        missing = np.require(values.missing(), requirements="W")
        _find_firsts(groups, identities, missing, firsts, self.varies)
        self.values = values.take(firsts)

    def finish(self) -> Column:
        return self.values
