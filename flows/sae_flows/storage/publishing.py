"""Replacing an output folder's files: all at once or not at all, with the last ones kept beside."""

import os
import re
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from sae_core.files.paths import is_url
from sae_core.report.json_text import as_json
from sae_flows.storage import filesystem
from sae_flows.storage.manifest import MANIFEST, Manifest, read_manifest
from sae_flows.storage.releases import FILES

RELEASES = "releases"
# A release is named by its time to the microsecond. Whatever else a user puts there is left alone.
RELEASE_NAME = re.compile(r"[0-9]{8}T[0-9]{12}")

# These exist only during a swap.
NEXT = ".next"
PREVIOUS = ".previous"
CURRENT = ".current"
NEW_LINK = ".link"


def publish(folder: str, write: Callable[[Path], Manifest], keep: int | None) -> Manifest:
    """Let `write` fill a new folder and give the manifest; hash the files; then swap them in.

    The last outputs join the `keep` newest releases; with None they are only replaced.
    """
    archive = keep is not None
    if is_url(folder):
        with tempfile.TemporaryDirectory() as staging:
            manifest = _write_all(Path(staging), write)
            _upload(Path(staging), folder, archive=archive)
    else:
        top = Path(folder)
        _settle(top)
        try:
            (top / NEXT).mkdir(parents=True)
            manifest = _write_all(top / NEXT, write)
            _swap(top, archive=archive)
        finally:
            _settle(top)
    if keep is not None:
        _prune_releases(folder, keep)
    return manifest


def _write_all(staging: Path, write: Callable[[Path], Manifest]) -> Manifest:
    manifest = write(staging)
    written = [name for name in FILES if (staging / name).exists()]
    manifest["files"] = {name: filesystem.file_digest(str(staging / name)) for name in written}
    (staging / MANIFEST).write_text(as_json(manifest), encoding="utf-8")
    # Else a rename could reach the disk before the content, and a power cut leave empty files.
    for file in staging.iterdir():
        with file.open("rb+") as stream:
            os.fsync(stream.fileno())
    return manifest


def _prune_releases(folder: str, keep: int) -> None:
    names = filesystem.children(f"{folder}/{RELEASES}")
    newest_first = sorted(filter(RELEASE_NAME.fullmatch, names), reverse=True)
    for name in newest_first[keep:]:
        filesystem.remove(f"{folder}/{RELEASES}/{name}")


def _release_name(folder: str) -> str | None:
    """The name under which a folder's run is archived; None if it holds none."""
    try:
        without_zone = read_manifest(folder)["finished"][: len("2000-01-01T00:00:00.000000")]
        return re.sub(r"[^0-9T]", "", without_zone)
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _point(link: Path, target: str) -> None:
    """Put a link in a file's place by one rename, so that the name is never absent."""
    made = link.with_name(NEW_LINK)
    made.unlink(missing_ok=True)
    made.symlink_to(target)
    made.replace(link)


def _swap(top: Path, *, archive: bool) -> None:
    """Put the files of `.next` in place, so that at every moment the folder shows one run.

    Several files cannot be renamed at once. So each becomes a link through `.current`, one rename
    turns that from the old files to the new, and `_settle` makes them plain files again.
    """
    (top / PREVIOUS).mkdir()
    for name in FILES:
        if (top / name).exists():
            shutil.copy2(top / name, top / PREVIOUS / name)
    release = _release_name(str(top)) if archive else None
    try:
        _point(top / CURRENT, PREVIOUS)
    except OSError:
        _swap_without_links(top)
    else:
        for name in FILES:
            _point(top / name, f"{CURRENT}/{name}")
        _point(top / CURRENT, NEXT)
    if release and not (top / RELEASES / release).exists():
        (top / RELEASES).mkdir(exist_ok=True)
        (top / PREVIOUS).rename(top / RELEASES / release)


def _swap_without_links(top: Path) -> None:
    """The manifest goes last, so its hashes tell a folder that was caught halfway."""
    for name in FILES:
        if (top / NEXT / name).exists():
            (top / NEXT / name).replace(top / name)
        else:
            (top / name).unlink(missing_ok=True)


def _settle(top: Path) -> None:
    """Finish a swap, or clear away one that a killed run left."""
    for name in FILES:
        file = top / name
        if file.is_symlink() and file.readlink().parts[0] == CURRENT:
            if file.exists():
                file.resolve().replace(file)
            else:
                # The run that the link leads to has no such file.
                file.unlink()
    for name in (CURRENT, NEW_LINK):
        (top / name).unlink(missing_ok=True)
    for name in (NEXT, PREVIOUS):
        shutil.rmtree(top / name, ignore_errors=True)


def _upload(staging: Path, folder: str, *, archive: bool) -> None:
    """Put the files in object storage, which has no rename.

    The last outputs are copied aside first. The manifest goes last, so its hashes tell a folder
    that was caught halfway.
    """
    release = _release_name(folder) if archive else None
    if release and not filesystem.exists(f"{folder}/{RELEASES}/{release}/{MANIFEST}"):
        for name in FILES:
            if filesystem.exists(f"{folder}/{name}"):
                _copy(f"{folder}/{name}", f"{folder}/{RELEASES}/{release}/{name}")
    for name in FILES:
        if (staging / name).exists():
            _copy(str(staging / name), f"{folder}/{name}")
        else:
            filesystem.remove(f"{folder}/{name}")


def _copy(source: str, target: str) -> None:
    with filesystem.reader(source) as old, filesystem.writer(target) as new:
        shutil.copyfileobj(old, new)
