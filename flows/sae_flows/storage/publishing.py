"""Publishing a run's files in an output folder, with the last ones kept beside.

The folder is the user's. A file in it is Saeflow's only if a manifest lists it, and it is deleted only
if it is still as it was written.
"""

import os
import re
import tempfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

from sae_core.errors import OptionError, listing
from sae_core.files.paths import without_secrets
from sae_core.report.json_text import as_json
from sae_flows.storage import filesystem, swap
from sae_flows.storage.manifest import MANIFEST, Manifest, read_manifest
from sae_flows.storage.releases import FILES, SOURCE_FILES
from sae_flows.storage.swap import Swap

RELEASES = "releases"
# A release is named by its time to the microsecond. Whatever else a user puts there is left alone.
RELEASE_NAME = re.compile(r"[0-9]{8}T[0-9]{12}(-[0-9]+)?")
MAP = "estimates.gpkg"


def publish(
    folder: str, write: Callable[[Path], Manifest], keep: int | None, *, archive: bool = False
) -> Manifest:
    """Let `write` fill a new folder and give the manifest; hash the files; then swap them in.

    The last outputs join the `keep` newest releases; with None they are only replaced, unless
    `archive` asks to keep them.
    """
    recover(folder)
    with ExitStack() as stack:
        stack.callback(_tidy, folder)
        if (top := filesystem.on_disk(folder)) is None:
            staging = Path(
                stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            )
        else:
            (staging := top / swap.STAGING / "new").mkdir(parents=True)
        manifest = _write_all(staging, write)
        new = {**manifest["files"], MANIFEST: filesystem.file_digest(str(staging / MANIFEST))}
        swap.begin(
            folder, _planned(folder, new, archives=archive or bool(keep)), staging.as_posix()
        )
    if keep is not None:
        # An old release that is open somewhere goes after a later run.
        with suppress(OSError):
            _prune_releases(folder, keep)
    return manifest


def require_room(folder: str, *, has_map: bool) -> None:
    """Before the work: refuse a folder where a run's files would replace the user's own."""
    recover(folder)
    _refuse_foreign(
        folder, [name for name in FILES if has_map or name != MAP], _own_manifest(folder)
    )


def _tidy(folder: str) -> None:
    """A failure here loses nothing: readers find the last whole run, and the next one settles."""
    with suppress(OSError):
        swap.settle(folder)


def recover(folder: str) -> None:
    """Settle what a killed run left. The folder's lock must be held."""
    swap.settle(folder)
    if (top := filesystem.on_disk(folder)) is not None:
        _settle_links(top)


def _settle_links(top: Path) -> None:
    """Earlier versions swapped by links through `.current`, which a killed run may have left."""
    current = top / ".current"
    if not current.is_symlink() or current.readlink().name not in (".next", ".previous"):
        return
    for file in (top / name for name in FILES):
        if file.is_symlink() and file.readlink().parts[0] == current.name:
            if file.exists():
                file.resolve().replace(file)
            else:
                # The run that the link leads to has no such file.
                file.unlink()
    current.unlink()
    for name in (".next", ".previous"):
        filesystem.remove(str(top / name))


def _write_all(staging: Path, write: Callable[[Path], Manifest]) -> Manifest:
    manifest = write(staging)
    written = [name for name in FILES if (staging / name).exists()]
    manifest["files"] = {name: filesystem.file_digest(str(staging / name)) for name in written}
    (staging / MANIFEST).write_text(as_json(manifest), encoding="utf-8", newline="\n")
    # Else a rename could reach the disk before the content, and a power cut leave empty files.
    for file in staging.iterdir():
        with file.open("rb+") as stream:
            os.fsync(stream.fileno())
    return manifest


def _own_manifest(folder: str) -> Manifest | None:
    """None if the folder has none, or one of another program."""
    try:
        manifest = read_manifest(folder)
        return manifest if isinstance(manifest["files"], dict) and manifest["finished"] else None
    except (
        FileNotFoundError,
        NotADirectoryError,
        IsADirectoryError,
        ValueError,
        KeyError,
        TypeError,
    ):
        return None


def _listed(manifest: Manifest | None) -> list[str]:
    """A manifest is read from the user's folder, so only Saeflow's own names count."""
    return [] if manifest is None else [x for x in FILES if x in manifest["files"] or x == MANIFEST]


def _unlisted(folder: str) -> list[str]:
    """The files of a run that has lost its manifest, or that an earlier version did not finish."""
    there = filesystem.children(folder)
    is_a_run = MANIFEST not in there and set(SOURCE_FILES) <= set(there)
    return [name for name in FILES if name in there] if is_a_run else []


def _free_place(folder: str, name: str) -> str:
    """A folder among the releases that does not exist yet."""
    taken = filesystem.children(f"{folder}/{RELEASES}")
    names = (name if number == 1 else f"{name}-{number}" for number in count(1))
    return f"{RELEASES}/{next(x for x in names if x not in taken)}"


def _refuse_foreign(folder: str, names: Iterable[str], last: Manifest | None) -> None:
    # On Windows and macOS, Report.html is report.html.
    wanted = set(names) - {*_listed(last), *_unlisted(folder)}
    there = [name for name in filesystem.children(folder) if name.lower() in wanted]
    if foreign := [name for name in there if filesystem.exists(f"{folder}/{name.lower()}")]:
        raise OptionError(
            f"{without_secrets(folder)} has {listing(foreign)}, which no run of Saeflow is known to have "
            "written, and this one would replace. Move that away, or choose another output."
        )


def _is_as_written(folder: str, name: str, manifest: Manifest) -> bool:
    return name == MANIFEST or swap.digest_if_there(f"{folder}/{name}") == manifest["files"][name]


def _planned(folder: str, new: dict[str, str], *, archives: bool) -> Swap:
    last = _own_manifest(folder)
    _refuse_foreign(folder, new, last)
    if last is None:
        # Nothing shows whether these are as they were written, so they are kept for good.
        old = _unlisted(folder)
        return Swap(old=old, new=new, archived=old, archive=_free_place(folder, "unlisted"))
    old = [name for name in _listed(last) if filesystem.exists(f"{folder}/{name}")]
    archived = []
    for name in old:
        # A workbook in which someone has saved notes is kept in any case.
        with swap.touching(folder, name):
            if archives or not _is_as_written(folder, name, last):
                archived.append(name)
    time = re.sub(r"[^0-9T]", "", str(last["finished"])[: len("2000-01-01T00:00:00.000000")])
    return Swap(old=old, new=new, archived=archived, archive=_free_place(folder, time))


def _prune_releases(folder: str, keep: int) -> None:
    names = filter(RELEASE_NAME.fullmatch, filesystem.children(f"{folder}/{RELEASES}"))
    places = [f"{folder}/{RELEASES}/{name}" for name in sorted(names, reverse=True)]
    releases = [(place, manifest) for place in places if (manifest := _own_manifest(place))]
    for place, manifest in releases[keep:]:
        # The manifest is last, so a later run can finish this.
        for name in _listed(manifest):
            if _is_as_written(place, name, manifest):
                filesystem.remove(f"{place}/{name}")
        filesystem.remove_if_empty(place)
