"""Which faults work is tried again after, and when."""

import errno
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import TypeVar

from sae_core.errors import SaeError
from sae_core.files.faults import is_disk_full, is_lost_link

Value = TypeVar("Value")

RETRY_DELAYS = [2.0, 10.0]
LASTING_FAULTS = (errno.EACCES, errno.EFBIG, errno.EROFS, errno.ENAMETOOLONG)


def is_passing(error: BaseException) -> bool:
    """Whether another try may go better: a lost link may, bad input or a full disk will not."""
    if isinstance(error, SaeError) or is_disk_full(error):
        return False
    if isinstance(error, OSError):
        return error.errno not in LASTING_FAULTS
    # Dask cancels a client's tasks when it loses its scheduler.
    return isinstance(error, CancelledError) or is_lost_link(error)


def patiently(work: Callable[[], Value]) -> Value:
    """For what a run does between its stages: try it again after a lost link."""
    for delay in RETRY_DELAYS:
        try:
            return work()
        except ConnectionError:
            time.sleep(delay)
    return work()
