"""Values in the cache."""

from pathlib import Path

import pytest

from sae_flows.storage import pickles


def test_a_users_own_function_is_kept(tmp_path):
    pickles.save(str(tmp_path / "value"), [lambda y: y / 2])
    assert pickles.load(str(tmp_path / "value"), list)[0](5) == 2.5


@pytest.mark.parametrize(
    "damage",
    [
        Path.unlink,
        lambda file: file.write_bytes(b""),
        lambda file: file.write_bytes(file.read_bytes().replace(b"figures", b"figurez")),
        lambda file: pickles.save(str(file), ["another", "kind"]),
    ],
)
def test_what_is_not_as_it_was_saved_is_never_given(tmp_path, damage):
    pickles.save(str(tmp_path / "value"), "figures")
    damage(tmp_path / "value")
    with pytest.raises(pickles.DamagedCacheError):
        pickles.load(str(tmp_path / "value"), str)
