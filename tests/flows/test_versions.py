"""A cache that other versions left is never read, whatever its pickles name."""

import hashlib

import pytest
from distributed import Client

import sae_flows
from sae_core.data.census import Needs
from sae_core.files.sheet import ReadOptions
from sae_flows import versions
from sae_flows.dask.census_store import CensusFiles
from tests.examples import DATA, assert_same, write_config

# A pickle of a class by the path that it had in release 0.2.0.
OLD_PICKLE = b"csae_flows.shuffling\nStoredPart\n."


def make_unloadable(files):
    """Give each a sound checksum, and a content that today's code cannot unpickle."""
    assert files
    for file in files:
        file.write_bytes(hashlib.sha256(OLD_PICKLE).digest() + OLD_PICKLE)


@pytest.mark.slow
@pytest.mark.parametrize("finished", [True, False])
def test_other_codes_cache_is_passed_over_and_then_deleted(tmp_path, monkeypatch, finished):
    config = write_config(tmp_path, model={"indicators": ["Mean"], "mse": True, "B": 2})
    work = tmp_path / "out/.work/saeflow-cache"
    # Its worker is in this process, and so has the same pretended code.
    with Client(
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        set_as_default=False,
    ) as client:
        with monkeypatch.context() as earlier:
            earlier.setattr(versions, "code_digest", lambda: "released")
            before = sae_flows.run(config, client=client)
        left = [*work.glob("store/*/index"), *work.glob("checkpoints/*/*/*")]
        if not finished:
            (tmp_path / "out" / "manifest.json").unlink()
            left.append(work / "shared" / "in-flight")
        make_unloadable(left)
        after = sae_flows.run(config, client=client)
    assert_same(after.estimates, before.estimates)
    assert {counts["reused"] for counts in after.manifest["tasks"].values()} == {0}
    assert not any(file.exists() for file in left)


def test_a_store_that_another_pandas_pickled_is_built_again(tmp_path, monkeypatch):
    def sizes():
        files = CensusFiles(str(DATA / "census.csv"), ReadOptions(), str(tmp_path))
        return files.open_census(Needs(domain=("district",))).sizes.tolist()

    installed = versions._version
    with monkeypatch.context() as earlier:
        earlier.setattr(
            versions, "_version", lambda name: "2.0" if name == "pandas" else installed(name)
        )
        before = sizes()
    make_unloadable(list(tmp_path.glob("*/index")))
    assert sizes() == before
