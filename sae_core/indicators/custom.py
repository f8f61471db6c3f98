"""Indicators that users write as functions."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.errors import OptionError, listing
from sae_core.indicators.catalogue import indicator_of

WEIGHT_NAMES = ("weights", "pop_weights")


def one_number(argument: str, function: Callable[..., Any], *args: Any, **kwargs: Any) -> float:
    """Call a user's function, and turn its failure into a refusal that names it."""
    try:
        value = np.asarray(function(*args, **kwargs))
    except Exception as error:
        # The function's own message may quote an income, so only its type goes into ours.
        raise OptionError(f"{argument}: the function raised {type(error).__name__}.") from error
    if value.size != 1 or value.dtype.kind not in "fiub":
        raise OptionError(f"{argument}: the function must return one number.")
    return float(value.item())


@dataclass(frozen=True, slots=True)
class CustomIndicator:
    """A function of one group's incomes and, by name, of its weights and the poverty line."""

    name: str
    function: Callable[..., Any]
    takes: tuple[str, ...]

    @property
    def weighted(self) -> bool:
        """Whether the function takes the weights."""
        return any(name in self.takes for name in WEIGHT_NAMES)

    def __call__(self, y: FloatArray, weights: FloatArray, threshold: Any) -> float:
        # Copies, so that a function which sorts in place cannot disturb the next one.
        extra = {name: weights.copy() if name in WEIGHT_NAMES else threshold for name in self.takes}
        return one_number(f"custom_indicator {self.name!r}", self.function, y.copy(), **extra)


def custom_indicators(
    functions: Mapping[str, Callable[..., Any]] | None, *, weighted: bool
) -> tuple[CustomIndicator, ...]:
    """Check the argument `custom_indicator`. With `weighted`, each must take the weights."""
    if functions is None:
        return ()
    if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
        raise OptionError("custom_indicator must map each name to a function.")
    if taken := [name for name in functions if indicator_of(name)]:
        raise OptionError(f"custom_indicator: {listing(taken)} is built in. Choose another name.")
    chosen = tuple(_inspected(str(name), function) for name, function in functions.items())
    if weighted and (blind := [x.name for x in chosen if not x.weighted]):
        raise OptionError(
            f"custom_indicator: {listing(blind)} would ignore the weights. "
            "Give the function an argument named 'weights' or 'pop_weights'."
        )
    return chosen


def _inspected(name: str, function: Callable[..., Any]) -> CustomIndicator:
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):
        parameters = []
    known = (*WEIGHT_NAMES, "threshold")
    unknown = [
        p.name
        for p in parameters
        if p.name not in known
        and p.default is p.empty
        and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]
    if unknown:
        raise OptionError(
            f"custom_indicator {name!r}: cannot supply the argument {listing(unknown)}. After the "
            f"incomes, a function may take {listing(known)}."
        )
    return CustomIndicator(name, function, tuple(p.name for p in parameters if p.name in known))
