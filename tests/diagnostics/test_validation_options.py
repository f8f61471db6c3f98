"""A validation judges the model that `sae run` would run, with every option."""

from dataclasses import replace
from functools import wraps

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.registry import ESTIMATORS
from sae_flows.config.inputs import Inputs
from sae_flows.config.loading import configured
from sae_flows.studies import validation as studies
from tests.examples import LINE, write_config

pytestmark = pytest.mark.slow

FORMULA = "income ~ hh_size + assets"


def validate(survey, census, model=(), fixed=FORMULA, **options):
    options = {
        "threshold": LINE,
        "replicates": 2,
        "weights": "weight",
        "estimators": ["direct", "ebp", "fh"],
    } | options
    model = {"transformation": "log", "B": 2} | dict(model)
    return sae.validate(fixed, census, "district", survey, "district", model=model, **options)


def rmse(table):
    return table.set_index(["estimator", "indicator", "domains", "level"]).rmse


@pytest.mark.parametrize("threshold", ["line", lambda y: LINE])
def test_a_line_from_a_column_or_a_function_is_judged_like_the_number(survey, census, threshold):
    tables = survey.assign(line=LINE), census.assign(line=LINE)
    pd.testing.assert_series_equal(
        rmse(validate(*tables, threshold=threshold)), rmse(validate(*tables))
    )


def test_each_of_several_lines_is_judged(survey, census):
    several, one = validate(survey, census, threshold=[5000, LINE]), validate(survey, census)
    for name in ("direct", "ebp", "fh"):
        assert rmse(several)[name, f"Head_Count@{LINE}", "sampled", "district"] == pytest.approx(
            rmse(one)[name, "Head_Count", "sampled", "district"]
        )


@pytest.mark.parametrize("design", ["model", "sample"])
def test_every_estimator_counts_the_models_persons(survey, census, design):
    rng = np.random.default_rng(1)
    census["income"] = np.exp(10 - 0.3 * census.hh_size + rng.normal(0, 0.3, len(census)))
    survey = census.sample(3000, random_state=1).assign(weight=len(census) / 3000)
    names = ["direct", "ebp", "fh", "synthetic", "composite"]
    table = validate(survey, census, {"pop_weights": "hh_size"}, design=design, estimators=names)
    biases = (
        table.query("indicator == 'Head_Count' and domains == 'sampled'")
        .set_index("estimator")
        .bias
    )
    assert list(biases[names]) == pytest.approx([0] * 5, abs=0.03)


def test_levels_benchmarks_and_custom_indicators_are_judged(survey, census):
    model = {"aggregate_to": ["region", "(all)"], "benchmark": {"Head_Count": 0.9}}
    model["custom_indicator"] = {"own_mean": np.mean}
    table = validate(survey, census, model | {"predictor": "monte_carlo"}, estimators=["ebp"])
    assert set(table.level) == {"district", "region", "(all)"}
    national = table.query("level == '(all)'").set_index("indicator")
    assert national.bias.Head_Count_bench == pytest.approx(0.7, abs=0.1)
    assert national.bias.own_mean == pytest.approx(national.bias.Mean, rel=1e-3)


def test_linked_households_have_one_income_in_both_tables(survey):
    survey = survey.assign(id=range(len(survey)))
    table = validate(
        survey,
        survey.drop(columns="income"),
        {"link": "id"},
        estimators=["ebp"],
        indicators=["Mean"],
    )
    assert table.rmse.item() < 1e-6


def test_cells_and_area_means_are_read_as_a_run_reads_them(survey, census):
    cells = census.groupby(["district", "hh_size"]).size().rename("n").reset_index()
    fixed = "income ~ hh_size + area_mean(hh_size)"
    ours = validate(survey, cells, {"pop_counts": "n"}, fixed)
    pd.testing.assert_frame_equal(
        ours, validate(survey, cells.loc[cells.index.repeat(cells.n)], fixed=fixed)
    )


def test_the_models_own_weights_are_kept(survey, census):
    survey["other"] = np.where(survey.urban, 1, 20)
    plain, weighted = (
        validate(survey, census, {"weights": x}, estimators=["ebp"]) for x in ("weight", "other")
    )
    assert not np.allclose(plain.rmse, weighted.rmse)


def test_a_configs_benchmark_and_indicators_are_judged(tmp_path):
    sections = {"model": {"B": 2, "indicators": ["Gini"]}, "benchmark": {"indicators": ["Mean"]}}
    config = configured(
        write_config(tmp_path, validation={"replicates": 2, "estimators": ["ebp"]}, **sections)
    )
    assert {"Gini", "Mean_bench"} <= set(
        studies._unit_level(Inputs(config), config.validation).indicator
    )


def test_a_model_per_region_is_refused(tmp_path):
    config = write_config(tmp_path, regions={"column": "region", "model": "regional"})
    with pytest.raises(sae.OptionError, match="one model for the whole country"):
        studies.validate(config, None, 1)


def test_flexible_ebp_is_compared_with_ebp_and_called_as_a_run_calls_it(
    survey, census, monkeypatch
):
    fitted_weights = []

    @wraps(sae.flexible_ebp)
    def watched(fixed, pop_data, pop_domains, smp_data, smp_domains, **options):
        fitted_weights.append(smp_data[options["weights"]])
        assert options["psu"] == "village"
        return sae.flexible_ebp(fixed, pop_data, pop_domains, smp_data, smp_domains, **options)

    entry = ESTIMATORS["flexible_ebp"]
    monkeypatch.setitem(
        ESTIMATORS, entry.name, replace(entry, setup=replace(entry.setup, function=watched))
    )
    model = {"L": 50, "pop_weights": "hh_size", "exceeds": {"Gini": 0.4}}
    options = {"weights": "weight", "psu": "village", "replicates": 2, "indicators": ["Mean"]}
    tables = FORMULA, census, "district", survey, "district"
    table = sae.validate(*tables, kind="flexible_ebp", model=model, **options)
    assert set(table.estimator) == {"direct", "ebp", "fh", "flexible_ebp"}
    np.testing.assert_allclose(fitted_weights[0], survey.weight)
