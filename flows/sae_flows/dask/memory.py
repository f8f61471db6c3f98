"""The memory of the driver and of its local workers."""

import ctypes
import logging
import pickle
import sys
from typing import TYPE_CHECKING

import cloudpickle
import psutil
import pyarrow as pa

if TYPE_CHECKING:
    from sae_flows.config.schema import Cluster

# A driver passes this with about half a million surveyed households.
MUCH_BYTES = 600_000_000


def return_free_memory() -> None:
    """The allocators keep what a stage has freed, which after a large survey is hundreds of MB."""
    pa.default_memory_pool().release_unused()
    # Only the GNU library has this.
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))


def holds_much() -> bool:
    """Whether this process is so large that idle workers should make room for it."""
    return bool(psutil.Process().memory_info().rss > MUCH_BYTES)


def array_bytes(value: object) -> int:
    """The size of the arrays that a worker would get with it. None of them is copied."""
    arrays: list[pickle.PickleBuffer] = []
    cloudpickle.dumps(value, protocol=5, buffer_callback=arrays.append)
    return sum(memoryview(array).nbytes for array in arrays)


def worker_limit(settings: "Cluster") -> int | None:
    """In bytes, as Dask sets it for a local worker; None if there is none."""
    from distributed.worker_memory import parse_memory_limit

    return parse_memory_limit(
        settings.memory_limit, nthreads=1, logger=logging.getLogger("distributed")
    )
