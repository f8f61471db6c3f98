"""The bytes of an R file, unpacked, as the integers and strings that they stand for."""

import re
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sae_core.compiling import kernel
from sae_core.files.paths import PACKED_STARTS, UNPACKERS, Location

# Each column that is being read holds a block.
BLOCK_BYTES = 2**18
# The type in the last byte of a string's flags.
STRING_TYPE = 9
MISSING_LENGTH = -1

# A string's mark is the third byte of its flags. One without these bits is in R's native encoding.
LATIN1_MARK = 0x40
UTF8_MARK = 0x80

_INTEGER = struct.Struct(">i")
_STRING_HEAD_BYTES = 8

ReadBytes: TypeAlias = Callable[[int], bytes]


@contextmanager
def unpacked(location: Location) -> Iterator[ReadBytes]:
    """R packs a file without saying so in its name, so the first bytes have to tell."""
    with location.open() as stream:
        head = stream.read(16)
    ending = next((x for x, start in PACKED_STARTS.items() if re.match(start, head)), None)
    with location.open() as stream:
        if ending is None:
            yield stream.read
            return
        with UNPACKERS[ending](stream) as inner:  # type: ignore[arg-type]
            yield inner.read


def marked_strings(texts: pa.Array, marks: NDArray[np.uint8]) -> pa.StructArray:
    """Strings that are not yet decoded: the bytes of each, and its mark."""
    return pa.StructArray.from_arrays([texts, pa.array(marks)], names=["bytes", "mark"])


@kernel
def _gather_strings(
    data: NDArray[np.uint8],
    text: NDArray[np.uint8],
    offsets: NDArray[np.int32],
    marks: NDArray[np.uint8],
    present: NDArray[np.bool_],
) -> tuple[int, int]:
    """Lay out as Arrow does the strings that lie whole in `data`, as many as `marks` has room for.

    Gives their number, and the bytes that they took. It stops before anything that is no string.
    """
    at = 0
    count = 0
    offsets[0] = 0
    while count < marks.size and at + _STRING_HEAD_BYTES <= data.size:
        length = 0
        for k in range(at + 4, at + _STRING_HEAD_BYTES):
            length = length * 256 + int(data[k])
        present[count] = length != 0xFFFFFFFF
        if not present[count]:
            length = 0
        start = at + _STRING_HEAD_BYTES
        if data[at + 3] != STRING_TYPE or start + length > data.size:
            break
        for k in range(length):
            text[offsets[count] + k] = data[start + k]
        marks[count] = data[at + 2]
        offsets[count + 1] = offsets[count] + length
        count += 1
        at = start + length
    return count, at


class Cursor:
    """Reads forward only, which is all that a packed file allows. Bad bytes raise `ValueError`."""

    def __init__(self, read: ReadBytes) -> None:
        self._read = read
        self._block = b""
        self._at = 0
        self._before = 0

    @property
    def position(self) -> int:
        """How many bytes have been passed."""
        return self._before + self._at

    def _hold(self, count: int) -> None:
        """Have so many bytes ahead. A damaged length meets the file's end before it fills memory."""
        parts = [self._block[self._at :]]
        held = len(parts[0])
        while held < count:
            parts.append(self._read(BLOCK_BYTES))
            if not parts[-1]:
                raise EOFError
            held += len(parts[-1])
        self._before += self._at
        self._block = b"".join(parts)
        self._at = 0

    def at_end(self) -> bool:
        """Whether nothing follows. Only there does an unpacker compare its checksum."""
        return self._at == len(self._block) and not self._read(1)

    def take(self, count: int) -> bytes:
        """The next bytes."""
        if count < 0:
            raise ValueError("a negative length")
        if self._at + count > len(self._block):
            self._hold(count)
        self._at += count
        return self._block[self._at - count : self._at]

    def blocks(self, count: int) -> Iterator[bytes]:
        """The next bytes, a few at a time."""
        for done in range(0, count, BLOCK_BYTES):
            yield self.take(min(BLOCK_BYTES, count - done))

    def skip(self, count: int) -> None:
        """Pass over bytes."""
        for _ in self.blocks(count):
            pass

    def integer(self) -> int:
        """A signed one of 32 bits."""
        number: int = _INTEGER.unpack(self.take(4))[0]
        return number

    def string(self) -> tuple[bytes | None, int]:
        """One string's bytes, or None for NA; and its mark."""
        _, _, mark, kind = self.take(4)
        if kind != STRING_TYPE:
            raise ValueError("no string")
        length = self.integer()
        return (None if length == MISSING_LENGTH else self.take(length)), mark

    def strings(self, count: int) -> Iterator[pa.StructArray]:
        """So many `marked_strings`, in runs of any length."""
        while count:
            run = self._strings_in_block(count)
            if not len(run):
                # The next one reaches into another block, or is damaged.
                text, mark = self.string()
                run = marked_strings(pa.array([text], pa.binary()), np.array([mark], np.uint8))
            count -= len(run)
            yield run

    def _strings_in_block(self, most: int) -> pa.StructArray:
        data = np.frombuffer(self._block, np.uint8, offset=self._at)
        room = min(most, data.size // _STRING_HEAD_BYTES)
        text = np.empty(data.size, np.uint8)
        offsets = np.empty(room + 1, np.int32)
        marks = np.empty(room, np.uint8)
        present = np.empty(room, np.bool_)
        count, used = _gather_strings(data, text, offsets, marks, present)
        self._at += used
        buffers = [
            pa.py_buffer(np.packbits(present[:count], bitorder="little")),
            pa.py_buffer(offsets),
            pa.py_buffer(text[: offsets[count]].copy()),
        ]
        return marked_strings(pa.Array.from_buffers(pa.binary(), count, buffers), marks[:count])
