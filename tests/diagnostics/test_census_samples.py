"""The surveys that a validation draws from a census's blocks."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sae_core as sae
from sae_core.registry import ESTIMATORS
from sae_core.results import Level, Result
from sae_core.trials.trial import DOMAIN, WEIGHT


@pytest.fixture(scope="module")
def population():
    """Strata and PSUs cut through the areas, and PSUs are numbered anew in each stratum."""
    rng = np.random.default_rng(3)
    table = pd.DataFrame({"area": rng.integers(6, size=300), "rooms": rng.integers(1, 6, 300)})
    table = table.assign(zone=rng.choice(["hill", "vale"], 300), psu=rng.integers(5, size=300))
    return table.assign(income=100 + np.arange(300.0))


def drawn(population, monkeypatch, replicates, block_rows):
    surveys = []

    def zero(trial):
        surveys.append(trial.survey)
        estimates = pd.DataFrame({"Mean": 0.0}, trial.census.blocks.domains.values)
        return Result("zero", (Level(DOMAIN, estimates),))

    monkeypatch.setitem(ESTIMATORS, "ebp", replace(ESTIMATORS["ebp"], setup=zero))
    sae.validate(
        "income ~ rooms + area_mean(rooms, zone)",
        population,
        "area",
        design="sample",
        estimators=["ebp"],
        replicates=replicates,
        model={"block_rows": block_rows},
        **{"strata": "zone", "psu": "psu", "psus": 2, "households": 7},
    )
    return surveys


def test_each_household_is_drawn_as_often_as_its_weight_says(population, monkeypatch):
    surveys = drawn(population, monkeypatch, replicates=150, block_rows=1000)
    assert all(x.groupby(["zone", "psu"]).size().tolist() == [7] * 4 for x in surveys)
    assert all(x.income.is_unique for x in surveys)
    chances = 2 / 5 * 7 / population.groupby(["zone", "psu"]).income.transform("size").to_numpy()
    together = pd.concat(surveys)
    rows = (together.income - 100).astype(int).to_numpy()
    np.testing.assert_allclose(together[WEIGHT], 1 / chances[rows])
    assert stats.chisquare(np.bincount(rows, minlength=300), 150 * chances).pvalue > 0.001


def test_a_survey_has_its_households_own_columns_in_any_blocks(population, monkeypatch):
    (survey, _), (other, _) = (drawn(population, monkeypatch, 2, rows) for rows in (500, 50_000))
    pd.testing.assert_frame_equal(survey, other)
    means = population.groupby(["area", "zone"]).rooms.transform("mean")
    own = population.assign(mean=means).set_index("income").loc[survey.income]
    assert list(survey[DOMAIN]) == list(own.area.astype(str))
    assert list(survey.zone) == list(own.zone)
    np.testing.assert_allclose(survey[["rooms", "area_mean(rooms, zone)"]], own[["rooms", "mean"]])


def test_a_drawn_household_is_linked_to_its_own_census_row(population):
    table = sae.validate(
        "income ~ rooms",
        population.assign(id=[f"h{k}" for k in range(300)]),
        "area",
        design="sample",
        estimators=["ebp"],
        indicators=["Mean"],
        replicates=2,
        households=300,
        model={"link": "id", "B": 2, "block_rows": 1000, "transformation": "log"},
    )
    assert table.rmse.item() < 1e-4
