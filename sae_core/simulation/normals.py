"""Normal draws as a function of (key, counter), so that any draw can be made anywhere.

SplitMix64 (Steele, Lea and Flood 2014) hashes the counter to a signed 45-bit uniform, and a table
inverts the normal distribution function. The table is indexed by the leading bits of the uniform as
a float, so it is as fine in the tails as in the middle: within 2e-5, out to 7.53 deviations.
"""

from typing import NamedTuple, TypeVar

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
# A uniform takes the leading 45 bits of a hash.
_SPARE_BITS = 19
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


@register_jitable(forceinline=True)
def _uniform(bits: np.uint64) -> np.float32:
    """The leading 45 bits as a signed number, made odd: so it is never 0, and both signs match.

    Most processors have no vector instruction that turns 64-bit integers into floats. But the bits
    can be written into the fraction of 2^52, which is then taken away again.
    """
    above_lowest = (bits ^ _SIGN) >> np.uint64(_SPARE_BITS)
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


class Balance(NamedTuple):
    """Censuses whose draws are balanced: a lattice rule, shifted at random (Cranley and Patterson).

    A household's uniform draws lie on a circle. The first is its keyed one, and each further census
    moves it on by the household's own stride, until it has been once in each of L equal arcs. So
    every census alone is an ordinary one, and their mean has no bias; but a household cannot be
    lucky throughout, which is most of the noise of independent censuses. Effects go likewise.

    Attributes:
        key: The key from which all these censuses start.
        strides: The multiples of one arc that visit every arc. Households take different ones, or
            two of them would keep their distance.
        first: The number of the first census that is asked for.
    """

    key: np.uint64
    strides: KeyArray
    first: int

    @classmethod
    def of(cls, keys: KeyArray) -> "Balance":
        """For as many censuses as there are keys."""
        arcs = np.arange(1, keys.size + 1)
        arc = np.uint64((2**64 - 1) // keys.size)
        strides = arcs[np.gcd(arcs, keys.size) == 1].astype(np.uint64) * arc
        return cls(key=keys[0], strides=strides, first=0)


INDEPENDENT = Balance(key=np.uint64(0), strides=np.empty(0, dtype=np.uint64), first=0)


@register_jitable(forceinline=True)
def _moved_on(bits: np.uint64, strides: KeyArray, number: int) -> np.uint64:
    """The bits in census `number`. Those that a uniform does not use choose the stride."""
    spare = bits & np.uint64(2**_SPARE_BITS - 1)
    stride = strides[(spare * np.uint64(strides.size)) >> np.uint64(_SPARE_BITS)]
    return bits + stride * np.uint64(number)


@register_jitable(forceinline=True)
def _household_bits(stream: np.uint64, serial: np.int32) -> np.uint64:
    return mixed(stream + np.uint64(np.uint32(serial)) * _GOLDEN)


@kernel
def _household_normals(
    draws: KeyArray,
    keys: KeyArray,
    bounds: IntArray,
    serials: CodeArray,
    balance: Balance,
    out: SingleArray,
) -> None:
    strides = balance.strides
    space = np.empty(STRIP, dtype=np.uint64)
    for draw in range(draws.size):
        start = 0
        for run in range(keys.size):
            # A domain's runs are filled together: a long loop is faster than many short ones.
            if run + 1 < keys.size and keys[run + 1] == keys[run]:
                continue
            stream = mixed((balance.key if strides.size else draws[draw]) ^ keys[run])
            for low in range(start, bounds[run + 1], STRIP):
                counters = serials[low : min(low + STRIP, bounds[run + 1])]
                strip = out[draw, low : low + counters.size]
                if strides.size:
                    for k in range(strip.size):
                        space[k] = _household_bits(stream, counters[k])
                    for k in range(strip.size):
                        strip[k] = _uniform(_moved_on(space[k], strides, balance.first + draw))
                else:
                    for k in range(strip.size):
                        strip[k] = _uniform(_household_bits(stream, counters[k]))
                _invert(strip, space)
            start = bounds[run + 1]


def household_normals(
    draws: KeyArray,
    keys: KeyArray,
    bounds: IntArray,
    serials: CodeArray,
    out: SingleArray,
    balance: Balance = INDEPENDENT,
) -> None:
    """A normal per draw and row, from its domain's key and its number within the domain.

    `keys` and `bounds` are by run.
    """
    _household_normals(draws, keys, bounds, serials, balance, out)


@kernel
def _effect_normals(draws: KeyArray, keys: KeyArray, balance: Balance, out: SingleArray) -> None:
    strides = balance.strides
    space = np.empty(keys.size, dtype=np.uint64)
    for draw in range(draws.size):
        for k in range(keys.size):
            bits = mixed(mixed((balance.key if strides.size else draws[draw]) ^ keys[k]) - _GOLDEN)
            if strides.size:
                bits = _moved_on(bits, strides, balance.first + draw)
            out[draw, k] = _uniform(bits)
        _invert(out[draw], space)


def effect_normals(draws: KeyArray, keys: KeyArray, balance: Balance = INDEPENDENT) -> SingleArray:
    """A normal per draw and key: the counter before a domain's first household."""
    out = np.empty((draws.size, keys.size), dtype=np.float32)
    _effect_normals(draws, keys, balance, out)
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
