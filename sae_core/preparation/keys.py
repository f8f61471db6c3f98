"""The rule for labels, for more rows than Python could look at one by one.

`data/labels.py` states the rule. Here keys are hashed, numbered and sorted by it, a column at a time.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sae_core.arrays import CodeArray, IntArray, KeyArray
from sae_core.compiling import kernel
from sae_core.data.labels import common_spellings, label_key
from sae_core.preparation.frames import Column

# So many that one of them fits a worker, in the largest census.
BUCKETS = 256
# Every whole number of so many digits fits 64 bits, and so does the distance between two.
_MOST_DIGITS = 18
# Texts that may differ from their key: numerals, and those with a space or beyond ASCII.
_MAY_BE_SPELT_OTHERWISE = r"[^!-~]|^[-+]?[0-9.]+$"


def key_texts(texts: pa.Array) -> pa.Array:
    """The `label_key` of each text."""
    is_digits = pc.and_(pc.ascii_is_decimal(texts), pc.less_equal(pc.binary_length(texts), 30))
    without_zeros = pc.ascii_lpad(pc.ascii_ltrim(texts, "0"), 1, "0")
    keys = pc.if_else(is_digits, without_zeros, texts)
    is_odd = pc.and_not(pc.match_substring_regex(texts, _MAY_BE_SPELT_OTHERWISE), is_digits)
    odd = texts.filter(is_odd).to_pylist()
    if not odd:
        return keys
    return pc.replace_with_mask(keys, is_odd, pa.array(map(label_key, odd), pa.string()))


@dataclass(frozen=True)
class _TextKeys:
    """The keys of a column's distinct texts: each is a whole number, or else a text.

    Attributes:
        positions: Each row's place among the others' entries, or -1.
        spellings: The texts as the column has them.
        numbers: 0 where the key is a text.
        texts: Empty where the key is a number.
    """

    positions: CodeArray
    spellings: pa.Array
    numbers: IntArray
    texts: pa.Array

    @classmethod
    def of(cls, column: Column) -> "_TextKeys":
        positions, spellings = column.distinct()
        keys = spellings
        is_short = pc.less_equal(pc.binary_length(keys), _MOST_DIGITS)
        is_number = pc.and_(pc.ascii_is_decimal(keys), is_short)
        if is_number.false_count:
            keys = key_texts(spellings)
            is_number = pc.match_substring_regex(keys, f"^-?[0-9]{{1,{_MOST_DIGITS}}}$")
        return cls(
            positions=positions,
            spellings=spellings,
            numbers=pc.if_else(is_number, keys, "0").cast(pa.int64()).to_numpy(),
            texts=pc.if_else(is_number, "", keys),
        )

    def ranks(self) -> IntArray:
        """Of each distinct text: numbers first, by their value. Twins have one rank."""
        ranks = np.unique(self.numbers, return_inverse=True)[1]
        is_text = np.asarray(pc.not_equal(self.texts, ""))
        if not is_text.any():
            return ranks
        of_texts = pc.rank(self.texts, tiebreaker="dense").to_numpy().astype(np.int64)
        return np.where(is_text, ranks.max() + of_texts, ranks)


def _whole_numbers(column: Column) -> IntArray | None:
    """A column of numbers as keys, 0 where missing; None unless all are whole and not too long."""
    if column.is_text:
        return None
    if column.is_whole:
        cells = (
            column.cells.cast(pa.int8()) if pa.types.is_boolean(column.cells.type) else column.cells
        )
        values = (cells.fill_null(0) if cells.null_count else cells).to_numpy()
    else:
        values = np.where(column.missing(), 0, column.floats())
        if (values != np.trunc(values)).any():
            return None
    if max(-values.min(initial=0).item(), values.max(initial=0).item()) >= 10**_MOST_DIGITS:
        return None
    return np.asarray(values, dtype=np.int64)


@kernel
def _hash_texts(offsets: CodeArray, characters: NDArray[np.uint8], hashes: KeyArray) -> None:
    """FNV-1a, for the texts that are not empty."""
    for k in range(hashes.size):
        if offsets[k + 1] > offsets[k]:
            value = np.uint64(0xCBF29CE484222325)
            for at in range(offsets[k], offsets[k + 1]):
                value = (value ^ np.uint64(characters[at])) * np.uint64(0x100000001B3)
            hashes[k] = value


def _hashes(column: Column) -> KeyArray:
    if (numbers := _whole_numbers(column)) is not None:
        return numbers.view(np.uint64)
    keys = _TextKeys.of(column)
    # A missing value has the position -1, and so takes the last entry.
    hashes = np.append(keys.numbers, 0).view(np.uint64)
    _, offsets, characters = keys.texts.buffers()
    if characters is not None and characters.size:
        starts = np.frombuffer(offsets, np.int32, len(keys.texts) + 1, 4 * keys.texts.offset)
        _hash_texts(starts, np.frombuffer(characters, np.uint8), hashes[:-1])
    return hashes[keys.positions]


def buckets(columns: Sequence[Column]) -> NDArray[np.uint8]:
    """Each row's bucket: the same for equal keys, in any process and any type."""
    mixed = np.zeros(len(columns[0]), dtype=np.uint64)
    for column in columns:
        mixed ^= _hashes(column)
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    return (mixed >> np.uint64(56)).astype(np.uint8)


@dataclass(frozen=True)
class Ranks:
    """A number for each row's key, in the keys' order. They may have gaps.

    `by_key` is the same for twins, such as '7' and '007'; `by_spelling` tells those apart. It is None
    if there are none. What a missing key gets has no meaning.
    """

    by_key: IntArray
    by_spelling: IntArray | None

    @classmethod
    def of(cls, columns: Sequence[Column]) -> "Ranks":
        """Of the keys that these columns make together."""
        parts = [cls._of_column(column) for column in columns]
        by_key = _packed([part.by_key for part in parts])
        spellings = [part.by_spelling for part in parts if part.by_spelling is not None]
        return cls(by_key, _packed([by_key, *spellings]) if spellings else None)

    @classmethod
    def _of_column(cls, column: Column) -> "Ranks":
        if (numbers := _whole_numbers(column)) is not None:
            return cls(numbers - (numbers.min() if numbers.size else 0), None)
        keys = _TextKeys.of(column)
        ranks = keys.ranks()
        by_key = np.append(ranks, 0)[keys.positions]
        if np.bincount(ranks).max(initial=0) < 2:
            return cls(by_key, None)
        spellings = pc.rank(keys.spellings).to_numpy().astype(np.int64)
        return cls(by_key, np.append(spellings, 0)[keys.positions])

    @property
    def exact(self) -> IntArray:
        """Ranks that differ wherever the spelling does."""
        return self.by_key if self.by_spelling is None else self.by_spelling


def _packed(ranks: Sequence[IntArray]) -> IntArray:
    """Several ranks as the digits of one number."""
    joint = ranks[0]
    for more in ranks[1:]:
        if (int(joint.max(initial=0)) + 1) * (int(more.max(initial=0)) + 1) >= 2**63:
            joint, more = (np.unique(x, return_inverse=True)[1] for x in (joint, more))
        joint = joint * (int(more.max(initial=0)) + 1) + more
    return joint


def respelt(column: Column, files: IntArray) -> Column:
    """One spelling for a label that files spell differently. `files` numbers each row's."""
    if not column.is_text:
        return column
    keys = _TextKeys.of(column)
    ranks = keys.ranks()
    is_twin = np.append(np.bincount(ranks)[ranks] > 1, False)
    if not is_twin.any():
        return column
    spellings = keys.spellings.to_pylist()
    of_twins = is_twin[keys.positions]
    positions, files = keys.positions[of_twins], files[of_twins]
    best = common_spellings(
        [[spellings[k] for k in np.unique(positions[files == file])] for file in np.unique(files)]
    )
    texts = pa.array([best.get(text, text) for text in spellings], pa.string())
    return Column(Column.of_texts(keys.positions, texts).cells, column.value_labels)


@kernel
def _number_keys(keys: IntArray, bits: int, numbers: IntArray, firsts: IntArray) -> int:
    """Open addressing in 2**bits slots; it takes half the time of pandas' or Arrow's own."""
    slots = np.full(1 << bits, -1, dtype=np.int32)
    known = np.empty(keys.size, dtype=np.int64)
    count = 0
    for row in range(keys.size):
        key = keys[row]
        slot = np.int64((np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(64 - bits))
        while slots[slot] >= 0 and known[slots[slot]] != key:
            slot = (slot + 1) & (slots.size - 1)
        if slots[slot] < 0:
            slots[slot], known[count], firsts[count] = count, key, row
            count += 1
        numbers[row] = slots[slot]
    return count


def numbered_as_met(ranks: IntArray) -> tuple[IntArray, IntArray]:
    """Each row's number among the distinct ranks, in the order they are met; and each one's first row."""
    numbers, firsts = np.empty((2, ranks.size), dtype=np.int64)
    count = _number_keys(ranks, (3 * ranks.size // 2 + 1).bit_length(), numbers, firsts)
    return numbers, firsts[:count]
