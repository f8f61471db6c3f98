"""Normal draws as a function of (key, counter), so that any draw can be made anywhere.

SplitMix64 (Steele, Lea and Flood 2014) hashes the counter to a signed 45-bit uniform, and a table
inverts the normal distribution function. The table is indexed by the leading bits of the uniform as
a float, so it is as fine in the tails as in the middle: within 2e-5, out to 7.53 deviations.
"""

from typing import TypeVar

import numpy as np
from numba.extending import register_jitable
from scipy.special import ndtri

from sae_core.arrays import CodeArray, IntArray, KeyArray, SingleArray
from sae_core.compiling import kernel
from sae_core.simulation.lattice import STRIP
from sae_core.streams import stream_key

# No draw is larger.
REACH = 7.6

# SplitMix64's constants: the stride between states, and the two multipliers of its output function.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)
# This leaves a float32 its sign, its exponent and 6 bits: 64 stretches to each doubling.
_DROPPED_BITS = 17
_SIGN = np.uint64(1 << 63)
# The bits of the float 2^52 + 1, and what the uniform 0 would be once it is written into them.
_ODD_ABOVE_2_52 = np.uint64(0x4330000000000001)
_ZERO_AT = 2.0**52 + 2.0**44

Keys = TypeVar("Keys", np.uint64, KeyArray)


def _stretch_of(value: float) -> int:
    return int(np.float32(value).view(np.uint32)) >> _DROPPED_BITS


def _inverse_table() -> KeyArray:
    """Intercept and slope of the normal quantile on each stretch of floats from 1 to 2^44.

    They are two float32, held as one number so that one load reads both.
    """
    first = _stretch_of(1)
    last = _stretch_of(2.0**44)
    end_bits = np.arange(first, last + 2, dtype=np.uint32) << np.uint32(_DROPPED_BITS)
    ends = end_bits.view(np.float32).astype(float)
    # A uniform's size is the chance of the tail beyond the draw, and its sign says which tail.
    quantiles = -ndtri(ends / 2.0**45)
    slopes = np.diff(quantiles) / np.diff(ends)
    table = np.zeros((2, 2 ** (31 - _DROPPED_BITS), 2), dtype=np.float32)
    table[:, first : last + 1] = np.transpose([quantiles[:-1] - slopes * ends[:-1], slopes])
    # The sign bit leads the index, so the second half serves the negative uniforms.
    table[1, :, 0] *= -1
    return table.view(np.uint64).ravel()


_INVERSE = _inverse_table()


@register_jitable
def mixed(state: Keys) -> Keys:
    """SplitMix64's output function, on one key or an array of them."""
    state = (state ^ (state >> np.uint64(30))) * _FIRST
    state = (state ^ (state >> np.uint64(27))) * _SECOND
    return state ^ (state >> np.uint64(31))


@register_jitable(inline="always")
def _uniform(bits: np.uint64) -> np.float32:
    """The leading 45 bits as a signed number, made odd: so it is never 0, and both signs match.

    Most processors have no vector instruction that turns 64-bit integers into floats. But the bits
    can be written into the fraction of 2^52, which is then taken away again.
    """
    above_lowest = (bits ^ _SIGN) >> np.uint64(19)
    return np.float32(np.uint64(above_lowest | _ODD_ABOVE_2_52).view(np.float64) - _ZERO_AT)


@kernel
def _invert(values: SingleArray, stretches: KeyArray) -> None:
    """Turn uniforms into normals, in place. `stretches` is working space, at least as long.

    The table is read in a loop of its own, so that the arithmetic can use vector instructions.
    """
    bits = values.view(np.uint32)
    for k in range(values.size):
        stretches[k] = _INVERSE[bits[k] >> np.uint32(_DROPPED_BITS)]
    lines = stretches.view(np.float32)
    for k in range(values.size):
        values[k] = lines[2 * k] + lines[2 * k + 1] * values[k]


@kernel
def _fill(stream: np.uint64, counters: CodeArray, out: SingleArray) -> None:
    for k in range(out.size):
        out[k] = _uniform(mixed(stream + np.uint64(np.uint32(counters[k])) * _GOLDEN))


@kernel
def household_normals(
    draws: KeyArray, keys: KeyArray, bounds: IntArray, serials: CodeArray, out: SingleArray
) -> None:
    """A normal per draw and row, from its domain's key and its number within the domain.

    `keys` and `bounds` are by run.
    """
    stretches = np.empty(STRIP, dtype=np.uint64)
    for draw in range(draws.size):
        start = 0
        for run in range(keys.size):
            # A domain's runs are filled together: a long loop is faster than many short ones.
            if run + 1 == keys.size or keys[run + 1] != keys[run]:
                stream = mixed(draws[draw] ^ keys[run])
                stop = bounds[run + 1]
                for low in range(start, stop, STRIP):
                    high = min(low + STRIP, stop)
                    _fill(stream, serials[low:high], out[draw, low:high])
                    _invert(out[draw, low:high], stretches)
                start = stop


@kernel
def effect_normals(draws: KeyArray, keys: KeyArray) -> SingleArray:
    """A normal per draw and key: the counter before a domain's first household."""
    out = np.empty((draws.size, keys.size), dtype=np.float32)
    stretches = np.empty(keys.size, dtype=np.uint64)
    for draw in range(draws.size):
        for k in range(keys.size):
            out[draw, k] = _uniform(mixed(mixed(draws[draw] ^ keys[k]) - _GOLDEN))
        _invert(out[draw], stretches)
    return out


def draw_keys(count: int, *parts: object) -> KeyArray:
    """The keys of `count` simulated censuses, for such parts as (seed, purpose, replicate)."""
    states: KeyArray = np.arange(count, dtype=np.uint64) * _GOLDEN + np.uint64(stream_key(*parts))
    return mixed(states)


def label_keys(texts: list[str]) -> KeyArray:
    """A key per label."""
    return np.array([stream_key(text) for text in texts], dtype=np.uint64)


def subarea_keys(areas: KeyArray, labels: KeyArray) -> KeyArray:
    """A key per pair of area and sub-area label."""
    return mixed(areas + mixed(labels))
