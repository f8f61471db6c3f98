"""`sae validate`."""

import pandas as pd
import pytest
from typer.testing import CliRunner

import sae_core as sae
from sae_flows.cli import app
from sae_flows.config.inputs import Inputs
from sae_flows.config.loading import configured
from sae_flows.studies.validation import _unit_level
from sae_flows.studies.validation_page import validation_page, with_error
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


def glmm_config(folder, fixed):
    """The census's `power`, of two labels, stands in for the outcome."""
    path = write_config(
        folder,
        model={"kind": "ebp_glmm", "fixed": fixed, "counted": "off", "threshold": None, "B": 2},
        survey={"prepare": [{"derive": {"dark": "ifelse(income < 7000, 'off', 'on')"}}]},
        census={"prepare": [{"derive": {"power": "ifelse(assets > 0, 'on', 'off')"}}]},
        validation={"design": "sample", "outcome": "power", "replicates": 2},
    )
    return configured(path)


def test_the_page_shows_a_shares_errors_in_points(tmp_path):
    config = glmm_config(tmp_path, "dark ~ assets")
    table = _unit_level(Inputs(config), config.validation)
    assert set(table.indicator) == {"Mean"}
    page = validation_page(config, table, [])
    assert "Share with dark = off" in page
    assert with_error(100 * table.rmse[0], 100 * table.rmse_se[0]) in page
    assert "income" not in page


def test_one_stand_in_for_several_outcomes_is_refused(tmp_path):
    config = glmm_config(tmp_path, ["dark ~ assets", "urban ~ assets"])
    with pytest.raises(sae.OptionError, match="outcome is one column"):
        _unit_level(Inputs(config), config.validation)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(32055.4, 4812.0, "32,055 ± 4,812"), (0.93333, 0.0141, "0.933 ± 0.014"), (1.0, 0.0, "1")],
)
def test_the_page_shows_a_figure_as_exactly_as_its_error(value, error, text):
    assert with_error(value, error).split() == text.split()
