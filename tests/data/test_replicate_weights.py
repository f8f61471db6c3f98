"""What is refused of replicate weights, and what draws a warning."""

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from tests.examples import warned
from tests.replicates import BOOTSTRAP, FAY, JK1, with_replicates

pytestmark = pytest.mark.filterwarnings("ignore::sae_core.SaeWarning")


@pytest.fixture
def table(survey):
    return with_replicates(survey)


def direct(table, **options):
    usual = {"weights": "weight", "var": True, "indicators": ["Mean"]}
    return sae.direct("income", table, "region", **usual | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"var_type": "replicate"}, "needs replicate_weights"),
        ({"rho": 0.5}, "rho: give replicate_weights too"),
        ({"replicate_weights": "fay_*"}, "need a replicate_type"),
        (JK1 | {"replicate_type": "JK2"}, "'JK2' is not one of"),
        (JK1 | {"rho": 0.5}, "rho is for replicate_type='Fay'"),
        (FAY | {"rho": None}, "needs rho"),
        (FAY | {"rho": 1}, "needs rho"),
        (FAY | {"replicate_centre": "median"}, "replicate_centre"),
        (FAY | {"replicate_scales": 0.5}, "is for replicate_type='JKn'"),
        (JK1 | {"replicate_type": "JKn"}, "needs replicate_scales"),
        (JK1 | {"replicate_type": "JKn", "replicate_scales": [1, 1]}, "2 numbers for 20 columns"),
        (JK1 | {"replicate_type": "JKn", "replicate_scales": {"jk1_01": 1}}, "differ in 'jk1_02'"),
        (JK1 | {"replicate_type": "JKn", "replicate_scales": -1}, "a number above 0"),
        (FAY | {"var_type": "taylor"}, "cannot use replicate_weights"),
        (FAY | {"ht": True}, "cannot use replicate_weights"),
        (FAY | {"boot_type": "calibrate", "x_calib": "~ urban"}, "cannot use replicate_weights"),
        (FAY | {"fpc": "rooms"}, "fpc does not go with"),
        (FAY | {"replicate_weights": "fay_[0-9]+"}, "no column that matches.*no regular expr"),
        (FAY | {"replicate_weights": "*a" * 40 + "[z-a"}, "no column that matches"),
        (FAY | {"replicate_weights": "[fw]*"}, "takes in 'weight'"),
        (FAY | {"replicate_weights": ["fay_01", "Income"]}, "takes in 'Income'"),
        (FAY | {"replicate_weights": "fay_01"}, "at least two"),
        (FAY | {"replicate_weights": ["fay_01", "FAY_01"]}, "'FAY_01' twice"),
        (FAY | {"replicate_weights": ["fay_01", "fay_99"]}, "no column 'fay_99'"),
        (FAY | {"replicate_weights": []}, "must list the names"),
        (FAY | {"replicate_weights": np.ones((3, 2))}, "must list the names"),
        (FAY | {"weights": None}, "no main weight"),
        (FAY | {"weights": "hh_size"}, "neither replicates of the weight 'hh_size' nor factors"),
    ],
)
def test_wrong_arguments_are_refused(table, options, message):
    with pytest.raises(sae.SaeError, match=message):
        direct(table, **options)


@pytest.mark.parametrize(
    ("value", "message"), [(np.nan, "missing"), (-7.25, "negative"), (np.inf, "infinite")]
)
def test_a_wrong_value_is_refused_by_its_row_even_under_na_rm(table, value, message):
    table.loc[4, "fay_03"] = value
    with pytest.raises(sae.DataError, match=rf"'fay_03' is {message} in 1 row \(5\)") as refusal:
        direct(table, na_rm=True, **FAY)
    assert "7.25" not in str(refusal.value)


@pytest.mark.parametrize("column", ["weight", "income"])
def test_a_row_that_takes_no_part_needs_no_replicate_weights(table, column):
    expected = direct(table.drop(index=4), **FAY).mse
    table.loc[4, ["fay_03", column]] = np.nan, 0 if column == "weight" else np.nan
    pd.testing.assert_frame_equal(direct(table, na_rm=True, **FAY).mse, expected)


@pytest.mark.parametrize("method", [FAY, JK1, BOOTSTRAP])
def test_factors_and_full_weights_are_told_apart_where_both_average_1(table, method):
    expected = direct(table, **method)
    assert not expected.warnings
    names = list(table.filter(regex=method["replicate_weights"].rstrip("*")))
    table[[*names, "weight"]] /= table.weight.mean()
    pd.testing.assert_frame_equal(direct(table, **method).mse, expected.mse)
    table[names] = table[names].div(table.weight, axis=0)
    pd.testing.assert_frame_equal(direct(table, **method).mse, expected.mse)


def test_a_pattern_ignores_letter_case(table):
    assert direct(table, **FAY | {"replicate_weights": "FAY_??"}).fit.to_dict()["replicates"] == 16


def test_a_type_that_the_weights_do_not_fit_is_warned_of(table):
    assert warned(direct(table, **FAY | {"replicate_type": "BRR", "rho": None}), "vary 0.25 times")
    assert warned(direct(table, **BOOTSTRAP | {"replicate_type": "JK1"}), "vary .* times")


def test_replicates_of_another_weight_are_warned_of(table):
    assert warned(direct(table.assign(weight=table.weight / 1.5), **FAY), "add up to 1.5 times")


def test_a_first_column_that_repeats_the_main_weight_is_warned_of(table):
    table.insert(0, "jk1_00", table.weight)
    assert warned(direct(table, **JK1), "'jk1_00' equals the main weight")


def test_what_has_no_effect_is_said(table):
    assert warned(direct(table, var=False, **FAY), "replicate_weights is not used")
    assert warned(direct(table, B=10, **FAY), "B is not used")
    assert "cannot use its strata and PSUs" in direct(table, psu="village", **FAY).notes[-1]
