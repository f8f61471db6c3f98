"""Which faults a stage is tried again after, and when."""

import errno
from concurrent.futures import CancelledError

RETRY_DELAYS = [2.0, 10.0]
LASTING_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EACCES, errno.EFBIG)


def is_passing(error: BaseException) -> bool:
    """Whether another try may go better: a lost link may, bad input or a full disk will not."""
    if isinstance(error, OSError):
        return error.errno not in LASTING_FAULTS
    # Dask cancels a client's tasks when it loses its scheduler.
    return isinstance(error, CancelledError)
