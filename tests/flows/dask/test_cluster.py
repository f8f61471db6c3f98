"""What is refused of a cluster before any work."""

import pytest

import sae_core as sae
import sae_flows
from sae_flows.config.loading import load_config
from sae_flows.dask import cluster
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
