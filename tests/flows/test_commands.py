"""The command line, as a user meets it."""

import json
import re
import sqlite3

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
import sae_flows
from sae_flows.config.loading import load_config
from sae_flows.studies.data_check import check_config
from tests.examples import DATA, FORMULA, assert_same, command, ebp, model_rows, write_config
from tests.flows.test_running import austrian

STAGES = ["ingest", "aggregate", "fit", "simulate", "bootstrap", "benchmark", "report"]
MARKER, SECRET = "98765.4321", "hunter2secret"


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
    with sqlite3.connect(tmp_path / "out" / ".work" / "prefect" / "prefect.db") as database:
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


@pytest.mark.slow
def test_one_worker_gives_the_numbers_in_memory_and_report_redraws_them(survey, census, tmp_path):
    config = write_config(tmp_path, model={"mse": True, "B": 5}, cluster={"block_rows": 2000})
    assert command("run", config, "--no-tracking", "--workers", 1).returncode == 0
    out = tmp_path / "out"
    assert_same(model_rows(sae_flows.open_output(out)), ebp(survey, census, mse=True, B=5))
    assert command("clean", config).returncode == 0
    assert [x.name for x in (out / ".work").iterdir()] == [".lock"]
    page = (out / "report.html").read_bytes()
    (out / "report.html").unlink()
    assert command("report", out).returncode == 0
    assert (out / "report.html").read_bytes() == page
    before = {x.name: x.read_bytes() for x in out.iterdir() if x.is_file()}
    done = command("run", write_config(tmp_path, model={"threshold": 0}), "--no-tracking")
    assert (done.returncode, done.stderr) == (
        2,
        "Error: threshold must be a number above 0, not 0.\n",
    )
    assert {x.name: x.read_bytes() for x in out.iterdir() if x.is_file()} == before


BAD_INPUTS = {
    "none.csv does not exist": {"census": {"path": "none.csv"}},
    "no column 'distrct'. Did you mean 'district'": {"census": {"domain": "distrct"}},
    r"\[survey\] unknown key 'weight'. Did you mean 'weights'": {"survey": {"weight": "w"}},
    "unknown key 'MSE' for ebp. Did you mean 'mse'": {"model": {"MSE": True}},
    r"census.csv: 'assets' is missing in 1 row \(3\)": {"change": ("assets", None)},
    r"census.csv: 'assets' must hold numbers, but has text in 1 row \(3\)": {
        "change": ("assets", MARKER + "x")
    },
    "lacks 1 value of 'education': 'doctorate'": {"change": ("education", "doctorate")},
    r"census.csv lacks \d+ values of 'village'": {"survey": {"domain": "village"}},
    "'rooms' is collinear|is collinear with 'rooms'": {
        "model": {"fixed": "income ~ rooms + I(rooms / 2)"}
    },
    "cannot be loaded": {"model": {"threshold": "nowhere:nothing"}},
    "name a function as": {"model": {"custom_indicator": {"x": "lambda y: 1"}}},
}


@pytest.mark.slow
@pytest.mark.parametrize("message", BAD_INPUTS)
def test_bad_input_is_refused_by_run_and_by_check(message, census, client, tmp_path):
    sections = dict(BAD_INPUTS[message])
    if "change" in sections:
        column, value = sections.pop("change")
        census.assign(
            **{column: census[column].astype(object).mask(census.index == 2, value)}
        ).to_csv(tmp_path / "census.csv", index=False)
        sections["census"] = {"path": "census.csv"}
    config = write_config(tmp_path, **sections)
    with pytest.raises(sae.SaeError, match=message) as refusal:
        sae_flows.run(config, client=client)
    assert MARKER not in str(refusal.value)
    assert re.search(message, "\n".join(check_config(config)[0]))


def test_check_reports_all_problems_at_once_and_warns_of_units_and_codes(survey, census, tmp_path):
    survey.loc[1, "income"] = np.nan
    survey.loc[2, "district"] = "d001"
    census = census.assign(
        head_age=census.head_age * 12, hh_size=census.hh_size.mask(census.index < 9, 99)
    )
    survey.to_csv(tmp_path / "survey.csv", index=False)
    census.drop(columns="urban").to_csv(tmp_path / "census.csv", index=False)
    problems, warnings = check_config(
        write_config(tmp_path, survey={"path": "survey.csv"}, census={"path": "census.csv"})
    )
    for expected, problem in zip(
        ["'income' is missing", "Did you mean 'D001'", "no column 'urban'"], problems, strict=True
    ):
        assert expected in problem
    assert any("'hh_size' has 99 in 9 rows" in x for x in warnings)
    assert any("'head_age' looks different" in x for x in warnings)


@pytest.mark.slow
def test_init_writes_a_config_that_passes_check(tmp_path):
    assert (
        command(
            "init", "--survey", DATA / "survey.csv", "--census", DATA / "census.csv", cwd=tmp_path
        ).returncode
        == 0
    )
    config = tmp_path / "sae.toml"
    assert load_config(config).model["fixed"] == f"{FORMULA} + rooms"
    config.write_bytes(config.read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    problems, (warning,) = check_config(config)
    assert problems == []
    assert warning.startswith("A direct variance is 0")
    assert command("init", cwd=tmp_path).returncode == 2


def test_a_urls_password_stays_out_of_the_manifest(tmp_path):
    config = load_config(
        write_config(tmp_path, census={"path": f"sftp://office:{SECRET}@example.org/census"})
    )
    assert "sftp://example.org/census" in json.dumps(config.shown())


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
