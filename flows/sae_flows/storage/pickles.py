"""Values in the cache, each pickled behind a checksum, so that a damaged one is never unpickled."""

import hashlib
import io
import pickle
from typing import IO, TypeVar

import cloudpickle

from sae_flows.storage import filesystem

CHECKSUM_BYTES = hashlib.sha256().digest_size

Value = TypeVar("Value")


class DamagedCacheError(OSError):
    """A file of the cache is absent, or is not what was written."""


class _Hashing:
    """Passes bytes on to a file, and hashes them on the way."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.stream = stream
        self.digest = hashlib.sha256()

    def write(self, data: bytes | pickle.PickleBuffer) -> None:
        # An array in Fortran's order comes as a buffer that only this makes flat.
        flat = data.raw() if isinstance(data, pickle.PickleBuffer) else data
        self.digest.update(flat)
        self.stream.write(flat)


def save(url: str, value: object) -> None:
    """Keep a value. cloudpickle takes a user's own functions along.

    Here and in `load` the bytes are streamed, since they would double a large survey's memory.
    """
    with filesystem.writer(url) as stream:
        stream.write(bytes(CHECKSUM_BYTES))
        hashing = _Hashing(stream)
        cloudpickle.dump(value, hashing)
        stream.seek(0)
        stream.write(hashing.digest.digest())


def load(url: str, kind: type[Value]) -> Value:
    """A saved value, which must be of this kind."""
    try:
        with filesystem.reader(url) as source:
            # Object storage is read once: a second reading might not give the bytes that were checked.
            stream = source if filesystem.on_disk(url) else io.BytesIO(source.read())
            checksum = stream.read(CHECKSUM_BYTES)
            digest = hashlib.sha256()
            while block := stream.read(filesystem.READ_BYTES):
                digest.update(block)
            stream.seek(CHECKSUM_BYTES)
            if digest.digest() == checksum and isinstance(value := pickle.load(stream), kind):
                return value
    except FileNotFoundError:
        raise DamagedCacheError("A file of the cache is absent.") from None
    raise DamagedCacheError("A file of the cache is damaged.")
