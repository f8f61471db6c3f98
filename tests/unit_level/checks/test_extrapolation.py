"""A few census rows far outside the survey's range are traced to their areas."""

import numpy as np
import pytest

import sae_core as sae
from sae_core.unit_level.checks.extrapolation import SurveyedRange
from tests.examples import warned
from tests.studies.agreement import fit, right_model


def test_far_means_three_deviations_beyond_the_surveys_range():
    # x'beta is 2 and 6, with a standard deviation of 2.
    surveyed = SurveyedRange.of(np.array([[1.0], [3.0]]), np.array([2.0]))
    assert list(surveyed.is_far(np.array([-4.1, -4, 12, 12.1]))) == [True, False, False, True]
    assert surveyed.holds(-4, 12)
    assert not surveyed.holds(-4, 12.1)


@pytest.mark.parametrize("function", [sae.ebp, sae.ell, sae.m_quantile, sae.eblup_bhf])
def test_one_far_census_row_is_traced_to_its_area(function):
    survey, census = right_model(1)
    first = census.index[census.area == 7][0]
    if function is sae.eblup_bhf:
        census.loc[first, "x"] = 999
        result = function("income ~ x + size", "area", survey, pop_data=census)
    else:
        census.loc[first, "x"] = 16
        result = fit(function, survey, census)
    assert warned(result, "estimates of '7' are driven by 1 row")
