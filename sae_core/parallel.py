"""The one place where work may leave this process.

Estimators hand independent pieces of work to `spread`. By default that is a loop; the flow installs
a mapper that sends the same calls to Dask workers.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")
Shared = TypeVar("Shared")
Answer = TypeVar("Answer")

Mapper = Callable[[Callable[[Any, Any], Any], Sequence[Any], Any, str], Iterator[Any]]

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
def using(mapper: Mapper) -> Iterator[None]:
    """Send the work spread inside to `mapper`."""
    token = _mapper.set(mapper)
    try:
        yield
    finally:
        _mapper.reset(token)


def batches(count: int, size: int) -> list[range]:
    """Cut range(count) into runs of at most `size`."""
    return [range(start, min(start + size, count)) for start in range(0, count, size)]
