"""Benchmarking a Fay-Herriot fit: shares go by label, and each type spreads the gap its way."""

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from tests.examples import warned


@pytest.fixture
def shuffled():
    """Areas numbered from 0, like the rows, but in another order."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"area": rng.permutation(30), "x": np.linspace(0, 1, 30), "v": 1.0})
    return table.assign(y=10 + 20 * table.x + rng.normal(0, 2, 30), people=100 + 1000 * table.x)


@pytest.mark.parametrize(
    "form", ["grouped", "unnamed", "column", "sorted column", "mapping", "list"]
)
def test_each_area_gets_its_own_share(shuffled, form):
    in_rows = shuffled.people / shuffled.people.sum()
    by_label = in_rows.groupby(shuffled.area).sum()
    share = {
        "grouped": by_label,
        "unnamed": pd.Series(by_label.to_numpy()),
        "column": in_rows,
        "sorted column": in_rows.sort_values(ascending=False),
        "mapping": by_label.to_dict(),
        "list": list(in_rows),
    }[form]
    result = sae.benchmark(sae.fh("y ~ x", "v", shuffled, "area"), 22, share)
    assert (result.estimates.FH_bench * by_label).sum() == pytest.approx(22)
    assert warned(result, "could be the areas' labels") == (form == "unnamed")


@pytest.mark.parametrize("kind", ["raking", "ratio", "MSE_adj"])
def test_each_type_moves_areas_in_its_own_proportion(shuffled, kind):
    fit = sae.fh("y ~ x", "v", shuffled.assign(v=1 + shuffled.x), "area", mse=True)
    result = sae.benchmark(fit, 22, [1 / 30] * 30, kind)
    parts = {"raking": 1, "ratio": fit.estimates.FH, "MSE_adj": fit.mse.FH}[kind]
    moves = (result.estimates.FH_bench - fit.estimates.FH) / parts
    assert list(moves) == pytest.approx([moves.iloc[0]] * 30)
    assert result.estimates.FH_bench.mean() == pytest.approx(22)
