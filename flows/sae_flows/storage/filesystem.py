"""Files on a disk or in object storage, behind one set of verbs: private, and written whole."""

import glob
import hashlib
import io
import json
import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from sae_core.errors import warn
from sae_core.files.paths import file_system, is_url, reaching
from sae_flows.storage.privacy import NOT_PRIVATE, restrict_to_owner

READ_BYTES = 2**22
PARTIAL = ".partial"
# On Windows a virus scanner or the indexer holds a new file for a moment, and nothing can replace it.
HELD_DELAYS = (0.05, 0.2, 0.5)


def absolute(path: str | Path) -> str:
    """A path that a caller gave, which is relative to the working folder; or a URL as it is."""
    return str(path) if is_url(path) else Path(path).expanduser().resolve().as_posix()


def on_disk(url: str) -> Path | None:
    """The path of a local file, also if it is given as a file:// URL; else None."""
    if not is_url(url):
        return Path(url)
    return Path(file_system(url)[1]) if url.startswith(("file://", "local://")) else None


def make_private(folder: str) -> None:
    """Create a folder that only its owner may enter. It must be one of Saeflow's own."""
    if (path := on_disk(folder)) is not None:
        path.mkdir(parents=True, exist_ok=True, mode=0o700)
        if not restrict_to_owner(path):
            warn(NOT_PRIVATE)


@contextmanager
def reader(url: str) -> Iterator[IO[bytes]]:
    """A file's bytes."""
    system, path = file_system(url)
    with reaching(url), system.open(path, "rb") as stream:
        yield stream


def read_range(url: str, start: int, stop: int) -> bytes:
    """Some of a file's bytes. A `reader` of object storage would fetch many more, to read ahead."""
    system, path = file_system(url)
    with reaching(url):
        content: bytes = system.cat_file(path, start=start, end=stop)
    return content


@contextmanager
def writer(url: str, *, private: bool = True) -> Iterator[IO[bytes]]:
    """A file that appears whole or not at all."""
    file = on_disk(url)
    if file is None:
        # fsspec's own files send what they have when an error closes them.
        content = io.BytesIO()
        yield content
        system, path = file_system(url)
        with reaching(url):
            system.pipe_file(path, content.getvalue())
        return
    file.parent.mkdir(parents=True, exist_ok=True, mode=0o700 if private else 0o777)
    mode = 0o600 if private else 0o666
    # A short name, since Windows allows a path 260 characters.
    partial = file.with_name(f".{secrets.token_hex(6)}{PARTIAL}")
    try:
        # The mode is set at creation, so the file is never open to others, even for a moment.
        with open(partial, "xb", opener=lambda path, flags: os.open(path, flags, mode)) as stream:
            yield stream
        _replace(partial, file)
    finally:
        partial.unlink(missing_ok=True)


def _replace(source: Path, target: Path) -> None:
    for delay in HELD_DELAYS:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(delay)
    source.replace(target)


def copy(source: str, target: str) -> None:
    """Copy a file that is no secret, so that it outlasts a power cut."""
    with reader(source) as old, writer(target, private=False) as new:
        shutil.copyfileobj(old, new)
        if on_disk(target) is not None:
            new.flush()
            os.fsync(new.fileno())


def move(source: str, target: str) -> None:
    """Put a file in another's place. If both are on a disk, they must be on one."""
    old, new = on_disk(source), on_disk(target)
    if old is None or new is None:
        copy(source, target)
        # The target is in place, which a caller must not be made to doubt.
        with suppress(OSError):
            remove(source)
    else:
        new.parent.mkdir(parents=True, exist_ok=True)
        _replace(old, new)


def exists(url: str) -> bool:
    """Whether a file or folder is there now. A link that is down is not taken for a no."""
    system, path = file_system(url)
    with reaching(url):
        try:
            system.info(path)
        except (FileNotFoundError, NotADirectoryError):
            return False
    return True


def children(url: str) -> list[str]:
    """The names in a folder, sorted; none if it is absent, or a file."""
    system, path = file_system(url)
    with reaching(url):
        try:
            found = [child.rstrip("/") for child in system.ls(path, detail=False)]
        except (FileNotFoundError, NotADirectoryError):
            return []
    return sorted(child.rpartition("/")[2] for child in found if child != path.rstrip("/"))


def remove(url: str) -> None:
    """Delete a file or folder, if it is there. A link is deleted, and not what it leads to."""
    if (local := on_disk(url)) is not None:
        if local.is_dir() and not local.is_symlink():
            with suppress(FileNotFoundError):
                shutil.rmtree(local)
        else:
            local.unlink(missing_ok=True)
        return
    system, path = file_system(url)
    with reaching(url), suppress(FileNotFoundError):
        # fsspec's rm takes its path for a glob, which may match nothing, or something else.
        if not glob.has_magic(path):
            system.rm(path, recursive=True)
        else:
            for file in system.find(path):
                system.rm_file(file)


def remove_if_empty(url: str) -> None:
    """Delete a folder that holds nothing. Object storage has no such folders."""
    if (local := on_disk(url)) is not None:
        with suppress(OSError):
            local.rmdir()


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
