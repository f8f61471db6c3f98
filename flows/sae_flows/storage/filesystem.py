"""Files in the cache, on a disk or in object storage: private, written whole, checked when read."""

import hashlib
import json
import os
import pickle
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle

from sae_core.files.paths import file_system, is_url

DIGEST_BYTES = 32

Value = TypeVar("Value")


class DamagedCacheError(OSError):
    """A file of the cache is absent, or is not what was written."""


def absolute(path: str | Path) -> str:
    """A path that a caller gave, which is relative to the working folder; or a URL as it is."""
    return str(path) if is_url(path) else str(Path(path).expanduser().resolve())


def make_private(folder: str) -> None:
    """Create a folder that only its owner may enter."""
    if not is_url(folder):
        Path(folder).mkdir(parents=True, exist_ok=True)
        Path(folder).chmod(0o700)


@contextmanager
def reader(url: str) -> Iterator[Any]:
    """A file's bytes."""
    system, path = file_system(url)
    with system.open(path, "rb") as stream:
        yield stream


@contextmanager
def writer(url: str, *, private: bool = True) -> Iterator[Any]:
    """A file that appears whole or not at all, as objects in a bucket do anyway."""
    if is_url(url):
        system, path = file_system(url)
        if "file" in system.protocol:
            system.makedirs(path.rpartition("/")[0], exist_ok=True)
        with system.open(path, "wb") as stream:
            yield stream
        return
    Path(url).parent.mkdir(parents=True, exist_ok=True, mode=0o700 if private else 0o777)
    mode = 0o600 if private else 0o666
    partial = Path(f"{url}.{uuid.uuid4().hex}.partial")
    try:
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
    system, path = file_system(url)
    return (
        sorted(x.rstrip("/").rpartition("/")[2] for x in system.ls(path, detail=False))
        if exists(url)
        else []
    )


def remove(url: str) -> None:
    """Delete a file or folder, if it is there."""
    system, path = file_system(url)
    with suppress(FileNotFoundError):
        system.rm(path, recursive=True)


def file_digest(url: str) -> str:
    """The SHA-256 of a file's content."""
    digest = hashlib.sha256()
    with reader(url) as stream:
        while block := stream.read(2**22):
            digest.update(block)
    return digest.hexdigest()


def digest_of(*parts: Any) -> str:
    """A short key for plain values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()[:24]


def save(url: str, value: Any) -> None:
    """Keep a value behind its own checksum."""
    data = cloudpickle.dumps(value)
    with writer(url) as stream:
        stream.write(hashlib.sha256(data).digest())
        stream.write(data)


def load(url: str, kind: type[Value]) -> Value:
    """A saved value, which must be of this kind."""
    try:
        with reader(url) as stream:
            checksum, data = stream.read(DIGEST_BYTES), stream.read()
    except FileNotFoundError:
        raise DamagedCacheError("A file of the cache is absent.") from None
    if hashlib.sha256(data).digest() != checksum:
        raise DamagedCacheError("A file of the cache is damaged.")
    value = pickle.loads(data)
    if not isinstance(value, kind):
        raise DamagedCacheError("A file of the cache is damaged.")
    return value
