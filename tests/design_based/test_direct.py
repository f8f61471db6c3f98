"""Direct estimates and their variances, through the public function."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sae_core as sae
from sae_core.design_based.result import DirectResult
from tests.examples import LINE, assert_same, warned

DESIGN = {"weights": "weight", "strata": "region", "psu": "village", "threshold": LINE}


def taylor(survey, domains="district", **options):
    return sae.direct(
        "income", survey, domains, **DESIGN | {"var": True, "var_type": "taylor"} | options
    )


@settings(max_examples=6)
@given(seed=st.integers(0, 999), scale=st.floats(1e-3, 1e4))
def test_row_order_and_the_weights_scale_change_nothing(survey, seed, scale):
    changed = survey.sample(frac=1, random_state=seed).assign(weight=lambda t: t.weight * scale)
    assert_same(taylor(changed, "region"), taylor(survey, "region"), 1e-7)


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


def test_a_calibration_table_goes_by_its_index(survey):
    options = {"var": True, "boot_type": "calibrate", "B": 5, "indicators": ["Mean"]}
    given = survey[["hh_size", "urban"]]
    ours, theirs = (
        sae.direct("income", survey, "region", "weight", x_calib=x, **options).mse
        for x in (given.sort_values("hh_size"), given)
    )
    pd.testing.assert_frame_equal(ours, theirs)


def test_a_simple_sample_has_its_own_size_as_effective_size():
    survey = pd.DataFrame({"y": [3.0, 5, 6, 9, 12], "area": 1, "w": 4})
    result = sae.direct("y", survey, "area", "w", var=True, var_type="taylor", indicators=["Mean"])
    assert result.n_eff.Mean.item() == pytest.approx(5)
    assert result.n_kish.item() == pytest.approx(5)
    assert result.df.item() == 4
    assert result.weight_sums.item() == 20
    # The variance is with replacement, and the simple sample that it is compared with without.
    assert result.deff.Mean.item() == pytest.approx(1 / (1 - 5 / 20))


def test_an_attribute_that_the_method_does_not_give_is_none(survey):
    result = sae.direct("income", survey, "region", var=True, B=3, indicators=["Mean"])
    assert isinstance(result, DirectResult)
    assert (result.successful_bootstraps.Mean == 3).all()
    assert result.n_eff is None
    assert "n_eff" not in result.details
    assert replace(result, level="region").details["level"] == "region"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"design": "urban", "strata": "region"}, "another name for strata"),
        ({"ht": True, "var_type": "taylor"}, "ht does not go with"),
        ({"fpc": "hh_size"}, "fpc is for"),
        ({"var_type": "hajek"}, "needs weights"),
        ({"boot_type": "calibrate"}, "weights and x_calib"),
        ({"totals": [1]}, "are for boot_type='calibrate'"),
    ],
)
def test_options_that_do_not_combine_are_refused(survey, options, message):
    with pytest.raises(sae.OptionError, match=message):
        sae.direct("income", survey, "district", var=True, **options)


def test_options_of_variances_are_named_if_var_is_off(survey):
    result = sae.direct("income", survey, "region", B=9, psu="village", indicators=["Mean"])
    assert warned(result, "^B, psu are not used")
