"""How kernels are compiled: without the GIL, cached on disk, with IEEE rules for NaN and 1/0."""

import hashlib
from collections.abc import Callable, Iterator
from functools import update_wrapper
from types import CodeType, FunctionType
from typing import ParamSpec, TypeVar

import numba
import numpy as np

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


def _code_parts(code: CodeType, names: dict[str, object]) -> Iterator[object]:
    """A function's instructions, its constants, and the globals that it names."""
    yield code.co_code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_parts(constant, names)
        else:
            yield constant
    for name in code.co_names:
        yield name.encode()
        yield names.get(name)


def _baked_in(value: object, seen: set[FunctionType]) -> Iterator[bytes]:
    """All that Numba copies into machine code when it meets this value."""
    value = getattr(value, "py_func", value)
    if isinstance(value, FunctionType) and value not in seen:
        seen.add(value)
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
        hints = value.__annotations__.values()
        for part in (*_code_parts(value.__code__, value.__globals__), *enclosed, *hints):
            yield from _baked_in(part, seen)
    elif isinstance(value, type) and hasattr(value, "_fields"):
        # A named tuple's fields are compiled to their positions, and the cache imports its class.
        yield f"{value} {value._fields}".encode()
    elif isinstance(value, tuple):
        for part in value:
            yield from _baked_in(part, seen)
    elif isinstance(value, bytes):
        yield value
    elif isinstance(value, np.ndarray | np.generic):
        yield value.tobytes()
    elif isinstance(value, int | float):
        yield repr(value).encode()


def fingerprint(function: object) -> str:
    """A digest of a function's code, and of the functions and numbers that it reaches."""
    return hashlib.blake2b(b"\0".join(_baked_in(function, set())), digest_size=6).hexdigest()


def _compile(
    function: Callable[Arguments, Answer], fastmath: set[str]
) -> Callable[Arguments, Answer]:
    # Numba's cache notices a change in a kernel's own file only, so a new quantile in the catalogue
    # would meet kernels compiled for the old table. The cache's files are named after the function
    # at this moment, so for this moment its name holds its fingerprint.
    name = function.__qualname__
    function.__qualname__ = f"{name}_{fingerprint(function)}"
    compiled = numba.njit(nogil=True, cache=True, error_model="numpy", fastmath=fastmath)(function)
    function.__qualname__ = name
    update_wrapper(compiled, function)
    return compiled


def kernel(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Compile a function whose arithmetic keeps its written order."""
    return _compile(function, fastmath={"contract"})


def summing_kernel(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Compile a function whose sums may be reordered, which lets them use vector instructions."""
    return _compile(function, fastmath={"contract", "reassoc", "nsz", "arcp"})


def finite_kernel(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Compile a function that never meets NaN, which lets its comparisons use vector instructions."""
    return _compile(function, fastmath={"nnan", "nsz", "reassoc"})
