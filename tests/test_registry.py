"""The registry's entries are whole, and one more entry is all that a new estimator needs."""

import inspect

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from typer.testing import CliRunner

import sae_core as sae
import sae_flows
from sae_core.registry import ESTIMATORS
from sae_core.results import Result
from sae_core.stages import STAGE_NAMES
from sae_flows.cli import app
from sae_flows.studies.data_check import check_config
from tests import toy_estimator
from tests.examples import FORMULA, model_rows, write_config

STAGED = [name for name, entry in ESTIMATORS.items() if entry.stages]
TOY = {"kind": "toy", "threshold": None, "factor": 2}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_entry_is_a_public_function_that_says_what_it_returns(name):
    assert getattr(sae, name) is ESTIMATORS[name].function
    assert issubclass(inspect.signature(getattr(sae, name)).return_annotation, Result)


@pytest.mark.parametrize("name", STAGED)
def test_a_spec_takes_every_argument_and_has_no_defaults_of_its_own(name):
    entry = ESTIMATORS[name]
    own = inspect.signature(entry.stages.specify).parameters
    assert {k: x.annotation for k, x in own.items()} == {
        k: x.annotation for k, x in entry.parameters.items()
    }
    assert all(x.default is x.empty for x in own.values())


@pytest.mark.parametrize("name", STAGED)
def test_stages_are_listed_in_the_order_in_which_the_flow_runs_them(name):
    names = [stage.name for stage in ESTIMATORS[name].stages.later]
    assert names == [x for x in STAGE_NAMES[1:] if x in names]


@pytest.fixture
def registered(monkeypatch):
    monkeypatch.setitem(ESTIMATORS, "toy", toy_estimator.ENTRY)


def least_squares(survey, census):
    return 2 * smf.ols(FORMULA, survey).fit().predict(census).groupby(census.district).mean()


def means_of(release):
    return model_rows(release).set_index("domain").estimate.sort_index()


@pytest.mark.slow
def test_a_new_estimator_runs_from_a_config_and_has_a_report(
    registered, survey, census, client, tmp_path
):
    release = sae_flows.run(write_config(tmp_path, model=TOY), client=client)
    np.testing.assert_allclose(means_of(release), least_squares(survey, census), rtol=1e-9)
    assert set(release.estimates.estimator) == {"toy", "direct"}
    ran = [
        name for name, seconds in release.manifest["stage_seconds"].items() if seconds is not None
    ]
    assert ran == ["ingest", "aggregate", "fit", "report"]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "A toy: least squares" in page
    assert "head_age" in page


@pytest.mark.slow
@pytest.mark.parametrize("model", ["national", "regional"])
def test_a_new_estimator_runs_by_regions(registered, survey, census, client, tmp_path, model):
    files = {}
    for name, table in (("survey", survey), ("census", census)):
        table["half"] = np.where(table.region.isin(["R1", "R2", "R3"]), "N", "S")
        table.to_csv(tmp_path / f"{name}.csv", index=False)
        files[name] = {"path": f"{name}.csv"}
    config = write_config(tmp_path, model=TOY, regions={"column": "half", "model": model}, **files)
    expected = pd.concat(
        least_squares(survey if model == "national" else survey[survey.half == half], rows)
        for half, rows in census.groupby("half")
    )
    release = sae_flows.run(config, client=client)
    np.testing.assert_allclose(means_of(release), expected.sort_index(), rtol=1e-9)


@pytest.mark.slow
def test_a_new_estimator_is_judged_by_sae_validate_with_its_own_options(
    registered, census, client, tmp_path
):
    config = write_config(
        tmp_path,
        model=TOY,
        validation={"replicates": 2},
        cluster={"address": client.scheduler.address},
    )
    done = CliRunner().invoke(app, ["validate", str(config)])
    assert done.exit_code == 0, (done.output, done.exception)
    table = pd.read_csv(tmp_path / "out" / "validation.csv")
    assert set(table.estimator) == {"direct", "fh", "toy"}
    # Doubled means are too high by about the country's mean income, which is near 12,000.
    assert table.query("estimator == 'toy'").bias.between(9_000, 15_000).all()


def test_sae_check_knows_a_new_estimators_keys(registered, tmp_path):
    problems, _, _ = check_config(write_config(tmp_path, model=TOY | {"facter": 1}))
    assert problems == ["[model] unknown key 'facter' for toy. Did you mean 'factor'?"]
