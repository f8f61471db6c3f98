"""A config's paths, and what the manifest shows of it."""

import json

from sae_flows.config.loading import config_of, load_config
from sae_flows.config.schema import File
from tests.examples import (
    write_config,
)

SECRET = "hunter2secret"


def test_a_urls_password_stays_out_of_the_manifest(tmp_path):
    config = load_config(
        write_config(tmp_path, census={"path": f"sftp://office:{SECRET}@example.org/census"})
    )
    assert "sftp://example.org/census" in json.dumps(config.shown())


def test_paths_are_relative_to_the_config_and_the_cache_is_in_the_output(tmp_path):
    config = config_of({"model": {}}, tmp_path, "run.toml")
    assert config.output_path == (tmp_path / "out").as_posix()
    assert config.work_path == f"{tmp_path.as_posix()}/out/.work/saeflow-cache"
    assert config.resolve("s3://office/census") == "s3://office/census"


def test_every_key_of_a_file_reaches_the_reader():
    keys = {
        "format": "csv",
        "encoding": "cp1250",
        "delimiter": ";",
        "decimal": ",",
        "header_row": 2,
        "footer_rows": 1,
        "sheet": "Data",
        "missing": [99],
    }
    assert set(keys) == set(File.model_fields) - {"path", "prepare"}
    assert vars(File(path="survey.csv", **keys).options) == keys
