"""Where the private server keeps its SQLite file. The table of mounts is imitated."""

import ctypes
import sys
from types import SimpleNamespace

import psutil
import pytest

from sae_flows.prefect.home import DRIVE_REMOTE, is_on_network, server_home


@pytest.fixture
def mount(tmp_path, monkeypatch):
    if sys.platform == "win32":
        pytest.skip("Windows has drives instead of mounts.")
    mounts = [SimpleNamespace(mountpoint=tmp_path.anchor, fstype="ext4")]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    for name in ("XDG_STATE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(name, str(tmp_path / "state"))
    return lambda name, fstype: mounts.append(
        SimpleNamespace(mountpoint=str(tmp_path / name), fstype=fstype)
    )


def test_on_a_local_disk_it_is_in_the_cache(tmp_path, mount):
    mount("wor", "nfs")
    with server_home(str(tmp_path / "work" / "saeflow-cache")) as home:
        assert home == tmp_path / "work" / "saeflow-cache" / "prefect"


@pytest.mark.parametrize("disk", ["nfs4", "cifs", "fuse.sshfs"])
def test_earlier_history_on_a_network_disk_is_copied_to_a_local_one_once(tmp_path, mount, disk):
    mount("work", disk)
    (earlier := tmp_path / "work" / "prefect").mkdir(parents=True)
    names = ["password", "prefect.db", "prefect.db-wal"]
    for name in names:
        (earlier / name).write_text(name)
    with server_home(str(tmp_path / "work" / "saeflow-cache")) as home:
        assert home.is_relative_to(tmp_path / "state")
        assert sorted(file.read_text() for file in home.iterdir()) == names[1:]
        (home / "prefect.db").write_text("later")
    with server_home(str(tmp_path / "work" / "saeflow-cache")) as home:
        assert (home / "prefect.db").read_text() == "later"
    assert sorted(file.read_text() for file in earlier.iterdir()) == names


def test_with_the_home_on_the_network_too_it_is_temporary(tmp_path, mount, capsys):
    mount("work", "lustre")
    mount("state", "nfs")
    with server_home(str(tmp_path / "work" / "saeflow-cache")) as home:
        assert not home.is_relative_to(tmp_path)
    assert not home.exists()
    assert "history will not be kept" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "win32", reason="Only Windows has drives.")
def test_a_mapped_drive_is_on_the_network(tmp_path, monkeypatch):
    assert not is_on_network(tmp_path)
    monkeypatch.setattr(ctypes.windll.kernel32, "GetDriveTypeW", lambda _: DRIVE_REMOTE)
    assert is_on_network(tmp_path)
