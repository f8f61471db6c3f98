"""Levels above the areas, and benchmarks by region, against dense algebra."""

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.errors import DataError, OptionError

COUNT = 40
LEVELS = {"aggregate_to": ["area", "region", "(all)"], "population": "people", "mse": True}
TARGETS = {"r0": 9.0, "r1": 10.0, "r2": 11.0, "r3": 12.0}


def table_of(unsampled=()):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "area": range(COUNT),
            "region": [f"r{k % 4}" for k in range(COUNT)],
            "x": rng.normal(size=COUNT),
            "v": rng.uniform(0.5, 2, COUNT),
            "people": rng.integers(100, 900, COUNT),
        }
    )
    table["y"] = 10 + table.x + rng.normal(size=COUNT) * np.sqrt(1 + table.v)
    table.loc[list(unsampled), "y"] = np.nan
    return table


def fh(table, **options):
    return sae.fh("y ~ x", "v", table, "area", **LEVELS | options)


def shares_of(table, weights):
    matrix = pd.get_dummies(table.region).to_numpy().T * np.asarray(weights)
    return matrix / matrix.sum(axis=1, keepdims=True)


class Dense:
    """Every error as a linear map of the effects and the sampling errors, at the fitted variance."""

    def __init__(self, table, result):
        x, sigma2 = np.column_stack([np.ones(COUNT), table.x]), result.parameters["sigma2_u"]
        weights = table.y.notna().to_numpy() / (sigma2 + table.v.to_numpy())
        to_beta = np.linalg.solve(x.T * weights @ x, x.T * weights)
        hat = x @ to_beta + sigma2 * weights[:, None] * (np.eye(COUNT) - x @ to_beta)
        self.truth = np.hstack([sigma2**0.5 * np.eye(COUNT), np.zeros((COUNT, COUNT))])
        self.direct = np.hstack([sigma2**0.5 * np.eye(COUNT), np.diag(table.v**0.5)])
        self.estimates = hat @ self.direct
        errors = self.estimates - self.truth
        # What estimating the variance adds is each area's own.
        added = np.diag((result.mse.FH.to_numpy() - (errors**2).sum(axis=1)).clip(0) ** 0.5)
        self.errors = np.hstack([errors, added])
        self.regions = shares_of(table, table.people)
        self.levels = [
            np.eye(COUNT),
            self.regions,
            (table.people / table.people.sum()).to_numpy()[None],
        ]

    def mse(self, errors):
        return np.concatenate([((level @ errors) ** 2).sum(axis=1) for level in self.levels])


def column(result, name, value):
    return result.tidy().query("indicator == @name")[value].to_numpy()


def test_levels_are_weighted_means_whose_mse_has_the_covariances():
    table = table_of(unsampled=[0, 4])
    result = fh(table)
    dense = Dense(table, result)
    expected = np.concatenate([level @ result.estimates.FH for level in dense.levels])
    np.testing.assert_allclose(column(result, "FH", "estimate"), expected)
    np.testing.assert_allclose(column(result, "FH", "mse"), dense.mse(dense.errors))
    regions = result.at("region")
    assert regions.estimates.Direct.isna().tolist() == [True, False, False, False]
    assert regions.mse.Direct["r1"] == pytest.approx(dense.regions[1] ** 2 @ table.v)


def test_a_given_target_takes_its_regions_error_out():
    table = table_of(unsampled=[0, 4])
    result = sae.benchmark(fh(table), TARGETS, level="region")
    dense = Dense(table, result)
    errors = dense.errors - (dense.regions > 0).T @ dense.regions @ dense.errors
    np.testing.assert_allclose(column(result, "FH_bench", "mse"), dense.mse(errors), atol=1e-12)
    assert result.at("region").estimates.FH_bench.to_dict() == pytest.approx(TARGETS)


@pytest.mark.parametrize("kind", ["raking", "ratio", "MSE_adj"])
def test_the_surveys_target_adds_its_gaps_variance(kind):
    table = table_of()
    result = sae.benchmark(fh(table), "survey", type=kind, level="region")
    dense = Dense(table, result)
    parts = {"raking": np.ones(COUNT), "ratio": result.estimates.FH, "MSE_adj": result.mse.FH}[kind]
    gains = ((dense.regions > 0) * np.asarray(parts) / (dense.regions @ parts)[:, None]).T
    errors = dense.errors.copy()
    errors[:, : 2 * COUNT] += gains @ dense.regions @ (dense.direct - dense.estimates)
    np.testing.assert_allclose(column(result, "FH_bench", "mse"), dense.mse(errors))
    np.testing.assert_allclose(result.at("region").estimates.FH_bench, dense.regions @ table.y)


@pytest.mark.parametrize("targets", ["survey", TARGETS])
def test_replicates_give_what_the_closed_form_does(targets):
    table = table_of(unsampled=[0, 4, 5])
    exact = sae.benchmark(fh(table), targets, level="region")
    drawn = sae.benchmark(fh(table, mse_type="boot", B=600), targets, level="region")
    for name in ("FH", "FH_bench"):
        ours, theirs = (column(x, name, "mse") for x in (drawn, exact))
        for rows in (slice(COUNT), slice(COUNT, -1), slice(-1, None)):
            assert ours[rows].mean() == pytest.approx(theirs[rows].mean(), rel=0.2, abs=1e-12)


def test_a_bayesian_model_meets_given_targets_in_every_draw():
    result = sae.benchmark(fh(table_of([0]), method="hb"), TARGETS, level="region")
    draws = result.at("region").joint_draws("FH_bench")
    np.testing.assert_allclose(draws, np.tile(list(TARGETS.values()), (len(draws), 1)), rtol=1e-6)


def test_a_bayesian_region_at_the_surveys_figure_has_that_figures_variance():
    regions = sae.benchmark(fh(table_of(), method="hb"), "survey", level="region").at("region")
    np.testing.assert_allclose(regions.estimates.FH_bench, regions.estimates.Direct)
    np.testing.assert_allclose(regions.mse.FH_bench, regions.mse.Direct, rtol=0.1)


def test_the_areas_need_not_be_reported():
    table = table_of()
    alone, beside = fh(table, aggregate_to="region", limits="bootstrap"), fh(table)
    pd.testing.assert_frame_equal(alone.tidy(), beside.at("region").tidy())
    pd.testing.assert_series_equal(sae.compare(alone), sae.compare(beside))
    assert sae.benchmark(alone, 10).area_level.estimates.FH_bench @ table.people == pytest.approx(
        10 * table.people.sum()
    )


def test_the_surveys_targets_are_its_own_regional_estimates(survey, census):
    def direct(domains):
        return sae.direct(
            "income",
            survey,
            domains,
            "weight",
            var=True,
            var_type="taylor",
            indicators=["Mean", "Total"],
        )

    areas = sae.area_means(census, "district", ["assets"])
    areas = areas.merge(census[["district", "region"]].drop_duplicates())
    for response in ("Mean", "Total"):
        options = {"direct": direct("district"), "aggregate_to": "region"}
        result = sae.fh(f"{response} ~ assets + n_population", None, areas, "district", **options)
        found = sae.benchmark(result, "survey", level="region")
        np.testing.assert_allclose(found.estimates.FH_bench, direct("region").estimates[response])


@pytest.mark.parametrize(
    "targets",
    [
        pd.Series(TARGETS),
        pd.DataFrame({"Region": list(TARGETS), "aim": list(TARGETS.values())})[::-1],
    ],
)
def test_targets_go_by_label(targets):
    result = sae.benchmark(fh(table_of()), targets, level="region")
    assert result.at("region").estimates.FH_bench.to_dict() == pytest.approx(TARGETS)


def test_a_region_without_a_target_has_no_benchmarked_figure():
    result = sae.benchmark(fh(table_of()), {"r0": 9, "r1": 10, "r2": 11}, level="region")
    assert any("missing in 'r3'" in text for text in result.warnings)
    assert result.at("region").mse.FH_bench.isna().tolist() == [False, False, False, True]


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda t: fh(t, population=None), OptionError, "Name `population`"),
        (lambda t: fh(t.assign(people=t.people.mask(t.area == 3))), DataError, "negative for '3'"),
        (
            lambda t: fh(t.assign(people=t.people * (t.region != "r1"))),
            DataError,
            "'r1' of 'region'",
        ),
        (
            lambda t: sae.fh("Gini ~ x", "v", t.assign(Gini=t.y), "area", **LEVELS),
            OptionError,
            "no mean",
        ),
        (lambda t: sae.benchmark(fh(t), {"r9": 1}, level="region"), DataError, "'r9'"),
        (lambda t: sae.benchmark(fh(t), 10, level="region"), OptionError, "each group's target"),
        (lambda t: sae.benchmark(fh(t), TARGETS), OptionError, "give its level"),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call(table_of())
