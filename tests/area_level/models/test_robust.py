"""The robust model is ML when nothing is bounded, and resists an outlier when it is."""

import numpy as np
import pytest
from scipy import stats

from sae_core.area_level.models.fay_herriot import FayHerriotModel
from sae_core.area_level.models.model import Convergence
from sae_core.area_level.models.robust import RobustModel, huber_second_moment
from sae_core.area_level.models.variance_methods import ML


def robust(data, k=1.345, band=None):
    convergence = Convergence(tolerance=1e-10, most_rounds=1000)
    return RobustModel(data=data, neighbours=None, k=k, band=band, convergence=convergence)


def test_hubers_second_moment_is_its_integral():
    expected = stats.norm.expect(lambda z: min(z * z, 1.345**2))
    assert huber_second_moment(1.345) == pytest.approx(expected)


def test_a_huge_constant_gives_maximum_likelihood(few, y):
    ours = robust(few, k=1e3).fit(y)
    theirs = FayHerriotModel(data=few, method=ML).fit(y)
    assert ours.sigma2_u == pytest.approx(theirs.sigma2_u)
    assert ours.estimates == pytest.approx(theirs.estimates)


def test_an_outlier_counts_no_more_for_being_further_out(few, y):
    far, further = (robust(few).fit(y + size * (np.arange(10) == 0)) for size in (100, 1000))
    assert far.beta == pytest.approx(further.beta)


def test_the_band_keeps_estimates_near_the_direct_ones(few, y):
    moves = robust(few, band=0.1).fit(y).estimates[few.sampled] - y
    assert np.abs(moves / np.sqrt(few.psi)).max() == pytest.approx(0.1)
