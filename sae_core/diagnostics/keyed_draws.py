"""Random draws that belong to a census row, in whichever block it is loaded."""

from typing import Protocol, Self

import numpy as np
from scipy.special import ndtri

from sae_core.arrays import CodeArray, FloatArray, IntArray, KeyArray
from sae_core.data.census import DOMAIN, SERIAL, Rows
from sae_core.simulation.normals import mixed
from sae_core.streams import stream_key


class Randomness(Protocol):
    """The part of NumPy's generator that the laws of errors use."""

    def standard_normal(self, size: int, /) -> FloatArray: ...

    def chisquare(self, df: int, size: int, /) -> FloatArray: ...

    def standard_t(self, df: int, size: int, /) -> FloatArray: ...


def pair_keys(outer: IntArray | CodeArray, inner: IntArray | CodeArray) -> KeyArray:
    """One number for each pair of codes. They sort by the outer code, and then by the inner."""
    return outer.astype(np.uint64) << np.uint64(32) | inner.astype(np.uint64)


class KeyedDraws:
    """Each call gives a new draw for each key, which no other key has a part in.

    These are not the engine's own draws, since a validation is to find the engine's faults too.
    """

    def __init__(self, keys: KeyArray, seed: int, purpose: str) -> None:
        self._streams = mixed(mixed(keys) ^ np.uint64(stream_key(seed, purpose)))
        self._calls = 0

    @classmethod
    def of_rows(cls, rows: Rows, seed: int, purpose: str) -> Self:
        """For a block's households."""
        return cls(pair_keys(rows[DOMAIN], rows[SERIAL]), seed, purpose)

    def random(self, size: int) -> FloatArray:
        """Uniform, and never 0 or 1."""
        if size != self._streams.size:
            raise ValueError("There is one draw for each key.")
        self._calls += 1
        bits = mixed(self._streams ^ np.uint64(stream_key("call", self._calls)))
        return ((bits >> np.uint64(12)) + 0.5) / 2.0**52

    def standard_normal(self, size: int) -> FloatArray:
        """By inversion."""
        return np.asarray(ndtri(self.random(size)))

    def chisquare(self, df: int, size: int) -> FloatArray:
        """Two degrees of freedom are twice an exponential draw, and an odd one is a normal's square."""
        total = self.standard_normal(size) ** 2 if df % 2 else np.zeros(size)
        for _ in range(df // 2):
            total -= 2 * np.log(self.random(size))
        return total

    def standard_t(self, df: int, size: int) -> FloatArray:
        """By its definition."""
        return self.standard_normal(size) / np.sqrt(self.chisquare(df, size) / df)


def thinned(rows: Rows, share: float) -> IntArray:
    """A share of a block's rows, at random. They are the same in every study and replicate."""
    draws = KeyedDraws.of_rows(rows, seed=0, purpose="thinning")
    return np.flatnonzero(draws.random(rows[DOMAIN].size) < share)
