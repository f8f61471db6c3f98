"""Where a file is, on a disk, at a URL or in an archive; and opening it there."""

import bz2
import errno
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Literal, TypeAlias

import fsspec
import pyarrow as pa

from sae_core.errors import DataError, SaeError
from sae_core.files.faults import is_disk_full, is_lost_link, lacks_credentials

FileFormat = Literal["csv", "parquet", "stata", "spss", "sas", "xport", "r", "workbook"]

FORMATS: dict[str, FileFormat] = {
    ".csv": "csv",
    ".tsv": "csv",
    ".tab": "csv",
    ".psv": "csv",
    ".txt": "csv",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".parq": "parquet",
    ".xlsx": "workbook",
    ".xlsm": "workbook",
    ".xls": "workbook",
    ".ods": "workbook",
    ".dta": "stata",
    ".sav": "spss",
    ".zsav": "spss",
    ".sas7bdat": "sas",
    ".xpt": "xport",
    ".rds": "r",
    ".rdata": "r",
    ".rda": "r",
}
Stream: TypeAlias = IO[bytes] | io.BufferedIOBase
UNPACKERS: dict[str, Callable[[IO[bytes]], Stream]] = {
    ".gz": lambda stream: gzip.GzipFile(fileobj=stream),
    ".bz2": bz2.BZ2File,
    ".xz": lzma.LZMAFile,
    ".zst": lambda stream: pa.CompressedInputStream(stream, "zstd"),
}
# How each of those starts, as a pattern.
PACKED_STARTS = {
    ".gz": rb"\x1f\x8b",
    ".bz2": rb"BZh[1-9]1AY",
    ".xz": rb"\xfd7zXZ",
    ".zst": rb"\x28\xb5\x2f\xfd",
}
# Against archives that are made to fill a disk: a file may grow to FREE_BYTES, or to MOST_GROWTH
# times its stored size, and never past MOST_UNPACKED.
FREE_BYTES = 10**8
MOST_GROWTH = 200
MOST_UNPACKED = 500 * 10**9
# Lasting failures of the system, which say nothing about the file.
_SYSTEM_FAILURES = (errno.EIO, errno.EMFILE, errno.ENFILE, errno.ELOOP)


class UnreadableError(DataError):
    """A library failed on a file, for no cause that is known yet."""


class LostLinkError(ConnectionError):
    """A server or a share does not answer. Its files may well be sound."""


def without_secrets(text: str) -> str:
    """A text without the passwords and query strings of its URLs."""
    text = re.sub(r"(?<=://)[^/\s]*@", "", text)
    return re.sub(r"(https?://[^\s?'\"]*)\?[^\s'\"]*", r"\1", text)


def is_url(path: str | Path) -> bool:
    """Whether fsspec, not the local disk, resolves this path."""
    return "://" in str(path)


def last_part(path: str | Path) -> str:
    """A file's or folder's own name, in a URL or in a path as this system writes them."""
    return (PurePosixPath(without_secrets(str(path))) if is_url(path) else Path(path)).name


@dataclass(frozen=True)
class Location:
    """A file, or a member of a zip archive. `below` is its path under the folder that was named."""

    url: str
    member: str | None = None
    below: str = ""

    @property
    def name(self) -> str:
        """What messages call it."""
        own = self.below or last_part(self.url)
        return f"{own}/{self.member}" if self.member else own

    @property
    def suffix(self) -> str:
        """Its kind, as its name says."""
        path = PurePosixPath(self.name.lower().removesuffix(self.compression))
        # R saves a session as plain `.RData`.
        return path.name if path.name == ".rdata" else path.suffix

    @property
    def compression(self) -> str:
        """An ending such as '.gz', or the empty text."""
        ending = PurePosixPath(self.name.lower()).suffix
        return ending if ending in UNPACKERS else ""

    @property
    def is_packed(self) -> bool:
        """Whether it is compressed."""
        return self.member is not None or bool(self.compression)

    @contextmanager
    def open_stored(self) -> Iterator[IO[bytes]]:
        """The bytes as they are stored."""
        system, path = file_system(self.url)
        with system.open(path, "rb") as stream:
            yield stream

    @contextmanager
    def open(self) -> Iterator[Stream]:
        """The bytes, unpacked."""
        with ExitStack() as stack:
            stream = stack.enter_context(self.open_stored())
            if self.member is not None:
                stream = stack.enter_context(zipfile.ZipFile(stream).open(self.member))
            if self.compression:
                with UNPACKERS[self.compression](stream) as unpacked:
                    yield unpacked
            else:
                yield stream

    def unpacked_limit(self) -> float:
        """How large it may be once unpacked."""
        return self.growth_limit() if self.is_packed else float("inf")

    def growth_limit(self) -> float:
        """The same, for a file that may be packed though its name does not say so."""
        system, path = file_system(self.url)
        return min(MOST_UNPACKED, max(FREE_BYTES, MOST_GROWTH * int(system.size(path))))

    def refuse_size(self, limit: float) -> DataError:
        """The refusal of a file that unpacks to too much."""
        return DataError(
            f"{self.name} unpacks to more than {limit / 1e6:,.0f} MB, which is past the limit for "
            "its kind and size. If it is sound, save it as plain CSV or Parquet."
        )


def file_system(url: str | Path) -> tuple[fsspec.AbstractFileSystem, str]:
    """fsspec's file system for a path or URL, and the path within it."""
    if not is_url(url):
        local = Path(url).expanduser().absolute().as_posix()
        return fsspec.filesystem("file", auto_mkdir=True), local
    try:
        system, path = fsspec.core.url_to_fs(str(url))
    except (ImportError, ValueError) as error:
        raise DataError(without_secrets(f"{url} cannot be opened: {error}")) from None
    # Another machine may just have written there, so no earlier listing is trusted.
    system.invalidate_cache()
    return system, path


@contextmanager
def reaching(name: str) -> Iterator[None]:
    """Give every library's lost link as one kind of error, which a run tries again after."""
    try:
        yield
    except (SaeError, LostLinkError):
        raise
    except Exception as error:
        shown = without_secrets(name)
        if lacks_credentials(error):
            raise DataError(
                f"{shown} needs keys. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or name them "
                "in [cluster] secrets."
            ) from None
        if is_lost_link(error):
            raise LostLinkError(f"{shown} cannot be reached ({type(error).__name__}).") from None
        raise


@contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """Turn a library's failure into a refusal. Its message may quote a row, so it is left out."""
    try:
        with reaching(name):
            yield
    except (SaeError, MemoryError, LostLinkError):
        raise
    except PermissionError:
        raise DataError(
            f"{name} may not be read. Check its permissions, and close it in other programs."
        ) from None
    except FileNotFoundError:
        raise DataError(f"{name} is no longer there. Check the path.") from None
    except pa.ArrowNotImplementedError:
        raise DataError(
            f"{name} uses a feature of {kind} that cannot be read, such as a rare compression or "
            "type of column. Export it again with plain settings."
        ) from None
    except BaseException as error:
        # A Rust reader's panic is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        if is_disk_full(error):
            # Some formats are unpacked to a temporary file.
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from None
        if isinstance(error, OSError) and error.errno in _SYSTEM_FAILURES:
            raise DataError(f"{name} cannot be read: {os.strerror(error.errno)}.") from None
        raise UnreadableError(
            f"{name} cannot be read as {kind} ({type(error).__name__}): it is cut short, damaged, "
            "or of another kind. Copy or export it again; or set format."
        ) from None
