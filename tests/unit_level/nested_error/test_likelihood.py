"""The one-fold model from per-domain sums, against dense matrices and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sae_core.errors import FitError
from sae_core.unit_level.nested_error.group_sums import constant_of, group_means
from sae_core.unit_level.nested_error.likelihood import FoldedGroups, NestedError
from sae_core.unit_level.nested_error.survey_weights import PseudoBest
from tests.unit_level.nested_error import dense

EQUAL_SIZES = (4,) * 30 + (2, 7)


def test_group_means_of_a_vector_and_of_columns():
    groups, weights = np.array([0, 1, 0]), np.array([1.0, 2, 3])
    values = np.array([[4.0, 1], [5, 2], [8, 1]])
    assert group_means(values, groups, weights).tolist() == [[7, 1], [5, 2]]
    assert group_means(values[:, 0], groups, weights).tolist() == [7, 5]


def test_a_full_set_of_dummies_spans_the_constant():
    x = np.array([[2.0, 0, 1], [0, 1, 5], [2, 0, 3], [0, 1, 2]])
    assert_allclose(constant_of(x), [0.5, 1, 0], atol=1e-12)
    assert constant_of(x[:, 1:]) is None


def test_folding_keeps_the_count_and_the_cross_products_of_each_size():
    sizes = np.array(EQUAL_SIZES, dtype=float)
    means = np.random.default_rng(1).normal(size=(3, sizes.size))
    folded = FoldedGroups(sizes, means[:-1].T)
    columns = folded.columns(means)
    assert columns.shape == (3, 5)
    for size in (2, 4, 7):
        ours, theirs = columns[:, folded.sizes == size], means[:, sizes == size]
        assert_allclose(ours @ ours.T, theirs @ theirs.T)
        assert folded.copies[folded.sizes == size].sum() == theirs.shape[1]


def test_reml_of_a_balanced_design_is_the_analysis_of_variance():
    data = dense.households(sizes=(5,) * 8)
    table = data.t.reshape(8, 5)
    within = table.var(axis=1, ddof=1).mean()
    fit = NestedError(data.x[:, :1], data.areas).fit(data.t)
    assert fit.sigma2_e == pytest.approx(within, 1e-9)
    assert fit.sigma2_u == pytest.approx(table.mean(axis=1).var(ddof=1) - within / 5, 1e-9)


@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("data", [dense.households(), dense.households(EQUAL_SIZES)])
def test_fit_is_the_maximum_of_the_dense_likelihood(data, weighted, restricted):
    precisions = data.weights if weighted else np.ones(data.t.size)
    model = NestedError(data.x, data.areas, precisions if weighted else None, restricted=restricted)
    fit = model.fit(data.t)

    def variance(sigma2_u=fit.sigma2_u, sigma2_e=fit.sigma2_e):
        return sigma2_u * dense.together(data.areas) + np.diag(sigma2_e / precisions)

    assert fit.deviance == pytest.approx(dense.deviance(data.x, data.t, variance(), restricted))
    for step in (0.999, 1.001):
        for v in (variance(sigma2_u=step * fit.sigma2_u), variance(sigma2_e=step * fit.sigma2_e)):
            assert dense.deviance(data.x, data.t, v, restricted) > fit.deviance
    beta, covariance = dense.gls(data.x, data.t, variance())
    assert_allclose(fit.beta, beta)
    assert_allclose(fit.covariance, covariance)
    prior = np.full(data.areas.max() + 1, fit.sigma2_u)
    mean, spread = dense.given_residuals(
        prior, dense.dummies(data.areas), variance(), data.t - data.x @ beta
    )
    assert_allclose(fit.areas.mean, [*mean, 0])
    assert_allclose(fit.areas.variance, [*np.diag(spread), fit.sigma2_u])


def test_a_huge_constant_in_the_outcome_costs_no_precision():
    data = dense.households()
    model = NestedError(data.x, data.areas)
    assert model.fit(data.t + 1e8).sigma2_u == pytest.approx(model.fit(data.t).sigma2_u, 1e-6)


@pytest.mark.parametrize("offset", [0, 200, 1e7])
def test_neither_slices_nor_a_covariates_offset_change_the_fit(monkeypatch, offset):
    data = dense.households()
    whole = NestedError(data.x, data.areas, data.weights).fit(data.t)
    monkeypatch.setattr("sae_core.arrays.SLICE_ROWS", 5)
    fit = NestedError(data.x + np.array([0, offset, 0]), data.areas, data.weights).fit(data.t)
    relative = max(1e-10, 1e-14 * offset)
    assert (fit.sigma2_u, fit.sigma2_e) == pytest.approx((whole.sigma2_u, whole.sigma2_e), relative)
    assert_allclose(fit.beta[1:], whole.beta[1:], rtol=relative)


def test_an_exact_fit_is_refused():
    data = dense.households()
    with pytest.raises(FitError, match="explain the outcome exactly"):
        NestedError(data.x, data.areas).fit(data.x @ [1, 2, 3])


def test_pseudo_best_solves_the_weighted_estimating_equations():
    data = dense.households()
    fit = PseudoBest(NestedError(data.x, data.areas), data.x, data.areas, data.weights).fit(data.t)
    residuals = data.t - data.x @ fit.beta
    assert_allclose(data.weights * (residuals - fit.areas.mean[data.areas]) @ data.x, 0, atol=1e-9)
    first = data.areas == 0
    shares = data.weights[first] / data.weights[first].sum()
    gamma = fit.sigma2_u / (fit.sigma2_u + fit.sigma2_e * (shares @ shares))
    assert fit.areas.mean[0] == pytest.approx(gamma * shares @ residuals[first])
