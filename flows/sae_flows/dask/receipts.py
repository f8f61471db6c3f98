"""Tasks that write files, and are not done again by a run that follows an interrupted one.

A task's answer is its receipt. The worker saves it after the files, and trusts an earlier one only if
they are intact. The folder's name must cover all that the answers depend on.
"""

import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from sae_core.parallel import spread
from sae_flows.storage import filesystem, pickles


class Receipt(Protocol):
    """What a task says of its work."""

    def is_intact(self) -> bool:
        """Whether its files are there, and hold what was written."""


Item = TypeVar("Item")
Shared = TypeVar("Shared")
Answer = TypeVar("Answer", bound=Receipt)


@dataclass(frozen=True)
class WrittenFile:
    """A file of the cache, and the CRC-32 that was taken as it was written."""

    url: str
    checksum: int

    @classmethod
    def of(cls, url: str, content: memoryview) -> "WrittenFile":
        """Write it."""
        with filesystem.writer(url) as stream:
            stream.write(content)
        return cls(url, zlib.crc32(content))

    def is_intact(self) -> bool:
        """Whether it is there, and holds what was written."""
        checksum = 0
        try:
            with filesystem.reader(self.url) as stream:
                while content := stream.read(filesystem.READ_BYTES):
                    checksum = zlib.crc32(content, checksum)
        except FileNotFoundError:
            return False
        return checksum == self.checksum


@dataclass(frozen=True)
class _Kept(Generic[Answer]):
    answers: list[Answer]


@dataclass(frozen=True)
class _Job(Generic[Item]):
    """The items of one task. `is_kept` says whether an earlier run left a receipt at `url`."""

    items: Sequence[Item]
    url: str
    is_kept: bool


@dataclass(frozen=True)
class _Work(Generic[Item, Shared, Answer]):
    function: Callable[[Item, Shared], Answer]
    shared: Shared


def _once(job: _Job[Item], work: _Work[Item, Shared, Answer]) -> list[Answer]:
    if job.is_kept:
        with suppress(pickles.DamagedCacheError):
            kept: _Kept[Answer] = pickles.load(job.url, _Kept)
            if all(answer.is_intact() for answer in kept.answers):
                return kept.answers
    answers = [work.function(item, work.shared) for item in job.items]
    pickles.save(job.url, _Kept(answers))
    return answers


def spread_once(
    function: Callable[[Item, Shared], Answer],
    tasks: Sequence[Sequence[Item]],
    shared: Shared,
    label: str,
    folder: str,
) -> Iterator[Answer]:
    """As `spread` over all the tasks' items, with a receipt for each task under `folder`."""
    # One listing spares object storage a request for each absent receipt.
    kept = set(filesystem.children(folder))
    jobs = [
        _Job(items, url=f"{folder}/{label}-{number}", is_kept=f"{label}-{number}" in kept)
        for number, items in enumerate(tasks)
    ]
    for answers in spread(_once, jobs, _Work(function, shared), label):
        yield from answers


def remove_unfinished(folder: str) -> None:
    """Delete the files that killed tasks were still writing."""
    for name in filesystem.children(folder):
        if name.endswith(filesystem.PARTIAL):
            filesystem.remove(f"{folder}/{name}")


def _is_intact(receipt: Receipt, _: None) -> bool:
    return receipt.is_intact()


def are_intact(receipts: Sequence[Receipt]) -> bool:
    """Have workers check that no file is absent or damaged."""
    # The list waits for every task, so that none still reads a file that is about to be deleted.
    intact = list(spread(_is_intact, receipts, None, "verify"))
    return all(intact)
