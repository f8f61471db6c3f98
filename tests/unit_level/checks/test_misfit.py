"""`ebp` says when its errors do not fit the survey, and then calls no inequality figure reliable."""

from dataclasses import replace

import openpyxl
import pandas as pd
import pytest

import sae_flows
from sae_core.report.findings import findings_of
from sae_core.unit_level.checks.error_tests import NORMAL_SHAPE, ONE_SPREAD, ShapeTest, SpreadTest
from sae_core.unit_level.checks.misfit import Misfit
from tests.examples import model_rows, warned, write_config
from tests.studies.misfit import ALPHA, RIGHT_MODELS, TWO_FOLD, alarms, country, fit

SPREAD, SHAPE = "areas differ in the spread", "far from normal"
INEQUALITY = ["Gini", "Quintile_Share", "GE0", "Atkinson1.5"]


def test_heavy_tails_are_named_and_not_taken_for_spreads():
    result = fit(*country(0, freedom=4))
    assert warned(result, f"{SHAPE}.*Use flexible_ebp")
    assert not warned(result, f"{SPREAD}|reliable")
    assert "flexible_ebp" in findings_of(result)[0]["sentence"]


def test_spreads_that_differ_are_named():
    assert warned(fit(*country(0, area_spread=0.25)), f"{SPREAD}.*Use flexible_ebp")


def test_a_fault_must_be_both_significant_and_large():
    for spread in (SpreadTest(0.02, 1e-9), SpreadTest(0.3, 0.02)):
        assert not Misfit(spread, NORMAL_SHAPE).spreads_differ
    for shape in (ShapeTest(0.1, 1e-9, 3.3, 1e-9), ShapeTest(1, 0.02, 6, 0.02)):
        assert not Misfit(ONE_SPREAD, shape).is_far_from_normal


def test_spreads_that_an_alpha_model_explains_are_no_fault():
    survey, census = country(0, areas=100, slope=0.3)
    assert warned(fit(survey, census, transformation="log"), SPREAD)
    assert fit(survey, census, **ALPHA).misfit is None


@pytest.mark.parametrize("options", [TWO_FOLD, {"psu": "village"}])
def test_the_effects_of_villages_are_no_fault_once_they_are_named(options):
    survey, census = country(0, areas=200, village_effect=1)
    assert warned(fit(survey, census), SPREAD)
    assert fit(survey, census, **options).misfit is None


@pytest.mark.parametrize("argument", ["weights", "design_weights"])
def test_a_sample_that_its_design_has_skewed_is_no_fault(argument):
    survey, census = country(0, rows=200, rich_chance=0.2)
    assert warned(fit(survey, census, transformation="log"), SHAPE)
    result = fit(survey, census, transformation="log", **{argument: "weight"})
    assert not warned(result, SHAPE)


@pytest.mark.parametrize("psu", ["area", "household"])
def test_psus_that_are_the_areas_or_the_rows_leave_the_test_as_it_is(psu):
    survey, census = country(0, area_spread=0.25)
    survey["household"] = range(len(survey))
    assert fit(survey, census, psu=psu).misfit == fit(survey, census).misfit


def test_the_warning_is_the_same_for_other_orders_and_currencies():
    survey, census = country(0, area_spread=0.25, freedom=6)
    other = survey.assign(income=survey.income * 1000).sample(frac=1, random_state=0)
    first, second = (fit(x, census).misfit.warning(["Gini"]) for x in (survey, other))
    assert first == second


def test_a_yes_or_no_outcome_is_not_sent_to_a_model_of_incomes():
    survey, census = country(0)
    binary = survey.assign(income=1.0 * (survey.income < 1500))
    assert fit(binary, census, transformation="no", threshold=None).misfit is None


def test_the_page_does_not_call_normal_what_the_warning_does_not():
    result = fit(*country(0))
    assert "close to normal" in findings_of(result)[0]["sentence"]
    warned_of = replace(result, misfit=Misfit(ONE_SPREAD, ShapeTest(0, 1, 4, 0)))
    assert "are not normal" in findings_of(warned_of)[0]["sentence"]


def test_only_the_reliable_inequality_figures_change_their_band():
    survey, census = country(0, area_spread=0.25)
    options = {"indicators": ["Mean", *INEQUALITY], "aggregate_to": ["area", "(all)"]}
    result = fit(survey, census, mse=True, B=5, L=5, **options)
    assert warned(result, f"No estimate of {', '.join(INEQUALITY)} is labelled 'reliable'")
    cutoffs = (0.25, 0.4)
    table, by_cv = result.tidy(cutoffs), replace(result, misfit=None).tidy(cutoffs)
    lowered = by_cv.indicator.isin(INEQUALITY) & (by_cv.cv < 0.25)
    assert set(by_cv.indicator[lowered]) == set(INEQUALITY)
    expected = by_cv.assign(reliability=by_cv.reliability.mask(lowered, "caution"))
    pd.testing.assert_frame_equal(table, expected)
    assert {"reliable", "unreliable"} <= set(table.reliability)
    assert result.at("(all)").reliability(cutoffs).Gini.item() == "caution"
    assert not result.summary(cutoffs).sections["Reliability"].reliable[INEQUALITY].any()


@pytest.mark.slow
@pytest.mark.parametrize("setting", ["10 areas of 10", "300 areas of 3", "PSUs", "alpha model"])
def test_right_models_stay_quiet(setting):
    assert alarms(*RIGHT_MODELS[setting], runs=40) <= 0.05


@pytest.mark.slow
@pytest.mark.parametrize("model", ["national", "regional"])
def test_the_published_files_of_regions_keep_the_band_and_say_why(model, tmp_path, client):
    for name, table in zip(("survey", "census"), country(0, freedom=3), strict=True):
        table.assign(region=table.area % 2, weight=1).to_csv(tmp_path / f"{name}.csv", index=False)
    options = {"threshold": 2000, "indicators": ["Mean", "Gini"], "mse": True, "B": 5, "L": 5}
    config = write_config(
        tmp_path,
        survey={"path": "survey.csv", "domain": "area"},
        census={"path": "census.csv", "domain": "area"},
        model={"fixed": "income ~ x", "transformation": "log", **options},
        regions={"column": "region", "model": model},
        report={"cutoffs": [0.3, 0.5]},
    )
    sae_flows.run(config, client=client)
    out = tmp_path / "out"
    rows = model_rows(sae_flows.redraw(out))
    assert set(rows.query("indicator == 'Gini' and cv < 0.3").reliability) == {"caution"}
    assert set(rows.query("indicator == 'Mean' and cv < 0.3").reliability) == {"reliable"}
    written = pd.read_csv(out / "estimates.csv").query("estimator == 'ebp'")
    assert list(written.reliability) == list(rows.reliability)
    page = (out / "report.html").read_text(encoding="utf-8")
    assert page[: page.index('id="map"')].count(SHAPE) == (1 if model == "national" else 2)
    assert "although their CV is low" in page
    summary = openpyxl.load_workbook(out / "estimates.xlsx")["Summary"]
    assert "No estimate of Gini is labelled" in str(list(summary.values))
