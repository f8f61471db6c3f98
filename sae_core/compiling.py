"""How kernels are compiled: without the GIL, cached on disk, with IEEE rules for NaN and 1/0."""

import hashlib
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import update_wrapper
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, ParamSpec, TypeVar

import locket
import numba
import numpy as np
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

from sae_core import compilations

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

# A process that was suspended while it compiled must not hold the others up for good.
LOCK_SECONDS = 120

_kernels: set[Dispatcher] = set()
_locked: set[Path] = set()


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


def _spare_cache() -> str:
    """A folder among the temporary files that is this user's alone, since a cache holds code."""
    if not hasattr(os, "getuid"):
        # On Windows each user has temporary files of their own.
        return str(Path(tempfile.gettempdir()) / "saeflow-kernels")
    folder = Path(tempfile.gettempdir()) / f"saeflow-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid != os.getuid() or not stat.S_ISDIR(found.st_mode) or found.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private.")
    return str(folder)


def _cached_if_possible(
    jit: Callable[[bool], Callable[Arguments, Answer]],
) -> Callable[Arguments, Answer]:
    """Numba refuses to cache where neither the package nor the home folder can be written to.

    `jit` compiles the function, and is told whether to cache it.
    """
    with suppress(RuntimeError):
        return jit(True)
    settings = vars(numba.config)
    chosen = settings["CACHE_DIR"]
    try:
        settings["CACHE_DIR"] = _spare_cache()
        return jit(True)
    except (RuntimeError, OSError):
        return jit(False)
    finally:
        settings["CACHE_DIR"] = chosen


class _Compilations(event.Listener):
    """Passes on Numba's news of Saeflow's kernels."""

    def on_start(self, news: event.Event) -> None:
        if news.data["dispatcher"] in _kernels:
            compilations.begin(news.data["dispatcher"].__name__)

    def on_end(self, news: event.Event) -> None:
        if news.data["dispatcher"] in _kernels:
            compilations.end()


event.register("numba:compile", _Compilations())


@contextmanager
def _alone(file: Path) -> Iterator[None]:
    """Hold a lock against other processes, if the disk has locks.

    Locks are taken in the order in which kernels call each other, so no two can wait for each other.
    """
    with global_compiler_lock, ExitStack() as stack:
        if file not in _locked:
            with suppress(OSError, locket.LockError):
                stack.enter_context(locket.lock_file(str(file), timeout=LOCK_SECONDS))
            _locked.add(file)
            stack.callback(_locked.remove, file)
        yield


def _compile_once(dispatcher: Dispatcher, name: str) -> None:
    """Have a process wait for another that is compiling this kernel, and then load its work.

    Two that saved different signatures at once could also give both the same file of the cache.
    """
    load_or_compile, folder = dispatcher.compile, dispatcher.stats.cache_path
    if folder is None:
        return

    def in_turn(signature: Any) -> object:
        with _alone(Path(folder) / f"{name}.lock"):
            return load_or_compile(signature)

    vars(dispatcher)["compile"] = in_turn


def _compile(
    function: Callable[Arguments, Answer], fastmath: set[str]
) -> Callable[Arguments, Answer]:
    # Numba's cache notices a change in a kernel's own file only, so a new quantile in the catalogue
    # would meet kernels compiled for the old table. The cache's files are named after the function
    # at this moment, so for this moment its name holds its fingerprint.
    name = function.__qualname__
    function.__qualname__ = f"{name}_{fingerprint(function)}"
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": fastmath,
        # That wrapper is for kernels that are passed as pointers, and none is.
        "no_cfunc_wrapper": True,
    }
    compiled = _cached_if_possible(lambda cache: numba.njit(cache=cache, **options)(function))
    function.__qualname__ = name
    update_wrapper(compiled, function)
    # With NUMBA_DISABLE_JIT it is the plain function.
    if isinstance(compiled, Dispatcher):
        _kernels.add(compiled)
        _compile_once(compiled, f"{function.__module__}.{function.__name__}")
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
