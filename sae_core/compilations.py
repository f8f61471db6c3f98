"""Which kernels this process compiles, for whoever shows a run's progress. It does not import Numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Watcher = Callable[[str], object]

_watchers: list[Watcher] = []
# A kernel, and those that it calls. Numba compiles in one thread at a time.
_under_way: list[str] = []


@contextmanager
def watched(watcher: Watcher) -> Iterator[None]:
    """Tell `watcher` the name of each kernel that is not in the cache, from the compiling thread."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


def begin(name: str) -> None:
    """A kernel's compilation starts."""
    _under_way.append(name)
    for watcher in tuple(_watchers):
        watcher(name)


def end() -> None:
    """The latest is over, for better or worse."""
    _under_way.pop()


def is_under_way() -> bool:
    """Whether any thread is compiling."""
    return bool(_under_way)
