"""Weights that should add up to a known population."""

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from tests.examples import warned


@pytest.mark.parametrize("scale", [1 / 200, 1, 1e6])
def test_weights_that_miss_a_known_size_are_warned_of(survey, census, scale):
    census = census[census.district.isin(survey.district)]
    sizes = census.district.value_counts()
    weights = survey.district.map(sizes / survey.district.value_counts())
    survey = survey.assign(weight=scale * weights)
    tables = "income", survey, "district", census, "district"
    direct = sae.direct("income", survey, "district", "weight")
    results = [
        sae.horvitz_thompson("income", "district", survey, "weight", sizes),
        sae.synthetic(*tables, weights="weight", denominator="known"),
        sae.composite(direct, sae.synthetic(*tables, weights="weight")),
    ]
    assert [warned(x, "times what it needs") for x in results] == [scale != 1] * 3


def test_weights_that_add_up_overall_but_not_by_area_are_warned_of():
    survey = pd.DataFrame(
        {"area": np.repeat(["a", "b"], 10), "y": 1.0, "w": np.repeat([2, 18], 10)}
    )
    result = sae.horvitz_thompson("y", "area", survey, "w", {"a": 100, "b": 100})
    assert warned(result, "more or less than the population in 'a', 'b'")
