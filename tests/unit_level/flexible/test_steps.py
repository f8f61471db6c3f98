"""The sampler's steps on small arrays, against closed forms and dense algebra."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from sae_core.draws import quantiles_of
from sae_core.unit_level.flexible.chain import _within_heaps
from sae_core.unit_level.flexible.convergence import split_r_hat
from sae_core.unit_level.flexible.errors import CLASS_INDEX, Mixture, classes_of, draw_mixture
from sae_core.unit_level.flexible.gibbs import draw_near, draw_normal, effects_likelihood
from sae_core.unit_level.flexible.household_laws import (
    AreaCentres,
    AreaSpreads,
    Curve,
    LearntErrors,
)
from sae_core.unit_level.flexible.incomes import KNOTS, LearntIncomes, Quantiles, learnt_incomes
from sae_core.unit_level.flexible.location import LocationStep, _area_likelihood, _Evidence
from sae_core.unit_level.flexible.regressors import Context
from sae_core.unit_level.flexible.rows import Heaps, SurveyRows
from sae_core.unit_level.flexible.scales import Scales
from sae_core.unit_level.flexible.sums import cross_products, sums_of_logs


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_steps_among_points_keep_their_density(rng):
    value, values = 1.0, []
    for _ in range(6000):
        values.append(value := draw_near(value, lambda x: 3 * x - np.exp(x), rng))
    assert stats.kstest(np.exp(values[::5]), stats.gamma(3).cdf).pvalue > 0.01


def test_a_normal_draw_has_the_inverse_precision(rng):
    precision, score = np.array([[2.0, 1], [1, 3]]), np.array([1.0, -2])
    draws = np.array([draw_normal(precision, score, rng) for _ in range(5000)])
    np.testing.assert_allclose(draws.mean(axis=0), np.linalg.solve(precision, score), atol=0.04)
    np.testing.assert_allclose(np.cov(draws.T), np.linalg.inv(precision), atol=0.04)


def test_effects_are_integrated_out_as_a_normal_density_says():
    means, sizes, scales = np.array([0.4, -1.0]), np.array([3.0, 5]), np.array([0.2, 0.9])
    dense = [stats.norm(0, np.sqrt(x**2 + 1 / sizes)).logpdf(means).sum() for x in scales]
    found = effects_likelihood(scales[:, None] ** 2, sizes, sizes * means)
    assert np.diff(found) == pytest.approx(np.diff(dense))


@pytest.mark.parametrize("clusters", [None, np.array([0, 2, 6, 12, 13, 18, 21, 24])])
def test_the_coefficients_precision_is_that_of_generalised_least_squares(rng, clusters):
    areas = np.repeat(np.arange(4), 6)
    context = Context(*rng.normal(size=(2, 4)), rng.normal(size=(4, 2)), rng.normal(size=(4, 2)))
    rows = SimpleNamespace(
        areas=areas,
        area_bounds=np.arange(0, 25, 6),
        cluster_bounds=clusters,
        scores=rng.normal(size=24),
    )
    regressors = SimpleNamespace(
        of_areas=context, row_index=rng.normal(size=24), columns=rng.normal(size=(3, 24))
    )
    step, precisions = LocationStep(rows, regressors, 1.0), rng.uniform(0.5, 2, 24)
    scales = replace(Scales.first(rng), by_traits=np.array([0.3, -0.2]), by_size=-0.4)
    products, by_area = step._cross_products(precisions, scales)
    evidence = _Evidence(by_area[:, 0, 0], by_area[:, 0, 1], by_area[:, 1, 1])
    precision, score = step._without_effects(products, by_area, evidence, scales)

    within = regressors.row_index - context.mean_index[areas]
    effects = scales.level_variances(context)[areas] + scales.slope**2 * np.outer(within, within)
    covariance = np.diag(1 / precisions) + (areas[:, None] == areas) * effects
    if clusters is not None:
        sizes = np.diff(clusters)
        own = np.repeat(np.arange(sizes.size), sizes)
        relative = sizes[own] / sizes[own].mean()
        covariance += (own[:, None] == own) * scales.cluster**2 * relative**scales.by_size
    of_areas = step.of_areas[areas, 0] + within[:, None] * step.of_areas[areas, 1]
    x = np.column_stack([regressors.columns.T, of_areas])
    np.testing.assert_allclose(precision, x.T @ np.linalg.solve(covariance, x), atol=1e-10)
    np.testing.assert_allclose(score, x.T @ np.linalg.solve(covariance, rows.scores), atol=1e-10)


def test_the_mixture_learns_a_skew_that_turns_with_the_index(rng):
    index = rng.uniform(-2, 2, 9000)
    classes, is_wide = classes_of(index), rng.random(index.size) < 0.2
    errors = np.where(is_wide, rng.normal(-0.7 * index, 1.6), rng.normal(0, 0.7, index.size))
    mixture = Mixture.first()
    for _ in range(150):
        mixture, _ = draw_mixture(mixture, errors, classes=classes, weights=np.ones(9000), rng=rng)
    points, at = np.array([-2.0, 0, 2]), CLASS_INDEX[:, None]
    true = 0.2 * stats.norm.cdf(points, -0.7 * at, 1.6) + 0.8 * stats.norm.cdf(points, 0, 0.7)
    np.testing.assert_allclose(mixture.below(points), true, atol=0.025)


def test_the_engine_draws_each_rows_error_from_its_class(rng):
    mixture = replace(Mixture.first(), tilts=np.array([0, 0.2, -0.6]))
    index = np.repeat([-5, 0.1, 1.4], 1000)
    normals = rng.standard_normal((1, 3000)).astype(np.float32)
    errors = normals.copy()
    LearntErrors.of(mixture, unit=1).draw_block(errors, SimpleNamespace(z=index[:, None]), None)
    below = mixture.below(errors[0].astype(float))[np.repeat([0, 4, 7], 1000), np.arange(3000)]
    np.testing.assert_allclose(below, stats.norm.cdf(normals[0]), atol=5e-4)


@pytest.mark.parametrize(("low", "high"), [(-6.0, -1.0), (-0.1, 0.3), (9.0, 9.5)])
def test_a_tied_score_is_normal_within_its_ranks(rng, low, high):
    heaps = Heaps(np.arange(3000), np.full(3000, low), np.full(3000, high))
    drawn = _within_heaps(heaps, np.full(3000, 0.5), np.full(3000, 0.8), rng)
    law = stats.truncnorm((low - 0.5) / 0.8, (high - 0.5) / 0.8, 0.5, 0.8)
    assert stats.kstest(drawn, law.cdf).pvalue > 0.01


def quantiles(y):
    return Quantiles.of(SimpleNamespace(y=y, counted=np.ones(y.size)))


def test_the_tail_finds_paretos_index(rng):
    assert 1 / quantiles(1 + rng.pareto(2.5, 100_000)).steepness == pytest.approx(2.5, rel=0.07)


@pytest.mark.parametrize("y", [np.arange(500) % 2.0, -np.arange(500.0)], ids=["yes or no", "debts"])
def test_no_tail_is_made_up_where_there_is_none(y):
    assert quantiles(y).steepness == 0


def test_the_map_gives_the_surveys_incomes_back_whatever_the_model(rng):
    y = np.r_[np.full(100, -50.0), np.zeros(400), np.full(600, 300.0), rng.lognormal(6, 0.7, 2900)]
    centres = rng.normal(0.4, 0.5, y.size)
    normal = Mixture(np.full(3, 1 / 3), np.zeros(3), np.zeros(3), np.ones(3))
    incomes = learnt_incomes(
        quantiles(y),
        centres=centres,
        deviations=np.full(y.size, 0.6),
        classes=np.zeros(y.size, dtype=np.int64),
        mixture=normal,
        weights=np.ones(y.size),
        steepness=0.25,
    )
    drawn = incomes.inverse(np.tile(centres, 100) + rng.normal(0, 0.6, 100 * y.size))
    for value in (-50, 0, 300):
        assert (drawn == value).mean() == pytest.approx((y == value).mean(), abs=0.004)
    assert np.quantile(drawn, [0.6, 0.9]) == pytest.approx(np.quantile(y, [0.6, 0.9]), rel=0.01)


@pytest.mark.parametrize("psus_in_stratum", [3, 10])
def test_redrawn_weights_vary_a_total_as_the_design_does(rng, psus_in_stratum):
    strata = np.repeat(np.arange(6), psus_in_stratum)
    totals = rng.normal(10 * strata, 1)
    rows = SimpleNamespace(psus=np.arange(strata.size), strata=strata)
    drawn = [SurveyRows.multipliers(rows, rng) @ totals for _ in range(4000)]
    by_design = psus_in_stratum * totals.reshape(6, -1).var(axis=1, ddof=1).sum()
    assert np.var(drawn) == pytest.approx(by_design, rel=0.08)


def test_r_hat_sees_chains_that_differ_or_drift(rng):
    noise = rng.normal(size=300)
    agree, differ, drift = split_r_hat(
        np.column_stack([noise, noise + 2 * (np.arange(300) % 2), noise + np.linspace(0, 4, 300)])
    )
    assert agree < 1.02
    assert min(differ, drift) > 1.3


def test_limits_leave_out_missing_draws(rng):
    draws = rng.normal(size=(60, 3))
    draws[:20, 1] = draws[:, 2] = np.nan
    expected = np.nanquantile(draws[:, :2], [0.1, 0.9], axis=0, method="weibull")
    found = np.array(quantiles_of(draws, (0.1, 0.9)))
    np.testing.assert_allclose(found[:, :2], expected)
    assert np.isnan(found[:, 2]).all()


def test_an_areas_two_effects_are_integrated_out_as_a_normal_density_says(rng):
    within, y = rng.normal(size=(2, 3, 5))
    level_variances, slope_variances = rng.uniform(0.1, 2, (4, 3)), rng.uniform(0.1, 2, 4)
    dense = [
        sum(
            stats.multivariate_normal(cov=np.eye(5) + level + slope * np.outer(x, x)).logpdf(own)
            for level, x, own in zip(levels, within, y, strict=True)
        )
        for levels, slope in zip(level_variances, slope_variances, strict=True)
    ]
    evidence = _Evidence(np.full(3, 5.0), within.sum(axis=1), (within**2).sum(axis=1))
    scores = np.array([y.sum(axis=1), (within * y).sum(axis=1)])
    found = _area_likelihood(evidence, scores, level_variances, slope_variances)
    assert np.diff(found) == pytest.approx(np.diff(dense))


def test_logarithms_are_summed_whatever_their_product(rng):
    values = 10.0 ** (rng.uniform(0, 60, (3, 500)) - np.array([[0], [30], [60]]))
    assert sums_of_logs(values) == pytest.approx(np.log(values).sum(axis=1), rel=1e-12)


def test_cross_products_add_up_over_strips_of_rows(rng):
    columns, weights = rng.normal(size=(5, 1300)), rng.random(1300)
    assert cross_products(columns, weights) == pytest.approx((columns * weights) @ columns.T)


def test_centres_and_spreads_follow_their_formulas_to_single_precision(rng):
    index, areas = rng.uniform(-4, 4, 3000).astype(np.float32), np.array([2, 0, 1])
    rows = SimpleNamespace(x=index, z=index[:, None], bounds=np.arange(4) * 1000, areas=areas)
    constants, slopes = np.array([[-9, 0.3, 6], [0.1, -0.2, 0]], dtype=np.float32)
    curve = Curve.of(SimpleNamespace(low=-2, high=3), linear=0.5, of_half_square=-0.25)
    inside, own = index.astype(float).clip(-2, 3), np.repeat(areas, 1000)
    shared = constants[own] + 0.5 * inside - 0.125 * inside**2
    centres = AreaCentres(constants, slopes, curve).at(rows)
    np.testing.assert_allclose(centres, shared + slopes[own] * index, atol=2e-6)
    variances = AreaSpreads(constants, curve, added=1e-5).variances(rows)
    np.testing.assert_allclose(variances, np.exp(shared) + 1e-5, rtol=2e-6)


def test_an_income_is_placed_as_numpy_interpolates_with_heaps_and_beyond_the_ends(rng):
    incomes = np.sort(rng.lognormal(3, 1, KNOTS.size).round().clip(3, 150))
    y = np.r_[incomes, rng.uniform(-5, 200, 2000), np.nan]
    found = LearntIncomes(incomes=incomes).forward(y)
    np.testing.assert_allclose(found, np.interp(y, incomes, KNOTS), atol=1e-12)
