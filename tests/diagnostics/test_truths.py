"""A population's true values, from its blocks, against those of all its incomes at once."""

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.data.census import Needs, as_census
from sae_core.diagnostics import truths
from sae_core.diagnostics.census_outcome import CensusOutcome
from sae_core.indicators.catalogue import select
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import Threshold
from sae_core.trials.census import StudyCensus
from sae_core.trials.trial import DOMAIN

NAMES = ["Mean", "Total", "Head_Count", "Poverty_Gap", "Gini", "Median", "Quantile_10"]
NEEDS = Needs(("area",), labels=(("region",),), numbers=("y",), positive=("size",))


@pytest.fixture(scope="module")
def population():
    """Areas lie in one block, regions are pooled, and the country is merged. Some incomes are debts."""
    rng = np.random.default_rng(2)
    area = rng.integers(12, size=12_000)
    y = np.where(rng.random(area.size) < 0.05, 0, rng.lognormal(2 + area / 10, 0.7) - 1)
    sizes = rng.integers(1, 7, area.size)
    return pd.DataFrame({"area": area, "region": area % 3, "y": y, "size": sizes, "(all)": "(all)"})


def true_values(population, persons, threshold, block_rows):
    census = StudyCensus.of(as_census(population, NEEDS, block_rows), NEEDS)
    return truths.Truths.of(
        census.blocks,
        [(DOMAIN,), ("region",), ()],
        persons=persons,
        threshold=Threshold.of(threshold),
        measures=Measures(select(NAMES)),
    ).under(CensusOutcome(field="y"))


@pytest.mark.parametrize("persons", [None, "size"])
@pytest.mark.parametrize("threshold", [8, lambda y: np.median(y) / 2])
def test_every_level_has_the_indicators_of_its_own_incomes(population, persons, threshold):
    found = true_values(population, persons, threshold, block_rows=2000)
    line = threshold(population.y) if callable(threshold) else threshold
    for level, column in {DOMAIN: "area", "region": "region", "(all)": "(all)"}.items():
        expected = pd.DataFrame(
            sae.indicator_values(rows.y, line, rows.get(persons), NAMES)
            for _, rows in population.groupby(column)
        )
        exact = NAMES[:4] if level == "(all)" else NAMES
        np.testing.assert_allclose(found[level][exact], expected[exact], rtol=1e-12)
        np.testing.assert_allclose(found[level][NAMES], expected[NAMES], rtol=5e-4)


def test_the_widest_bins_leave_the_gini_right_and_quantiles_within_their_width(
    population, monkeypatch
):
    monkeypatch.setattr(truths, "MOST_BINS", 1)
    found = true_values(population, None, 8, block_rows=2000)["(all)"].iloc[0]
    expected = sae.indicator_values(population.y, 8, indicators=NAMES)
    assert found.Gini == pytest.approx(expected.Gini, abs=1e-5)
    assert found.Median == pytest.approx(expected.Median, rel=0.005)


def test_a_large_censuss_line_is_from_the_same_sample_in_any_blocks(population, monkeypatch):
    monkeypatch.setattr(truths, "MOST_FOR_A_LINE", 3000)
    one, other = (
        truths.incomes_for_a_line(
            as_census(population, NEEDS, rows), CensusOutcome(field="y"), None
        )[0]
        for rows in (2000, 50_000)
    )
    np.testing.assert_array_equal(one, other)
    assert one.size == pytest.approx(3000, abs=150)
    assert np.median(one) == pytest.approx(population.y.median(), rel=0.05)
