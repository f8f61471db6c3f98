"""Random streams keyed by what they are for, never by position or worker."""

import hashlib

import numpy as np


def stream_key(*parts: object) -> int:
    """A 64-bit key for such parts as (seed, purpose, replicate, label), alike on every machine."""
    text = "\x1f".join(str(part) for part in parts)
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def generator(seed: int, purpose: str, *parts: object) -> np.random.Generator:
    """A NumPy generator of its own for this seed, purpose and replicate."""
    return np.random.default_rng(stream_key(seed, purpose, *parts))
