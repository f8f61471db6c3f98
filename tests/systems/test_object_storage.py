"""A bucket, through s3fs and a server of our own on loopback: odd names, outages, and half writes."""

import logging
import socket
import threading

import fsspec
import numpy as np
import pytest

import sae_core as sae
import sae_flows
from sae_core.data.census import Needs, as_census, joined
from sae_core.files.folders import locate
from sae_core.files.reading import open_sheet
from sae_core.files.sheet import ReadOptions
from sae_flows.dask.census_store import CensusFiles
from sae_flows.dask.regional_store import SplitCensus
from sae_flows.monitoring import retries
from sae_flows.stages import estimation
from sae_flows.storage import cache, filesystem, locks
from tests.examples import DATA, write_config

pytestmark = pytest.mark.systems

TOP = "s3://office/Pobreza [2024] 100% #1!"
DIRECT = {"census": None, "model": {"kind": "direct", "y": "income", "fixed": None}}


class Bucket:
    """The objects outlast a stop of the server, as they do an outage."""

    def __init__(self):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        self.start()

    def start(self):
        from moto.server import ThreadedMotoServer

        self.server = ThreadedMotoServer("127.0.0.1", self.port, verbose=False)
        self.server.start()


@pytest.fixture
def bucket(monkeypatch):
    import s3fs

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    own = Bucket()
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
    settings = {
        "key": "dummy",
        "secret": "dummy",
        "config_kwargs": {"retries": {"max_attempts": 0}},
    }
    monkeypatch.setitem(
        fsspec.config.conf, "s3", settings | {"endpoint_url": f"http://127.0.0.1:{own.port}"}
    )
    own.files = fsspec.filesystem("s3")
    own.files.makedirs("office", exist_ok=True)
    filesystem.remove(TOP)
    filesystem.copy(str(DATA / "survey.csv"), f"{TOP}/data/survey.csv")
    yield own
    own.server.stop()


def test_runs_and_clean_under_a_prefix_with_brackets(bucket, tmp_path):
    config = write_config(
        tmp_path,
        output=f"{TOP}/out",
        survey={"path": f"{TOP}/data/s*.csv"},
        report={"keep_releases": 1},
        **DIRECT,
    )
    for _ in range(3):
        release = sae_flows.run(config)
    assert sae_flows.open_output(f"{TOP}/out").manifest == release.manifest
    assert len(filesystem.children(f"{TOP}/out/releases")) == 1
    work = f"{TOP}/out/.work/{cache.FOLDER}"
    filesystem.copy(str(DATA / "survey.csv"), f"{work}/store/census")
    with locks.exclusive(work):
        cache.clear(work)
    assert filesystem.children(work) == [cache.MARK]
    assert [name for name in filesystem.children(f"{TOP}/out") if name[0] == "."] == [".work"]


def test_a_census_and_its_regions_are_stored_in_a_bucket(bucket, census):
    needs = Needs(domain=("district",), labels=(("education",),), numbers=("assets",))
    for _ in ("made", "found"):
        files = CensusFiles(str(DATA / "census.csv"), ReadOptions(), f"{TOP}/store", 3000)
        region = SplitCensus(files, "region", f"{TOP}/regions").region("R2")
        for source, table in ((files, census), (region, census[census.region == "R2"])):
            both = source.open_census(needs), as_census(table, needs)
            np.testing.assert_equal(*(joined([x.load() for x in own.parts]) for own in both))


def test_an_interrupted_write_leaves_the_last_object(bucket):
    before = filesystem.file_digest(f"{TOP}/data/survey.csv")
    with pytest.raises(KeyboardInterrupt), filesystem.writer(f"{TOP}/data/survey.csv") as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert filesystem.file_digest(f"{TOP}/data/survey.csv") == before


def test_a_lost_link_is_passing_in_every_operation(bucket):
    url = f"{TOP}/data/survey.csv"
    (location,) = locate(url)
    bucket.server.stop()
    operations = [
        lambda: open_sheet(location, ReadOptions()),
        lambda: sae.read_table(url),
        lambda: sae.read_table(f"{TOP}/data"),
        lambda: sae.read_boundaries(f"{TOP}/data/areas.gpkg"),
        lambda: sae_flows.open_output(TOP),
        lambda: filesystem.copy(str(DATA / "survey.csv"), url),
        lambda: filesystem.exists(url),
        lambda: filesystem.children(TOP),
        lambda: filesystem.remove(TOP),
    ]
    for operation in operations:
        with pytest.raises(ConnectionError, match="cannot be reached") as lost:
            operation()
        assert retries.is_passing(lost.value)
    bucket.start()


def test_a_run_outlasts_an_outage(bucket, tmp_path, monkeypatch):
    ingest, tries = estimation.ingest, []

    def after_the_link_goes(inputs):
        if not tries:
            bucket.server.stop()
            threading.Timer(4, bucket.start).start()
        tries.append(1)
        return ingest(inputs)

    monkeypatch.setattr(estimation, "ingest", after_the_link_goes)
    config = write_config(
        tmp_path, output=f"{TOP}/out", survey={"path": f"{TOP}/data/survey.csv"}, **DIRECT
    )
    assert len(sae_flows.run(config).estimates)
    assert len(tries) > 1
