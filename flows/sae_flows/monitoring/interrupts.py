"""Remembering Ctrl-C, which a library may swallow or turn into an error of its own.

A run goes on after any error in a call to Prefect, so without this it would go on after Ctrl-C too.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_was_interrupted = threading.Event()


def interrupt(number: int, frame: FrameType | None) -> None:
    """A signal's handler that unwinds the main thread, as Python's own does for Ctrl-C."""
    _was_interrupted.set()
    raise KeyboardInterrupt


@contextmanager
def remembering() -> Iterator[None]:
    """Note a Ctrl-C that comes inside, unless the program has a handler of its own."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _was_interrupted.clear()


def raise_if_interrupted() -> None:
    """For the places where a run would otherwise go on."""
    if _was_interrupted.is_set():
        raise KeyboardInterrupt
