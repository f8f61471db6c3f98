"""From a file, folder, glob or URL to the files that it stands for."""

import gzip
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

import fsspec

from sae_core.errors import DataError, SaeError

FORMATS = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".psv", ".txt"), "csv"),
    **dict.fromkeys((".parquet", ".pq", ".parq"), "parquet"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods"), "workbook"),
    **{".dta": "stata", ".sav": "spss", ".zsav": "spss", ".sas7bdat": "sas", ".xpt": "xport"},
}
MOST_UNPACKED = 500 * 10**9
MOST_GROWTH, FREE_GROWTH = 200, 10**8


def without_secrets(text: str) -> str:
    """A text without the passwords and query strings of its URLs."""
    text = re.sub(r"(?<=://)[^/\s]*@", "", text)
    return re.sub(r"(https?://[^\s?'\"]*)\?[^\s'\"]*", r"\1", text)


def is_url(path: str | Path) -> bool:
    """Whether fsspec, not the local disk, resolves this path."""
    return "://" in str(path)


@dataclass(frozen=True)
class Location:
    """A file, or a member of a zip archive. `below` is its path under the folder that was named."""

    url: str
    member: str | None = None
    below: str = ""

    @property
    def name(self) -> str:
        """What messages call it."""
        own = self.below or PurePosixPath(without_secrets(self.url)).name
        return f"{own}/{self.member}" if self.member else own

    @property
    def suffix(self) -> str:
        """Its kind, as its name says."""
        return PurePosixPath(self.name.lower().removesuffix(".gz")).suffix

    @property
    def is_packed(self) -> bool:
        """Whether it is compressed."""
        return self.member is not None or self.name.lower().endswith(".gz")

    @contextmanager
    def open_stored(self) -> Iterator[IO[bytes]]:
        """The bytes as they are stored."""
        system, path = file_system(self.url)
        with system.open(path, "rb") as stream:
            yield stream

    @contextmanager
    def open(self) -> Iterator[Any]:
        """The bytes, unpacked."""
        with ExitStack() as stack:
            stream: Any = stack.enter_context(self.open_stored())
            if self.member is not None:
                stream = stack.enter_context(zipfile.ZipFile(stream).open(self.member))
            if self.name.lower().endswith(".gz"):
                stream = stack.enter_context(gzip.GzipFile(fileobj=stream))
            yield stream

    def unpacked_limit(self) -> float:
        """How large it may be once unpacked."""
        if not self.is_packed:
            return float("inf")
        system, path = file_system(self.url)
        return min(MOST_UNPACKED, max(FREE_GROWTH, MOST_GROWTH * int(system.size(path))))

    def refuse_size(self, limit: float) -> DataError:
        """The refusal of a file that unpacks to too much."""
        return DataError(
            f"{self.name} unpacks to more than {limit / 1e6:,.0f} MB, which is past the limit for "
            "its kind and size. If it is sound, save it as plain CSV or Parquet."
        )


def file_system(url: str | Path) -> tuple[Any, str]:
    """fsspec's file system for a path or URL, and the path within it."""
    if not is_url(url):
        return fsspec.filesystem("file", auto_mkdir=True), Path(
            url
        ).expanduser().absolute().as_posix()
    try:
        system, path = fsspec.core.url_to_fs(str(url))
    except (ImportError, ValueError) as error:
        raise DataError(without_secrets(f"{url} cannot be opened: {error}")) from None
    # Another machine may just have written there, so no earlier listing is trusted.
    system.invalidate_cache()
    return system, path


@contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """Turn a library's failure into a refusal. Its message may quote a row, so it is left out."""
    try:
        yield
    except (SaeError, MemoryError, ConnectionError, TimeoutError):
        raise
    except PermissionError:
        raise DataError(f"{name} may not be read. Check its permissions.") from None
    except BaseException as error:
        # A Rust reader's panic is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise DataError(
            f"{name} cannot be read as {kind} ({type(error).__name__}): it is cut short, damaged, "
            "or of another kind. Copy or export it again; or set format."
        ) from None


def _is_data(path: str) -> bool:
    parts = PurePosixPath(path).parts
    hidden = any(part.startswith((".", "_", "~$")) and "=" not in part for part in parts)
    return not hidden and Location(path).suffix in (*FORMATS, ".zip")


def _tables_among(paths: list[str]) -> list[str]:
    """A text file beside other tables is taken for a note."""
    found = sorted(filter(_is_data, paths))
    return [path for path in found if not path.lower().endswith(".txt")] or found


def locate(path: str | Path) -> list[Location]:
    """The files that a path stands for, in the order of their names."""
    system, inner = file_system(path)
    shown = without_secrets(str(path))
    if system.isfile(inner):
        files = [Location(str(path) if is_url(path) else inner)]
    else:
        pattern = not system.exists(inner) and re.search(r"[*?\[]", inner)
        if not pattern and not system.exists(inner):
            raise DataError(f"{shown} does not exist. Check the path.")
        root = inner[: pattern.start()].rpartition("/")[0] if pattern else inner.rstrip("/")
        found = (
            [x for x in system.glob(inner) if system.isfile(x)] if pattern else system.find(inner)
        )
        prefix = str(path)[: str(path).find(root)] if is_url(path) else ""
        names = _tables_among([x[len(root) + 1 :] for x in found])
        files = [Location(f"{prefix}{root}/{name}", below=name) for name in names]
    locations = [location for file in files for location in _members(file)]
    if not locations:
        raise DataError(f"{shown} holds no table. Files must end in {', '.join(FORMATS)}.")
    return locations


def _members(file: Location) -> list[Location]:
    if file.suffix != ".zip":
        return [file]
    with reading(file.name, "a zip archive"), file.open_stored() as stream:
        entries = zipfile.ZipFile(stream).infolist()
    members = [
        Location(file.url, x, file.below) for x in _tables_among([x.filename for x in entries])
    ]
    if members and sum(x.file_size for x in entries) > (limit := members[0].unpacked_limit()):
        raise file.refuse_size(limit)
    return members
