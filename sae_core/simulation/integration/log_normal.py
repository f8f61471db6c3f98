"""Expected additive terms household by household and exactly, where t = log(y + c) is normal.

A term need not be listed here. Without a closed form it is read from the table, or drawn if each
household has a poverty line of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from sae_core.arrays import FloatArray
from sae_core.indicators.catalogue import Term, gap, income, is_poor, squared_gap
from sae_core.simulation.laws import Integrand

# The log of the largest mean, about 1e30, so that its square is finite.
LARGEST_LOG = 70


@dataclass(frozen=True, kw_only=True)
class _AtLine:
    """The log-normal v = y + c of each household, and its moments below a poverty line.

    Each moment costs a normal distribution function for every row, so it is made when first asked.
    """

    offset: float
    line: float | FloatArray
    mean: FloatArray
    deviation: FloatArray
    line_score: FloatArray

    @cached_property
    def chance_below(self) -> FloatArray:
        return ndtr(self.line_score)

    @cached_property
    def first_below(self) -> FloatArray:
        return self.mean * ndtr(self.line_score - self.deviation)

    @cached_property
    def second_below(self) -> FloatArray:
        return self.mean**2 * np.exp(self.deviation**2) * ndtr(self.line_score - 2 * self.deviation)


def _gap(v: _AtLine) -> FloatArray:
    return ((v.line + v.offset) * v.chance_below - v.first_below) / v.line


def _squared_gap(v: _AtLine) -> FloatArray:
    top = v.line + v.offset
    return (top * top * v.chance_below - 2 * top * v.first_below + v.second_below) / v.line**2


CLOSED_FORMS: dict[Term, Callable[[_AtLine], FloatArray]] = {
    income: lambda v: v.mean - v.offset,
    is_poor: lambda v: v.chance_below,
    gap: _gap,
    squared_gap: _squared_gap,
}


def closed_form_sums(integrand: Integrand, offset: float) -> dict[int, FloatArray]:
    """Each run's weighted sum of expectations, by slot, for the columns that have a closed form."""
    households = integrand.households
    scenario = integrand.scenario
    effects = scenario.effects(households.areas, households.subareas)
    log_mean = integrand.centres + households.by_row(effects.mean)
    spreads = scenario.spreads
    errors = scenario.error_variance if spreads is None else spreads.variances(households)
    variance = errors + households.by_row(effects.variance)
    deviation = np.sqrt(variance)
    mean = np.exp(np.minimum(log_mean + variance / 2, LARGEST_LOG))
    sums = {}
    for k, line in enumerate(integrand.lines):
        score = (scenario.transformation.position_of(line) - log_mean) / deviation
        at_line = _AtLine(
            offset=offset, line=line, mean=mean, deviation=deviation, line_score=score
        )
        for column in integrand.columns:
            term = column.indicator.term if column.indicator else None
            if column.line == k and term in CLOSED_FORMS:
                sums[column.slot] = integrand.run_sums(CLOSED_FORMS[term](at_line))
    return sums
