"""A validation that takes the user's survey as its population."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.errors import recording
from sae_core.registry import ESTIMATORS
from sae_core.results import Level, Result
from sae_core.trials.setups import UnitLevelSetup
from sae_core.trials.trial import DOMAIN

AREAS, ROWS, PSU_ROWS = 20, 80, 5


@pytest.fixture
def large():
    """Large households are poorer, and the weights rise with income. PSUs are numbered by area."""
    rng = np.random.default_rng(1)
    area = np.repeat(np.arange(AREAS), ROWS)
    table = pd.DataFrame({"area": [f"a{k:02d}" for k in area], "half": area % 2})
    table["psu"] = np.arange(area.size) % ROWS // PSU_ROWS
    table["size"] = rng.integers(1, 7, area.size)
    noise = rng.normal(0, 0.2, AREAS)[area] + rng.normal(0, 0.4, area.size)
    table["income"] = np.exp(8 - 0.2 * table["size"] + noise)
    return table.assign(weight=np.where(table.income > table.income.median(), 300.0, 70.0))


@pytest.fixture
def calls(monkeypatch):
    """In place of `ebp` stands an estimator that says 0, so its bias is minus the mean truth."""
    seen = []

    def zero(fixed, census, pop_domains, survey, smp_domains, design_weights, strata, psu):
        seen.append({"survey": survey, "weights": design_weights, "strata": strata, "psu": psu})
        return Result(
            "zero", (Level(DOMAIN, pd.DataFrame({"Mean": 0.0}, census.blocks.domains.values)),)
        )

    monkeypatch.setitem(ESTIMATORS, "ebp", replace(ESTIMATORS["ebp"], setup=UnitLevelSetup(zero)))
    return seen


def validate(survey, **options):
    usual = {"design": "survey", "replicates": 2, "estimators": ["ebp"], "indicators": ["Mean"]}
    return sae.validate("income ~ size", smp_data=survey, smp_domains="area", **usual | options)


def mean_truth(table):
    bias = table.set_index("domains").bias
    return -0.8 * bias["sampled"] - 0.2 * bias["unsampled"]


def test_the_truth_is_the_surveys_own_without_its_weights(large, calls):
    assert mean_truth(validate(large, weights="weight")) == pytest.approx(large.income.mean())


@pytest.mark.parametrize(
    ("weights", "persons"), [("weight", "size"), ("both", "size"), ("weight", "both")]
)
def test_persons_count_once_however_the_survey_holds_them(large, calls, weights, persons):
    large["both"] = large.weight * large["size"]
    table = validate(large, weights=weights, model={"pop_weights": persons})
    sums = large.assign(total=large.income * large["size"]).groupby("area")[["total", "size"]].sum()
    assert mean_truth(table) == pytest.approx((sums.total / sums["size"]).mean())


@pytest.mark.parametrize("persons", ["weight", "absent"])
def test_without_household_sizes_each_row_counts_once(large, calls, persons):
    with pytest.warns(sae.SaeWarning, match="counts once"):
        table = validate(large, weights="weight", model={"pop_weights": persons})
    assert mean_truth(table) == pytest.approx(large.income.mean())


@pytest.mark.parametrize("psu", [None, "psu"])
def test_a_drawn_survey_has_the_stated_size_and_stands_for_the_population(large, calls, psu):
    validate(large, households=10, psu=psu)
    first, second = (call["survey"] for call in calls)
    assert list(first.area.value_counts()) == [10] * 16
    assert first[calls[0]["weights"]].sum() == pytest.approx(len(large))
    assert set(first.index) != set(second.index)
    if psu:
        assert set(first.groupby(["area", "psu"]).size()) == {PSU_ROWS}
        assert list(first.groupby(calls[0]["psu"]).size()) == [PSU_ROWS] * 32


def test_models_get_the_design_of_the_real_survey_where_that_is_used(large, calls):
    validate(large, design="leave_out", strata="area", model={"psu": "psu"})
    assert (calls[0]["strata"], calls[0]["psu"]) == ("area", "psu")


def test_areas_with_few_rows_or_psus_are_left_out_and_counted(large, calls):
    large.loc[large.area == "a01", "psu"] %= 3
    large.loc[0, "weight"] = 0
    with recording() as warnings:
        validate(large, psu="psu", weights="weight")
    assert "1 row of weight 0" in warnings[0]
    assert "left out 2 of 20 areas, with 159 rows" in warnings[1]
    assert "'a00', 'a01'" in warnings[1]


def test_surveys_of_one_psu_in_each_area_draw_a_warning(large, calls):
    with pytest.warns(sae.SaeWarning, match="In 20 of 20 areas, 5 households are one PSU"):
        validate(large, psu="psu", households=PSU_ROWS)


def test_too_few_large_areas_are_refused(large):
    with pytest.raises(sae.DataError, match=r"84 rows.*finds 0 among 20.*coarser domain"):
        validate(large, households=21)


@pytest.mark.slow
def test_direct_estimates_are_unbiased_and_their_variance_is_true(large):
    large["income"] = np.log(large.income)
    options = {"weights": "weight", "estimators": ["direct"], "replicates": 100}
    row = validate(large, psu="psu", **options).iloc[0]
    assert abs(row.bias) < 3 * row.bias_se
    assert row.mse_ratio == pytest.approx(1, abs=0.12)


@pytest.mark.slow
def test_only_levels_and_targets_that_the_survey_has_are_judged(large):
    model = {"B": 2, "aggregate_to": ["district", "half", "province", "(all)"]}
    with recording() as warnings:
        table = validate(large, pop_domains="district", model=model | {"benchmark": {"Mean": 1}})
    assert set(table.level) == {"area", "half", "(all)"}
    assert set(table.indicator) == {"Mean"}
    assert ["'province'" in warnings[0], "benchmark" in warnings[1]] == [True, True]
    own_targets = {"B": 2, "benchmark": ["Mean"], "benchmark_level": "district"}
    assert "Mean_bench" in set(validate(large, pop_domains="district", model=own_targets).indicator)
