"""From a file, folder, glob or URL to the files that it stands for: each of them, and once."""

import glob
import os
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import fsspec
from fsspec.utils import glob_translate

from sae_core.errors import DataError, counted, listing, warn
from sae_core.files import delta
from sae_core.files.faults import is_lost_link
from sae_core.files.paths import (
    FORMATS,
    Location,
    file_system,
    is_url,
    last_part,
    reaching,
    reading,
    without_secrets,
)
from sae_core.files.signatures import naming_the_cause, require_unpackable

_WILDCARD = re.compile(r"[*?\[]")


def locate(path: str | Path) -> list[Location]:
    """The files that a path stands for, in the order of their names."""
    with reaching(str(path)):
        locations = [location for file in _files_at(path) for location in _members(file)]
    if not locations:
        shown = without_secrets(str(path))
        raise DataError(f"{shown} holds no table. Files must end in {', '.join(FORMATS)}.")
    return locations


def _is_hidden(name: str) -> bool:
    """Such as .git, _SUCCESS and Excel's lock files; but _year=2020 is a partition."""
    return name.startswith((".", "_", "~$")) and "=" not in name


def _is_data(path: str) -> bool:
    hidden = any(map(_is_hidden, PurePosixPath(path).parts))
    return not hidden and Location(path).suffix in (*FORMATS, ".zip")


def _tables_among(paths: list[str]) -> list[str]:
    """A text file beside other tables is taken for a note."""
    found = sorted(filter(_is_data, paths))
    return [path for path in found if not path.lower().endswith(".txt")] or found


def _files_at(path: str | Path) -> list[Location]:
    """The file itself, the tables under a folder, or those that match a glob."""
    system, inner = file_system(path)
    shown = without_secrets(str(path))
    kind = _kind_of(system, inner)
    if kind == "file":
        return [Location(str(path) if is_url(path) else inner)]
    if kind is not None:
        root = inner.rstrip("/")
        found = system.find(inner) if is_url(path) else list(_walk(root))
    elif start := _before_wildcards(system, inner):
        pattern = inner[len(start) :]
        found = _matches(system, start, pattern) if is_url(path) else _local_matches(start, pattern)
        root = start.rstrip("/")
    else:
        raise DataError(f"{shown} does not exist. Check the path.")
    # A warning is published, so it has the folder's own name alone.
    shown = last_part(path)
    names = _tables_among([file[len(root) + 1 :] for file in found])
    names = delta.current_among(system, root, names)
    if not is_url(path):
        names = _each_file_once(root, names, shown)
    names = _without_empty_text(system, root, names, shown)
    _warn_of_copies(names, shown)
    # fsspec lists paths without their protocol and host.
    prefix = str(path)[: str(path).find(root)] if is_url(path) else ""
    return [Location(f"{prefix}{root}/{name}", below=name) for name in names]


def _kind_of(system: fsspec.AbstractFileSystem, path: str) -> str | None:
    """'file', 'directory' or None. fsspec's own `isfile` takes a lost link for a no."""
    try:
        return str(system.info(path)["type"])
    except (OSError, ValueError) as error:
        if is_lost_link(error):
            raise
        return None


def _walk(folder: str, above: frozenset[str] = frozenset()) -> Iterator[str]:
    """The files under a local folder. fsspec's own walk passes over links and locked folders."""
    real = os.path.realpath(folder)
    if real in above:
        # A link back up leads only to files that are listed anyway.
        return
    with reading(folder, "a folder"):
        entries = [entry for entry in Path(folder).iterdir() if not _is_hidden(entry.name)]
    for entry in entries:
        if entry.is_dir():
            yield from _walk(entry.as_posix(), above | {real})
        elif entry.exists() or (entry.suffix and not _is_data(entry.name)):
            yield entry.as_posix()
        else:
            raise _dead_link(entry)


def _dead_link(link: Path) -> DataError:
    return DataError(
        f"{link} is a link to {link.readlink()}, which is not there, so its rows would be lost. "
        "Attach that disk, or take the link out."
    )


def _before_wildcards(system: fsspec.AbstractFileSystem, path: str) -> str | None:
    """The folder in which a glob starts, with its last slash; None if the path is no glob.

    A folder that exists is taken as it is written, such as 'Poverty [2024]'.
    """
    folder = ""
    for part in path.split("/"):
        if _WILDCARD.search(part) and _kind_of(system, folder + part) != "directory":
            return folder or None
        folder += f"{part}/"
    return None


def _matches(system: fsspec.AbstractFileSystem, folder: str, pattern: str) -> list[str]:
    if not _WILDCARD.search(folder):
        matches = system.glob(folder + pattern, detail=True)
        return [match for match, facts in matches.items() if facts["type"] == "file"]
    # fsspec's glob has no way to escape a bracket in the folder that it lists.
    wanted = re.compile(glob_translate(pattern))
    return [file for file in system.find(folder) if wanted.match(file[len(folder) :])]


def _local_matches(folder: str, pattern: str) -> list[str]:
    # Neither fsspec's glob nor pathlib's follows links under `**`.
    found = glob.iglob(glob.escape(folder) + pattern, recursive=True, include_hidden=True)  # noqa: PTH207
    matches = list(map(Path, found))
    for match in matches:
        if _is_data(match.name) and not match.exists():
            raise _dead_link(match)
    return [match.as_posix() for match in matches if match.is_file()]


def _each_file_once(root: str, names: list[str], shown: str) -> list[str]:
    """Links may give one file several names. The shortest stays."""
    by_file: dict[str, str] = {}
    for name in sorted(names, key=len):
        by_file.setdefault(os.path.realpath(f"{root}/{name}"), name)
    if repeated := sorted(set(names) - set(by_file.values())):
        warn(
            f"{shown!s}: links give {counted(len(repeated), 'further name')} to files that it "
            f"already holds ({listing(repeated)}). Each file is read once."
        )
    return sorted(by_file.values())


def _without_empty_text(
    system: fsspec.AbstractFileSystem, root: str, names: list[str], shown: str
) -> list[str]:
    """Spark writes a text file of no bytes for a part without rows. So does a copy that failed."""
    texts = [name for name in names if FORMATS.get(Location(name).suffix) == "csv"]
    empty = [name for name in texts if system.size(f"{root}/{name}") == 0]
    if not empty or len(empty) == len(names):
        return names
    warn(
        f"{shown!s} has {counted(len(empty), 'file')} of 0 bytes ({listing(empty)}), which add no "
        "rows. If they should, copy them again."
    )
    return sorted(set(names) - set(empty))


def _warn_of_copies(names: list[str], shown: str) -> None:
    """A file is often left beside its own archive, or beside its export to another format."""

    def stem(name: str) -> str:
        return name.lower().rpartition(Location(name).suffix)[0].removesuffix(".csv")

    uses = Counter(map(stem, names))
    if alike := [name for name in names if uses[stem(name)] > 1]:
        warn(
            f"{shown!s}: {listing(alike)} differ only in their endings, and all are read. If they "
            "are copies of one table, its rows count twice: name one file, or use a glob."
        )


def _members(file: Location) -> list[Location]:
    if file.suffix != ".zip":
        return [file]
    with (
        naming_the_cause(file, ".zip"),
        reading(file.name, "a zip archive"),
        file.open_stored() as stream,
    ):
        entries = zipfile.ZipFile(stream).infolist()
    names = _tables_among([entry.filename for entry in entries])
    require_unpackable(file, [entry for entry in entries if entry.filename in names])
    members = [Location(file.url, member=name, below=file.below) for name in names]
    if members and sum(x.file_size for x in entries) > (limit := members[0].unpacked_limit()):
        raise file.refuse_size(limit)
    return members
