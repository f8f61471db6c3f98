"""The basic model and its variance methods, against dense algebra and closed forms."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from sae_core.area_level.models.bias_correction import never_negative
from sae_core.area_level.models.fay_herriot import FayHerriotModel
from sae_core.area_level.models.least_squares import WeightedLeastSquares
from sae_core.area_level.models.model import AreaData
from sae_core.area_level.models.variance_methods import REML, VARIANCE_METHODS
from sae_core.errors import SaeWarning
from tests.area_level.dense import DenseFit

BALANCED_Y = np.array([1.0, 4, 2, 8, 5, 7])


def balanced(method, psi=1.0):
    """Six areas with one mean and one sampling variance."""
    data = AreaData.of(np.ones((6, 1)), np.ones(6, dtype=bool), np.full(6, psi))
    return FayHerriotModel(data=data, method=VARIANCE_METHODS[method])


def test_weighted_least_squares_gives_the_blup_and_its_exact_mse(few, y):
    ours = WeightedLeastSquares(few, y, 1.7)
    dense = DenseFit(few, y, 1.7 * np.eye(12))
    assert ours.solution().estimates == pytest.approx(dense.estimates)
    assert ours.loglike == pytest.approx(dense.loglike())
    assert ours.known_variance_mse() == pytest.approx(dense.mse())


@pytest.mark.parametrize("method", ["reml", "ml", "amrl", "ampl", "amrl_yl", "ampl_yl"])
def test_each_likelihood_method_finds_the_top_of_its_own_likelihood(few, y, method):
    def loss(variance):
        value = DenseFit(few, y, variance * np.eye(12)).loglike(method[:4] in ("reml", "amrl"))
        if method.endswith("_yl"):
            value += np.log(np.arctan((variance / (variance + few.psi)).sum())) / y.size
        elif method.startswith("a"):
            value += np.log(variance)
        return -value

    top = minimize_scalar(loss, bounds=(1e-6, 50), options={"xatol": 1e-9}).x
    model = FayHerriotModel(data=few, method=VARIANCE_METHODS[method])
    assert model.fit(y).sigma2_u == pytest.approx(top, rel=1e-5)


@pytest.mark.parametrize(("method", "lost"), [("reml", 1), ("fh", 1), ("pr", 1), ("ml", 0)])
def test_equal_sampling_variances_give_the_sample_variance_less_theirs(method, lost):
    assert balanced(method).fit(BALANCED_Y).sigma2_u == pytest.approx(BALANCED_Y.var(ddof=lost) - 1)


@pytest.mark.parametrize("method", ["reml", "ml", "fh", "pr"])
def test_balanced_mse_has_its_closed_form(method):
    model = balanced(method)
    solution = model.fit(BALANCED_Y)
    shrunk = 1 / (1 + solution.sigma2_u)
    # g2 is shrunk / 6 and g3 twice that; the bias of ML adds it once more.
    expected = 1 - shrunk + (6 if method == "ml" else 5) * shrunk / 6
    assert model.analytical_mse(BALANCED_Y, solution) == pytest.approx(np.full(6, expected))


def test_only_an_adjusted_likelihood_stays_above_zero():
    assert balanced("reml", psi=100).fit(BALANCED_Y).edge == "lower"
    # That is far beyond the first interval, which ends at the sample variance.
    assert balanced("amrl", psi=100).fit(BALANCED_Y).sigma2_u > 5 * BALANCED_Y.var(ddof=1)


def test_a_users_interval_binds(few, y):
    solution = FayHerriotModel(data=few, method=REML, interval=(0, 0.01)).fit(y)
    assert (solution.sigma2_u, solution.edge) == (0.01, "upper")


def test_a_correction_that_overshoots_is_left_out_there_only():
    with pytest.warns(SaeWarning, match="negative in 1 area;"):
        assert never_negative(np.array([-1.0, 2]), np.array([3.0, 4])).tolist() == [3, 2]
