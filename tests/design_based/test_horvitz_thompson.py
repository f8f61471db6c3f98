"""Means over known sizes."""

import numpy as np
import pandas as pd
import pytest

import sae_core as sae

SURVEY = pd.DataFrame({"area": list("aaab"), "y": [2.0, 4, 9, 5], "w": [2.0, 3, 5, 4]})
SIZES = {"a": 10, "b": 4, "c": 7}


def test_simple_sample_has_the_finite_population_correction():
    result = sae.horvitz_thompson("y", "area", SURVEY, domsize=SIZES)
    assert result.mse.Mean["a"] == pytest.approx((1 - 3 / 10) * np.var([2, 4, 9], ddof=1) / 3)


def test_weighted_total_is_divided_by_the_known_size():
    result = sae.horvitz_thompson("y", "area", SURVEY, "w", SIZES)
    assert result.estimates.Mean["a"] == pytest.approx((4 + 12 + 45) / 10)
    assert result.mse.Mean["a"] == pytest.approx((2 * 1 * 4 + 3 * 2 * 16 + 5 * 4 * 81) / 100)


def test_domain_without_sample_is_listed_empty():
    result = sae.horvitz_thompson("y", "area", SURVEY, "w", SIZES)
    assert np.isnan(result.estimates.Mean["c"])
    assert result.weight_sums.to_dict() == {"a": 10, "b": 4, "c": 0}
