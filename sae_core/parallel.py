"""The one place where work may leave this process.

Estimators hand independent pieces of work to `spread`. By default that is a loop; the flow installs
a mapper that sends the same calls to Dask workers.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Protocol, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Shared = TypeVar("Shared")
Answer = TypeVar("Answer")


class Mapper(Protocol):
    """Whatever carries out `spread`."""

    def __call__(
        self,
        function: Callable[[Item, Shared], Answer],
        items: Sequence[Item],
        shared: Shared,
        label: str,
        /,
    ) -> Iterator[Answer]:
        """Yield `function(item, shared)` for each item, in order."""


_mapper: ContextVar[Mapper | None] = ContextVar("mapper", default=None)


def spread(
    function: Callable[[Item, Shared], Answer], items: Sequence[Item], shared: Shared, label: str
) -> Iterator[Answer]:
    """Yield `function(item, shared)` for each item, in order.

    `shared` is sent to each worker once. `label` names the work on a progress bar. The function
    may run anywhere and more than once, so it returns what it has to say and does not warn.
    """
    mapper = _mapper.get()
    if mapper is None:
        return (function(item, shared) for item in items)
    return mapper(function, items, shared, label)


@contextmanager
def using(mapper: Mapper | None) -> Iterator[None]:
    """Send the work spread inside to `mapper`; with None, keep it here."""
    token = _mapper.set(mapper)
    try:
        yield
    finally:
        _mapper.reset(token)


def batches(count: int, size: int) -> list[range]:
    """Cut range(count) into runs of at most `size`."""
    return [range(start, min(start + size, count)) for start in range(0, count, size)]


def even_batches(count: int, *, at_most: int) -> list[range]:
    """As few runs as `batches` gives, but without a short last one that would waste a pass."""
    runs = math.ceil(count / at_most)
    return batches(count, math.ceil(count / runs))


@cache
def _thread_pools() -> ThreadpoolController:
    # It knows only the libraries that are loaded by now, and SciPy brings a BLAS of its own.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Keep BLAS to one thread: its sums are then rounded alike wherever a fit runs."""
    return _thread_pools().limit(limits=1)


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Spread the work inside over threads, unless it already has a mapper."""
    if count == 1 or _mapper.get() is not None:
        yield
        return
    with ThreadPoolExecutor(count) as pool, one_thread():

        def mapper(
            function: Callable[[Item, Shared], Answer],
            items: Sequence[Item],
            shared: Shared,
            label: str,
        ) -> Iterator[Answer]:
            return pool.map(lambda item: function(item, shared), items)

        with using(mapper):
            yield
