"""The table of built-in indicators.

An additive indicator is the weighted mean of a term of (income, poverty line), so it merges exactly
over any parts. A ranked one needs the incomes in order. Kernels write the terms in the order of
`TERMS`, and the ranked indicators in that of `RANKED`.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np
from numba.extending import register_jitable

from sae_core.arrays import FloatArray
from sae_core.errors import OptionError
from sae_core.indicators.facts import (
    INCOME,
    POVERTY_SHARE,
    SHARE,
    UNKNOWN,
    IndicatorFacts,
    could_be_income,
    is_binary,
)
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
    facts: IndicatorFacts
    term: Callable[[Any, Any], Any] | None = None
    probability: float | None = None
    entropy: tuple[int, float] | None = None
    total: bool = False
    standard: bool = True


def _inequality(lowest: float, highest: float) -> IndicatorFacts:
    """The most unequal area ranks first."""
    return IndicatorFacts("index", (lowest, highest), poorest_is="high")


def _entropy(family: str, parameter: float) -> Indicator:
    atkinson = family.casefold() == "atkinson"
    name, top = ("Atkinson", 1) if atkinson else ("GE", inf)
    entropy = (int(atkinson), parameter)
    return Indicator(
        f"{name}{parameter:g}", "inequality", _inequality(0, top), entropy=entropy, standard=False
    )


_ADDITIVE = (
    Indicator("Mean", "mean", INCOME, term=income),
    Indicator("Head_Count", "poverty", POVERTY_SHARE, term=is_poor),
    Indicator("Poverty_Gap", "poverty", POVERTY_SHARE, term=gap),
    Indicator("Poverty_Severity", "poverty", POVERTY_SHARE, term=squared_gap, standard=False),
)
RANKED = (
    Indicator("Gini", "inequality", _inequality(0, 1)),
    Indicator("Quintile_Share", "inequality", _inequality(1, inf)),
    Indicator("Quantile_10", "quantiles", INCOME, probability=0.1),
    Indicator("Quantile_25", "quantiles", INCOME, probability=0.25),
    Indicator("Median", "quantiles", INCOME, probability=0.5),
    Indicator("Quantile_75", "quantiles", INCOME, probability=0.75),
    Indicator("Quantile_90", "quantiles", INCOME, probability=0.9),
)
_NUMBER_OF_POOR = IndicatorFacts("count", (0, inf), needs_line=True, poorest_is="high")
TOTALS = (
    # A low total marks a small area as much as a poor one, so it has no poor end.
    Indicator("Total", "mean", IndicatorFacts("income"), term=income, total=True, standard=False),
    Indicator(
        "Head_Count_Total", "poverty", _NUMBER_OF_POOR, term=is_poor, total=True, standard=False
    ),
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


def facts_by_name(column: str) -> IndicatorFacts:
    """What a column's name says, if the outcome is an income."""
    indicator = indicator_of(column)
    return indicator.facts if indicator else UNKNOWN


def facts_for_outcome(columns: Sequence[str], y: FloatArray) -> dict[str, IndicatorFacts]:
    """The facts of these columns, as indicators of an outcome with the surveyed values `y`."""
    facts = {column: facts_by_name(column) for column in columns}
    if could_be_income(y):
        return facts
    binary = is_binary(y)
    for column, known in facts.items():
        if known == INCOME and binary:
            facts[column] = SHARE
        elif known.unit == "income":
            facts[column] = UNKNOWN
        elif binary:
            # Below any line between 0 and 1 lie those who said no, and no may be the good answer.
            facts[column] = replace(known, poorest_is=None)
    return facts
