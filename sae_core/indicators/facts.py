"""What is known of an estimated quantity, whichever estimator gave it.

Limits, ranks, maps and number formats all read these facts, so that none of them has to guess.
"""

from dataclasses import dataclass
from math import inf
from typing import Literal

import numpy as np

from sae_core.arrays import FloatArray

PoorEnd = Literal["high", "low"]
Unit = Literal["income", "share", "count", "index", "unknown"]

# Whole numbers up to this are a score or a count of deprivations, and no income.
LARGEST_SCORE = 20


@dataclass(frozen=True, slots=True)
class IndicatorFacts:
    """A quantity's unit and range, whether it needs a poverty line, and which end is the poor one.

    `poorest_is` is None where that cannot be known: a high share may be of the jobless, or of those
    with piped water.
    """

    unit: Unit = "unknown"
    bounds: tuple[float, float] = (-inf, inf)
    needs_line: bool = False
    poorest_is: PoorEnd | None = None


UNKNOWN = IndicatorFacts()
SHARE = IndicatorFacts("share", (0, 1))
INCOME = IndicatorFacts("income", poorest_is="low")
POVERTY_SHARE = IndicatorFacts("share", (0, 1), needs_line=True, poorest_is="high")


def is_binary(values: FloatArray) -> bool:
    """Whether these are the answers to a yes-or-no question."""
    return bool(((values == 0) | (values == 1)).all())


def lies_within_unit(values: FloatArray) -> bool:
    """Whether all values lie from 0 to 1."""
    return bool(((values >= 0) & (values <= 1)).all())


def could_be_income(values: FloatArray) -> bool:
    """False for a yes-or-no outcome, a share or a score, whose poor end may be either."""
    is_score = np.abs(values).max() <= LARGEST_SCORE and (values == np.rint(values)).all()
    return not (lies_within_unit(values) or is_score)
