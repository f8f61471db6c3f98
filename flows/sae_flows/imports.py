"""Importing large libraries without the garbage collector, which would search them many times over."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def for_good() -> Iterator[None]:
    """What exists at the end is never searched for garbage. Only for processes of Saeflow's own."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
