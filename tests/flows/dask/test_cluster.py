"""What is refused of a cluster before any work."""

import subprocess
import sys

import pytest
from distributed import Client, LocalCluster

import sae_core as sae
import sae_flows
from sae_flows.config.loading import load_config
from sae_flows.dask import cluster
from sae_flows.dask.executor import DaskMapper
from tests.examples import (
    write_config,
)


@pytest.mark.slow
def test_worker_with_other_code_is_refused_before_any_work(client, tmp_path, monkeypatch):
    monkeypatch.setattr("sae_flows.versions.code_digest", lambda: "other")
    with pytest.raises(sae.OptionError, match=r"has code \w+ \(here other\)"):
        sae_flows.run(write_config(tmp_path), client=client)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"memory_limit": "plenty"}, "'plenty' is no size"),
        ({"address": "tls://scheduler.invalid"}, "TLS needs"),
        ({"address": "tls://scheduler.invalid", "tls_key": "absent.key"}, "does not exist"),
        ({"address": "tcp://scheduler.invalid", "tls_ca_file": "run.toml"}, "TLS needs"),
    ],
)
def test_bad_settings_are_refused_before_a_client_is_made(tmp_path, monkeypatch, section, message):
    for name in ("Client", "LocalCluster"):
        monkeypatch.setattr(f"distributed.{name}", lambda *_, **__: pytest.fail("It connected."))
    config = load_config(write_config(tmp_path, cluster=section))
    with pytest.raises(sae.OptionError, match=message), cluster.connect(config):
        pass


@pytest.fixture
def empty():
    """The client of a cluster that has no worker yet."""
    places = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, processes=False, **places) as workers,
        Client(workers, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.slow
def test_an_adaptive_cluster_is_asked_for_its_first_worker(empty, tmp_path):
    empty.cluster.adapt(minimum=0, maximum=1, interval="100ms")
    cluster.require_same_versions(empty)
    cluster.require_shared(empty, str(tmp_path))
    assert list(DaskMapper(lambda: empty, str(tmp_path))(pow, [2, 3], 2, "square")) == [4, 9]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setup", "message"),
    [
        ("import sae_flows.versions as v; v.code_digest = lambda: 'other'", "has code other"),
        ("import sys; sys.modules['sae_flows'] = None", "has saeflow not installed"),
        ("import os; os.chdir('elsewhere')", "cannot see cache"),
    ],
)
def test_an_unfit_worker_that_joins_late_is_refused_and_lives(
    empty, tmp_path, monkeypatch, setup, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "elsewhere").mkdir()
    start = f"{setup}; from distributed.cli.dask_worker import main; main()"
    flags = ["--no-nanny", "--no-dashboard", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
    with subprocess.Popen([sys.executable, "-c", start, empty.scheduler.address, *flags]) as worker:
        try:
            with pytest.raises(sae.OptionError, match=message):
                list(DaskMapper(lambda: empty, "cache")(pow, [2], 2, "square"))
            assert empty.submit(abs, -1).result(30) == 1
        finally:
            worker.kill()
