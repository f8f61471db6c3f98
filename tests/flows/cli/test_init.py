"""`sae init`."""

import pytest

from sae_flows.config.loading import load_config
from sae_flows.studies.data_check import check_config
from tests.examples import (
    DATA,
    FORMULA,
    command,
)


@pytest.mark.slow
def test_init_writes_a_config_that_passes_check(tmp_path):
    files = ["--survey", DATA / "survey.csv", "--census", DATA / "census.csv"]
    done = command("init", *files, cwd=tmp_path)
    assert done.returncode == 0
    assert '[survey] domain = "district"\n    Sure: the census has 46 of its 46' in done.stdout
    config = tmp_path / "sae.toml"
    assert load_config(config).model["fixed"] == f"{FORMULA} + rooms"
    config.write_bytes(config.read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    problems, (warning,), _ = check_config(config)
    assert problems == []
    assert warning.startswith("A direct variance is 0")
    assert command("init", cwd=tmp_path).returncode == 2
