"""The engine's shortcuts against the exact indicators, and what may not matter, in whole calls."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.data import census as census_module
from sae_core.simulation import choice, layout, replication
from sae_core.simulation.normals import draw_keys
from sae_core.unit_level.nested_error import bootstrap
from tests.examples import LINE, assert_same, ebp
from tests.speed.accuracy import errors_by_size, mse_errors_by_size


@pytest.fixture(scope="module")
def country():
    return sae.synthetic_country(
        sizes=[30, 120, 600, 3000, 12_000, 900, 250, 40, 2000, 700], regions=2
    )


def exact(name, weighted):
    """A built-in indicator as a custom one, which is given the simulated incomes themselves."""
    return lambda y, weights: sae.indicator_values(
        y, LINE, weights if weighted else None, [name]
    ).iloc[0]


@pytest.mark.parametrize("weights", [None, "hh_size"])
def test_sorted_binned_and_merged_groups_agree_with_the_exact_indicators(country, weights):
    options = {"predictor": "monte_carlo", "L": 4, "pop_weights": weights}
    options["aggregate_to"] = ["district", "region", "(all)", "urban"]
    fast = ebp(*country.tables(), **options).tidy()
    custom = {f"own {name}": exact(name, weights) for name in fast.indicator.unique()}
    slow = ebp(*country.tables(), **options, custom_indicator=custom).tidy()
    ratio = fast.estimate / slow.estimate[slow.indicator.str.startswith("own")].to_numpy()
    is_exact = fast.indicator.isin(["Mean", "Head_Count", "Poverty_Gap"]) | (
        fast.n_population < 500
    )
    assert ratio[is_exact].to_numpy() == pytest.approx(1, abs=1e-6)
    assert ratio.to_numpy() == pytest.approx(1, abs=0.006)
    assert ratio[fast.n_population > 10_000].to_numpy() == pytest.approx(1, abs=0.001)


@pytest.mark.parametrize("predictor", ["auto", "monte_carlo"])
def test_blocks_rounds_and_threads_change_nothing(country, predictor, monkeypatch):
    for module in (census_module, layout):
        monkeypatch.setattr(module, "LARGEST_WHOLE_DOMAIN", 5000)
    options = {"predictor": predictor, "L": 5, "mse": True, "B": 5, "pop_weights": "hh_size"}
    options |= {"aggregate_to": ["district", "region", ["district", "village"], "urban"]}
    whole = ebp(*country.tables(), **options)
    assert_same(ebp(*country.tables(), **options, block_rows=700, cpus=2), whole)
    monkeypatch.setattr(replication, "ROUND_BYTES", 1)
    assert_same(ebp(*country.tables(), **options, block_rows=4000), whole)


def test_a_custom_indicator_changes_no_built_in_one(country):
    options = {"mse": True, "B": 3, "L": 20, "aggregate_to": ["district", "region"]}
    alone = ebp(*country.tables(), **options)
    beside = ebp(*country.tables(), **options, custom_indicator={"top": lambda y: y.max()})
    for ours, theirs in zip(beside.levels, alone.levels, strict=True):
        assert beside.predictor[ours.name].drop(columns="top").equals(alone.predictor[ours.name])
        np.testing.assert_allclose(ours.estimates.drop(columns="top"), theirs.estimates, rtol=1e-6)
        np.testing.assert_allclose(ours.mse.drop(columns="top"), theirs.mse, rtol=1e-4)


def test_a_custom_indicator_cannot_spoil_the_arguments_of_a_later_call(survey, census):
    def spoiling(y, weights, threshold):
        share = np.average(y < threshold, weights=weights)
        y[:], weights[:], threshold[:] = 0, 0, 0
        return share

    survey["line"], census["line"] = 1000 * survey.hh_size + 4000, 1000 * census.hh_size + 4000
    options = {"threshold": "line", "pop_weights": "hh_size", "predictor": "monte_carlo", "L": 3}
    found = ebp(survey, census, custom_indicator={"own": spoiling}, **options).estimates
    np.testing.assert_allclose(found.own, found.Head_Count)


def test_more_levels_leave_the_domains_alone_and_add_up(survey, census):
    alone = ebp(survey, census, mse=True, B=4)
    result = ebp(survey, census, mse=True, B=4, aggregate_to=["district", "village", "(all)"])
    assert_same(result.at("district"), alone, 1e-6)
    means = np.average(alone.estimates.Mean, weights=census.district.value_counts().sort_index())
    assert result.at("(all)").estimates.Mean.item() == pytest.approx(means, 1e-9)


def test_table_agrees_with_the_closed_forms_of_the_log(survey, census):
    options = {"indicators": ["Mean", "Head_Count", "Poverty_Gap", "Poverty_Severity"]}
    tabulated = ebp(survey, census, interval=(0, 1e-9), **options).estimates
    np.testing.assert_allclose(
        tabulated,
        ebp(survey, census, transformation="log", **options).estimates,
        rtol=1e-5,
        atol=1e-5,
    )


@pytest.mark.slow
def test_auto_is_no_farther_off_than_fifty_draws():
    errors = errors_by_size([20, 200, 1000], copies=12, many=4000)
    assert (errors["auto"] < 0.7 * errors["50 draws"]).all(axis=None)


@pytest.mark.slow
def test_a_small_areas_mse_is_no_farther_off_than_with_fifty_draws_in_each_replicate():
    errors = mse_errors_by_size([12, 60], copies=12, many=600, replicates=40)
    assert (errors["auto"] < errors["50 draws"]).all(axis=None)


def test_an_anchored_replicate_of_the_fitted_model_gives_the_estimate(survey, census, monkeypatch):
    """If every refit is the real fit, the MSE is that of the drawn estimates, whatever integrals give."""
    options = {"mse": True, "B": 3, "aggregate_to": ["village", "district"], "L": 20}
    refit = bootstrap._refit

    def same_fit(number, refitting):
        keys = draw_keys(refitting.draws, refitting.seed, "predict")
        return replace(refit(number, refitting), scenario=refitting.fitted, keys=keys)

    monkeypatch.setattr(bootstrap, "_refit", same_fit)
    anchored = ebp(survey, census, **options)
    assert (anchored.predictor["village"].Gini == "monte_carlo").mean() > 0.5
    monkeypatch.setattr(choice, "FEWEST_ANCHORED", np.inf)
    assert_same(anchored, ebp(survey, census, **options))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        {},
        {"pop_subdomains": "village", "smp_subdomains": "village"},
        {"method": "henderson3", "alpha": "~ urban + assets"},
    ],
)
def test_integration_agrees_with_draws_at_every_level(country, model):
    options = model | {"aggregate_to": ["district", "region"], "pop_weights": "hh_size"}
    options["indicators"] = ["Mean", "Gini", "Quintile_Share", "Quantile_10", "Median", "GE1"]
    ours, theirs = (
        ebp(*country.tables(), **options, predictor=x, L=1500).tidy()
        for x in ("integration", "monte_carlo")
    )
    large = ours.n_population >= 2000
    assert ours.estimate[large].to_numpy() == pytest.approx(theirs.estimate[large].to_numpy(), 0.01)


@pytest.mark.slow
def test_autos_mse_is_the_monte_carlo_bootstraps(country):
    ours, theirs = (
        ebp(*country.tables(), mse=True, B=100, predictor=x).mse for x in ("auto", "monte_carlo")
    )
    assert (ours / theirs).median().to_numpy() == pytest.approx(1, abs=0.06)


def test_auto_gives_the_entropy_of_the_finite_area():
    rng = np.random.default_rng(1)
    census = pd.DataFrame({"district": np.repeat(range(40), 200), "x": rng.normal(size=8000)})
    survey = census.assign(income=np.exp(8 + 0.5 * census.x + rng.normal(0, 1.2, 8000)))[::3]
    options = {"fixed": "income ~ x", "transformation": "log"}
    result = ebp(survey, census, indicators=["Gini", "GE2"], **options)
    errors = rng.normal(0, result.fit.to_dict()["sigma2_e"] ** 0.5, (200, 40, 200))
    y = np.exp(result.coefficients["x"] * census.x.to_numpy().reshape(40, 200) + errors)
    finite = (y.var(axis=2) / y.mean(axis=2) ** 2 / 2).mean()
    # The index has so long a tail that the mean of one seed's 2,000 areas is at times 5% off.
    by_seed = [ebp(survey, census, indicators=["GE2"], seed=k, **options) for k in range(6)]
    assert np.mean([x.estimates.GE2 for x in by_seed]) == pytest.approx(finite, rel=0.05)
    assert result.predictor["district"].iloc[0].tolist() == ["integration", "monte_carlo"]
    alone = ebp(survey, census, indicators=["Gini"], **options)
    assert list(result.estimates.Gini) == pytest.approx(list(alone.estimates.Gini))
    with pytest.warns(sae.SaeWarning, match="endless population"):
        ebp(survey, census, indicators=["GE2"], predictor="integration", **options)
