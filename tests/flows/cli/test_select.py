"""`sae select`."""

import re

import pytest

import sae_flows
from tests.examples import (
    command,
)
from tests.flows.austria import austrian


@pytest.mark.slow
def test_select_prints_a_formula_that_run_accepts(client, tmp_path):
    done = command(
        "select", config := austrian(tmp_path, model={"mse": False}), "--area-means", "--workers", 1
    )
    assert done.returncode == 0, done.stderr
    assert "lasso: " in done.stdout
    config.write_text(
        re.sub(r'"fixed" = "[^"]*"', lambda _: done.stdout.splitlines()[-1], config.read_text())
    )
    assert "cash" in sae_flows.run(config, client=client).publication.fit["coefficients"]
