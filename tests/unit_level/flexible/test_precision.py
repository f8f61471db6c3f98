"""Small versions of the studies in docs/validation.md."""

import numpy as np
import pytest

import sae_core as sae
from sae_core.unit_level.flexible import stages
from sae_core.unit_level.flexible.evidence import NARROWEST, departures, prior_width
from tests.studies.flexible import (
    FORMULA,
    normal_country,
    on_a_real_population,
    under_the_normal_model,
)

pytestmark = pytest.mark.slow


def test_where_the_normal_model_is_true_it_covers_and_is_nearly_as_good_as_ebp():
    table = under_the_normal_model(5)
    assert 93 <= table.coverage.mean() <= 97, table
    assert (table.rmse_ratio <= 1.1).all(), table


def test_sampling_rates_that_differ_tenfold_give_no_bias():
    """The poorer half is sampled ten times as densely, so the survey's rows are far too poor."""
    errors, unweighted = [], []
    for seed in range(4):
        population, survey = normal_country(seed, rates=(6, 60))
        unweighted.append(survey.income.mean() / population.income.mean() - 1)
        options = {"threshold": 14, "L": 40, "weights": "weight", "aggregate_to": "(all)"}
        found = sae.flexible_ebp(FORMULA, population, "area", survey, "area", **options).estimates
        true = sae.indicator_values(population.income.to_numpy(), 14)
        errors.append([found[x].item() / true[x] - 1 for x in ("Mean", "Head_Count", "Gini")])
    assert np.mean(unweighted) < -0.08
    assert np.abs(np.mean(errors, axis=0)).max() < 0.03, errors


@pytest.mark.parametrize(("name", "design"), [("mexico", "clustered"), ("colombia", "informative")])
def test_on_real_incomes_it_covers_where_ebp_does_not(name, design):
    table = on_a_real_population(name, design, samples=1)
    assert table.coverage.min() > 88, table
    assert table.ebp_coverage["Gini"] < 75
    assert table.score_ratio["Gini"] < 0.55
    assert table.rmse_ratio["Head_Count"] < 0.95


class Seen(Exception):
    """Stops a call once its survey has been looked at."""


def seen_by(function, population, survey, monkeypatch):
    def look(rows, regressors):
        raise Seen(function(rows, regressors))

    monkeypatch.setattr(stages, "prior_width", look)
    with pytest.raises(Seen) as seen:
        sae.flexible_ebp(FORMULA, population, "area", survey, "area", weights="weight")
    return seen.value.args[0]


def test_departures_are_no_larger_than_chance_under_the_plain_model(monkeypatch):
    found = np.array([seen_by(departures, *normal_country(k), monkeypatch) for k in range(20)])
    assert 0.5 < (found**2).mean() < 1.3


@pytest.mark.parametrize(("differs", "width"), [(0, NARROWEST), (0.3, 1)])
def test_priors_are_narrow_unless_the_survey_shows_that_areas_differ(monkeypatch, differs, width):
    population, survey = normal_country(1)
    logs = np.log(survey.income)
    means = logs.groupby(survey.area).transform("mean")
    factors = np.where(survey.area % 2, 1 + differs, 1 - differs)
    survey = survey.assign(income=np.exp(means + factors * (logs - means)))
    assert seen_by(prior_width, population, survey, monkeypatch) == pytest.approx(width, abs=0.02)
