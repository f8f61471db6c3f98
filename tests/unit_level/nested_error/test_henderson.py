"""Henderson's method III, GLS and the alpha model, against dense matrices and quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from sae_core.errors import FitError, SaeWarning
from sae_core.unit_level.nested_error.alpha_model import AlphaModel, AlphaRegressors
from sae_core.unit_level.nested_error.henderson import Henderson
from sae_core.unit_level.nested_error.least_squares import (
    WeightedLeastSquares,
    generalised_least_squares,
)
from tests.unit_level.nested_error import dense

DATA = dense.households()


def test_variances_solve_the_moment_equations_of_the_weighted_regressions():
    fit = Henderson(DATA.x, DATA.areas, DATA.weights, alpha=None).fit(DATA.t)
    v = fit.sigma2_u * dense.together(DATA.areas) + fit.sigma2_e * np.eye(DATA.t.size)
    root = np.diag(np.sqrt(DATA.weights))
    for design in (DATA.x, np.hstack([DATA.x, dense.dummies(DATA.areas)])):
        residual_maker = root - root @ design @ np.linalg.pinv(root @ design, 1e-10) @ root
        form = residual_maker.T @ residual_maker
        assert DATA.t @ form @ DATA.t == pytest.approx(np.trace(form @ v))


def test_a_negative_variance_becomes_zero_with_a_warning():
    means = np.bincount(DATA.areas, DATA.t) / np.bincount(DATA.areas)
    model = Henderson(DATA.x[:, :1], DATA.areas, np.ones(DATA.t.size), alpha=None)
    with pytest.warns(SaeWarning, match="negative variance"):
        assert model.fit(DATA.t - means[DATA.areas]).sigma2_u == 0


def test_covariates_that_tell_every_area_apart_are_refused():
    with pytest.raises(FitError, match="both within and between"):
        Henderson(dense.dummies(DATA.areas), DATA.areas, DATA.weights, alpha=None)


def test_gls_with_equal_weights_is_the_textbooks():
    variances = DATA.weights / 10
    regression = WeightedLeastSquares(DATA.x, np.ones(DATA.t.size))
    fit = generalised_least_squares(regression, DATA.areas, DATA.t, 0.6, 0.25, variances)
    v = 0.6 * dense.together(DATA.areas) + np.diag(variances)
    beta, covariance = dense.gls(DATA.x, DATA.t, v)
    assert_allclose(fit.beta, beta)
    assert_allclose(fit.covariance, covariance)
    mean, spread = dense.given_residuals(
        np.full(8, 0.6), dense.dummies(DATA.areas), v, DATA.t - DATA.x @ beta
    )
    assert_allclose(fit.areas.mean[:-1], mean)
    assert_allclose(fit.areas.variance[:-1], np.diag(spread))


def test_an_alpha_model_gives_the_mean_of_its_logistic_curve():
    model = AlphaModel(
        coefficients=np.array([-2, 0.5, 0.1]),
        covariance=np.eye(3),
        bound=4.0,
        residual_variance=0.01,
        powers=np.array([0, 1, 2]),
        predictor=np.array([2.0]),
        response=np.zeros(0),
        predictor_offset=1.0,
    )
    # yhat is 2, so the logit is -2 + 0.5 * 3 * 2 + 0.1 * 1 * 4.
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    expected = 4 * np.average(expit(1.4 + 0.1 * nodes), weights=weights)
    assert model(np.array([[0.5]]), np.array([[1.0, 3, 1]])) == pytest.approx(expected, 1e-5)


def test_an_alpha_model_finds_the_noisy_households_and_keeps_their_mean_variance():
    data = dense.households(sizes=(50,) * 8)
    noisy = np.arange(400) % 2
    t = data.t + 2 * noisy * np.random.default_rng(2).normal(size=400)
    alpha = AlphaRegressors(z=np.column_stack([np.ones(400), noisy]), powers=np.zeros(2, dtype=int))
    fit = Henderson(data.x, data.areas, data.weights, alpha).fit(t)
    variances = fit.variances(data.x, alpha.z)
    assert variances.mean() == pytest.approx(fit.sigma2_e)
    assert variances[1] > 5 * variances[0]
