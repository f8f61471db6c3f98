"""The poverty line, in each form that a user may give it."""

import inspect
from dataclasses import dataclass
from functools import partial

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.errors import OptionError, listing, warn
from sae_core.indicators.custom import WEIGHT_NAMES, UserFunction, one_number
from sae_core.indicators.evaluation import step_quantile
from sae_core.indicators.facts import is_binary
from sae_core.indicators.measures import Measures, fixed_lines

SHARE_OF_MEDIAN = 0.6


def _weight_arguments(function: UserFunction) -> list[str]:
    try:
        return [name for name in WEIGHT_NAMES if name in inspect.signature(function).parameters]
    except (TypeError, ValueError):
        return []


@dataclass(frozen=True)
class Threshold:
    """Numbers, a function of the incomes, a column, or none of them for the default.

    An `absent` line is a stand-in that lets the kernels run; nothing computed from it is reported.
    """

    fixed: FloatArray | None = None
    suffixes: tuple[str, ...] = ("",)
    function: UserFunction | None = None
    column: str | None = None
    absent: bool = False

    @classmethod
    def of(cls, threshold: object) -> "Threshold":
        """From the argument `threshold`."""
        if threshold is None:
            return cls()
        if callable(threshold):
            return cls(function=threshold)
        if isinstance(threshold, str):
            # Kernels loop over the lines, so a column counts as one, whose value they never read.
            return cls(fixed=np.ones(1), column=threshold)
        lines, suffixes = fixed_lines(threshold)
        return cls(fixed=lines, suffixes=suffixes)

    @property
    def is_default(self) -> bool:
        """Whether the line is 60% of the median."""
        return self.fixed is None and self.function is None

    @property
    def takes_weights(self) -> bool:
        """Whether it is a function that asks for weights."""
        return self.function is not None and bool(_weight_arguments(self.function))

    def for_outcome(
        self, y: FloatArray, weights: FloatArray | None, measures: Measures
    ) -> "Threshold":
        """No line, where the default one would mean nothing or is not needed and cannot be had."""
        if not self.is_default or any("threshold" in x.takes for x in measures.custom):
            return self
        needing = [x.name for x in measures.indicators if x.facts.needs_line]
        if is_binary(y) and needing:
            warn(
                f"The outcome is 0 or 1, so it has no poverty line, and {listing(needing)} are left "
                "empty. Mean is the share of ones; indicators=['Mean'] asks for that alone."
            )
        elif not is_binary(y) and (needing or default_line(y, weights) > 0):
            return self
        return NO_LINE

    def warn_if_unweighted(self, weights: FloatArray) -> None:
        """A line from the survey's rows as they come is not the line of those whom they stand for."""
        if self.function is not None and not self.takes_weights and np.ptp(weights) > 0:
            warn(
                "The threshold function takes no weights, so its line is that of the survey's rows. "
                "Give it an argument named 'weights' to count whom the estimates count."
            )

    def lines(self, y: FloatArray, weights: FloatArray | None = None) -> FloatArray:
        """The lines for these incomes. A function gets `weights` if it has that argument."""
        if self.fixed is not None:
            return self.fixed
        if self.function is None:
            line = default_line(y, weights)
        else:
            given = np.ones(y.size) if weights is None else weights
            more = {name: given.astype(float) for name in _weight_arguments(self.function)}
            line = one_number("threshold", partial(self.function, y.copy(), **more))
        if not 0 < line < np.inf:
            origin = "the function" if self.function else "the default, 60% of the median,"
            # The line may be a multiple of one household's income.
            given_line = "a line below 0" if line < 0 else f"{line:g}"
            raise OptionError(
                f"threshold: {origin} gives {given_line}. Give a poverty line above 0, or ask only for "
                "indicators that need none, such as Mean."
            )
        return np.array([line])

    def shown(self, lines: FloatArray) -> float | tuple[float, ...] | str | None:
        """The threshold as a result reports it: a number, several, the column's name, or None."""
        if self.absent:
            return None
        if self.column:
            return self.column
        was_a_list = self.suffixes != ("",)
        return tuple(lines.tolist()) if was_a_list else float(lines[0])


NO_LINE = Threshold(np.ones(1), absent=True)


def default_line(y: FloatArray, weights: FloatArray | None) -> float:
    """60% of the median."""
    return SHARE_OF_MEDIAN * step_quantile(y, np.ones(y.size) if weights is None else weights, 0.5)
