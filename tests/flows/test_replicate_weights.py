"""Replicate weights in a config's [survey] reach all that reads the design."""

import numpy as np
import pytest

import sae_core as sae
from sae_flows.config.inputs import Inputs
from sae_flows.config.loading import configured
from sae_flows.stages.estimation import estimate
from sae_flows.studies.data_check import check_config
from tests.examples import LINE, run_here, warned, write_config
from tests.replicates import FAY, with_replicates

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sae_core.SaeWarning")]


@pytest.fixture
def table(survey):
    return with_replicates(survey)


def config(folder, table, design=FAY, **sections):
    table.to_parquet(folder / "survey.parquet")
    return write_config(folder, survey={"path": folder / "survey.parquet", **design}, **sections)


def variances(table, domain, threshold=LINE):
    options = {"threshold": threshold, "var": True, "indicators": ["Head_Count"]}
    return sae.direct("income", table, domain, "weight", **options, **FAY).mse.Head_Count


def test_each_level_beside_a_model_has_them_and_the_report_says_so(table, tmp_path):
    model = {"aggregate_to": ["district", "region"], "indicators": ["Head_Count"]}
    release = run_here(config(tmp_path, table, model=model))
    direct = release.estimates.query("estimator == 'direct'")
    for level in model["aggregate_to"]:
        ours = direct[direct.level == level].set_index("domain").mse.dropna()
        np.testing.assert_allclose(ours, variances(table, level)[ours.index])
    notes = " ".join(release.publication.about["notes"])
    assert "direct estimates come from the survey's 16 replicate weights" in notes
    assert "MSE is the model's, and cannot use the survey's 16 replicate weights" in notes


def test_a_models_line_function_is_redone_for_the_direct_estimates(table, tmp_path):
    text = "def half(y, weights):\n    return y @ weights / weights.sum() / 2\n"
    (tmp_path / "lines.py").write_text(text)
    model = {"threshold": "lines:half", "indicators": ["Head_Count"]}
    (direct,) = estimate(Inputs(configured(config(tmp_path, table, model=model)))).direct
    expected = variances(table, "district", lambda y, weights: np.average(y, weights=weights) / 2)
    np.testing.assert_allclose(direct.mse.Head_Count, expected)


@pytest.mark.parametrize(
    "model",
    [
        {"kind": "fh", "fixed": "Head_Count ~ assets"},
        {"kind": "composite", "fixed": None, "by": "urban"},
    ],
    ids=lambda model: model["kind"],
)
def test_they_serve_the_models_that_rest_on_direct_estimates(table, tmp_path, model):
    run = estimate(Inputs(configured(config(tmp_path, table, model={"y": "income", **model}))))
    np.testing.assert_allclose(run.direct[0].mse.Head_Count, variances(table, "district"))
    assert run.direct[0].pooled.is_complex
    assert np.isfinite(run.result().estimates.iloc[:, -1]).all()


def test_a_regression_says_that_it_cannot_use_them(table, tmp_path):
    model = {"kind": "regression_synthetic", "y": "income", "fixed": "Head_Count ~ assets"}
    assert warned(run_here(config(tmp_path, table, model=model)), "cannot use .*replicate weights")


def test_a_region_alone_has_the_variances_that_it_has_in_the_country(table, tmp_path):
    model = {"kind": "direct", "y": "income", "fixed": None}
    regions = {"column": "region", "model": "regional"}
    path = config(tmp_path, table, model=model, regions=regions)
    ours = estimate(Inputs(configured(path), region="R3")).result().mse.Head_Count
    np.testing.assert_allclose(ours, variances(table, "district")[ours.index])


def test_check_names_their_faults_beside_the_others(table, tmp_path):
    table.loc[4, ["fay_03", "assets"]] = np.nan
    problems = " ".join(check_config(config(tmp_path, table)).problems)
    assert "'fay_03' is missing in 1 row" in problems
    assert "'assets' is missing in 1 row" in problems


def test_another_var_type_does_not_leave_them_unused(table, tmp_path):
    (problem,) = check_config(config(tmp_path, table, FAY | {"var_type": "taylor"})).problems
    assert "var_type='taylor' cannot use replicate_weights" in problem


def test_a_validation_says_that_it_cannot_use_them(table, census):
    with pytest.warns(sae.SaeWarning, match="validation cannot use replicate_weights"):
        sae.validate(
            "income ~ assets",
            census,
            "district",
            table,
            "district",
            estimators=["direct"],
            replicates=2,
            weights="weight",
            model=FAY,
        )
