"""The table of built-in indicators.

An additive indicator is the weighted mean of a term of (income, poverty line), so it merges exactly
over any parts. A ranked one needs the incomes in order. Kernels write the terms in the order of
`TERMS`, and the ranked indicators in that of `RANKED`.
"""

import re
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
    """A built-in indicator.

    `term` marks an additive one, and `total` one that is summed rather than averaged.
    `probability` marks a quantile. `entropy` is (0, order) for a generalised entropy index and
    (1, aversion) for Atkinson's.
    """

    name: str
    group: str
    bounds: tuple[float, float] = (-inf, inf)
    term: Callable[[Any, Any], Any] | None = None
    probability: float | None = None
    entropy: tuple[int, float] | None = None
    total: bool = False
    standard: bool = True

    @property
    def uses_line(self) -> bool:
        """Whether it has a value for each poverty line."""
        return self.group == "poverty"


def _entropy(family: str, parameter: float) -> Indicator:
    atkinson = family.casefold() == "atkinson"
    name, top = ("Atkinson", 1) if atkinson else ("GE", inf)
    entropy = (int(atkinson), parameter)
    return Indicator(
        f"{name}{parameter:g}", "inequality", (0, top), entropy=entropy, standard=False
    )


_ADDITIVE = (
    Indicator("Mean", "mean", term=income),
    Indicator("Head_Count", "poverty", (0, 1), term=is_poor),
    Indicator("Poverty_Gap", "poverty", (0, 1), term=gap),
    Indicator("Poverty_Severity", "poverty", (0, 1), term=squared_gap, standard=False),
)
RANKED = (
    Indicator("Gini", "inequality", (0, 1)),
    Indicator("Quintile_Share", "inequality", (1, inf)),
    Indicator("Quantile_10", "quantiles", probability=0.1),
    Indicator("Quantile_25", "quantiles", probability=0.25),
    Indicator("Median", "quantiles", probability=0.5),
    Indicator("Quantile_75", "quantiles", probability=0.75),
    Indicator("Quantile_90", "quantiles", probability=0.9),
)
TOTALS = (
    Indicator("Total", "mean", term=income, total=True, standard=False),
    Indicator("Head_Count_Total", "poverty", (0, inf), term=is_poor, total=True, standard=False),
)
_ENTROPIES = (
    *(_entropy("GE", a) for a in (0, 1, 2)),
    *(_entropy("Atkinson", e) for e in (0.5, 1, 2)),
)

INDICATORS = {x.name: x for x in (*_ADDITIVE, *RANKED, *TOTALS, *_ENTROPIES)}
STANDARD = tuple(x for x in INDICATORS.values() if x.standard)
TERMS = tuple(x.term for x in _ADDITIVE)

ADDITIVE_SLOTS, RANKED_SLOTS = len(TERMS), len(RANKED)
PROBABILITIES = np.array([x.probability for x in RANKED if x.probability])
QUINTILE = 0.2

_PARAMETRIC = re.compile(r"(ge|atkinson(?!-))(-?[0-9]{1,2}(?:\.[0-9]{1,3})?)", re.IGNORECASE)


def _parametric(name: Any) -> Indicator | None:
    match = _PARAMETRIC.fullmatch(str(name))
    return _entropy(match[1], float(match[2])) if match else None


def select(names: str | Sequence[str] | None) -> tuple[Indicator, ...]:
    """The indicators that the argument `indicators` asks for: by default the standard ten."""
    if names is None:
        return STANDARD
    wanted = [names] if isinstance(names, str) else names
    if not isinstance(wanted, Sequence) or not wanted:
        raise OptionError(f"indicators must list at least one name, not {names!r}.")
    chosen = (_parametric(name) or choose("indicators", name, INDICATORS) for name in wanted)
    return tuple(dict.fromkeys(chosen))


def indicator_of(column: str) -> Indicator | None:
    """The built-in indicator behind a result's column, at any line, benchmarked or not."""
    name = str(column).removesuffix("_bench").partition("@")[0]
    return INDICATORS.get(name) or _parametric(name)


def value_range(column: str) -> tuple[float, float]:
    """The bounds of a result's column; none for an unknown one."""
    indicator = indicator_of(column)
    return indicator.bounds if indicator else (-inf, inf)
