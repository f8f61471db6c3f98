"""Sharing weights among the domains of a group."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sae_core as sae
from sae_core.indirect.weight_sharing import share_weights
from tests.examples import LINE

DESIGN = {"weights": "weight", "strata": "region", "psu": "village", "threshold": LINE}


def indirect(function, survey, census, **options):
    return function(
        "income", survey, "district", pop_data=census, pop_domains="district", **DESIGN | options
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


def test_controls_beyond_the_sample_are_named(survey, census):
    census.loc[census.district == "D003", "head_age"] = 120
    with pytest.raises(sae.FitError, match=r"'head_age' in 'D003'"):
        indirect(sae.reallocate_weights, survey, census, controls="~ head_age", max_iter=100)


X = np.array([[1.0, 0], [1, 0], [1, 1]])
WEIGHTS = np.array([4.0, 6, 10])


def test_with_classes_as_controls_each_class_is_shared_by_its_counts():
    # The first domain has 8 of the first class's 10, and 3 of the second's.
    totals = np.array([[11.0, 3], [9, 7]])
    sharing = share_weights(X, WEIGHTS, totals, tolerance=1e-10, rounds=1000)
    assert sharing.is_met
    np.testing.assert_allclose(sharing.weights, [[3.2, 0.8], [4.8, 1.2], [3, 7]])


def test_rows_keep_their_weights_even_where_totals_cannot_be_met():
    sharing = share_weights(X, WEIGHTS, np.array([[2.0, 3], [18, 7]]), tolerance=1e-8, rounds=20)
    assert not sharing.is_met
    assert sharing.weights.sum(axis=1) == pytest.approx(WEIGHTS)
