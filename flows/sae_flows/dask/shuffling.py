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


@dataclass(frozen=True)
class Spill:
    """A file of rows on their way, and the block that each of its batches is bound for."""

    url: str
    blocks: list[int]


def _arrays(batch: pa.RecordBatch | pa.Table) -> Rows:
    # Arrow's own memory is read-only, and the compiled kernels take only writable arrays.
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
    return Spill(url, blocks=[block for block, _ in bound])


@dataclass(frozen=True)
class StoredPart:
    """A block of the store: one Parquet file.

    Attributes:
        url: The file.
        rows_digest: A hash of the rows alone, which goes into the key of a run's checkpoints.
        file_digest: A hash of the file, which tells a damaged one.
    """

    url: str
    rows_digest: str
    file_digest: str

    def load(self, fields: Iterable[str] | None = None) -> Rows:
        """These fields, or all, as arrays."""
        with filesystem.reader(self.url) as stream:
            file = pq.ParquetFile(stream, page_checksum_verification=True)
            return _arrays(file.read(None if fields is None else list(fields), use_threads=False))


@dataclass(frozen=True)
class _BlockToWrite:
    """A block's file, and where its rows are: each a spill file and the number of a batch in it."""

    url: str
    batches: list[tuple[str, int]]


def _compact(block: _BlockToWrite, _: None) -> StoredPart:
    rows = in_block_order(joined([read_batch(url, number) for url, number in block.batches]))
    digest = hashlib.sha256()
    for name in sorted(rows):
        digest.update(rows[name].data)
    with filesystem.writer(block.url) as stream:
        # A block is always read whole, so statistics would serve no one.
        pq.write_table(
            pa.table(rows),
            stream,
            use_dictionary=[DOMAIN],
            compression="lz4",
            write_statistics=False,
            write_page_checksum=True,
        )
    return StoredPart(
        url=block.url,
        rows_digest=digest.hexdigest(),
        file_digest=filesystem.file_digest(block.url),
    )


def compact(spills: Iterable[Spill], count: int, folder: str) -> list[StoredPart]:
    """Gather the batches of each of `count` blocks into its file."""
    blocks = [
        _BlockToWrite(f"{folder}/block-{number:06d}.parquet", batches=[]) for number in range(count)
    ]
    for spilled in spills:
        for batch, block in enumerate(spilled.blocks):
            blocks[block].batches.append((spilled.url, batch))
    return list(spread(_compact, blocks, None, "compact"))


def _reroute(task: tuple[str, Part], router: Router) -> Spill:
    url, part = task
    rows = part.load()
    return spill(url, rows, router(rows))


@dataclass(frozen=True)
class Shelf:
    """Where copies of rows are put."""

    folder: str

    def regroup(self, parts: Sequence[Part], router: Router, count: int) -> Sequence[Part]:
        """Copy rows to `count` new blocks."""
        tasks = [(f"{self.folder}/spill/{number}", part) for number, part in enumerate(parts)]
        blocks = compact(list(spread(_reroute, tasks, router, "regroup")), count, self.folder)
        filesystem.remove(f"{self.folder}/spill")
        return blocks
