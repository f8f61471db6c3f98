"""What a bootstrap's true censuses share with its surveys."""

import numpy as np
import pytest

import sae_core as sae
from tests.examples import LINE, ebp


def test_threshold_function_sees_the_survey_and_each_true_census(survey, census, monkeypatch):
    sizes = []

    def line(y):
        sizes.append(y.size)
        return 0.6 * np.median(y)

    assert ebp(survey, census, threshold=line, mse=True, B=3).threshold == pytest.approx(LINE, 1e-6)
    assert sorted(sizes) == [len(survey)] * 4 + [len(census)] * 3
    monkeypatch.setattr("sae_core.unit_level.nested_error.bootstrap.MOST_FOR_THRESHOLD", 3000)
    ebp(survey, census, threshold=line, mse=True, B=2)
    assert sizes[-1] == pytest.approx(3000, 0.05)


def test_a_fully_linked_domain_is_its_survey(survey):
    survey = survey.assign(id=range(len(survey)))
    result = ebp(survey, survey.drop(columns="income"), link="id", mse=True, B=3)
    own = sae.indicator_values(survey.income[survey.district == "D001"], LINE)
    assert list(result.estimates.loc["D001"]) == pytest.approx(list(own), 1e-6)
    assert (result.mse.max() ** 0.5 < 1e-5 * result.estimates.mean()).all()
