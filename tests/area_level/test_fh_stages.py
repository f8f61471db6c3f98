"""`fh` as a spec and stages, and the result that they make."""

import inspect
import pickle

import numpy as np
import pytest

import sae_core as sae
from sae_core.area_level.fh import STAGES, specify
from sae_core.area_level.results import AreaLevelResult
from sae_core.stages import STAGE_NAMES, StagedCall
from tests.examples import assert_same


@pytest.fixture
def call(areas):
    return {
        "fixed": "mean ~ assets",
        "vardir": "var_mean",
        "combined_data": areas,
        "domains": "district",
    }


def test_specify_and_the_result_know_every_argument(call):
    names = list(inspect.signature(sae.fh).parameters)
    assert list(inspect.signature(specify).parameters) == names
    result = sae.fh(**call, method="ML", B=(0, 3))
    assert list(result.arguments) == names
    assert (result.arguments["method"], result.settings["method"]) == ("ML", "ml")
    assert_same(sae.fh(**result.arguments), result)


def test_stages_may_be_sent_away_and_run_twice(call):
    call |= {"mse": True, "mse_type": "boot", "B": 3}
    staged = StagedCall.of(sae.fh, STAGES, call)
    for name in STAGE_NAMES:
        staged.after(name)
        staged = pickle.loads(pickle.dumps(staged)).after(name)
    assert_same(staged.result(), sae.fh(**call))


def test_without_an_mse_there_is_no_bootstrap_stage(call):
    staged = StagedCall.of(sae.fh, STAGES, call)
    assert [name for name in STAGE_NAMES if staged.has(name)] == ["ingest", "fit"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vardir": None}, "Name vardir"),
        ({"vardir": "assets"}, "missing or negative"),
        ({"fixed": "mean ~ urban + I(2 * urban)"}, "collinear"),
        ({"transformation": "logit", "backtransformation": "bc"}, "no share"),
        ({"correlation": "spatial", "cor_matrix": np.eye(60)}, "0 on its diagonal"),
        ({"method": "me", "error_variances": {"rooms": "n"}}, "not among the model's columns"),
        ({"method": "reblup", "k": 0}, "k must be"),
        ({"interval": (2, 1)}, "two rising variances"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_the_end_of_ingest(call, options, message):
    with pytest.raises(sae.SaeError, match=message):
        StagedCall.of(sae.fh, STAGES, call | options).after("ingest")


def test_the_result_names_its_own_columns_and_lists_its_attributes(call):
    result = sae.benchmark(sae.fh(**call), 14000, [1 / 60] * 60)
    assert isinstance(result, AreaLevelResult)
    assert (result.main_column, result.direct_column) == ("FH", "Direct")
    assert [result.estimator_of(name) for name in result.estimates] == ["direct", "fh", "fh"]
    assert {"coefficients", "gamma", "synthetic", "criteria", "benchmarking"} <= set(dir(result))
    assert result.details["benchmarking"]["type"] == "raking"
