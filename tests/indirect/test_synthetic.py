"""Rates of classes and broad areas, applied to population counts."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sae_core as sae
from tests.examples import LINE, assert_same, warned

DESIGN = {"weights": "weight", "strata": "region", "psu": "village", "threshold": LINE}


def indirect(function, survey, census, **options):
    return function(
        "income", survey, "district", pop_data=census, pop_domains="district", **DESIGN | options
    )


@settings(max_examples=6)
@given(seed=st.integers(0, 999), scale=st.floats(1e-3, 1e4))
def test_row_order_and_the_weights_scale_change_nothing(survey, census, seed, scale):
    changed = survey.sample(frac=1, random_state=seed).assign(weight=lambda t: t.weight * scale)
    assert_same(
        indirect(sae.synthetic, changed, census, by="education"),
        indirect(sae.synthetic, survey, census, by="education"),
        1e-7,
    )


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


def test_bands_follow_the_cutoffs_and_an_average_mse_says_so(survey, census):
    result = indirect(sae.synthetic, survey, census, by="education")
    assert "average over domains" in str(result.summary())
    assert list(result.reliability((0.15, 0.15)).Mean == "reliable") == list(result.cv.Mean < 0.15)
    lower, upper = result.intervals(logit=True)
    assert ((lower.Head_Count > 0) & (upper.Head_Count < 1)).all()
    assert (result.intervals()[0].Head_Count == 0).any()


SMALL = pd.DataFrame(
    {"area": np.repeat(list("abcde"), 2), "y": [1.0, 3, 4, 8, 9, 11, 14, 20, 22, 28]}
)


def test_mse_is_the_variance_plus_the_average_squared_bias():
    result = sae.synthetic("y", SMALL, "area", SMALL, "area", indicators=["Mean"])
    y = SMALL.y
    n = len(SMALL)
    excess = []
    for _, own in y.groupby(SMALL.area):
        scores = (y - y.mean()) / n - ((own - own.mean()) / 2).reindex(y.index, fill_value=0)
        excess.append((y.mean() - own.mean()) ** 2 - n * scores.var())
    assert list(result.variance.Mean) == pytest.approx([y.var() / n] * 5)
    assert list(result.mse.Mean) == pytest.approx([y.var() / n + np.mean(excess)] * 5)


def test_too_few_domains_give_a_variance_but_no_mse():
    result = sae.synthetic("y", SMALL[:8], "area", SMALL, "area", indicators=["Mean"])
    assert result.variance.Mean.notna().all()
    assert result.mse.Mean.isna().all()
    assert warned(result, "too few to judge the bias")


def test_a_published_rate_has_a_variance_only_with_its_cv():
    assert sae.broad_area_ratio_from_rate(0.2, {"a": 500}).variance is None
    result = sae.broad_area_ratio_from_rate(0.2, {"a": 500}, cv=0.1)
    assert result.variance.Total.item() == pytest.approx(10**2)
