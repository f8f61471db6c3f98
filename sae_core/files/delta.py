"""Delta Lake tables. Their folders keep replaced files, and only the log says which ones count."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Any, TypeAlias
from urllib.parse import unquote

import fsspec
import pyarrow.parquet as pq

from sae_core.errors import DataError, counted, listing, warn
from sae_core.files.paths import reading

LOG = "_delta_log"
_COMMIT = re.compile(r"([0-9]{20})\.json")
_CHECKPOINT = re.compile(r"([0-9]{20})\.checkpoint(?:\.[0-9]{10}\.([0-9]{10}))?\.parquet")

# One line of a commit, or one row of a checkpoint, as the log's JSON has it.
Action: TypeAlias = Mapping[str, Any]


def current_among(system: fsspec.AbstractFileSystem, root: str, names: list[str]) -> list[str]:
    """Of these files below `root`, those that no Delta log has replaced."""
    parquet = [f"{root}/{name}" for name in names if name.endswith(".parquet")]
    if not parquet:
        return names
    outdated = set()
    for table in {_above_partitions(root), *(_above_partitions(_parent(x)) for x in parquet)}:
        if system.exists(f"{table}/{LOG}"):
            current = _current_files(system, table)
            outdated |= {x for x in parquet if x.startswith(f"{table}/") and x not in current}
        else:
            _warn_of_other_logs(system, table)
    return [name for name in names if f"{root}/{name}" not in outdated]


def _parent(path: str) -> str:
    return path.rpartition("/")[0]


def _above_partitions(folder: str) -> str:
    while "=" in folder.rpartition("/")[2]:
        folder = _parent(folder)
    return folder


def _warn_of_other_logs(system: fsspec.AbstractFileSystem, folder: str) -> None:
    is_hudi = system.exists(f"{folder}/.hoodie")
    is_iceberg = folder.endswith("/data") and system.glob(
        f"{_parent(folder)}/metadata/*.metadata.json"
    )
    if is_hudi or is_iceberg:
        warn(
            f"{PurePosixPath(folder).name!s} belongs to {'a Hudi' if is_hudi else 'an Iceberg'} table, "
            "whose log is not read. If rows were ever changed or deleted, their old copies count "
            "too: export the table as plain Parquet."
        )


@dataclass
class _Snapshot:
    """A table as its log has left it so far.

    Attributes:
        files: The log's entry for each file that counts, by its path within the table.
        renames_columns: Whether the files' columns have other names than the table's.
    """

    files: dict[str, Action] = field(default_factory=dict)
    renames_columns: bool = False

    def apply(self, actions: list[Action]) -> None:
        """One commit. Its lines have no order, and it may remove a file and add it again."""
        for action in actions:
            if removed := action.get("remove"):
                self.files.pop(unquote(removed["path"]), None)
        for action in actions:
            if added := action.get("add"):
                self.files[unquote(added["path"])] = added
            if metadata := action.get("metaData"):
                settings = dict(metadata.get("configuration") or {})
                self.renames_columns = settings.get("delta.columnMapping.mode", "none") != "none"

    def unreadable_feature(self) -> str | None:
        """What would make the files' own rows differ from the table's."""
        if self.renames_columns:
            return "column mapping"
        for path, entry in self.files.items():
            if entry.get("deletionVector"):
                return "deletion vectors"
            if any(
                f"/{name}=" not in f"/{path}" for name in dict(entry.get("partitionValues") or {})
            ):
                return "partitions that its folders do not name"
        return None


def _current_files(system: fsspec.AbstractFileSystem, table: str) -> set[str]:
    name = PurePosixPath(table).name
    snapshot = _Snapshot()
    with reading(f"{name}/{LOG}", "a Delta log"):
        for actions in _history(system, table):
            snapshot.apply(actions)
    if feature := snapshot.unreadable_feature():
        raise DataError(
            f"{name} is a Delta table with {feature}, which Saeflow cannot read. Export it as "
            "plain Parquet."
        )
    present = set(system.find(table))
    if absent := [path for path in snapshot.files if f"{table}/{path}" not in present]:
        raise DataError(
            f"{name} lacks {counted(len(absent), 'file')} that its Delta log lists "
            f"({listing(absent)}). Copy the table again, or export it as plain Parquet."
        )
    return {f"{table}/{path}" for path in snapshot.files}


def _history(system: fsspec.AbstractFileSystem, table: str) -> Iterator[list[Action]]:
    """The last whole checkpoint, if there is one, and then each later commit."""
    log = f"{table}/{LOG}"
    names = sorted(PurePosixPath(path).name for path in system.ls(log, detail=False))
    start, parts = _last_checkpoint(names)
    versions = [int(match[1]) for match in map(_COMMIT.fullmatch, names) if match]
    later = [version for version in versions if version > start]
    if not (parts or later) or later != list(range(start + 1, start + 1 + len(later))):
        raise DataError(
            f"{PurePosixPath(table).name} is a Delta table whose log lacks some versions, or has "
            "checkpoints of a newer kind. Copy it again, or export it as plain Parquet."
        )
    for part in parts:
        with system.open(f"{log}/{part}", "rb") as stream:
            # A checkpoint's removals are only kept for the clean-up of old files.
            actions = pq.ParquetFile(stream).read(["add", "metaData", "sidecar"]).to_pylist()
        if any(action.get("sidecar") for action in actions):
            raise DataError(
                f"{PurePosixPath(table).name} is a Delta table with checkpoints of a newer kind, "
                "which Saeflow cannot read. Export it as plain Parquet."
            )
        yield actions
    for version in later:
        lines = system.cat_file(f"{log}/{version:020d}.json").splitlines()
        yield [json.loads(line) for line in lines if line.strip()]


def _last_checkpoint(names: list[str]) -> tuple[int, list[str]]:
    """Its version and its files; -1 and none if no checkpoint has all its parts."""
    found: dict[tuple[int, int], list[str]] = {}
    for match in filter(None, map(_CHECKPOINT.fullmatch, names)):
        found.setdefault((int(match[1]), int(match[2] or 1)), []).append(match[0])
    whole = [(version, parts) for (version, count), parts in found.items() if len(parts) == count]
    return max(whole, default=(-1, []))
