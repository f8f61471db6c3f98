"""The columns that a call asks for, and where kernels put their values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.errors import OptionError
from sae_core.indicators.catalogue import ADDITIVE_SLOTS, RANKED, RANKED_SLOTS, TERMS, Indicator
from sae_core.indicators.custom import CustomIndicator
from sae_core.options import positive_number

# An entry per poverty line: one number, or one for each income.
Lines: TypeAlias = FloatArray | Sequence[FloatArray]


@dataclass(frozen=True, slots=True)
class Column:
    """A column of the result, its slot, and which poverty line it is at.

    A custom one has no `indicator`.
    """

    name: str
    slot: int
    indicator: Indicator | None = None
    line: int = 0

    @property
    def additive(self) -> bool:
        """Whether it is a weighted mean, or sum, of a term."""
        return self.indicator is not None and self.indicator.term is not None

    @property
    def total(self) -> bool:
        """Whether its slot must be multiplied by the group's weight."""
        return self.indicator is not None and self.indicator.total

    def terms(self, y: FloatArray, lines: Lines) -> FloatArray:
        """An additive column's term of each income."""
        assert self.indicator is not None and self.indicator.term is not None
        return np.asarray(self.indicator.term(y, lines[self.line]))


@dataclass(frozen=True)
class Measures:
    """A row of slots holds each line's additive terms, the ranked and entropy indicators, and then
    the custom ones. `line_suffixes` tells the lines apart in the columns' names."""

    indicators: tuple[Indicator, ...]
    line_suffixes: tuple[str, ...] = ("",)
    custom: tuple[CustomIndicator, ...] = ()

    @cached_property
    def entropies(self) -> FloatArray:
        """A row (is Atkinson's, parameter) per entropy index."""
        chosen = [x.entropy for x in self.indicators if x.entropy]
        rows = [(entropy.is_atkinson, entropy.parameter) for entropy in chosen]
        return np.array(rows, dtype=float).reshape(-1, 2)

    @property
    def entropies_if_any(self) -> FloatArray | None:
        """For kernels. With None, Numba leaves the indices' code out, which is slow to compile."""
        return self.entropies if len(self.entropies) else None

    @property
    def any_ranked(self) -> bool:
        """Whether a built-in indicator needs the whole distribution."""
        return any(x.term is None for x in self.indicators)

    @property
    def additive_slots(self) -> slice:
        """The slots of the additive terms."""
        return slice(0, ADDITIVE_SLOTS * len(self.line_suffixes))

    @property
    def ranked_slots(self) -> slice:
        """The slots of the ranked and entropy indicators."""
        start = self.additive_slots.stop
        return slice(start, start + RANKED_SLOTS + len(self.entropies))

    @property
    def width(self) -> int:
        """The number of slots."""
        return int(self.ranked_slots.stop) + len(self.custom)

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        """The result's columns, in order."""
        ranked = [*RANKED, *(x for x in self.indicators if x.entropy)]
        columns = []
        for indicator in self.indicators:
            if indicator.term is None:
                slot = self.ranked_slots.start + ranked.index(indicator)
                columns.append(Column(indicator.name, slot, indicator))
                continue
            suffixes = self.line_suffixes if indicator.facts.needs_line else ("",)
            for line, suffix in enumerate(suffixes):
                slot = ADDITIVE_SLOTS * line + TERMS.index(indicator.term)
                columns.append(Column(indicator.name + suffix, slot, indicator, line))
        for slot, custom in enumerate(self.custom, self.ranked_slots.stop):
            columns.append(Column(custom.name, slot))
        return tuple(columns)

    @property
    def names(self) -> list[str]:
        """The columns' names."""
        return [column.name for column in self.columns]

    def read(self, slots: FloatArray, weight: FloatArray) -> FloatArray:
        """The columns, from a row of slots per group and each group's weight."""
        values = slots[:, [column.slot for column in self.columns]]
        values[:, [column.total for column in self.columns]] *= weight[:, None]
        return values


def fixed_lines(threshold: object) -> tuple[FloatArray, tuple[str, ...]]:
    """One poverty line or several, and the suffixes of their columns: 'Head_Count@5000'."""
    if isinstance(threshold, str) or not isinstance(threshold, Sequence | np.ndarray):
        return np.array([positive_number("threshold", threshold)]), ("",)
    lines = [positive_number("threshold", line) for line in threshold]
    suffixes = tuple(f"@{line:.12g}" for line in lines)
    if not lines or len(set(suffixes)) < len(lines):
        raise OptionError(f"threshold must list distinct poverty lines, not {threshold!r}.")
    return np.array(lines), suffixes
