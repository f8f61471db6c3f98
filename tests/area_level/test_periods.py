"""A panel's periods go by time, however they are spelt."""

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from tests.examples import warned


def panel_estimates(periods):
    rng = np.random.default_rng(3)
    effects = rng.normal(size=(12, 4)).cumsum(axis=1).ravel()
    table = pd.DataFrame({"area": np.repeat(range(12), 4), "x": rng.normal(size=48), "v": 1.0})
    table["y"] = table.x + effects + rng.normal(size=48)
    table["t"] = pd.Series(periods).array.take(np.tile(range(4), 12))
    matrix = sae.proximity(pd.DataFrame({"a": range(11), "b": range(1, 12)}))
    result = sae.fh_spacetime("y ~ x", "v", table, "area", "t", matrix)
    assert not warned(result, "equally spaced")
    return list(result.estimates.FH)


SEASONS = ["spring", "summer", "autumn", "winter"]


@pytest.mark.parametrize(
    "periods",
    [
        pd.Categorical(SEASONS, SEASONS, ordered=True),
        ["wave 8", "wave 9", "wave 10", "wave 11"],
        ["2019Q3", "2019Q4", "2020Q1", "2020Q2"],
        ["2019-9", "2019-12", "2020-3", "2020-6"],
        ["2018/19", "2019/20", "2020/21", "2021/22"],
        ["2019-12-31", "2020-01-31", "2020-02-29", "2020-03-31"],
        pd.date_range("2019-01-01", periods=4, freq="YS"),
        pd.period_range("2019Q3", periods=4, freq="Q"),
    ],
    ids=lambda x: str(x[0]),
)
def test_named_periods_give_the_estimates_of_numbered_ones(periods):
    assert panel_estimates(periods) == pytest.approx(panel_estimates(range(4)))


@pytest.mark.parametrize(
    "periods",
    [
        SEASONS,
        ["FY98", "FY99", "FY00", "FY01"],
        ["Q3 2019", "Q4 2019", "Q1 2020", "Q2 2020"],
        ["1/12/19", "1/1/20", "1/2/20", "1/3/20"],
    ],
)
def test_periods_in_no_clear_order_are_refused(periods):
    with pytest.raises(sae.DataError, match="order of the periods"):
        panel_estimates(periods)
