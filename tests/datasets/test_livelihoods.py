"""The realistic incomes have the features of real ones, measured as on real files."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sae_core as sae
from sae_core.datasets.households import SLOPES
from sae_core.datasets.livelihoods import MINIMUM_WAGE


@pytest.fixture(scope="module")
def everyone():
    """With the index x'β and the error of a fit of normal scores within districts."""
    table = sae.synthetic_country(sizes=[800] * 100, incomes="realistic").population()
    x = pd.get_dummies(table[list(SLOPES)], drop_first=True).astype(float)
    both = x.assign(score=stats.norm.ppf(stats.rankdata(table.income) / (len(table) + 1)))
    within = both - both.groupby(table.district).transform("mean")
    slopes = np.linalg.lstsq(within[x.columns], within.score, rcond=None)[0]
    own_index = within[x.columns] @ slopes
    return table.assign(fit=x @ slopes, own_index=own_index, error=within.score - own_index)


def test_errors_are_heavy_tailed_and_skewed_left_among_the_better_off(everyone):
    assert 4 < stats.kurtosis(everyone.error, fisher=False) < 5
    low, _, high = everyone.error.groupby(pd.qcut(everyone.fit, 3), observed=True).skew()
    assert high < -0.3
    assert 0 < low < 0.3


def test_districts_differ_in_spread_and_slope_and_villages_in_level(everyone):
    districts = everyone.groupby("district")
    # Chance alone would give 0.07, 0.05 and 0.1.
    assert 0.15 < np.log(districts.error.var()).std() < 0.3
    slopes = districts[["own_index", "error"]].apply(lambda x: np.polyfit(*x.to_numpy().T, 1)[0])
    assert slopes.std() > 0.1
    assert everyone.groupby(["district", "village"]).error.mean().std() > 0.12


def test_the_top_is_a_pareto_tail(everyone):
    top = everyone.income.nlargest(len(everyone) // 50)
    assert 2.5 < 1 / np.log(top / top.min()).mean() < 3.1


def test_there_are_zeros_losses_and_heaps(everyone):
    income = everyone.income
    assert 0.001 < (income == 0).mean() < 0.006
    assert 0 < (income < 0).mean() < 0.003
    assert (income == MINIMUM_WAGE).mean() > 0.01
    assert (income % 1000 == 0).mean() > 0.2


def test_only_the_incomes_differ_from_the_standard_countrys():
    usual, realistic = (
        sae.synthetic_country(2_000, 100, incomes=name).population().drop(columns="income")
        for name in ("model", "realistic")
    )
    pd.testing.assert_frame_equal(usual, realistic)
