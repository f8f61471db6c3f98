"""Work without Prefect has its secrets, or is refused before it opens any storage."""

from typing import ClassVar

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem
from typer.testing import CliRunner

import sae_core as sae
import sae_flows
from sae_flows.cli import app
from tests.examples import write_config


class Bucket(MemoryFileSystem):
    protocol = ("bucket",)
    endpoints: ClassVar = []

    def __init__(self, endpoint_url=None):
        super().__init__()
        self.endpoints.append(endpoint_url)


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    monkeypatch.setitem(fsspec.config.conf, "bucket", {})
    fsspec.register_implementation("bucket", Bucket, clobber=True)
    Bucket.endpoints.clear()
    secrets = {"FSSPEC_BUCKET_ENDPOINT_URL": "endpoint"}
    return write_config(tmp_path, output="bucket://office/out", cluster={"secrets": secrets})


@pytest.mark.parametrize("words", ["run --no-tracking", "check", "select", "validate", "clean"])
def test_a_command_without_the_secrets_is_refused(config, words):
    error = CliRunner().invoke(app, [*words.split(), str(config)]).exception
    assert isinstance(error, sae.SaeError)
    assert "no Prefect server is there to give 'FSSPEC_BUCKET_ENDPOINT_URL'" in str(error)
    assert Bucket.endpoints == []


def test_a_call_without_the_secrets_is_refused(config):
    with pytest.raises(sae.OptionError, match="Set PREFECT_API_URL"):
        sae_flows.run(config)
    assert Bucket.endpoints == []


def test_a_variable_that_was_set_after_fsspecs_import_counts(config, monkeypatch):
    monkeypatch.setenv("FSSPEC_BUCKET_ENDPOINT_URL", "own")
    assert CliRunner().invoke(app, ["clean", str(config)]).exit_code == 0
    assert set(Bucket.endpoints) == {"own"}
