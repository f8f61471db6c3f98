"""What files hold now: the hashes that key a cache, and whether they still stand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from sae_core.files.folders import locate
from sae_core.files.paths import Location, file_system, reading
from sae_core.files.reading import source_name
from sae_core.parallel import spread
from sae_flows.storage import filesystem

# What changes when a file is written, on a disk or in a bucket. fsspec's own key for this will not
# do: it holds the headers of each request.
STAMP_FIELDS = ("size", "mtime", "ETag", "etag")


def _digest(url: str, _: None) -> str:
    with reading(Location(url).name, "a file"):
        return filesystem.file_digest(url)


def _stamp(url: str) -> list[object]:
    system, path = file_system(url)
    facts = system.info(path)
    return [facts.get(name) for name in STAMP_FIELDS]


@dataclass(frozen=True)
class FileState:
    """Some tables' files.

    Attributes:
        source: What messages call the first table.
        digests: Each file's name and SHA-256. Files of two tables may have one name.
        stamps: Each file's size and time before it was hashed, by its URL.
    """

    source: str
    digests: list[tuple[str, str]]
    stamps: dict[str, list[object]]

    @classmethod
    def of(cls, paths: Sequence[str]) -> "FileState":
        """Hash the files of these files, folders or globs."""
        # An archive is hashed once, however many members it has.
        names = {x.url: replace(x, member=None).name for path in paths for x in locate(path)}
        stamps = {url: _stamp(url) for url in names}
        digests = spread(_digest, list(names), None, "hash")
        return cls(source_name(paths[0]), list(zip(names.values(), digests, strict=True)), stamps)

    def require_unchanged(self, url: str | None = None) -> None:
        """After reading one file, or all: else the rows are not those that the hashes stand for."""
        if any(_stamp(own) != self.stamps[own] for own in ([url] if url else self.stamps)):
            # This kind of error is retried.
            raise ConnectionError(f"{self.source} changed while it was read.")


def _has_digest(file: tuple[str, str], _: None) -> bool:
    url, digest = file
    return filesystem.exists(url) and filesystem.file_digest(url) == digest


def is_intact(digests: Mapping[str, str]) -> bool:
    """Whether no file of a cache is absent or damaged. `digests` has each one's hash by its URL."""
    # The list waits for every task, so that none still reads a file that is about to be deleted.
    intact = list(spread(_has_digest, list(digests.items()), None, "verify"))
    return all(intact)
