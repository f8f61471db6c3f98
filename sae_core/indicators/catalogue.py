"""The table of built-in indicators.

An additive indicator is the weighted mean of a term of (income, poverty line), so it merges exactly
over any parts. A ranked one needs the incomes in order. Kernels are compiled from these tables:
they write the terms in the order of `ADDITIVE`, and the ranked indicators in that of `RANKED`. So a
new additive indicator, total or quantile needs an entry here and no change in a kernel.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Protocol, TypeVar

import numpy as np
from numba.extending import register_jitable

from sae_core.arrays import FloatArray
from sae_core.errors import OptionError
from sae_core.indicators.chances import chance_of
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

Incomes = TypeVar("Incomes", float, FloatArray)


class Term(Protocol):
    """A household's part in an additive indicator.

    Kernels call it on one income and NumPy code on an array, so it is arithmetic without `if`. Every
    term is worked out in every call, so it must be finite and quiet at incomes of 0 and below.
    """

    def __call__(self, y: Incomes, line: float | Incomes, /) -> Incomes: ...


@register_jitable
def income(y: Incomes, line: float | Incomes) -> Incomes:
    """The income itself."""
    return y


@register_jitable
def is_poor(y: Incomes, line: float | Incomes) -> Incomes:
    """1 strictly below the line, else 0."""
    return (y < line) * 1.0


@register_jitable
def gap(y: Incomes, line: float | Incomes) -> Incomes:
    """The shortfall as a share of the line; above 1 for a negative income."""
    return is_poor(y, line) * (line - y) / line


@register_jitable
def squared_gap(y: Incomes, line: float | Incomes) -> Incomes:
    """The term of Foster, Greer and Thorbecke's (1984) severity."""
    return gap(y, line) * gap(y, line)


@dataclass(frozen=True, slots=True)
class Entropy:
    """A generalised entropy index of order `parameter`, or Atkinson's with that aversion."""

    is_atkinson: bool
    parameter: float


@dataclass(frozen=True, slots=True)
class Indicator:
    """A built-in indicator.

    Attributes:
        name: Its column.
        group: The name by which `estimators` selects it with its kin.
        facts: Its unit and range, and whether it needs a poverty line.
        standard: Whether it is one of the ten that a call gives by default.
        term: What an additive one averages.
        term_bounds: The lowest and highest value of the term, which interpolation may not pass.
        jumps: The multiples of the poverty line at which the term is not continuous. Integration
            smooths a term on a grid, and must be told where that would blur a step.
        total: Whether the term is summed rather than averaged.
        probability: That of a quantile.
        entropy: Which entropy or Atkinson index it is.
    """

    name: str
    group: str
    facts: IndicatorFacts
    standard: bool = False
    term: Term | None = None
    term_bounds: tuple[float, float] = (-inf, inf)
    jumps: tuple[float, ...] = ()
    total: bool = False
    probability: float | None = None
    entropy: Entropy | None = None


def _inequality(lowest: float, highest: float) -> IndicatorFacts:
    """The most unequal area ranks first."""
    return IndicatorFacts("index", (lowest, highest), poorest_is="high")


def _generalised_entropy(order: float) -> Indicator:
    entropy = Entropy(is_atkinson=False, parameter=order)
    return Indicator(f"GE{order:g}", "inequality", _inequality(0, inf), entropy=entropy)


def _atkinson(aversion: float) -> Indicator:
    entropy = Entropy(is_atkinson=True, parameter=aversion)
    return Indicator(f"Atkinson{aversion:g}", "inequality", _inequality(0, 1), entropy=entropy)


ADDITIVE = (
    Indicator("Mean", "mean", INCOME, standard=True, term=income),
    Indicator(
        "Head_Count",
        "poverty",
        POVERTY_SHARE,
        standard=True,
        term=is_poor,
        term_bounds=(0, 1),
        jumps=(1.0,),
    ),
    Indicator(
        "Poverty_Gap", "poverty", POVERTY_SHARE, standard=True, term=gap, term_bounds=(0, inf)
    ),
    Indicator("Poverty_Severity", "poverty", POVERTY_SHARE, term=squared_gap, term_bounds=(0, inf)),
)
# Each of these has code of its own in `rank_indicators`, and in the engine's `add_indicators`.
_INEQUALITY = (
    Indicator("Gini", "inequality", _inequality(0, 1), standard=True),
    Indicator("Quintile_Share", "inequality", _inequality(1, inf), standard=True),
)
_QUANTILES = (
    Indicator("Quantile_10", "quantiles", INCOME, standard=True, probability=0.1),
    Indicator("Quantile_25", "quantiles", INCOME, standard=True, probability=0.25),
    Indicator("Median", "quantiles", INCOME, standard=True, probability=0.5),
    Indicator("Quantile_75", "quantiles", INCOME, standard=True, probability=0.75),
    Indicator("Quantile_90", "quantiles", INCOME, standard=True, probability=0.9),
)
_NUMBER_OF_POOR = IndicatorFacts("count", (0, inf), needs_line=True, poorest_is="high")
# A total shares its slot with the indicator of `ADDITIVE` that has its term.
TOTALS = (
    # A low total marks a small area as much as a poor one, so it has no poor end.
    Indicator("Total", "mean", IndicatorFacts("income"), term=income, total=True),
    Indicator("Head_Count_Total", "poverty", _NUMBER_OF_POOR, term=is_poor, total=True),
)
_ENTROPIES = (
    *(_generalised_entropy(order) for order in (0, 1, 2)),
    *(_atkinson(aversion) for aversion in (0.5, 1, 2)),
)

RANKED = (*_INEQUALITY, *_QUANTILES)
INDICATORS = {x.name: x for x in (*ADDITIVE, *RANKED, *TOTALS, *_ENTROPIES)}
STANDARD = tuple(x for x in INDICATORS.values() if x.standard)
TERMS = tuple(x.term for x in ADDITIVE if x.term is not None)
PROBABILITIES = np.array([x.probability for x in _QUANTILES], dtype=float)
QUINTILE = 0.2

# Where kernels write: among one poverty line's slots, and among the ranked ones.
ADDITIVE_SLOTS = len(ADDITIVE)
HEAD_COUNT_SLOT = TERMS.index(is_poor)
RANKED_SLOTS = len(RANKED)
GINI_SLOT = RANKED.index(INDICATORS["Gini"])
QUINTILE_SHARE_SLOT = RANKED.index(INDICATORS["Quintile_Share"])
FIRST_QUANTILE_SLOT = len(_INEQUALITY)

_PARAMETRIC = re.compile(r"(ge|atkinson(?!-))(-?[0-9]{1,2}(?:\.[0-9]{1,3})?)", re.IGNORECASE)


def _parametric(name: object) -> Indicator | None:
    """An index named with any parameter, such as GE0.5 or Atkinson1.5."""
    match = _PARAMETRIC.fullmatch(str(name))
    if match is None:
        return None
    family = _atkinson if match[1].casefold() == "atkinson" else _generalised_entropy
    return family(float(match[2]))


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


def measures_inequality(column: str) -> bool:
    """Whether a result's column is a built-in index of inequality."""
    indicator = indicator_of(column)
    return indicator is not None and indicator.group == "inequality"


def counts_cases(column: str, response: str | None = None) -> bool:
    """Whether a column of shares is a rate: the share of those who are poor, or who said yes.

    The poverty gap and severity are shares of the line, and far smaller than the rate beside them.
    An area model's columns estimate its `response`.
    """
    if chance_of(column):
        return False
    indicator = indicator_of(column) or indicator_of(response or "")
    return indicator is None or indicator.term in (income, is_poor)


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
