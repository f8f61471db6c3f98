"""A block of the store: one file of plain columns, each in the narrowest type that loses nothing.

A block is loaded at every visit, so nothing in it has to be decoded, and its checksums are cheap.
"""

import hashlib
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sae_core.data.census import Rows
from sae_flows.storage import filesystem
from sae_flows.storage.pickles import DamagedCacheError

INTEGERS = (np.int8, np.int16, np.int32)
# A few values are tried first, since most columns that do not fit a type show it at once.
TRIED_FIRST = 64


def narrowed(values: NDArray[Any]) -> NDArray[Any]:
    """The same numbers in the fewest bytes. The type depends on the numbers alone."""
    if values.dtype == np.uint64 or not values.size:
        return values
    is_float = values.dtype.kind == "f"
    if not is_float or _survive(values[:TRIED_FIRST], np.int32) is not None:
        low, high = values.min(), values.max()
        for kind in INTEGERS:
            if np.iinfo(kind).min <= low and high <= np.iinfo(kind).max:
                whole = _survive(values, kind) if is_float else values.astype(kind, copy=False)
                if whole is not None:
                    return whole
                break
    if is_float and _survive(values[:TRIED_FIRST], np.float32) is not None:
        single = _survive(values, np.float32)
        return values if single is None else single
    return values


def _survive(floats: NDArray[Any], kind: DTypeLike) -> NDArray[Any] | None:
    """The floats in another type, if they come back bit for bit, as -0.0 does from no integer."""
    with np.errstate(all="ignore"):
        narrow = floats.astype(kind, copy=False)
    bits = f"u{floats.itemsize}"
    is_same = np.array_equal(narrow.astype(floats.dtype, copy=False).view(bits), floats.view(bits))
    return narrow if is_same else None


@dataclass(frozen=True)
class StoredColumn:
    """A field's bytes within its block's file, their CRC-32, and its types there and in memory."""

    start: int
    stop: int
    checksum: int
    stored_as: str
    loaded_as: str


@dataclass(frozen=True)
class StoredPart:
    """A block of the store.

    Attributes:
        url: The file.
        columns: By field.
        rows_digest: A hash of the rows alone, which goes into the key of a run's checkpoints.
    """

    url: str
    columns: dict[str, StoredColumn]
    rows_digest: str

    @classmethod
    def write(cls, url: str, rows: Rows, types: Mapping[str, DTypeLike]) -> "StoredPart":
        """Store rows, which are to be loaded in these types."""
        digest, columns, start = hashlib.sha256(), {}, 0
        with filesystem.writer(url) as stream:
            for name, kind in types.items():
                values = np.ascontiguousarray(narrowed(rows[name]))
                stream.write(values.data)
                digest.update(values.dtype.str.encode())
                digest.update(values.data)
                columns[name] = StoredColumn(
                    start=start,
                    stop=start + values.nbytes,
                    checksum=zlib.crc32(values.data),
                    stored_as=values.dtype.str,
                    loaded_as=np.dtype(kind).str,
                )
                start += values.nbytes
        return cls(url=url, columns=columns, rows_digest=digest.hexdigest())

    def load(self, fields: Iterable[str] | None = None) -> Rows:
        """These fields, or all, as arrays."""
        # The copy is also what makes them writable, as the compiled kernels need them.
        return {
            name: values.astype(self.columns[name].loaded_as)
            for name, values in self._stored(self.columns if fields is None else fields).items()
        }

    def is_intact(self) -> bool:
        """Whether the file is there, and holds what was written."""
        try:
            self._stored(self.columns)
        except (FileNotFoundError, DamagedCacheError):
            return False
        return True

    def _stored(self, fields: Iterable[str]) -> Rows:
        columns = {name: self.columns[name] for name in fields}
        if not columns:
            return {}
        # One request, since object storage takes longer to answer than to send a few columns more.
        first = min(column.start for column in columns.values())
        last = max(column.stop for column in columns.values())
        content = memoryview(filesystem.read_range(self.url, first, last))
        rows = {}
        for name, column in columns.items():
            data = content[column.start - first : column.stop - first]
            if zlib.crc32(data) != column.checksum:
                raise DamagedCacheError("A block of the census is damaged in the cache. Run again.")
            rows[name] = np.frombuffer(data, column.stored_as)
        return rows
