"""The poverty line, in each form that a user may give it."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.errors import OptionError
from sae_core.indicators.custom import one_number
from sae_core.indicators.evaluation import step_quantile
from sae_core.indicators.measures import fixed_lines

SHARE_OF_MEDIAN = 0.6


def _takes_weights(function: Callable[..., Any]) -> bool:
    try:
        return "weights" in inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False


@dataclass(frozen=True)
class Threshold:
    """Numbers, a function of the incomes, a column, or none of them for the default."""

    fixed: FloatArray | None = None
    suffixes: tuple[str, ...] = ("",)
    function: Callable[..., Any] | None = None
    column: str | None = None

    @classmethod
    def of(cls, threshold: Any) -> "Threshold":
        """From the argument `threshold`."""
        if threshold is None:
            return cls()
        if callable(threshold):
            return cls(function=threshold)
        if isinstance(threshold, str):
            return cls(np.ones(1), column=threshold)
        return cls(*fixed_lines(threshold))

    def lines(self, y: FloatArray, weights: FloatArray | None = None) -> FloatArray:
        """The lines for these incomes. A function gets `weights` if it has that argument."""
        if self.fixed is not None:
            return self.fixed
        weights = np.ones(y.size) if weights is None else weights
        if self.function is None:
            line = SHARE_OF_MEDIAN * step_quantile(y, weights, 0.5)
        else:
            more = {"weights": weights.copy()} if _takes_weights(self.function) else {}
            line = one_number("threshold", self.function, y.copy(), **more)
        if not 0 < line < np.inf:
            origin = "the function" if self.function else "the default, 60% of the median,"
            raise OptionError(f"threshold: {origin} gives {line:g}. Give a poverty line above 0.")
        return np.array([line])

    def shown(self, lines: FloatArray) -> Any:
        """The threshold as a result reports it: a number, several, or the column's name."""
        return self.column or (tuple(lines.tolist()) if self.suffixes[0] else float(lines[0]))
