"""The cache is a folder of Saeflow's own. The rest of `work_dir` is the user's."""

import os
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import sae_core as sae
import sae_flows
from sae_flows.cli import app
from sae_flows.storage import cache
from tests.examples import warned, write_config

DIRECT = {
    "census": None,
    "model": {"kind": "direct", "y": "income", "fixed": None, "indicators": ["Mean"]},
}
KEY = "0123456789abcdef01234567"
THEIRS = [
    "shared/a.txt",
    "store/2020/index",
    f"store/{'f' * 24}/photo.jpg",
    "checkpoints/a",
    "regions/North/map.shp",
    "prepared/survey.csv",
    "region_draws/notes.txt",
]
EARLIER = [
    f"store/{KEY}/block-000000.parquet",
    f"store/{KEY}/spill/0-0",
    f"checkpoints/{KEY}/simulate/1-simulate-8-0",
    f"shared/{KEY}01234567",
    f"regions/North/store/{KEY}/index",
    "region_draws/North.npz",
]


def touch(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(name)


def state(folder):
    paths = [x for x in [folder, *folder.rglob("*")] if cache.FOLDER not in x.parts]
    return {x: (x.stat().st_mode, x.is_file() and x.read_text()) for x in paths}


def test_runs_and_clean_leave_a_shared_disk_as_it_was(tmp_path):
    touch(disk := tmp_path / "disk", THEIRS)
    disk.chmod(0o775)
    before, config = state(disk), write_config(tmp_path, work_dir="disk", **DIRECT)
    release = sae_flows.run(config, fresh=True)
    assert CliRunner().invoke(app, ["clean", str(config)]).exit_code == 0
    assert state(disk) == before
    assert not warned(release, "cannot close it")
    assert sys.platform == "win32" or (disk / cache.FOLDER).stat().st_mode & 0o077 == 0


def test_clean_deletes_an_earlier_versions_cache_and_nothing_beside_it(tmp_path):
    touch(disk := tmp_path / "disk", [*THEIRS, *EARLIER])
    answer = CliRunner().invoke(app, ["clean", str(write_config(tmp_path, work_dir="disk"))])
    assert "Deleted" in answer.output
    assert {x.relative_to(disk).as_posix() for x in disk.rglob("*") if x.is_file()} == set(THEIRS)


def test_a_users_folder_of_the_caches_name_is_refused(tmp_path):
    touch(tmp_path / "disk" / cache.FOLDER, ["store/mine", "README.txt"])
    config = write_config(tmp_path, work_dir="disk", **DIRECT)
    with pytest.raises(sae.OptionError, match="marks Saeflow's cache"):
        sae_flows.run(config, fresh=True)
    assert "There is no cache" in CliRunner().invoke(app, ["clean", str(config)]).output
    assert (tmp_path / "disk" / cache.FOLDER / "store/mine").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has access lists instead.")
def test_a_disk_that_ignores_modes_draws_a_warning(tmp_path, monkeypatch):
    chmod = os.chmod
    monkeypatch.setattr(Path, "chmod", lambda path, mode: chmod(path, 0o777))
    assert warned(sae_flows.run(write_config(tmp_path, **DIRECT)), "cannot close it to other users")
