"""What a command that failed tells its user, and its caller."""

from sae_core.errors import SaeError
from sae_core.files.faults import is_disk_full, is_lost_link
from sae_core.files.paths import without_secrets


def explanation(error: Exception) -> str | None:
    """The message in place of a traceback; None for a bug, whose traceback is wanted."""
    # By its name, since importing Dask for this would slow every refusal.
    if type(error).__name__ == "KilledWorker":
        return "Workers keep dying on one task. Raise [cluster] memory_limit, or lower block_rows."
    if is_disk_full(error):
        return "The disk is full. The last outputs are untouched: free some space, and run again."
    if isinstance(error, SaeError | OSError | RuntimeError):
        return without_secrets(str(error))
    if is_lost_link(error):
        return f"A server cannot be reached ({type(error).__name__}). Run again when it is back."
    return None


def exit_status(error: Exception) -> int:
    """2 if the config or the data must be mended, and 1 if another try may do."""
    return 2 if isinstance(error, SaeError) else 1
