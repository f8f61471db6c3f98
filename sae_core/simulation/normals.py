"""Normal draws as a function of (key, counter), so that any draw can be made anywhere.

SplitMix64 (Steele, Lea and Flood 2014) hashes the counter to a signed 45-bit uniform, and a table
inverts the normal distribution function. The table is indexed by the leading bits of the uniform as
a float, so it is as fine in the tails as in the middle: within 2e-5, out to 7.53 deviations.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable
from scipy.special import ndtri

from sae_core.arrays import IntArray, KeyArray, SingleArray
from sae_core.compiling import kernel
from sae_core.streams import stream_key

REACH = 7.6

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)
_DROPPED_BITS = 17
f32, u64, u32 = np.float32, np.uint64, np.uint32


def _inverse_table() -> SingleArray:
    """Intercept and slope of the normal quantile on each stretch of floats from 1 to 2^44."""
    first, last = (int(f32(x).view(u32)) >> _DROPPED_BITS for x in (1, 2.0**44))
    ends = (np.arange(first, last + 2, dtype=u32) << u32(_DROPPED_BITS)).view(f32).astype(float)
    z = -ndtri(ends / 2.0**45)
    slopes = np.diff(z) / np.diff(ends)
    table = np.zeros((2, 2 ** (31 - _DROPPED_BITS), 2), dtype=f32)
    table[:, first : last + 1] = np.transpose([z[:-1] - slopes * ends[:-1], slopes])
    table[1, :, 0] *= -1
    return table.reshape(-1, 2)


_INVERSE = _inverse_table()


@register_jitable
def mixed(state: Any) -> Any:
    """SplitMix64's output function, on one key or an array of them."""
    state = (state ^ (state >> u64(30))) * _FIRST
    state = (state ^ (state >> u64(27))) * _SECOND
    return state ^ (state >> u64(31))


@register_jitable(inline="always")
def _normal(bits: Any) -> Any:
    uniform = f32((np.int64(bits) >> 19) | 1)
    stretch = u32(uniform.view(u32) >> u32(_DROPPED_BITS))
    return _INVERSE[stretch, 0] + _INVERSE[stretch, 1] * uniform


@kernel
def _fill(stream: Any, counters: Any, out: SingleArray) -> None:
    for k in range(out.size):
        out[k] = _normal(mixed(stream + u64(counters[k]) * _GOLDEN))


@kernel
def household_normals(
    draws: KeyArray, keys: KeyArray, bounds: IntArray, serials: Any, out: SingleArray
) -> None:
    """A normal per draw and row, from its domain's key and its number within the domain."""
    for draw in range(draws.size):
        start = 0
        for run in range(keys.size):
            if run + 1 == keys.size or keys[run + 1] != keys[run]:
                stop = bounds[run + 1]
                _fill(mixed(draws[draw] ^ keys[run]), serials[start:stop], out[draw, start:stop])
                start = stop


@kernel
def effect_normals(draws: KeyArray, keys: KeyArray) -> SingleArray:
    """A normal per draw and key: the counter before a domain's first household."""
    out = np.empty((draws.size, keys.size), dtype=f32)
    for draw in range(draws.size):
        for k in range(keys.size):
            out[draw, k] = _normal(mixed(mixed(draws[draw] ^ keys[k]) - _GOLDEN))
    return out


def draw_keys(count: int, *parts: object) -> KeyArray:
    """The keys of `count` simulated censuses, for such parts as (seed, purpose, replicate)."""
    return np.asarray(mixed(u64(stream_key(*parts)) + np.arange(count, dtype=u64) * _GOLDEN))


def label_keys(texts: list[str]) -> KeyArray:
    """A key per label."""
    return np.array([stream_key(text) for text in texts], dtype=u64)


def subarea_keys(areas: KeyArray, labels: KeyArray) -> KeyArray:
    """A key per pair of area and sub-area label."""
    return np.asarray(mixed(areas + mixed(labels)))
