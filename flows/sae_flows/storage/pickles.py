"""Values in the cache, each pickled behind a checksum, so that a damaged one is never unpickled."""

import hashlib
import pickle
from typing import TypeVar

import cloudpickle

from sae_flows.storage import filesystem

CHECKSUM_BYTES = hashlib.sha256().digest_size

Value = TypeVar("Value")


class DamagedCacheError(OSError):
    """A file of the cache is absent, or is not what was written."""


def save(url: str, value: object) -> None:
    """Keep a value. cloudpickle takes a user's own functions along."""
    data = cloudpickle.dumps(value)
    with filesystem.writer(url) as stream:
        stream.write(hashlib.sha256(data).digest())
        stream.write(data)


def load(url: str, kind: type[Value]) -> Value:
    """A saved value, which must be of this kind."""
    try:
        with filesystem.reader(url) as stream:
            checksum = stream.read(CHECKSUM_BYTES)
            data = stream.read()
    except FileNotFoundError:
        raise DamagedCacheError("A file of the cache is absent.") from None
    if hashlib.sha256(data).digest() == checksum:
        value = pickle.loads(data)
        if isinstance(value, kind):
            return value
    raise DamagedCacheError("A file of the cache is damaged.")
