"""Checks of the arguments that users pass."""

import inspect
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from numbers import Real
from typing import TypeGuard, TypeVar, get_args

import numpy as np

from sae_core.errors import OptionError, listing, suggestion, warn

T = TypeVar("T")
Name = TypeVar("Name", bound=str)


def _spelling(name: str) -> str:
    return name.strip().casefold().replace(".", "_").replace("-", "_")


def choose(argument: str, value: object, table: Mapping[str, T]) -> T:
    """Look an option up by R's spelling, with underscores for dots, in any letter case."""
    if isinstance(value, str):
        for name, option in table.items():
            if _spelling(name) == _spelling(value):
                return option
    raise OptionError(
        f"{argument}: {value!r} is not one of {listing(table, most=len(table))}."
        f"{suggestion(value, table)}"
    )


def one_of(argument: str, value: Name, hint: object) -> Name:
    """One of the names that a `Literal` hint lists, in the hint's own spelling."""
    names: tuple[Name, ...] = get_args(hint)
    return choose(argument, value, {name: name for name in names})


def is_number(value: object) -> TypeGuard[float]:
    """Whether this is a finite number; true and false are not."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def whole_number(argument: str, value: object, *, least: int) -> int:
    """Accept an integer of at least `least`."""
    if not is_number(value) or value != int(value) or value < least:
        raise OptionError(f"{argument} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def positive_number(argument: str, value: object) -> float:
    """Accept a finite number above 0."""
    if not is_number(value) or value <= 0:
        raise OptionError(f"{argument} must be a number above 0, not {value!r}.")
    return float(value)


def switch(argument: str, value: object) -> bool:
    """Accept true or false only, since the text 'false' would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{argument} must be true or false, not {value!r}.")
    return bool(value)


def named(argument: str, value: object, *names: str) -> str:
    """One of these names, in its own spelling."""
    return choose(argument, value, {name: name for name in names})


def _is_default(value: object, default: object) -> bool:
    plain = isinstance(value, str | Real | tuple | np.bool_ | None)
    return plain and str(value).casefold() == str(default).casefold()


def non_default(function: Callable[..., object], arguments: Mapping[str, object]) -> frozenset[str]:
    """The names of the optional arguments of a call that differ from the function's defaults."""
    return frozenset(
        name
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.default is not parameter.empty
        and name in arguments
        and not _is_default(arguments[name], parameter.default)
    )


def warn_unused(given: Collection[str], names: Sequence[str], reason: str) -> None:
    """Warn of those of `names` that were `given`, since they have no effect. `reason` is a `phrase`."""
    if idle := [name for name in names if name in given]:
        warn(f"{', '.join(idle)!s} {'is' if len(idle) == 1 else 'are'} not used: {reason}.")


def warn_if_given(function: Callable[..., object], reason: str, **arguments: object) -> None:
    """Warn of those of a public function's arguments that have no effect, unless left as they were.

    The defaults are read from the function, so that they are written in one place.
    """
    warn_unused(non_default(function, arguments), list(arguments), reason)
