"""Moving census rows into blocks through the cache, so that no process holds them all.

A spill holds its rows as records, in the order of the blocks that they are bound for. So a block
finds its share of each spill in one range of bytes.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sae_core.arrays import IntArray, stable_order
from sae_core.data.census import Part, Router, Rows, in_block_order, joined
from sae_core.parallel import spread
from sae_flows.dask.blocks import StoredPart, narrowed
from sae_flows.dask.receipts import WrittenFile
from sae_flows.storage import filesystem
from sae_flows.storage.pickles import DamagedCacheError

# The records of so many rows stay in the processor's cache while their fields are filled in.
SLICE_ROWS = 16_384

Records = NDArray[np.void]


def records_of(chunks: Sequence[Rows]) -> Records:
    """The chunks' rows, one after another, in types that hold them all."""
    record = np.dtype(
        [(name, np.result_type(*(rows[name].dtype for rows in chunks))) for name in chunks[0]]
    )
    sizes = [len(next(iter(rows.values()))) for rows in chunks]
    records = np.empty(sum(sizes), record)
    for rows, own in zip(chunks, np.split(records, np.cumsum(sizes)), strict=False):
        for start in range(0, own.size, SLICE_ROWS):
            part = own[start : start + SLICE_ROWS]
            for name, values in rows.items():
                part[name] = values[start : start + SLICE_ROWS]
    return records


def columns_of(records: Records) -> Rows:
    """Each field as an array of its own."""
    rows = {name: np.empty(records.size, records.dtype[name]) for name in records.dtype.names or ()}
    for start in range(0, records.size, SLICE_ROWS):
        part = records[start : start + SLICE_ROWS]
        for name, values in rows.items():
            values[start : start + SLICE_ROWS] = part[name]
    return rows


def as_bytes(records: Records) -> Records:
    """A view without fields, which NumPy copies whole and not field by field."""
    return records.view(f"V{records.itemsize}")


@dataclass(frozen=True)
class Spill:
    """A file of rows on their way."""

    file: WrittenFile
    record: np.dtype[np.void]

    @classmethod
    def write(cls, url: str, records: Records, order: IntArray) -> "Spill":
        """Write the records that `order` picks."""
        content = as_bytes(records).take(order).view(np.uint8)
        return cls(WrittenFile.of(url, content.data), records.dtype)

    def read(self, start: int, stop: int) -> Records:
        """A range of its rows, which cannot be written to."""
        size = self.record.itemsize
        content = filesystem.read_range(self.file.url, start * size, stop * size)
        if len(content) != (stop - start) * size:
            raise DamagedCacheError("A file of the cache is cut short. Run again.")
        return np.frombuffer(content, self.record)


def block_url(folder: str, number: int) -> str:
    """The file of a folder's block."""
    return f"{folder}/block-{number:06d}"


@dataclass(frozen=True)
class _Routed:
    """A spill, the rows that it has for each new block, and the types that they were loaded in."""

    spill: Spill
    sizes: IntArray
    types: dict[str, str]


def _reroute(task: tuple[str, Part], router: Router) -> _Routed | None:
    url, part = task
    rows = part.load()
    destinations = router(rows)
    chosen = np.concatenate([np.flatnonzero(blocks >= 0) for blocks in destinations])
    if not chosen.size:
        return None
    blocks = np.concatenate([blocks[blocks >= 0] for blocks in destinations])
    records = records_of([{name: narrowed(values) for name, values in rows.items()}])
    return _Routed(
        spill=Spill.write(url, records, chosen[stable_order(blocks)]),
        sizes=np.bincount(blocks),
        types={name: values.dtype.str for name, values in rows.items()},
    )


@dataclass(frozen=True)
class _Share:
    """A block's rows in one spill."""

    spill: Spill
    start: int
    stop: int


def _pool(block: tuple[str, Iterable[_Share]], types: Mapping[str, str]) -> StoredPart:
    url, shares = block
    rows = joined([columns_of(share.spill.read(share.start, share.stop)) for share in shares])
    return StoredPart.write(url, in_block_order(rows), types)


@dataclass(frozen=True)
class Shelf:
    """Where copies of rows are put."""

    folder: str

    def regroup(self, parts: Sequence[Part], router: Router, count: int) -> Sequence[Part]:
        """Copy rows to `count` new blocks."""
        tasks = [(f"{self.folder}/spill/{number}", part) for number, part in enumerate(parts)]
        shares: list[list[_Share]] = [[] for _ in range(count)]
        types: dict[str, str] = {}
        for routed in filter(None, spread(_reroute, tasks, router, "regroup")):
            types, stops = routed.types, np.cumsum(routed.sizes).tolist()
            for block in np.flatnonzero(routed.sizes).tolist():
                start = stops[block] - int(routed.sizes[block])
                shares[block].append(_Share(routed.spill, start, stops[block]))
        wanted = [(block_url(self.folder, number), own) for number, own in enumerate(shares)]
        blocks = list(spread(_pool, wanted, types, "compact"))
        filesystem.remove(f"{self.folder}/spill")
        return blocks
