"""Files that are private, and whole or absent."""

import hashlib
import sys

import pytest

from sae_flows.storage import filesystem


def test_a_write_that_fails_leaves_the_last_file_and_nothing_else(tmp_path):
    (tmp_path / "file").write_text("old")
    with pytest.raises(OSError, match="full"), filesystem.writer(str(tmp_path / "file")) as stream:
        stream.write(b"new")
        raise OSError("full")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"file": "old"}


def test_an_interrupted_write_leaves_no_half_object(tmp_path):
    url = f"memory://{tmp_path.name}/file"
    with pytest.raises(KeyboardInterrupt), filesystem.writer(url) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert not filesystem.exists(url)


def test_brackets_in_a_url_are_no_glob(tmp_path):
    for name in ("run [12]", "run 1"):
        with filesystem.writer(f"memory://{tmp_path.name}/{name}/file") as stream:
            stream.write(b"rows")
    filesystem.remove(f"memory://{tmp_path.name}/run [12]")
    assert filesystem.children(f"memory://{tmp_path.name}") == ["run 1"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has access lists instead.")
def test_only_its_owner_may_read_a_file_of_the_cache(tmp_path):
    file = tmp_path / "folder" / "file"
    with filesystem.writer(str(file)) as stream:
        stream.write(b"rows")
    assert file.stat().st_mode & 0o077 == file.parent.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("scheme", ["", "file://", "memory://"])
def test_a_disk_and_a_url_answer_alike(tmp_path, scheme):
    folder = f"{scheme}{tmp_path}/folder"
    for name in ("b", "a"):
        with filesystem.writer(f"{folder}/{name}") as stream:
            stream.write(b"abc")
    assert filesystem.children(folder) == ["a", "b"]
    assert filesystem.file_digest(f"{folder}/a") == hashlib.sha256(b"abc").hexdigest()
    filesystem.remove(folder)
    filesystem.remove(folder)
    assert filesystem.children(folder) == []


def test_a_key_follows_values_and_not_the_order_of_a_dict():
    key = filesystem.digest_of({"a": 1, "b": 2})
    assert key == filesystem.digest_of({"b": 2, "a": 1}) != filesystem.digest_of({"a": 2, "b": 1})
