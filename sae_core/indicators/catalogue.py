"""The table of built-in indicators.

An additive indicator is the weighted mean of a term of (income, poverty line), so it merges exactly
over any parts. A ranked one needs the incomes in order. Kernels fill one row of `SLOTS` numbers,
the additive indicators first, in the order of this table.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from numba.extending import register_jitable

from sae_core.errors import OptionError
from sae_core.options import choose


@register_jitable
def income(y: Any, line: Any) -> Any:
    """The income itself."""
    return y


@register_jitable
def is_poor(y: Any, line: Any) -> Any:
    """1 strictly below the line, else 0."""
    return (y < line) * 1.0


@register_jitable
def gap(y: Any, line: Any) -> Any:
    """The shortfall as a share of the line; above 1 for a negative income."""
    return is_poor(y, line) * (line - y) / line


@register_jitable
def squared_gap(y: Any, line: Any) -> Any:
    """The term of Foster, Greer and Thorbecke's (1984) severity."""
    return gap(y, line) * gap(y, line)


@dataclass(frozen=True, slots=True)
class Indicator:
    """A built-in indicator. `term` marks an additive one and `probability` a quantile."""

    name: str
    group: str
    bounds: tuple[float, float] = (-inf, inf)
    term: Callable[[Any, Any], Any] | None = None
    probability: float | None = None
    standard: bool = True

    @property
    def slot(self) -> int:
        """Its place in a kernel's row."""
        return list(INDICATORS).index(self.name)


INDICATORS = {
    indicator.name: indicator
    for indicator in (
        Indicator("Mean", "mean", term=income),
        Indicator("Head_Count", "poverty", (0, 1), term=is_poor),
        Indicator("Poverty_Gap", "poverty", (0, 1), term=gap),
        Indicator("Poverty_Severity", "poverty", (0, 1), term=squared_gap, standard=False),
        Indicator("Gini", "inequality", (0, 1)),
        Indicator("Quintile_Share", "inequality", (1, inf)),
        Indicator("Quantile_10", "quantiles", probability=0.1),
        Indicator("Quantile_25", "quantiles", probability=0.25),
        Indicator("Median", "quantiles", probability=0.5),
        Indicator("Quantile_75", "quantiles", probability=0.75),
        Indicator("Quantile_90", "quantiles", probability=0.9),
    )
}
STANDARD = tuple(x for x in INDICATORS.values() if x.standard)
ADDITIVE = tuple(x for x in INDICATORS.values() if x.term)
RANKED = tuple(x for x in INDICATORS.values() if not x.term)

SLOTS, ADDITIVE_SLOTS, RANKED_SLOTS = len(INDICATORS), len(ADDITIVE), len(RANKED)
PROBABILITIES = np.array([x.probability for x in RANKED if x.probability])
QUINTILE = 0.2


def select(names: str | Sequence[str] | None) -> tuple[Indicator, ...]:
    """The indicators that the argument `indicators` asks for: by default the standard ten."""
    if names is None:
        return STANDARD
    wanted = [names] if isinstance(names, str) else names
    if not isinstance(wanted, Sequence) or not wanted:
        raise OptionError(f"indicators must list at least one name, not {names!r}.")
    return tuple(dict.fromkeys(choose("indicators", name, INDICATORS) for name in wanted))


def value_range(column: str) -> tuple[float, float]:
    """The bounds of a result's column, benchmarked or not; none for an unknown one."""
    indicator = INDICATORS.get(str(column).removesuffix("_bench"))
    return indicator.bounds if indicator else (-inf, inf)
