"""Checks of the arguments that users pass."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from sae_core.errors import OptionError, listing, suggestion, warn

T = TypeVar("T")


def _spelling(name: str) -> str:
    return name.strip().casefold().replace(".", "_").replace("-", "_")


def choose(argument: str, value: Any, table: Mapping[str, T]) -> T:
    """Look an option up by R's spelling, with underscores for dots, in any letter case."""
    if isinstance(value, str):
        for name, option in table.items():
            if _spelling(name) == _spelling(value):
                return option
    raise OptionError(
        f"{argument}: {value!r} is not one of {listing(table, most=len(table))}."
        f"{suggestion(value, table)}"
    )


def whole_number(argument: str, value: Any, *, least: int) -> int:
    """Accept an integer of at least `least`."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise OptionError(f"{argument} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def is_number(value: Any) -> bool:
    """Whether this is a finite number; true and false are not."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def positive_number(argument: str, value: Any) -> float:
    """Accept a finite number above 0."""
    if not is_number(value) or value <= 0:
        raise OptionError(f"{argument} must be a number above 0, not {value!r}.")
    return float(value)


def switch(argument: str, value: Any) -> bool:
    """Accept true or false only, since the text 'false' would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{argument} must be true or false, not {value!r}.")
    return bool(value)


def named(argument: str, value: Any, *names: str) -> str:
    """One of these names, in its own spelling."""
    return choose(argument, value, {name: name for name in names})


def warn_unused(reason: str, /, **given: object) -> None:
    """Warn of each argument for which `given` is true: it was set, and has no effect."""
    if names := [name for name, was_set in given.items() if was_set]:
        warn(f"{', '.join(names)} {'is' if len(names) == 1 else 'are'} not used: {reason}.")
