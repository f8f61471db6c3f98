"""An output folder shows one whole run."""

import hashlib
import json
import os
from pathlib import Path

import pytest

from sae_flows.storage import filesystem
from sae_flows.storage.manifest import read_manifest
from sae_flows.storage.publishing import publish


def test_a_swap_stopped_at_any_step_shows_one_whole_run(tmp_path, monkeypatch):
    def writing(text):
        def write(folder):
            for name in ("estimates.csv", "fit.json", "report.html"):
                (folder / name).write_text(text)
            return {"run": text}

        return write

    publish(str(tmp_path), writing("old"), 1)
    seen, replace = [], os.replace

    def watched(*paths):
        replace(*paths)
        texts = {(tmp_path / x).read_text() for x in ("estimates.csv", "fit.json", "report.html")}
        seen.append(texts | {json.loads((tmp_path / "manifest.json").read_text())["run"]})

    monkeypatch.setattr(os, "replace", watched)
    publish(str(tmp_path), writing("new"), 1)
    assert [len(x) for x in seen] == [1] * len(seen)
    assert (seen[0], seen[-1]) == ({"old"}, {"new"})
    assert not any(x.is_symlink() or x.name.startswith(".") for x in tmp_path.iterdir())


def run_of(day, names=("estimates.csv",)):
    def write(folder):
        for name in names:
            (folder / name).write_text(f"day {day}")
        return {"finished": f"2030-01-0{day}T02:00:00.000000+00:00"}

    return write


@pytest.mark.parametrize("scheme", ["", "memory://"])
def test_the_newest_releases_are_kept_and_a_users_own_folder_is_not_counted(tmp_path, scheme):
    folder = f"{scheme}{tmp_path}"
    with filesystem.writer(f"{folder}/releases/2029/notes.txt") as stream:
        stream.write(b"mine")
    for day in range(1, 5):
        publish(folder, run_of(day), keep=2)
    kept = ["2029", "20300102T020000000000", "20300103T020000000000"]
    assert filesystem.children(f"{folder}/releases") == kept
    publish(folder, run_of(5), keep=None)
    assert filesystem.children(f"{folder}/releases") == kept
    assert read_manifest(folder)["files"] == {"estimates.csv": hashlib.sha256(b"day 5").hexdigest()}


@pytest.mark.parametrize("has_links", [True, False])
def test_a_file_that_the_new_run_lacks_goes(tmp_path, monkeypatch, has_links):
    def refuse(*_):
        raise OSError("This disk has no links.")

    if not has_links:
        monkeypatch.setattr(Path, "symlink_to", refuse)
    publish(str(tmp_path), run_of(1, ["estimates.csv", "ranks.csv"]), keep=None)
    publish(str(tmp_path), run_of(2), keep=None)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["estimates.csv", "manifest.json"]
    assert (tmp_path / "estimates.csv").read_text() == "day 2"


def test_a_run_that_fails_while_writing_changes_nothing(tmp_path):
    def failing(folder):
        run_of(2)(folder)
        raise OSError("full")

    publish(str(tmp_path), run_of(1), keep=1)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(OSError, match="full"):
        publish(str(tmp_path), failing, keep=1)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
