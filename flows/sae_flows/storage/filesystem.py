"""Files on a disk or in object storage, behind one set of verbs: private, and written whole."""

import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from sae_core.files.paths import file_system, is_url

READ_BYTES = 2**22


def absolute(path: str | Path) -> str:
    """A path that a caller gave, which is relative to the working folder; or a URL as it is."""
    return str(path) if is_url(path) else str(Path(path).expanduser().resolve())


def make_private(folder: str) -> None:
    """Create a folder that only its owner may enter."""
    if not is_url(folder):
        Path(folder).mkdir(parents=True, exist_ok=True)
        Path(folder).chmod(0o700)


def make_parent(url: str) -> None:
    """Create the folder of a file:// URL. Object storage has no folders to create."""
    system, path = file_system(url)
    if "file" in system.protocol:
        system.makedirs(path.rpartition("/")[0], exist_ok=True)


@contextmanager
def reader(url: str) -> Iterator[IO[bytes]]:
    """A file's bytes."""
    system, path = file_system(url)
    with system.open(path, "rb") as stream:
        yield stream


@contextmanager
def writer(url: str, *, private: bool = True) -> Iterator[IO[bytes]]:
    """A file that appears whole or not at all, as objects in a bucket do anyway."""
    if is_url(url):
        make_parent(url)
        system, path = file_system(url)
        with system.open(path, "wb") as stream:
            yield stream
        return
    Path(url).parent.mkdir(parents=True, exist_ok=True, mode=0o700 if private else 0o777)
    mode = 0o600 if private else 0o666
    partial = Path(f"{url}.{uuid.uuid4().hex}.partial")
    try:
        # The mode is set at creation, so the file is never open to others, even for a moment.
        with open(partial, "wb", opener=lambda path, flags: os.open(path, flags, mode)) as stream:
            yield stream
        partial.replace(url)
    finally:
        partial.unlink(missing_ok=True)


def exists(url: str) -> bool:
    """Whether a file or folder is there now."""
    system, path = file_system(url)
    return bool(system.exists(path))


def children(url: str) -> list[str]:
    """The names in a folder, sorted."""
    if not exists(url):
        return []
    system, path = file_system(url)
    return sorted(child.rstrip("/").rpartition("/")[2] for child in system.ls(path, detail=False))


def remove(url: str) -> None:
    """Delete a file or folder, if it is there."""
    system, path = file_system(url)
    with suppress(FileNotFoundError):
        system.rm(path, recursive=True)


def file_digest(url: str) -> str:
    """The SHA-256 of a file's content."""
    digest = hashlib.sha256()
    with reader(url) as stream:
        while block := stream.read(READ_BYTES):
            digest.update(block)
    return digest.hexdigest()


def digest_of(*parts: object) -> str:
    """A short key for plain values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()[:24]
