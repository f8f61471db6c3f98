"""Moving census rows into blocks through the cache, so that no process holds them all."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sae_core.arrays import IntArray
from sae_core.data.census import DOMAIN, Part, Router, Rows, in_block_order, joined, routed
from sae_core.parallel import spread
from sae_flows.storage import filesystem

# A spill file, and the block of each of its batches.
Spill = tuple[str, list[int]]


def _arrays(batch: pa.RecordBatch | pa.Table) -> Rows:
    return {
        name: np.require(batch[name].to_numpy(), requirements="W") for name in batch.schema.names
    }


def write_batches(url: str, batches: Sequence[Rows]) -> None:
    """Write sets of rows that can be read apart."""
    schema = pa.record_batch(batches[0]).schema
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with filesystem.writer(url) as stream, pa.ipc.new_file(stream, schema, options=options) as file:
        for rows in batches:
            file.write_batch(pa.record_batch(rows, schema=schema))


def read_batch(url: str, number: int = 0) -> Rows:
    """One set of rows of a file."""
    with filesystem.reader(url) as stream:
        options = pa.ipc.IpcReadOptions(use_threads=False)
        return _arrays(pa.ipc.open_file(stream, options=options).get_batch(number))


def spill(url: str, rows: Rows, destinations: Sequence[IntArray]) -> Spill:
    """Write rows in a batch per block that they are bound for."""
    bound = list(routed(rows, destinations))
    if bound:
        write_batches(url, [part for _, part in bound])
    return url, [block for block, _ in bound]


@dataclass(frozen=True)
class StoredPart:
    """A block of the store: one Parquet file. `content` is a hash of its rows, `stored` of the file."""

    url: str
    content: str
    stored: str

    def load(self, fields: Iterable[str] | None = None) -> Rows:
        """These fields, or all, as arrays."""
        with filesystem.reader(self.url) as stream:
            file = pq.ParquetFile(stream, page_checksum_verification=True)
            return _arrays(file.read(None if fields is None else list(fields), use_threads=False))


def _compact(block: tuple[str, list[tuple[str, int]]], _: None) -> StoredPart:
    url, batches = block
    rows = in_block_order(joined([read_batch(*batch) for batch in batches]))
    content = hashlib.sha256()
    for name in sorted(rows):
        content.update(rows[name].data)
    with filesystem.writer(url) as stream:
        options = {"use_dictionary": [DOMAIN], "compression": "lz4", "write_page_checksum": True}
        pq.write_table(pa.table(rows), stream, write_statistics=False, **options)
    return StoredPart(url, content.hexdigest(), filesystem.file_digest(url))


def compact(spills: Iterable[Spill], count: int, folder: str) -> list[StoredPart]:
    """Gather each block's batches into its file."""
    batches: list[list[tuple[str, int]]] = [[] for _ in range(count)]
    for url, blocks in spills:
        for number, block in enumerate(blocks):
            batches[block].append((url, number))
    blocks_to_write = [(f"{folder}/block-{k:06d}.parquet", x) for k, x in enumerate(batches)]
    return list(spread(_compact, blocks_to_write, None, "compact"))


def _reroute(item: tuple[str, Part], router: Router) -> Spill:
    rows = item[1].load()
    return spill(item[0], rows, router(rows))


@dataclass(frozen=True)
class Shelf:
    """Where copies of rows are put."""

    folder: str

    def regroup(self, parts: Sequence[Part], router: Router, count: int) -> Sequence[Part]:
        """Copy rows to `count` new blocks."""
        items = [(f"{self.folder}/spill/{k}", part) for k, part in enumerate(parts)]
        blocks = compact(list(spread(_reroute, items, router, "regroup")), count, self.folder)
        filesystem.remove(f"{self.folder}/spill")
        return blocks
