"""Two runs never write one output folder at once."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import locket

from sae_core.errors import OptionError
from sae_core.files.paths import file_system, is_url, without_secrets
from sae_flows.storage import filesystem

LEASE_SECONDS = 90
# Several renewals may fail in a row before another run takes the lease for a dead one's.
RENEWALS_PER_LEASE = 6


class BusyError(RuntimeError):
    """Another run holds the folder."""

    def __init__(self, folder: str) -> None:
        super().__init__(f"Another run is using {without_secrets(folder)}. Wait for it to end.")


@contextmanager
def exclusive(folder: str) -> Iterator[None]:
    """Hold a folder. On a disk the system frees the lock when its holder dies."""
    if is_url(folder):
        with _lease(folder):
            yield
        return
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        lock = locket.lock_file(str(Path(folder) / ".lock"), timeout=0)
        lock.acquire()
    except locket.LockError:
        raise BusyError(folder) from None
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise OptionError(f"{folder} cannot be used as a folder: {error.strerror}.") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _lease(folder: str) -> Iterator[None]:
    """In object storage: a file made only if absent, and renewed while its holder lives."""
    url = f"{folder}/.lock"
    done = threading.Event()
    system, path = file_system(url)

    def stamp(mode: str) -> None:
        system.pipe_file(path, str(time.time()).encode(), mode=mode)

    def renew() -> None:
        while not done.wait(LEASE_SECONDS / RENEWALS_PER_LEASE):
            with suppress(OSError):
                stamp("overwrite")

    # A killed run cannot remove its lease, so an expired one is removed here.
    with suppress(FileNotFoundError, ValueError), filesystem.reader(url) as stream:
        if time.time() - float(stream.read()) > LEASE_SECONDS:
            filesystem.remove(url)
    try:
        filesystem.make_parent(url)
        stamp("create")
    except FileExistsError:
        raise BusyError(folder) from None
    keeper = threading.Thread(target=renew, daemon=True)
    keeper.start()
    try:
        yield
    finally:
        done.set()
        keeper.join()
        filesystem.remove(url)
