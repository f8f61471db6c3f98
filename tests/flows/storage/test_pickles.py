"""Values in the cache."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from sae_flows.storage import pickles


def test_a_users_own_function_is_kept(tmp_path):
    pickles.save(str(tmp_path / "value"), [lambda y: y / 2])
    assert pickles.load(str(tmp_path / "value"), list)[0](5) == 2.5


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_large_array_is_saved_and_loaded_without_a_second_copy(tmp_path, order):
    array = np.arange(4e6).reshape((-1, 4), order=order)
    tracemalloc.start()
    pickles.save(str(tmp_path / "value"), array)
    loaded = pickles.load(str(tmp_path / "value"), np.ndarray)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert np.array_equal(loaded, array)
    assert peak < 1.5 * array.nbytes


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
