"""Tests and limits of coefficients, against SciPy's distributions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sae_core.coefficients import Regression, coefficient_table


class Toy(Regression):
    @property
    def coefficient_table(self):
        return coefficient_table(pd.Series([2.0, -2, 2]), [1, 1, 1], [np.inf, 5, 0])


def test_tests_are_normal_or_t_and_need_a_degree_of_freedom():
    expected = [2 * stats.norm.sf(2), 2 * stats.t.sf(2, 5), np.nan]
    assert list(Toy().coefficient_table.p_value) == pytest.approx(expected, nan_ok=True)


def test_limits_follow_each_coefficients_degrees_of_freedom():
    assert list(Toy().confint(0.9).loc[1]) == pytest.approx(stats.t.interval(0.9, 5, loc=-2))
