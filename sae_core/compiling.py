"""How kernels are compiled: without the GIL, cached on disk, with IEEE rules for NaN and 1/0."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    return cast(
        Function, numba.njit(nogil=True, cache=True, error_model="numpy", **options)(function)
    )


def kernel(function: Function) -> Function:
    """Compile a function whose arithmetic keeps its written order."""
    return _compile(function, fastmath={"contract"})


def summing_kernel(function: Function) -> Function:
    """Compile a function whose sums may be reordered, which lets them use vector instructions."""
    return _compile(function, fastmath={"contract", "reassoc", "nsz", "arcp"})


def finite_kernel(function: Function) -> Function:
    """Compile a function that never meets NaN, which lets its comparisons use vector instructions."""
    return _compile(function, fastmath={"nnan", "nsz", "reassoc"})
