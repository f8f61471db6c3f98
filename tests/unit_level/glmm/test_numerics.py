"""The mixed model's parts against brute force, closed forms and statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.special import expit, logsumexp, ndtr

from sae_core.benchmarking import adjusted_within
from sae_core.unit_level.glmm.counts import count_quantiles
from sae_core.unit_level.glmm.dispersion import dispersion_of
from sae_core.unit_level.glmm.families import FAMILIES
from sae_core.unit_level.glmm.fitting import best_parameters, maximise, maximise_given
from sae_core.unit_level.glmm.nodes import EffectNodes, Runs
from sae_core.unit_level.glmm.parameter_draws import parameter_draws, prior_density
from sae_core.unit_level.glmm.quadrature import likelihood_at
from sae_core.unit_level.glmm.rows import FitRows

GRID = np.linspace(-8, 8, 321)
LOG_CHANCES = stats.norm.logpdf(GRID) - logsumexp(stats.norm.logpdf(GRID))


def drawn(family, seed=0, areas=6, size=12, sd=(0.8, 0.6), level=-0.5, **options):
    """Rows in clusters of four, and their model matrix."""
    rng = np.random.default_rng(seed)
    area, cluster = np.arange(areas * size) // size, np.arange(areas * size) // 4
    x = np.column_stack([np.ones(area.size), rng.normal(size=area.size)])
    t = x @ [level, 0.5] + rng.normal(0, sd[0], areas)[area]
    t += rng.normal(0, sd[1], cluster[-1] + 1)[cluster]
    y = rng.poisson(np.exp(t)) if family == "poisson" else rng.random(t.size) < expit(t)
    options = {"clusters": cluster if sd[1] else None} | options
    return FitRows.of(x=x, y=1.0 * y, areas=area, family=FAMILIES[family], **options), x


def by_trapezoids(rows, parameters):
    """The pseudo-likelihood, on a fine grid of both effects."""
    shifts = parameters[2] * GRID[:, None] + rows.cluster_sd(parameters) * GRID
    of_areas = np.zeros((rows.areas[-1] + 1, GRID.size))
    for cluster, weight in enumerate(rows.nesting.cluster_weights):
        own = rows.clusters == cluster
        t = (rows.x[own] @ parameters[:2] + rows.offset[own])[:, None, None] + shifts
        cumulant = np.exp(t) if rows.family.is_count else np.logaddexp(0, t)
        logs = np.tensordot(rows.weights[own], rows.y[own][:, None, None] * t - cumulant, 1)
        of_areas[rows.areas[own][0]] += weight * logsumexp(logs + LOG_CHANCES, axis=1)
    return logsumexp(of_areas + LOG_CHANCES, axis=1).sum()


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("cluster_sd", [0, 0.6])
def test_likelihood_and_derivatives_with_weights_and_offsets(family, cluster_sd):
    rng = np.random.default_rng(1)
    more = {"weights": rng.choice([1.0, 3.0], 72), "offset": rng.normal(0, 0.3, 72)}
    rows, _ = drawn(family, sd=(0.8, cluster_sd), **more)
    parameters = np.array([-0.4, 0.3, 0.9, 0.7])[: 2 + rows.effect_count]
    found = likelihood_at(rows, parameters)
    assert found.value == pytest.approx(by_trapezoids(rows, parameters), abs=1e-5)
    for k, step in enumerate(1e-4 * np.eye(parameters.size)):
        above, below = (
            likelihood_at(rows, parameters + step),
            likelihood_at(rows, parameters - step),
        )
        assert found.score[k] == pytest.approx((above.value - below.value) / 2e-4, abs=1e-3)
        np.testing.assert_allclose(
            found.information[k], (below.score - above.score) / 2e-4, atol=0.01
        )


@pytest.mark.parametrize(
    ("family", "peer"), [("binomial", sm.families.Binomial), ("poisson", sm.families.Poisson)]
)
def test_without_effects_it_is_statsmodels_glm(family, peer):
    rows, x = drawn(family, areas=20, sd=(0.5, 0))
    plain = maximise_given(np.zeros(1), maximise(rows))
    theirs = sm.GLM(rows.y, x[rows.source_rows], peer()).fit(tol=1e-12)
    np.testing.assert_allclose(plain.beta, theirs.params, rtol=1e-7)
    np.testing.assert_allclose(plain.covariance, theirs.cov_params(), rtol=1e-4)


def test_both_deviations_are_recovered_and_a_rough_refit_finds_them_too():
    rows, _ = drawn("binomial", areas=600, size=24)
    found = maximise(rows)
    assert list(found.deviations) == pytest.approx([0.8, 0.6], abs=0.1)
    rough, _ = best_parameters(rows.roughly(found.parameters), found.parameters + 0.2)
    # On the link's scale: half a percent of the odds.
    np.testing.assert_allclose(rough, found.parameters, atol=0.005)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_small_differences_between_areas_are_not_taken_for_none(seed):
    # With these counts a step lands on a deviation of exactly 0, where the score is 0.
    rows, _ = drawn("poisson", seed, areas=80, size=20, sd=(0.15, 0), level=0)

    def loss(parameters):
        t = (rows.x @ parameters[:2])[:, None] + parameters[2] * GRID
        logs = (rows.y[:, None] * t - np.exp(t)).reshape(80, 20, -1).sum(axis=1)
        return -logsumexp(logs + LOG_CHANCES, axis=1).sum()

    best = optimize.minimize(loss, [0, 0, 0.15], method="L-BFGS-B")
    assert abs(best.x[2]) > 0.05
    assert maximise(rows).area_sd == pytest.approx(abs(best.x[2]), abs=1e-3)


def test_very_large_areas_and_counts_are_fitted():
    rows, _ = drawn("poisson", areas=8, size=4000, sd=(0.5, 0), level=9)
    found = maximise(rows)
    # Each area's level is then known exactly, and the variance is that of those levels.
    means = np.exp(rows.x @ found.parameters[:2])
    levels = np.log(np.bincount(rows.areas, rows.y) / np.bincount(rows.areas, means))
    assert found.area_sd == pytest.approx(levels.std(), rel=1e-4)


@settings(max_examples=15)
@given(
    family=st.sampled_from(["binomial", "poisson"]),
    seed=st.integers(0, 999),
    areas=st.integers(2, 8),
    level=st.floats(-3, 2),
    sd=st.tuples(st.floats(0, 3), st.sampled_from([0, 1.5])),
)
def test_any_small_survey_gets_a_finite_fit(family, seed, areas, level, sd):
    rows, _ = drawn(family, seed, areas, size=8, sd=sd, level=level)
    if np.ptp(rows.y) > 0:
        found = maximise(rows)
        assert np.isfinite([*found.parameters, *found.covariance.ravel()]).all()
        assert np.isfinite(parameter_draws(found, 4, seed)).all()


def test_parameter_draws_follow_the_posterior_on_a_grid():
    area = np.arange(600) // 20
    y = np.random.default_rng(3).random(600) < 0.04
    rows = FitRows.of(x=np.ones((600, 1)), y=1.0 * y, areas=area, family=FAMILIES["binomial"])
    levels, deviations = np.meshgrid(np.linspace(-6, -2, 41), np.arange(0.025, 3, 0.05))
    t = levels[..., None] + deviations[..., None] * GRID
    logs = sum(
        logsumexp(cases * t - 20 * np.logaddexp(0, t) + LOG_CHANCES, axis=-1) * count
        for cases, count in enumerate(np.bincount(np.bincount(area[y], minlength=30)))
    )
    chances = np.exp(logs - logs.max()) * prior_density(deviations)
    draws = parameter_draws(maximise(rows), 4000, seed=0)
    for ours, grid in zip(draws.T, (levels, deviations), strict=True):
        mean = np.average(grid, weights=chances)
        sd = np.average((grid - mean) ** 2, weights=chances) ** 0.5
        assert ours.mean() == pytest.approx(mean, abs=0.1 * sd)
        assert ours.std() == pytest.approx(sd, rel=0.1)


@pytest.mark.parametrize("cluster_sd", [0, 1.2])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_census_sums_and_their_noise_are_those_of_each_row(family, cluster_sd):
    rng, law = np.random.default_rng(0), FAMILIES[family]
    centres, weights = rng.normal(-3, 2, 50), rng.uniform(1, 5, 50)
    runs = Runs(centres, weights, np.array([0, 1, 20, 50]), areas=np.array([1, 1, 0]))
    effects = EffectNodes.normal(np.array([0.3, -1.0]), np.array([0.2, 1.0]), 5)
    own = effects.of(np.repeat(runs.areas, np.diff(runs.bounds)))
    t = (centres[:, None] + own.values)[..., None] + cluster_sd * GRID
    means = (np.exp(t) if law.is_count else expit(t)) @ np.exp(LOG_CHANCES)
    squares = means + np.exp(2 * t) @ np.exp(LOG_CHANCES) if law.is_count else means
    expected = np.add.reduceat(weights * own.mean_of(means), runs.bounds[:-1])
    np.testing.assert_allclose(law.expected_sums(runs, effects, cluster_sd), expected, rtol=2e-5)
    noise = np.add.reduceat(weights**2 * own.mean_of(squares - means**2), runs.bounds[:-1])
    np.testing.assert_allclose(law.noise_of_sums(runs, effects, cluster_sd, 1.0), noise, rtol=1e-4)


@pytest.mark.parametrize(
    ("law", "slack"),
    [
        (stats.binom(7, 0.4), 0),
        (stats.poisson(0.2), 0),
        (stats.poisson(20), 0),
        (stats.nbinom(0.5, 0.1), 0),
        (stats.poisson(5000), 1),
        (stats.binom(200, 0.3), 1),
    ],
)
def test_count_quantiles_are_scipys(law, slack):
    normals = np.linspace(-3, 3, 200)
    means, dispersions = np.full(200, law.mean()), np.full(200, law.var() / law.mean())
    found = np.rint(count_quantiles(normals, means, dispersions))
    assert np.abs(found - law.ppf(ndtr(normals))).max() <= slack


@pytest.mark.parametrize("ratio", [1, 3])
def test_dispersion_is_found_whatever_the_effects(ratio):
    rng = np.random.default_rng(0)
    area = np.arange(6000) // 5
    means = np.exp(rng.normal(1, 1, 1200))[area]
    y = rng.poisson(means if ratio == 1 else rng.gamma(means / (ratio - 1), ratio - 1))
    rows = FitRows.of(x=np.ones((6000, 1)), y=1.0 * y, areas=area, family=FAMILIES["poisson"])
    found = dispersion_of(maximise(rows))
    assert found.is_over == (ratio > 1)
    assert found.ratio == pytest.approx(ratio, rel=0.06)


@given(
    values=st.lists(st.floats(0.01, 0.99), min_size=1, max_size=8),
    target=st.floats(0, 1),
    is_ratio=st.booleans(),
)
def test_a_bounded_benchmark_meets_any_target_within_the_bounds(values, target, is_ratio):
    values, count = np.array(values), len(values)
    parts = values if is_ratio else np.ones(count)
    shares, groups = np.full(count, 1 / count), np.zeros(count, dtype=int)
    found = adjusted_within(values, parts, shares, groups, np.array([target]), (0, 1))
    assert ((found >= 0) & (found <= 1)).all()
    assert found.mean() == pytest.approx(target, abs=1e-12)
