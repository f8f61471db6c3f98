"""A tracked run, on a real Prefect server."""

import re
import sqlite3

import pandas as pd
import pytest

import sae_core as sae
from sae_flows.config.loading import load_config
from tests.examples import (
    command,
)
from tests.flows.austria import austrian

# A value that only a household's record holds.
MARKER = "98765.4321"


STAGES = ["ingest", "aggregate", "fit", "simulate", "bootstrap", "benchmark", "report"]


@pytest.mark.slow
def test_tracked_run_on_austria_shows_its_stages_and_no_record(tmp_path, monkeypatch):
    config = austrian(tmp_path, model={"L": 50, "B": 50})
    survey = sae.read_table(load_config(config).survey.path).assign(unused=float(MARKER))
    survey.to_csv(tmp_path / "survey.csv", index=False)
    config.write_text(re.sub(r'"[^"]*eusilcA_smp.csv"', '"survey.csv"', config.read_text()))
    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    done = command("run", config, "--workers", 1)
    assert done.returncode == 0, done.stderr
    assert "lambda = 0.6047" in done.stdout
    table = pd.read_csv(tmp_path / "out" / "estimates.csv").query("estimator == 'ebp'")
    assert (table.mse > 0).sum() == 94 * 10
    home = tmp_path / "out" / ".work" / "saeflow-cache" / "prefect"
    with sqlite3.connect(home / "prefect.db") as database:
        tasks = database.execute(
            "select name, state_name from task_run order by expected_start_time"
        ).fetchall()
        kinds = {x for (x,) in database.execute("select key from artifact")}
        dump = "\n".join(database.iterdump())
    assert tasks == [(x, "Skipped" if x == "benchmark" else "Completed") for x in STAGES]
    assert kinds >= {
        "dask-dashboard",
        *(f"saeflow-{x}" for x in ("summary", "reliability", "warnings")),
    }
    assert "bootstrap" in dump
    assert MARKER not in dump + done.stdout + done.stderr
