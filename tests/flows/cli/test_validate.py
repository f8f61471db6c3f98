"""`sae validate`."""

import pandas as pd
import pytest
from typer.testing import CliRunner

from sae_flows.cli import app
from sae_flows.studies.validation import _with_error
from tests.examples import (
    command,
    write_config,
)


@pytest.mark.slow
def test_validate_writes_a_table_and_a_page(tmp_path):
    config = write_config(tmp_path, model={"B": 5}, validation={"replicates": 3})
    done = command("validate", config, "--workers", 1)
    assert done.returncode == 0, done.stderr
    assert set(pd.read_csv(tmp_path / "out" / "validation.csv").estimator) == {
        "direct",
        "ebp",
        "fh",
    }
    assert "Reported / true MSE" in (tmp_path / "out" / "validation.html").read_text()


@pytest.mark.slow
def test_the_survey_design_needs_no_census(tmp_path, client):
    config = write_config(
        tmp_path,
        census=None,
        model={"B": 2},
        validation={"design": "survey", "households": 5, "replicates": 2},
        cluster={"address": client.scheduler.address},
    )
    done = CliRunner().invoke(app, ["validate", str(config)])
    assert done.exit_code == 0, (done.output, done.exception)
    table = pd.read_csv(tmp_path / "out" / "validation.csv")
    assert set(table.query("estimator == 'ebp'").domains) == {"sampled", "unsampled"}
    assert (table.interval_score > 0).all()
    assert "Interval score" in (tmp_path / "out" / "validation.html").read_text()


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(32055.4, 4812.0, "32,055 ± 4,812"), (0.93333, 0.0141, "0.933 ± 0.014"), (1.0, 0.0, "1")],
)
def test_the_page_shows_a_figure_as_exactly_as_its_error(value, error, text):
    assert _with_error(value, error).split() == text.split()
