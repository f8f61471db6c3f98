"""Panels with gaps, against the textbook formulas over all areas and periods."""

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.area_level.models.model import AreaData
from tests.area_level.dense import DenseFit
from tests.examples import warned

NAMES = ("sigma21", "rho1", "sigma22", "rho2")
MATRIX = sae.proximity([(area, area + step) for step in (1, 4) for area in range(16 - step)])


@pytest.fixture
def panel():
    """Area 3 has no direct estimate in any year, and a fifth of the other rows have none."""
    rng = np.random.default_rng(4)
    table = pd.DataFrame({"area": np.repeat(range(16), 5), "year": np.tile(range(2015, 2020), 16)})
    table = table.assign(x=rng.normal(size=80), v=rng.uniform(0.1, 0.5, 80))
    effects = 3 * np.sin(table.area) + rng.normal(size=80) + rng.normal(size=81)[1:]
    table["y"] = 10 + table.x + effects + rng.normal(0, np.sqrt(table.v))
    table.loc[(table.area == 3) | (rng.random(80) < 0.2), ["y", "v"]] = np.nan
    return table.sample(frac=1, random_state=0)


def fitted(table, **options):
    return sae.fh_spacetime("y ~ x", "v", table, "area", "year", MATRIX, **options)


def dense_fit(table, parameters):
    in_space, rho1, in_time, rho2 = parameters
    spreading = np.linalg.inv(np.eye(16) - rho1 * MATRIX.to_numpy())
    area, year = table.area.to_numpy(), table.year.to_numpy()
    g = in_space * (spreading @ spreading.T)[np.ix_(area, area)]
    g += in_time * (area[:, None] == area) * rho2 ** np.abs(year[:, None] - year) / (1 - rho2**2)
    x = np.column_stack([np.ones(len(table)), table.x])
    data = AreaData.of(x, table.y.notna().to_numpy(), table.v.dropna().to_numpy())
    return DenseFit(data, table.y.dropna().to_numpy(), g)


def parameters_of(result):
    return np.array([result.fit.parameters.get(name, 0) for name in NAMES])


@pytest.mark.parametrize("model", ["ST", "S"])
def test_gaps_get_the_blup_at_the_top_of_the_dense_likelihood(panel, model):
    result = fitted(panel, model=model)
    found = parameters_of(result)
    dense = dense_fit(panel, found)
    assert list(result.estimates.FH) == pytest.approx(dense.estimates)
    assert result.estimates.Direct.isna().tolist() == panel.y.isna().tolist()
    assert result.fit.solution.loglike == pytest.approx(dense.loglike())

    moves = 1e-5 * np.eye(4)[: 4 if model == "ST" else 3]
    pairs = [(dense_fit(panel, found + move), dense_fit(panel, found - move)) for move in moves]
    scores = [(up.loglike(True) - down.loglike(True)) / 2e-5 for up, down in pairs]
    assert scores == pytest.approx([0] * len(moves), abs=1e-4)

    weighted = np.linalg.solve(dense.v, dense.data.x)
    projection = np.linalg.inv(dense.v) - weighted @ np.linalg.solve(dense.information, weighted.T)
    slopes = [projection @ (up.v - down.v) / 2e-5 for up, down in pairs]
    information = [[np.trace(left @ right) / 2 for left in slopes] for right in slopes]
    errors = [result.fit.parameters[f"{name}_se"] for name in NAMES[: len(moves)]]
    assert errors == pytest.approx(np.sqrt(np.diag(np.linalg.inv(information))), rel=1e-5)


def test_a_row_left_out_is_a_row_without_a_direct_estimate(panel):
    panel.loc[panel.year == 2017, "y"] = np.nan
    whole = fitted(panel)
    fewer = fitted(panel[(panel.y.notna() | (panel.area == 3)) & (panel.year != 2017)])
    assert list(fewer.estimates.FH) == pytest.approx(
        list(whole.estimates.FH[fewer.estimates.index])
    )
    assert warned(fewer, "rows of area and period")
    assert not warned(whole, "rows of area and period")


def test_the_bootstrap_gives_gaps_an_mse_near_the_blups(panel):
    result = fitted(panel, model="S", mse=True, B=40)
    ratios = result.mse.FH.to_numpy() / dense_fit(panel, parameters_of(result)).mse()
    assert 0.85 < ratios[panel.y.isna()].mean() < 1.25


def test_an_exact_direct_estimate_is_kept(panel):
    row = panel.y.first_valid_index()
    panel.loc[row, "v"] = 1e-9
    result = fitted(panel)
    assert list(result.estimates.FH) == pytest.approx(
        dense_fit(panel, parameters_of(result)).estimates
    )


@pytest.mark.parametrize("years", [[2000, 2005, 2012, 2015, 2020], [1911, 1912, 2001, 2002, 2003]])
def test_periods_that_are_no_series_with_gaps_are_refused(panel, years):
    with pytest.raises(sae.DataError, match="not equally spaced"):
        fitted(panel.assign(year=np.take(years, panel.year - 2015)))


def test_one_period_for_each_area_is_refused(panel):
    with pytest.raises(sae.DataError, match="at least two periods"):
        fitted(panel.assign(y=panel.y.where(panel.year - 2015 == panel.area % 5)))
