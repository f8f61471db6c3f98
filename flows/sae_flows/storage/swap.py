"""Replacing an output folder's files so that the last good ones are never lost.

No system renames several files at once, and links are not to be had on all. So there is one way for
any disk and any bucket: copy the old files aside, write down what is about to happen, and replace
them one by one. The manifest goes last. Until it has, the swap can be undone, now or by the next run.
"""

import errno
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass

from sae_core.files.paths import without_secrets
from sae_flows.storage import filesystem
from sae_flows.storage.manifest import MANIFEST

# In the output folder, while a run publishes.
STAGING = ".saeflow-publishing"
OLD = f"{STAGING}/old"
JOURNAL = f"{STAGING}/swap.json"
# Programs hold these while they show them. They go first, so that there is least to undo.
OFTEN_OPEN = (".xlsx", ".ods", ".gpkg", ".csv")


class HeldFileError(PermissionError):
    """A published file cannot be replaced."""

    def __str__(self) -> str:
        return str(self.strerror)


@dataclass(frozen=True)
class Swap:
    """What is about to happen.

    Attributes:
        old: The last run's files that the folder has.
        new: The SHA-256 of each file that it is to have, by its name.
        archived: Those of the old files that are kept afterwards.
        archive: Where, within the folder.
    """

    old: list[str]
    new: dict[str, str]
    archived: list[str]
    archive: str

    def is_done(self, folder: str) -> bool:
        """Whether the new manifest is in place."""
        return digest_if_there(f"{folder}/{MANIFEST}") == self.new[MANIFEST]


def digest_if_there(url: str) -> str | None:
    """None for a file that is absent."""
    return filesystem.file_digest(url) if filesystem.exists(url) else None


@contextmanager
def touching(folder: str, name: str) -> Iterator[None]:
    """Name the file that the user must close."""
    try:
        yield
    except PermissionError as error:
        raise HeldFileError(
            errno.EACCES,
            f"{name} in {without_secrets(folder)} cannot be replaced. Close it in Excel or any other "
            "program, check its permissions, and run again. The last outputs are kept.",
        ) from error


def pending(folder: str) -> Swap | None:
    """A swap that was begun, and is not yet settled."""
    if not filesystem.exists(f"{folder}/{JOURNAL}"):
        return None
    with filesystem.reader(f"{folder}/{JOURNAL}") as stream:
        return Swap(**json.load(stream))


def last_whole(folder: str) -> str:
    """Where a folder's last whole run is: aside, while a swap is under way or was cut short."""
    swap = pending(folder)
    return f"{folder}/{OLD}" if swap and swap.old and not swap.is_done(folder) else folder


def begin(folder: str, swap: Swap, new_files: str) -> None:
    """Put the files of the folder `new_files` in place. Whatever comes of it, `settle` must follow."""
    for name in swap.old:
        with touching(folder, name):
            filesystem.copy(f"{folder}/{name}", f"{folder}/{OLD}/{name}")
    with filesystem.writer(f"{folder}/{JOURNAL}", private=False) as stream:
        stream.write(json.dumps(asdict(swap)).encode())
        if filesystem.on_disk(folder) is not None:
            stream.flush()
            os.fsync(stream.fileno())
    for name in _in_order(swap):
        with touching(folder, name):
            if name in swap.new:
                filesystem.move(f"{new_files}/{name}", f"{folder}/{name}")
            else:
                filesystem.remove(f"{folder}/{name}")


def _in_order(swap: Swap) -> list[str]:
    names = {*swap.old, *swap.new}
    return sorted(names, key=lambda name: (name == MANIFEST, not name.endswith(OFTEN_OPEN), name))


def settle(folder: str) -> None:
    """Finish a swap or undo it. If this is cut short too, it can be called again."""
    swap = pending(folder)
    if swap is not None and swap.is_done(folder):
        for name in (x for x in _in_order(swap) if x in swap.archived):
            if filesystem.exists(f"{folder}/{OLD}/{name}"):
                filesystem.move(f"{folder}/{OLD}/{name}", f"{folder}/{swap.archive}/{name}")
    elif swap is not None:
        for name in _in_order(swap):
            with touching(folder, name):
                _undo(folder, swap, name)
    # The journal goes first: it must not outlive the copies that it points to.
    filesystem.remove(f"{folder}/{JOURNAL}")
    filesystem.remove(f"{folder}/{STAGING}")


def _undo(folder: str, swap: Swap, name: str) -> None:
    """Only what the swap itself has done. The user may have saved a file here since."""
    if digest_if_there(f"{folder}/{name}") in (None, swap.new.get(name)):
        if name in swap.old:
            filesystem.copy(f"{folder}/{OLD}/{name}", f"{folder}/{name}")
        else:
            filesystem.remove(f"{folder}/{name}")
