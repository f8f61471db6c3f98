"""`sae validate`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import sae_core as sae
from sae_flows.cli import app
from sae_flows.config.inputs import Inputs
from sae_flows.config.loading import configured
from sae_flows.stages.estimation import ingest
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


@pytest.mark.slow
@pytest.mark.parametrize("design", ["model", "sample"])
def test_a_study_on_the_store_is_that_of_the_tables_in_memory(
    tmp_path, client, survey, census, design
):
    """Prepared cells in two files and several blocks, with pooled regions and a merged country."""
    census = census.assign(n=1 + census.index % 2, schooled=census.education != "none")
    (tmp_path / "census").mkdir()
    census[:5000].to_parquet(tmp_path / "census" / "a.parquet")
    census[5000:].to_parquet(tmp_path / "census" / "b.parquet")
    fixed = "income ~ education + assets + area_mean(rooms)"
    model = {"pop_counts": "n", "pop_weights": "hh_size", "aggregate_to": ["region", "(all)"]}
    model |= {"transformation": "log", "B": 2, "L": 4}
    study = {"design": design, "replicates": 2, "indicators": ["Mean", "Head_Count", "Gini"]}
    if design == "sample":
        fixed = fixed.replace("education", "schooled + education:rooms")
        study |= {"psu": "village", "psus": 2, "households": 5}
    config = write_config(
        tmp_path,
        census={
            "path": "census",
            "prepare": [{"derive": {"worth": "7000 * exp(assets / 2 + head_age / 50)"}}],
        },
        model={"fixed": fixed, "threshold": None, **model},
        validation=study | ({"outcome": "worth"} if design == "sample" else {}),
        cluster={"address": client.scheduler.address, "block_rows": 10_000},
    )
    done = CliRunner().invoke(app, ["validate", str(config)])
    assert done.exit_code == 0, (done.output, done.exception)
    census["income"] = 7000 * np.exp(census.assets / 2 + census.head_age / 50)
    expected = sae.validate(
        fixed, census, "district", survey, "district", weights="weight", model=model, **study
    )
    assert set(expected.level) == {"district", "region", "(all)"}
    assert set(expected.estimator) == {"direct", "ebp", "fh"}
    found = pd.read_csv(tmp_path / "out" / "validation.csv")
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-6)
    assert not list(tmp_path.glob("**/shared/validation"))


@pytest.mark.slow
def test_a_study_under_the_model_opens_the_store_of_the_run(tmp_path):
    model = {"transformation": "log", "B": 2, "aggregate_to": ["district", "(all)"]}
    path = write_config(tmp_path, model=model, validation={"replicates": 2, "estimators": ["fh"]})
    config = configured(path)
    ingest(Inputs(config))
    _unit_level(Inputs(config), config.validation)
    assert len(list(Path(config.work_path, "store").iterdir())) == 1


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


@pytest.mark.slow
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
