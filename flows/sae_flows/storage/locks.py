"""Two runs never write one output folder at once."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import locket

from sae_core.errors import OptionError
from sae_core.files.paths import file_system, reaching, without_secrets
from sae_flows.monitoring.retries import patiently
from sae_flows.storage import filesystem

LOCK = ".lock"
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
    path = filesystem.on_disk(folder)
    if path is None:
        with _lease(folder):
            yield
        return
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = locket.lock_file(str(path / LOCK), timeout=0)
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
    url = f"{folder}/{LOCK}"
    done = threading.Event()
    system, path = file_system(url)

    def stamp(mode: str) -> None:
        with reaching(folder):
            system.pipe_file(path, str(time.time()).encode(), mode=mode)

    def renew() -> None:
        while not done.wait(LEASE_SECONDS / RENEWALS_PER_LEASE):
            with suppress(OSError):
                stamp("overwrite")

    def take() -> None:
        # A killed run cannot remove its lease, so an expired one is removed here.
        with suppress(FileNotFoundError, ValueError), filesystem.reader(url) as stream:
            if time.time() - float(stream.read()) > LEASE_SECONDS:
                filesystem.remove(url)
        try:
            stamp("create")
        except FileExistsError:
            raise BusyError(folder) from None

    patiently(take)
    keeper = threading.Thread(target=renew, daemon=True)
    keeper.start()
    try:
        yield
    finally:
        done.set()
        keeper.join()
        # If the link is down, the lease expires by itself.
        with suppress(ConnectionError):
            filesystem.remove(url)
