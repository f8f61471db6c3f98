"""Variances of 0 in an area table, and what its response is taken for."""

import numpy as np
import pandas as pd
import pytest

from sae_core.data.areas import Areas
from sae_core.design_based.area_tables import response_facts
from sae_core.design_based.smoothing import smooth, uninformative
from sae_core.formulas.terms import parse_formula


def areas_of(y, name="y", **columns):
    return Areas.of(parse_formula(f"{name} ~ 1"), pd.DataFrame({name: y, **columns}), None)


def test_a_variance_of_zero_tells_only_where_the_area_was_surveyed_whole():
    areas = areas_of([5.0, 6, 7, 8, 9], surveyed_whole=[0, 0, 0, 0, 1])
    variances = np.array([1, 0, 1e-30, np.nan, 0])
    assert uninformative(areas, variances).tolist() == [False, True, True, True, False]


def test_shares_without_variances_get_the_binomial_one_at_their_mean():
    sizes = np.array([10.0, 20, 40])
    smoothed = smooth(areas_of([0, 0.2, 0.4]), np.zeros(3), sizes, is_share=True)
    assert smoothed.variances == pytest.approx(0.2 * 0.8 / sizes)
    assert smoothed.at(np.full(3, 0.5)) == pytest.approx(0.25 / sizes)


def test_a_rate_in_per_cent_is_smoothed_as_a_share():
    sizes = np.array([10.0, 20, 40])
    smoothed = smooth(areas_of([0, 20, 40]), np.zeros(3), sizes, is_share=False)
    assert smoothed.variances == pytest.approx(20 * 80 / sizes)


@pytest.mark.parametrize(
    ("name", "values", "bounds"),
    [
        ("y", [0, 0.3, 0.5], (0, 1)),
        ("y", [0.2, 0.3, 0.5], (-np.inf, np.inf)),
        ("y", [0, 30, 50], (0, np.inf)),
        ("y", [20, 30, 100], (0, 100)),
        ("Mean", [0, 0.3, 0.5], (0, 1)),
        ("Mean", [0, 30, 50], (-np.inf, np.inf)),
    ],
)
def test_the_responses_range_is_read_from_its_values(name, values, bounds):
    assert response_facts(areas_of(values, name)).bounds == bounds
