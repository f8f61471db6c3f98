"""The output folder: replaced whole or not at all, with its earlier releases beside it."""

import json
import os
import re
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sae_core.errors import DataError
from sae_core.files.paths import is_url, without_secrets
from sae_core.report.publication import Publication, as_json, largest_changes
from sae_flows.storage import filesystem
from sae_flows.storage.migrations import migrate

FORMAT_VERSION = 2
MANIFEST = "manifest.json"
FILES = (
    *("estimates.csv", "estimates.parquet", "estimates.xlsx", "estimates.ods", "estimates.gpkg"),
    *("ranks.csv", "fit.json", "report.json", "report.html", MANIFEST),
)
NEXT = ".next"
PREVIOUS = ".previous"
CURRENT = ".current"
RELEASES = "releases"


@dataclass(frozen=True)
class Release:
    """A finished run's outputs."""

    publication: Publication
    manifest: dict[str, Any]
    folder: str

    @property
    def estimates(self) -> pd.DataFrame:
        """The table of estimates.csv."""
        return self.publication.table


def _json(url: str) -> Any:
    with filesystem.reader(url) as stream:
        return json.load(stream)


def open_output(folder: str | Path) -> Release:
    """Open a finished run's output folder, of this or any earlier version."""
    url = str(folder).rstrip("/")
    shown = without_secrets(str(folder))
    try:
        manifest = _json(f"{url}/{MANIFEST}")
        if manifest["format_version"] > FORMAT_VERSION:
            raise DataError(
                f"{shown} was written by a later version of Saeflow. Upgrade to open it."
            )
        for name in ("estimates.parquet", "fit.json", "report.json"):
            if filesystem.file_digest(f"{url}/{name}") != manifest["files"][name]:
                raise DataError(
                    f"{shown}: {name} is not the file that its run wrote. Run it again."
                )
        with filesystem.reader(f"{url}/estimates.parquet") as stream:
            table = pd.read_parquet(stream)
        stored = Publication.restored(table, _json(f"{url}/fit.json"), _json(f"{url}/report.json"))
        return Release(migrate(stored, manifest["format_version"]), manifest, url)
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        raise DataError(
            f"{shown} holds no finished run. Name the output folder of `sae run`."
        ) from None


def changes_since_last(folder: str, publication: Publication) -> list[dict[str, Any]] | None:
    """The estimates that moved most since the folder's last run; None if it has none."""
    with suppress(DataError):
        return largest_changes(open_output(folder).publication, publication)
    return None


def publish(
    folder: str, write: Callable[[Path], dict[str, Any]], keep: int | None
) -> dict[str, Any]:
    """Let `write` fill a new folder and give the manifest; then swap the files in.

    The last outputs join the `keep` newest releases; with None they are only replaced.
    """
    if is_url(folder):
        with tempfile.TemporaryDirectory() as staging:
            manifest = _write_all(Path(staging), write)
            _upload(Path(staging), folder, keep is not None)
    else:
        top = Path(folder)
        settle(top)
        try:
            (top / NEXT).mkdir(parents=True)
            manifest = _write_all(top / NEXT, write)
            _swap(top, archive=keep is not None)
        finally:
            settle(top)
    earlier = [
        x
        for x in filesystem.children(f"{folder}/{RELEASES}")
        if re.fullmatch(r"[0-9]{8}T[0-9]{12}", x)
    ]
    for name in earlier[: max(len(earlier) - keep, 0)] if keep is not None else ():
        filesystem.remove(f"{folder}/{RELEASES}/{name}")
    return manifest


def _write_all(staging: Path, write: Callable[[Path], dict[str, Any]]) -> dict[str, Any]:
    manifest = write(staging)
    manifest["files"] = {
        x: filesystem.file_digest(str(staging / x)) for x in FILES if (staging / x).exists()
    }
    (staging / MANIFEST).write_text(as_json(manifest), encoding="utf-8")
    for file in staging.iterdir():
        with file.open("rb+") as stream:
            os.fsync(stream.fileno())
    return manifest


def _release_name(folder: str) -> str | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return re.sub(r"[^0-9T]", "", _json(f"{folder}/{MANIFEST}")["finished"][:26])
    return None


def _point(link: Path, target: str) -> None:
    made = link.with_name(".link")
    made.unlink(missing_ok=True)
    made.symlink_to(target)
    made.replace(link)


def _swap(top: Path, *, archive: bool) -> None:
    """Several files cannot be renamed at once. So each becomes a link through `.current`, one
    rename turns that from the old files to the new, and `settle` makes them plain files again.
    At every moment the folder shows one run."""
    (top / PREVIOUS).mkdir()
    for name in (x for x in FILES if (top / x).exists()):
        shutil.copy2(top / name, top / PREVIOUS / name)
    release = _release_name(str(top)) if archive else None
    try:
        _point(top / CURRENT, PREVIOUS)
    except OSError:
        # Without links, the manifest goes last: its hashes tell a folder that was caught halfway.
        for name in FILES:
            (top / NEXT / name).replace(top / name) if (top / NEXT / name).exists() else (
                top / name
            ).unlink(True)
    else:
        for name in FILES:
            _point(top / name, f"{CURRENT}/{name}")
        _point(top / CURRENT, NEXT)
    if release and not (top / RELEASES / release).exists():
        (top / RELEASES).mkdir(exist_ok=True)
        (top / PREVIOUS).rename(top / RELEASES / release)


def settle(top: Path) -> None:
    """Finish a swap, or clear away one that a killed run left."""
    for file in (top / name for name in FILES):
        if file.is_symlink() and file.readlink().parts[0] == CURRENT:
            file.resolve().replace(file) if file.exists() else file.unlink()
    for name in (CURRENT, ".link"):
        (top / name).unlink(missing_ok=True)
    for name in (NEXT, PREVIOUS):
        shutil.rmtree(top / name, ignore_errors=True)


def _upload(staging: Path, folder: str, archive: bool) -> None:
    """Object storage has no rename. The last outputs are copied aside first, and the manifest goes
    last, so its hashes tell a folder that was caught halfway."""
    release = _release_name(folder) if archive else None
    if release and not filesystem.exists(f"{folder}/{RELEASES}/{release}/{MANIFEST}"):
        for name in (x for x in FILES if filesystem.exists(f"{folder}/{x}")):
            _copy(f"{folder}/{name}", f"{folder}/{RELEASES}/{release}/{name}")
    for name in FILES:
        if (staging / name).exists():
            _copy(str(staging / name), f"{folder}/{name}")
        else:
            filesystem.remove(f"{folder}/{name}")


def _copy(source: str, target: str) -> None:
    with filesystem.reader(source) as old, filesystem.writer(target) as new:
        shutil.copyfileobj(old, new)
