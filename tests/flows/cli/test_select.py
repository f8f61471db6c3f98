"""`sae select`."""

import re

import pytest

import sae_flows
from sae_core.registry import ESTIMATORS
from sae_flows.config.inputs import Inputs
from sae_flows.config.loading import configured
from sae_flows.studies.selection import _select_units
from tests.examples import (
    command,
    write_config,
)
from tests.flows.austria import austrian


@pytest.mark.slow
def test_select_prints_a_formula_that_run_accepts(client, tmp_path):
    done = command("select", config := austrian(tmp_path, model={"mse": False}), "--area-means")
    assert done.returncode == 0, done.stderr
    assert "lasso: " in done.stdout
    config.write_text(
        re.sub(r'"fixed" = "[^"]*"', lambda _: done.stdout.splitlines()[-1], config.read_text())
    )
    assert "cash" in sae_flows.run(config, client=client).publication.fit["coefficients"]


def test_flexible_ebps_covariates_are_judged_on_normal_scores(tmp_path, monkeypatch):
    monkeypatch.setattr("sae_core.select_model", lambda **arguments: arguments["transformation"])
    config = configured(write_config(tmp_path, model={"kind": "flexible_ebp"}))
    assert _select_units(Inputs(config), ESTIMATORS["flexible_ebp"], {}) == "ordernorm"


@pytest.mark.slow
def test_a_configs_outcomes_are_selected_under_their_own_families(tmp_path):
    model = {
        "kind": "ebp_glmm",
        "fixed": ["poor ~ assets + head_age", "rooms ~ hh_size"],
        "family": {"rooms": "poisson"},
        "threshold": None,
    }
    steps = {"prepare": [{"derive": {"poor": "income < 7000"}}]}
    config = configured(write_config(tmp_path, model=model, survey=steps))
    chosen = _select_units(Inputs(config), ESTIMATORS["ebp_glmm"], {})
    assert "logistic" in chosen["poor"].outcome
    assert "Poisson" in chosen["rooms"].outcome
    assert chosen["poor"].formula.startswith("poor ~ assets")
