"""An output folder shows one whole run, and keeps what is the user's."""

import hashlib
import os
import shutil
import sys
from contextlib import suppress
from itertools import count
from pathlib import Path

import pytest
from fsspec.implementations.memory import MemoryFileSystem

import sae_core as sae
import sae_flows
from sae_flows.monitoring.retries import is_passing
from sae_flows.storage import filesystem
from sae_flows.storage.manifest import read_manifest
from sae_flows.storage.publishing import publish, recover
from sae_flows.storage.swap import last_whole
from tests.examples import ROOT, run_here, write_config

FIRST = ("estimates.csv", "estimates.xlsx", "ranks.csv")
SECOND = ("estimates.csv", "estimates.xlsx", "fit.json")
DAY_ONE = "releases/20300101T020000000000"
DIRECT = {
    "census": None,
    "model": {"kind": "direct", "y": "income", "fixed": None, "indicators": ["Mean"]},
}


def run_of(day, names=("estimates.csv",)):
    def write(folder):
        for name in names:
            (folder / name).write_text(f"day {day}")
        return {"finished": f"2030-01-0{day}T02:00:00.000000+00:00"}

    return write


def put(url, text):
    with filesystem.writer(url) as stream:
        stream.write(text.encode())


def day_in(folder):
    """The day of the run that a folder holds. It must be whole, and alone there."""
    manifest = read_manifest(folder)
    names = {x for x in filesystem.children(folder) if x[0] != "." and x != "releases"}
    assert names == {*manifest["files"], "manifest.json"}
    for name, digest in manifest["files"].items():
        assert filesystem.file_digest(f"{folder}/{name}") == digest
    return int(manifest["finished"][9])


class Killed(BaseException):
    pass


class Faults:
    """Fails the file operation of this number; and if that is a kill, all later ones too."""

    def __init__(self, monkeypatch, number, error):
        self.left, self.error = number, error
        operations = [(os, x) for x in ("replace", "mkdir", "unlink", "rmdir", "fsync", "open")]
        operations += [(MemoryFileSystem, x) for x in ("pipe_file", "rm", "_open", "ls")]
        for owner, name in operations:
            monkeypatch.setattr(owner, name, self.failing(getattr(owner, name)))

    def failing(self, operation):
        def call(*arguments, **options):
            self.left -= 1
            if self.left == -1 or (self.left < 0 and self.error is Killed):
                raise self.error
            return operation(*arguments, **options)

        return call


@pytest.mark.parametrize("error", [OSError, Killed])
@pytest.mark.parametrize("scheme", ["", "memory://"])
def test_whichever_operation_fails_the_last_good_outputs_stay_whole(
    tmp_path, monkeypatch, scheme, error
):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    outcomes = set()
    for number in count():
        folder = f"{scheme}{tmp_path.as_posix().replace(':', '') if scheme else tmp_path.as_posix()}/{number}"
        publish(folder, run_of(1, FIRST), keep=2)
        with monkeypatch.context() as patch, suppress(error):
            faults, is_published = Faults(patch, number, error), False
            publish(folder, run_of(2, SECOND), keep=2)
            is_published = True
        day = day_in(last_whole(folder))
        if error is OSError:
            assert day_in(folder) == day == (2 if is_published else 1)
        recover(folder)
        assert day_in(folder) == day
        assert not [name for name in filesystem.children(folder) if name[0] == "."]
        assert day == 1 or day_in(f"{folder}/{DAY_ONE}") == 1
        outcomes.add(day)
        if faults.left >= 0:
            break
    assert outcomes == {1, 2}
    assert number > 20


@pytest.mark.parametrize("held", ["estimates.xlsx", "ranks.csv", "manifest.json"])
def test_the_message_names_the_file_to_close(tmp_path, monkeypatch, held):
    def as_on_windows(operation, position):
        def call(*paths, **options):
            if Path(paths[position]) == tmp_path / held:
                raise PermissionError(13, "Access is denied")
            return operation(*paths, **options)

        return call

    publish(tmp_path.as_posix(), run_of(1, FIRST), keep=1)
    monkeypatch.setattr(filesystem, "HELD_DELAYS", ())
    monkeypatch.setattr(os, "replace", as_on_windows(os.replace, 1))
    monkeypatch.setattr(os, "unlink", as_on_windows(os.unlink, 0))
    with pytest.raises(PermissionError, match=f"^{held} in .* Close it") as refusal:
        publish(tmp_path.as_posix(), run_of(2, SECOND), keep=1)
    assert not is_passing(refusal.value)
    assert day_in(tmp_path.as_posix()) == 1


@pytest.mark.skipif(sys.platform != "win32", reason="Only Windows refuses to replace an open file.")
def test_a_workbook_that_is_really_open(tmp_path):
    publish(tmp_path.as_posix(), run_of(1, FIRST), keep=1)
    with (
        (tmp_path / "estimates.xlsx").open(),
        pytest.raises(PermissionError, match=r"^estimates\.xlsx"),
    ):
        publish(tmp_path.as_posix(), run_of(2, SECOND), keep=1)
    assert day_in(tmp_path.as_posix()) == 1


@pytest.mark.parametrize("scheme", ["", "memory://"])
def test_the_newest_releases_are_kept_and_a_users_own_folder_is_not_counted(tmp_path, scheme):
    folder = f"memory://{tmp_path.name}" if scheme else tmp_path.as_posix()
    put(f"{folder}/releases/2029/notes.txt", "mine")
    for day in range(1, 5):
        publish(folder, run_of(day), keep=2)
    kept = ["2029", "20300102T020000000000", "20300103T020000000000"]
    assert filesystem.children(f"{folder}/releases") == kept
    publish(folder, run_of(5), keep=None)
    assert filesystem.children(f"{folder}/releases") == kept
    assert read_manifest(folder)["files"] == {"estimates.csv": hashlib.sha256(b"day 5").hexdigest()}


@pytest.mark.parametrize("keep", [None, 0, 1])
def test_what_the_user_wrote_is_never_deleted(tmp_path, keep):
    folder = tmp_path.as_posix()
    own = ["estimates.gpkg", ".next/page.js", ".previous/a", ".current", "notes.txt"]
    for name in own:
        put(f"{folder}/{name}", "mine")
    publish(folder, run_of(1, FIRST), keep)
    put(f"{folder}/estimates.xlsx", "mine")
    for day in (2, 3, 4):
        publish(folder, run_of(day, SECOND), keep)
    assert all(
        (tmp_path / name).read_text() == "mine" for name in [*own, f"{DAY_ONE}/estimates.xlsx"]
    )
    assert filesystem.children(f"{folder}/{DAY_ONE}") == ["estimates.xlsx"]
    assert not (tmp_path / "ranks.csv").exists()


@pytest.mark.parametrize("name", ["report.html", "manifest.json"])
def test_a_users_file_of_the_same_name_is_refused_before_the_work(tmp_path, name):
    put(f"{tmp_path.as_posix()}/{name}", '{"name": "mine"}')
    with pytest.raises(sae.OptionError, match=f"has '{name}', which no run"):
        sae_flows.run(
            write_config(tmp_path, output=".", survey={"path": "never read.csv"}, **DIRECT)
        )
    assert (tmp_path / name).read_text() == '{"name": "mine"}'


def test_a_run_that_has_lost_its_manifest_is_kept_for_good(tmp_path):
    names = ["estimates.parquet", "fit.json", "report.json"]
    publish(str(tmp_path), run_of(1, names), keep=0)
    (tmp_path / "manifest.json").unlink()
    for day in (2, 3):
        publish(str(tmp_path), run_of(day, names), keep=0)
    assert day_in(str(tmp_path)) == 3
    assert [(tmp_path / "releases/unlisted" / x).read_text() for x in names] == ["day 1"] * 3


def test_a_run_that_fails_while_writing_changes_nothing(tmp_path):
    def failing(folder):
        run_of(2)(folder)
        raise OSError("full")

    publish(str(tmp_path), run_of(1), keep=1)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(OSError, match="full"):
        publish(str(tmp_path), failing, keep=1)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.skipif(sys.platform == "win32", reason="Links need a privilege there.")
def test_an_earlier_versions_killed_swap_is_settled(tmp_path):
    publish(str(tmp_path / ".previous"), run_of(1), keep=1)
    (tmp_path / ".current").symlink_to(".previous")
    for name in ("estimates.csv", "ranks.csv", "manifest.json"):
        (tmp_path / name).symlink_to(f".current/{name}")
    publish(str(tmp_path), run_of(2), keep=1)
    assert (day_in(str(tmp_path)), day_in(str(tmp_path / DAY_ONE))) == (2, 1)
    assert not list(tmp_path.glob(".*"))


@pytest.mark.slow
def test_a_new_run_keeps_a_folder_of_format_1_as_an_earlier_release(tmp_path):
    stored = ROOT / "tests/flows/stored/0.1.0"
    shutil.copytree(stored, tmp_path / "out")
    run_here(write_config(tmp_path, **DIRECT))
    (release,) = (tmp_path / "out/releases").iterdir()
    assert {x.name: x.read_bytes() for x in release.iterdir()} == {
        x.name: x.read_bytes() for x in stored.iterdir()
    }
    assert sae_flows.open_output(release).estimates.equals(sae_flows.open_output(stored).estimates)
