"""The two-fold model, against dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sae_core.errors import FitError
from sae_core.unit_level.nested_error.two_fold import TwoFold
from tests.unit_level.nested_error import dense

DATA = dense.households(sizes=(3, 9, 1, 6, 12, 4, 8, 5) * 2, sigma_v=0.6)


def variance(sigma2_u, sigma2_v, sigma2_e):
    effects = sigma2_u * dense.together(DATA.areas) + sigma2_v * dense.together(DATA.subareas)
    return effects + sigma2_e * np.eye(DATA.t.size)


def test_fit_is_the_maximum_of_the_dense_likelihood():
    model = TwoFold(DATA.x, DATA.areas, DATA.subareas)
    fit = model.fit(DATA.t)
    best = np.array([fit.sigma2_u, fit.sigma2_v, fit.sigma2_e])
    assert fit.deviance == pytest.approx(dense.deviance(DATA.x, DATA.t, variance(*best)))
    assert model.deviance(DATA.t) == pytest.approx(fit.deviance)
    for step in (*np.eye(3), *-np.eye(3)):
        assert dense.deviance(DATA.x, DATA.t, variance(*best * (1 + step / 1000))) > fit.deviance
    assert_allclose(fit.beta, dense.gls(DATA.x, DATA.t, variance(*best))[0])


def test_effects_have_their_joint_law_given_the_survey():
    model = TwoFold(DATA.x, DATA.areas, DATA.subareas)
    fit = model.fit(DATA.t)
    areas, subareas = dense.dummies(DATA.areas), dense.dummies(DATA.subareas)
    mean, covariance = dense.given_residuals(
        np.repeat([fit.sigma2_u, fit.sigma2_v], [areas.shape[1], subareas.shape[1]]),
        np.hstack([areas, subareas]),
        variance(fit.sigma2_u, fit.sigma2_v, fit.sigma2_e),
        DATA.t - DATA.x @ fit.beta,
    )
    assert_allclose([*fit.areas.mean[:-1], *fit.subareas.mean[:-1]], mean)
    assert_allclose(fit.areas.variance[:-1], np.diag(covariance)[: areas.shape[1]])
    # The sum of a household's two effects.
    both = np.hstack([areas, subareas])
    shared = fit.subareas.loading[DATA.subareas] ** 2 * fit.areas.variance[DATA.areas]
    assert_allclose(
        shared + fit.subareas.variance[DATA.subareas], np.diag(both @ covariance @ both.T)
    )


@pytest.mark.parametrize(
    ("subareas", "message"),
    [(DATA.areas, "No area has two"), (np.arange(DATA.t.size), "No sub-area has two")],
)
def test_variances_that_cannot_be_told_apart_are_refused(subareas, message):
    with pytest.raises(FitError, match=message):
        TwoFold(DATA.x, DATA.areas, subareas)
