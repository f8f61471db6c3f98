"""Indicators that users write as functions."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from sae_core.arrays import FloatArray, SingleArray
from sae_core.errors import OptionError, listing
from sae_core.indicators.catalogue import indicator_of

WEIGHT_NAMES = ("weights", "pop_weights")

# A user's function of incomes. Its other arguments are found by name, and its answer is checked.
UserFunction: TypeAlias = Callable[..., object]


def one_number(argument: str, call: Callable[[], object]) -> float:
    """Call a user's function, and turn its failure into a refusal that names it."""
    try:
        answer = call()
        if isinstance(answer, float):
            return float(answer)
        value = np.asarray(answer)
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
    function: UserFunction
    takes: tuple[str, ...]

    @property
    def weighted(self) -> bool:
        """Whether the function takes the weights."""
        return any(name in self.takes for name in WEIGHT_NAMES)

    def __call__(
        self, y: FloatArray | SingleArray, weights: FloatArray, threshold: float | FloatArray
    ) -> float:
        # Copies, so that a function which sorts in place cannot disturb the next call.
        call = partial(self.function, y.astype(float))
        for name in self.takes:
            given = weights if name in WEIGHT_NAMES else threshold
            call.keywords[name] = given.copy() if isinstance(given, np.ndarray) else given
        return one_number(f"custom_indicator {self.name!r}", call)


def custom_indicators(
    functions: Mapping[str, UserFunction] | None, *, weighted: bool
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


def _inspected(name: str, function: UserFunction) -> CustomIndicator:
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):
        # Some compiled functions have no signature. They get the incomes alone.
        parameters = []
    known = (*WEIGHT_NAMES, "threshold")
    unknown = [
        parameter.name
        for parameter in parameters
        if parameter.name not in known
        and parameter.default is parameter.empty
        and parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    ]
    if unknown:
        raise OptionError(
            f"custom_indicator {name!r}: cannot supply the argument {listing(unknown)}. After the "
            f"incomes, a function may take {listing(known)}."
        )
    takes = tuple(parameter.name for parameter in parameters if parameter.name in known)
    return CustomIndicator(name=name, function=function, takes=takes)
