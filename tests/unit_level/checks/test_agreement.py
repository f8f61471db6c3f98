"""A wrong model is caught by its own survey, and a right one is left in peace."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import sae_core as sae
import sae_flows
from sae_core.unit_level.checks.agreement import flagged, pooled_regions
from tests.examples import run_here, warned, write_config
from tests.studies.agreement import LEVELS, SETTINGS, false_alarms, fit, right_model

DISAGREES = "disagrees with the survey"
MODELS = [sae.ebp, sae.ell, sae.m_quantile]


def test_national_tests_and_the_others_each_get_half_of_the_false_alarms():
    # The limits are 0.025 / 2 and 0.025 / 5.
    table = pd.DataFrame(
        {
            "level": ["(all)"] * 2 + ["region"] * 5,
            "p_value": [0.012, 0.013, 0.0049, 0.0051, 0.012, 0.5, 0.5],
        }
    )
    assert list(flagged(table).query("flagged").p_value) == [0.012, 0.0049]


def test_regions_are_pooled_as_strata_and_only_for_means():
    def region(**figures):
        return pd.DataFrame({"indicator": ["Mean", "Gini"], **figures})

    errors = {"survey_se": 4.0, "gap_se": 2.0}
    small = region(weight=1, population=1, model=10, model_where_surveyed=12, survey=8, **errors)
    large = region(weight=3, population=1, model=20, model_where_surveyed=20, survey=16, **errors)
    pooled = pooled_regions([small, large]).set_index("indicator")
    assert list(pooled.index) == ["Mean"]
    assert (pooled.model["Mean"], pooled.survey["Mean"]) == (15, 14)
    assert pooled.survey_se["Mean"] == pytest.approx(np.sqrt(1 + 9))
    assert pooled.p_value["Mean"] == pytest.approx(2 * norm.sf(4 / np.sqrt(0.25 + 2.25)))


def heavy_tailed(areas=40, rows=100):
    rng = np.random.default_rng(0)
    census = pd.DataFrame({"area": np.repeat(range(areas), 500), "x": rng.normal(size=500 * areas)})
    errors = rng.normal(0, 0.1, areas)[census.area] + 0.4 * rng.standard_t(3, len(census)).clip(
        -12, 12
    )
    survey = census.assign(income=np.exp(6.6 + 0.2 * census.x + errors)).groupby("area").head(rows)
    return survey, census


def test_heavy_tails_are_named_and_the_advice_mends_them():
    survey, census = heavy_tailed()
    call = "income ~ x", census, "area", survey, "area"
    result = sae.ebp(*call, threshold=460)
    rate = (survey.income < 460).mean()
    assert warned(result, f"{DISAGREES}.*the survey's {rate:.1%}.*not normal.*ordernorm")
    row = result.against_survey.set_index("indicator").loc["Head_Count"]
    assert row.model == pytest.approx(result.estimates.Head_Count.mean())
    assert row.survey_se == pytest.approx(np.sqrt(rate * (1 - rate) / (len(survey) - 1)))
    assert not sae.ebp(*call, threshold=460, transformation="ordernorm").warnings


@pytest.mark.parametrize("function", [sae.ebp, sae.ell])
def test_zero_incomes_under_the_log_are_named(function):
    survey, census = right_model(1, rows=60)
    survey["income"] = survey.income.mask(survey.index % 40 == 0, 0)
    assert warned(fit(function, survey, census), f"{DISAGREES}.*its Mean.*incomes of 0 or below")


@pytest.mark.parametrize("function", [*MODELS, sae.eblup_bhf])
def test_a_covariate_in_another_scale_is_named(function):
    survey, census = right_model(1, rows=60)
    census["x"] += 0.5
    if function is sae.eblup_bhf:
        result = function("income ~ x + size", "area", survey, pop_data=census)
    else:
        result = fit(function, survey, census)
    assert warned(result, f"{DISAGREES}.*'x' differs between survey and census")


def test_informative_weights_that_the_fit_leaves_out_are_named():
    survey, census = right_model(1, rows=120)
    chance = np.where(survey.income < 2000, 1, 0.4)
    kept = np.random.default_rng(1).random(len(survey)) < chance
    survey = survey.assign(weight=survey.weight / chance)[kept]
    assert warned(
        fit(sae.ebp, survey, census, design_weights="weight"), "give them to ebp as weights"
    )
    assert not fit(sae.ebp, survey, census, weights="weight").alerts


def test_a_gap_in_one_region_is_found_though_the_nation_agrees():
    survey, census = right_model(1, rows=60, sampled=40)
    census["x"] += census.region.map({0: 0.6, 1: -0.6}).fillna(0)
    result = fit(
        sae.ebp, survey, census, aggregate_to=["area", "region"], indicators=["Head_Count"]
    )
    assert list(result.against_survey.query("flagged").area) == ["0", "1"]
    assert warned(result, "By 'region', its Head_Count is off in '0', '1'")


def test_unsampled_areas_that_move_the_national_figure_are_found():
    survey, census = right_model(1, areas=200, sampled=100)
    census["x"] -= 1.5 * ~census.area.isin(survey.area)
    assert warned(fit(sae.ebp, survey, census, design_weights="weight"), "where the survey went")


def test_a_national_gini_is_compared_where_it_is_reported():
    survey, census = right_model(1, sampled=40, rows=60)
    census["x"] *= 0.2
    result = fit(sae.ebp, survey, census, design_weights="weight", indicators=["Gini"], **LEVELS)
    assert warned(result, "Over the whole census its Gini")


@pytest.mark.slow
@pytest.mark.parametrize("setting", [x for x in SETTINGS if SETTINGS[x][1] is sae.ebp])
def test_right_models_stay_quiet(setting):
    assert false_alarms(setting, 40) <= 0.05


def test_a_survey_without_a_poor_household_agrees_with_a_tiny_rate():
    survey, census = right_model(1)
    result = fit(sae.ebp, survey, census, threshold=0.99 * survey.income.min())
    assert result.estimates.Head_Count.mean() > 0
    assert not result.alerts


def config_for(folder, survey, census, **sections):
    survey.to_csv(folder / "survey.csv", index=False)
    census.to_csv(folder / "census.csv", index=False)
    return write_config(
        folder,
        survey={"path": "survey.csv", "domain": "area"},
        census={"path": "census.csv", "domain": "area"},
        model={"fixed": "income ~ x", "threshold": 460, "indicators": ["Head_Count"]},
        **sections,
    )


@pytest.mark.slow
def test_the_warning_stands_above_the_reports_map(tmp_path):
    survey, census = heavy_tailed()
    release = run_here(config_for(tmp_path, survey.assign(weight=5), census))
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert page.index(DISAGREES) < page.index('id="map"')
    assert warned(release, DISAGREES)


@pytest.mark.slow
def test_a_gap_too_small_for_any_region_is_found_in_the_nation(tmp_path, client):
    survey, census = (x.assign(region=x.area % 4) for x in heavy_tailed(rows=14))
    config = config_for(tmp_path, survey.assign(weight=35), census, regions={"column": "region"})
    alerts = sae_flows.run(config, client=client).publication.about["alerts"]
    assert f"the survey's {(survey.income < 460).mean():.1%}" in alerts[0]
    assert len(alerts) < 5
