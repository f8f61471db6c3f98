"""An axis of a chart on the page: its ends, its ticks, and where a value lies along it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sae_core.arrays import FloatArray

# The room beyond the outermost marks, as a share of the distance between them.
MARGIN = 0.05
ROUND_STEPS = (1, 2, 2.5, 5, 10)
# A number that would need more digits than this before or after its point gets an exponent.
MOST_PLAIN_DIGITS = 8


@dataclass(frozen=True, kw_only=True)
class Scale:
    """Puts the values from `low` to `high` at the places from `start` to `end`."""

    low: float
    high: float
    start: float
    end: float

    def __call__(self, values: ArrayLike) -> FloatArray:
        shares = (np.asarray(values, dtype=float) - self.low) / (self.high - self.low)
        return self.start + shares * (self.end - self.start)


def ends_around(values: Iterable[ArrayLike]) -> tuple[float, float]:
    """Two distinct ends, with all finite values between them."""
    numbers = np.concatenate([[], *(np.asarray(part, dtype=float).ravel() for part in values)])
    finite = numbers[np.isfinite(numbers)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    size = max(abs(low), abs(high))
    # Values that differ only by rounding count as one.
    span = high - low if high - low > 1e-10 * size else size or 1
    return low - MARGIN * span, high + MARGIN * span


def round_ticks(low: float, high: float, *, most: int) -> Mapping[float, str]:
    """Up to so many round values between the ends, each with the digits that tell them apart."""
    least_step = (high - low) / (most - 1)
    power = math.floor(math.log10(least_step))
    multiple = next(x for x in ROUND_STEPS if x * 10.0**power >= least_step * (1 - 1e-9))
    step = multiple * 10.0**power
    # The power of ten of the step's last digit.
    last = power + (multiple == 10) - (multiple == 2.5)
    first = math.floor(math.log10(max(abs(low), abs(high))))
    is_plain = first < MOST_PLAIN_DIGITS and -last < MOST_PLAIN_DIGITS
    spelling = f",.{max(-last, 0)}f" if is_plain else f".{max(first - last, 0)}e"
    values = [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return {x: format(x, spelling).replace("-", "\N{MINUS SIGN}") for x in values}
