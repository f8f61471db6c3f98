"""Validation of yes-or-no outcomes and counts."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import sae_core as sae
from sae_core.errors import recording
from sae_core.registry import ESTIMATORS
from sae_core.results import Level, Result
from sae_core.trials.trial import DOMAIN

AREAS, SIZE, SURVEYED = 24, 120, 30
FIXED = ["ill ~ x", "visits ~ x"]
MODEL = {"family": {"visits": "poisson"}, "exposure": "years", "counted": "ill", "B": 2, "L": 20}


@pytest.fixture(scope="module")
def country():
    """A census with both outcomes, and a survey of all its areas but the last four."""
    rng = np.random.default_rng(4)
    area = np.repeat(np.arange(AREAS), SIZE)
    census = pd.DataFrame({"area": [f"A{k:02}" for k in area], "x": rng.normal(size=area.size)})
    census["years"] = rng.integers(1, 6, area.size)
    census["village"] = np.arange(area.size) // 10
    t = (
        census.x
        + 0.7 * rng.normal(size=AREAS)[area]
        + 0.7 * rng.normal(size=area.size)[census.village]
    )
    census["ill"] = np.where(rng.random(area.size) < expit(t - 1), "ill", "well")
    census["visits"] = rng.poisson(census.years * np.exp(t - 1))
    survey = census[(area < AREAS - 4) & (census.index % SIZE < SURVEYED)]
    return SimpleNamespace(census=census, survey=survey.assign(weight=SIZE / SURVEYED))


def validate(country, fixed=FIXED, model=MODEL, **options):
    options = {"kind": "ebp_glmm", "replicates": 2, "weights": "weight"} | options
    with recording(private=True) as warnings:
        table = sae.validate(
            fixed, country.census, "area", country.survey, "area", model=model, **options
        )
    assert not [text for text in warnings if "failed" in text]
    return table


@pytest.fixture
def surveys(monkeypatch):
    """The replicates' surveys. The model estimates 0, so its bias is minus the true value."""
    seen = []

    def zero(trial):
        seen.append(trial.survey)
        estimates = pd.DataFrame(0.0, trial.census.blocks.domains.values, trial.indicators)
        return Result("zero", (Level(DOMAIN, estimates),))

    monkeypatch.setitem(ESTIMATORS, "ebp_glmm", replace(ESTIMATORS["ebp_glmm"], setup=zero))
    return seen


@pytest.mark.parametrize(
    ("design", "options"),
    [("model", {}), ("sample", {}), ("leave_out", {}), ("survey", {"households": 7})],
)
def test_every_design_judges_each_outcome_against_the_baselines(country, design, options):
    table = validate(country, design=design, **options)
    baselines = {"fh"} if design == "leave_out" else {"direct", "fh"}
    judged = table.groupby("indicator").estimator.agg(set).to_dict()
    assert judged == {name: {"ebp_glmm", *baselines} for name in ("Mean@ill", "Mean@visits")}
    assert np.isfinite(table[["bias", "rmse", "coverage", "interval_score"]]).all().all()
    assert table.attrs == {
        "titles": {"Mean@ill": "Share with ill = ill", "Mean@visits": "Mean of visits"},
        "shares": ["Mean@ill"],
    }


def test_the_truth_of_a_given_census_is_the_share_of_the_counted_answer(country, surveys):
    options = {"design": "sample", "estimators": ["ebp_glmm"], "indicators": ["Mean", "Total"]}
    truths = -validate(country, **options).set_index(["domains", "indicator"]).bias["unsampled"]
    unsampled = country.census.tail(4 * SIZE)
    assert truths["Mean@ill"] == pytest.approx((unsampled.ill == "ill").mean())
    assert truths["Total@ill"] == pytest.approx((unsampled.ill == "ill").sum() / 4)
    assert truths["Total@visits"] == pytest.approx(unsampled.visits.sum() / 4)


def test_populations_have_the_fitted_counts_mean_and_its_clusters(country, surveys):
    model = {"family": "poisson", "exposure": "years"}
    census, survey = country.census, country.survey
    with recording(private=True):
        fit = sae.ebp_glmm(FIXED[1], census, "area", survey, "area", psu="village", **model).fit
    options = {"psu": "village", "estimators": ["ebp_glmm"], "replicates": 200}
    table = validate(country, FIXED[1], model, **options).set_index("domains")

    def expected(rows):
        """Both effects are log-normal."""
        intercept, slope = fit.coefficients
        variance = fit.sigma2_u + fit.sigma2_psu
        return (rows.years * np.exp(intercept + slope * rows.x + variance / 2)).to_numpy()

    truth = expected(census.tail(4 * SIZE)).mean()
    assert abs(-table.bias["unsampled"] - truth) < 3 * table.bias_se["unsampled"]
    # The simulation is exact enough to miss the clusters' part of the mean.
    assert 3 * table.bias_se["unsampled"] < truth * -np.expm1(-fit.sigma2_psu / 2)
    # Two rows' counts over their means have the product exp(the variance that the rows share).
    ratios = np.array([x.visits for x in surveys]) / expected(survey)
    by_village = ratios.reshape(len(surveys), -1, 10)
    products = (by_village[..., :5].mean(axis=2) * by_village[..., 5:].mean(axis=2)).mean(axis=1)
    shared = np.exp(fit.sigma2_u + fit.sigma2_psu)
    assert (
        abs(products.mean() - shared)
        < 3 * products.std() / np.sqrt(len(surveys))
        < shared - np.exp(fit.sigma2_u)
    )


def test_one_of_several_outcomes_is_judged_as_it_is_alone(country):
    several = validate(country).query("indicator == 'Mean@ill'")
    alone = validate(country, FIXED[0], {"counted": "ill", "B": 2, "L": 20})
    assert set(alone.indicator) == {"Mean"}
    pd.testing.assert_frame_equal(
        several.drop(columns="indicator"), alone.drop(columns="indicator")
    )


def test_an_outcome_benchmarked_to_its_true_shares_has_no_error(country):
    shares = (country.census.ill == "ill").groupby(country.census.area).mean()
    model = MODEL | {
        "benchmark": shares.rename("Mean@ill").reset_index(),
        "benchmark_level": "area",
    }
    table = validate(country, model=model, design="sample", estimators=["ebp_glmm"])
    assert set(table.indicator) == {"Mean@ill", "Mean@ill_bench", "Mean@visits"}
    assert table.query("indicator == 'Mean@ill_bench'").rmse.max() < 1e-12


def test_fh_gives_a_total_as_its_mean_times_the_areas_size(country):
    """`years` is exposure and covariate, and `x` has its own area mean: fh must take each once."""
    model = {"family": "poisson", "exposure": "years"}
    options = {"design": "sample", "estimators": ["fh"], "indicators": ["Mean", "Total"]}
    table = validate(country, "visits ~ x + area_mean(x) + years", model, **options)
    rmse = table.set_index(["indicator", "domains"]).rmse
    np.testing.assert_allclose(rmse["Total"], SIZE * rmse["Mean"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"threshold": 3}, "has no poverty line"),
        ({"indicators": ["Mean", "Gini"]}, "has Mean and Total, and not 'Gini'"),
        ({"kind": "ebp"}, "for the kind 'ebp_glmm', a list"),
    ],
)
def test_refusals(country, options, words):
    with pytest.raises(sae.OptionError, match=words):
        validate(country, **options)
