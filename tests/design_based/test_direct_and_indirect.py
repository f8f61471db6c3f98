"""Properties of the direct and simple estimators, and their bad inputs."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sae_core as sae
from tests.examples import LINE, assert_same
from tests.reference.cases import read_data

DESIGN = {"weights": "weight", "strata": "region", "psu": "village", "threshold": LINE}


def taylor(survey, domains="district", **options):
    return sae.direct(
        "income", survey, domains, **DESIGN | {"var": True, "var_type": "taylor"} | options
    )


def indirect(function, survey, census, **options):
    return function(
        "income", survey, "district", pop_data=census, pop_domains="district", **DESIGN | options
    )


@settings(max_examples=6)
@given(seed=st.integers(0, 999), scale=st.floats(1e-3, 1e4))
def test_row_order_and_the_weights_scale_change_nothing(survey, census, seed, scale):
    changed = survey.sample(frac=1, random_state=seed).assign(weight=lambda t: t.weight * scale)
    assert_same(taylor(changed, "region"), taylor(survey, "region"), 1e-7)
    assert_same(
        *(indirect(sae.synthetic, x, census, by="education") for x in (changed, survey)), 1e-7
    )


@settings(max_examples=4)
@given(seed=st.integers(0, 999))
def test_reallocated_weights_add_up_both_ways(survey, seed):
    survey = survey.assign(weight=np.random.default_rng(seed).uniform(1, 20, len(survey)))
    result = sae.reallocate_weights(
        "income", survey, "district", "weight", "~ hh_size + head_age", "region"
    )
    for weights in result.weights.values():
        rows = survey.loc[weights.index]
        assert list(weights.sum(axis=1)) == pytest.approx(list(rows.weight))
        totals = (rows.weight * rows.head_age).groupby(rows.district).sum()
        assert list(rows.head_age @ weights) == pytest.approx(list(totals), 1e-7)


def test_taylor_variance_of_a_simple_sample_is_the_textbooks(survey):
    result = sae.direct("income", survey.assign(all=1), "all", var=True, var_type="taylor")
    assert result.mse.Mean.item() == pytest.approx(survey.income.var() / len(survey))


def test_student_limits_of_a_simple_sample_are_the_textbooks():
    y = np.array([3.0, 5, 6, 9, 12])
    options = {"var": True, "var_type": "taylor", "indicators": ["Mean"]}
    result = sae.direct("y", pd.DataFrame({"y": y, "d": 1}), "d", **options)
    limits = [side.Mean.item() for side in result.intervals(student=True)]
    assert limits == pytest.approx(stats.t.interval(0.95, 4, y.mean(), stats.sem(y)))


def test_psu_labels_are_read_within_their_stratum(survey):
    repeated = survey.assign(
        village=survey.groupby("region").village.transform(lambda x: pd.factorize(x)[0])
    )
    assert_same(taylor(repeated), taylor(survey))


@pytest.mark.parametrize("var_type", ["taylor", "bootstrap"])
def test_lonely_psu_is_named(survey, var_type):
    with pytest.raises(sae.DataError, match=r"one PSU in 1 stratum \('R5'\)"):
        taylor(survey[(survey.region != "R5") | (survey.village == "D041-05")], var_type=var_type)


def test_domain_of_one_row_is_unknown_not_reliable(survey):
    survey.loc[0, "district"] = "alone"
    result = taylor(survey)
    assert result.estimates.loc["alone", ["Median", "Gini"]].tolist() == [survey.income[0], 0]
    assert set(result.reliability().loc["alone"]) == {"unknown"}
    assert any("variance is 0" in x for x in result.warnings)


def test_rows_of_weight_zero_count_only_as_psus(survey):
    idle = survey.village == "D001-03"
    result = taylor(survey.assign(weight=survey.weight * ~idle), "region")
    without = taylor(survey[~idle], "region")
    pd.testing.assert_frame_equal(result.estimates, without.estimates)
    m = survey.village[survey.region == "R1"].nunique()
    assert result.mse.Mean["R1"] / without.mse.Mean["R1"] == pytest.approx(
        m * (m - 2) / (m - 1) ** 2
    )
    with pytest.raises(sae.DataError, match="negative in"):
        taylor(survey.assign(weight=survey.weight * (1 - 2 * idle)))


def test_calibration_totals_that_cannot_be_met_are_named(survey):
    options = {"var_type": "bootstrap", "boot_type": "calibrate", "x_calib": "~ urban"}
    with pytest.raises(sae.DataError, match="no positive weights"):
        taylor(survey, **options, totals={"(Intercept)": 1000, "urban": 2000})


def test_empty_cell_borrows_its_classs_rate(survey, census):
    survey = survey[(survey.region != "R1") | (survey.education != "none")]
    only = census[(census.district != "D001") | (census.education == "none")]
    result = indirect(sae.broad_area_ratio, survey, only, broad_area="region", by="education")
    rows = survey[survey.education == "none"]
    assert result.estimates.Mean["D001"] == pytest.approx(
        np.average(rows.income, weights=rows.weight)
    )
    assert any("'none in R1'" in x for x in result.warnings)
    with pytest.raises(sae.DataError, match="no row of the class 'none'"):
        indirect(sae.synthetic, survey[survey.education != "none"], census, by="education")


def test_controls_beyond_the_sample_are_named(survey, census):
    census.loc[census.district == "D003", "head_age"] = 120
    with pytest.raises(sae.FitError, match=r"'head_age' in 'D003'"):
        indirect(sae.reallocate_weights, survey, census, controls="~ head_age", max_iter=100)


def test_separation_is_reported():
    areas = read_data("synthetic/data/areas.csv").assign(rich=lambda t: 1 * (t.assets > 0))
    result = sae.logistic_regression("rich ~ assets", areas, "district")
    assert any("separate the classes" in x and "'D0" in x for x in result.warnings)
    assert list(result.classes) == list(areas.rich)


def test_bands_follow_the_cutoffs_and_an_average_mse_says_so(survey, census):
    result = indirect(sae.synthetic, survey, census, by="education")
    assert "average over domains" in str(result.summary())
    assert list(result.reliability((0.15, 0.15)).Mean == "reliable") == list(result.cv.Mean < 0.15)
    lower, upper = result.intervals(logit=True)
    assert ((lower.Head_Count > 0) & (upper.Head_Count < 1)).all()
    assert (result.intervals()[0].Head_Count == 0).any()
