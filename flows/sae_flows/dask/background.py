"""Work in a thread of the driver, which Ctrl-C stops as it stops the main thread."""

import ctypes
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import TypeVar

Value = TypeVar("Value")

# A thread sees its interrupt only between Python's instructions, and not inside a kernel.
STOP_SECONDS = 5
# A wait without a limit would not end at Ctrl-C on Windows, nor at a thread's own interrupt.
WAKE_SECONDS = 0.1


def value_of(future: Future[Value]) -> Value:
    """Wait for it, in a way that Ctrl-C can end."""
    while not future.done():
        wait([future], WAKE_SECONDS)
    return future.result()


class Threads:
    """The threads of a run. Those of a pool could not be stopped, and Python would wait for them."""

    def __init__(self) -> None:
        self._started: list[threading.Thread] = []
        self._lock = threading.Lock()

    def start(self, work: Callable[[], Value]) -> Future[Value]:
        """Begin the work. Like a worker, it sees none of the caller's mapper or recordings."""
        future: Future[Value] = Future()

        def run() -> None:
            try:
                future.set_result(work())
            except BaseException as error:
                if not future.done():
                    future.set_exception(error)

        thread = threading.Thread(target=run, name="saeflow", daemon=True)
        with self._lock:
            self._started = [*(x for x in self._started if x.is_alive()), thread]
            thread.start()
        return future

    def _alive(self) -> list[threading.Thread]:
        with self._lock:
            return [thread for thread in self._started if thread.is_alive()]

    def join(self) -> None:
        """Wait for all."""
        while alive := self._alive():
            alive[0].join(WAKE_SECONDS)

    def interrupt(self) -> None:
        """Raise KeyboardInterrupt in each, and wait a while for them to unwind."""
        deadline = time.monotonic() + STOP_SECONDS
        # Again and again, since a callback from compiled code swallows what is raised in it.
        while (alive := self._alive()) and time.monotonic() < deadline:
            for thread in alive:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(thread.ident or 0), ctypes.py_object(KeyboardInterrupt)
                )
            alive[0].join(STOP_SECONDS / 5)


@contextmanager
def own_threads() -> Iterator[Threads]:
    """Threads that end with the block, so that none writes to a cache that another run holds."""
    threads = Threads()
    try:
        try:
            yield threads
        except Exception:
            threads.join()
            raise
        threads.join()
    finally:
        threads.interrupt()
