"""The folder of the private Prefect server, which holds its history in a SQLite file.

SQLite shares memory between those who open a file, which a network disk cannot do: the file would
be locked for good, or damaged. So the folder is always on a disk of this machine.
"""

import ctypes
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from sae_core.errors import recording
from sae_flows.storage import cache, filesystem

DATABASE = "prefect.db"
DRIVE_REMOTE = 4
# By the start of their names. Those of virtual machines lead to the host's disk, and are no better.
NETWORK_SYSTEMS = (
    *("nfs", "cifs", "smb", "afp", "afs", "webdav", "davfs", "ncp", "coda"),
    *("lustre", "gpfs", "beegfs", "ceph", "gluster", "panfs", "wekafs", "ocfs", "gfs", "pvfs"),
    *("9p", "drvfs", "virtiofs", "vboxsf", "vmhgfs", "prl_fs", "fuse.", "macfuse", "osxfuse"),
)


def is_on_network(path: Path) -> bool:
    """Whether a path, which need not exist, is on another machine's disk."""
    path = path.resolve()
    if sys.platform == "win32":
        # psutil asks every drive for its list of disks, and fails as a whole if one does.
        is_mapped = ctypes.windll.kernel32.GetDriveTypeW(path.anchor) == DRIVE_REMOTE
        return is_mapped or path.drive.startswith("\\\\")
    holding = [x for x in psutil.disk_partitions(all=True) if path.is_relative_to(x.mountpoint)]
    if not holding:
        return False
    # Of two mounts at one place, the later hides the earlier.
    disk = max(reversed(holding), key=lambda x: len(x.mountpoint))
    return disk.fstype.lower().startswith(NETWORK_SYSTEMS)


def _state_folder() -> Path:
    named = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_STATE_HOME")
    return (Path(named) if named else Path.home() / ".local" / "state") / "saeflow"


def _lasting_home(work_path: str) -> Path | None:
    """In the cache if that is on this machine, or else among the user's own files if those are."""
    folder = filesystem.on_disk(work_path)
    if folder is not None and not is_on_network(folder):
        # The run itself warns of a cache that cannot be made private.
        with recording(private=True):
            cache.claim(work_path)
        (folder / "prefect").mkdir(exist_ok=True, mode=0o700)
        return folder / "prefect"
    with suppress(OSError):
        home = _state_folder() / f"prefect-{filesystem.digest_of(work_path)}"
        if not is_on_network(home):
            filesystem.make_private(str(home))
            return home
    return None


def _adopt_history(home: Path, work_path: str) -> None:
    """Earlier versions kept it in `work_dir` itself, which is the user's; so it is only copied."""
    folder = filesystem.on_disk(work_path)
    if folder is None or (home / DATABASE).exists():
        return
    for earlier in (folder / "prefect", folder.parent / "prefect"):
        if all(os.access(earlier / name, os.R_OK) for name in (DATABASE, "password")):
            # The log holds the last changes. The database comes last, and marks the copy as done.
            for name in (f"{DATABASE}-wal", DATABASE):
                with (
                    suppress(FileNotFoundError),
                    (earlier / name).open("rb") as old,
                    filesystem.writer(str(home / name)) as new,
                ):
                    shutil.copyfileobj(old, new)
            return


@contextmanager
def server_home(work_path: str) -> Iterator[Path]:
    """The private folder for the server of the runs that have this cache."""
    if (home := _lasting_home(work_path)) is not None:
        _adopt_history(home, work_path)
        yield home
        return
    if is_on_network(Path(tempfile.gettempdir())):
        raise OSError(
            "Prefect's database needs a disk of this machine. Set TMPDIR to a folder on one, or "
            "PREFECT_API_URL to a server; --no-tracking runs without Prefect."
        )
    print(
        "Prefect's history will not be kept, since neither work_dir nor the home folder is on a "
        "disk of this machine.",
        file=sys.stderr,
    )
    with tempfile.TemporaryDirectory(prefix="saeflow-", ignore_cleanup_errors=True) as folder:
        _adopt_history(Path(folder), work_path)
        yield Path(folder)
