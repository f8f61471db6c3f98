"""What every transformation promises. A new class is found here without being listed."""

import inspect
import re
from typing import get_args

import numpy as np
import pytest
from scipy import special, stats

import sae_core as sae
from sae_core import transformations
from sae_core.errors import DataError, OptionError
from sae_core.transformations import (
    TRANSFORMATIONS,
    Arcsin,
    BoxCox,
    Dual,
    Log,
    LogShift,
    OrderNorm,
    Transformation,
    TransformationName,
)

KINDS = [
    kind
    for _, kind in inspect.getmembers(transformations, inspect.isclass)
    if issubclass(kind, Transformation) and kind is not Transformation
]
# Shares, which every transformation accepts.
Y = np.sort(np.random.default_rng(0).uniform(0.01, 0.99, 50))


def learnt(kind, y=Y, place=0.6, has_constant=True):
    """With a λ that lies `place` of the way through its default interval."""
    low, high = kind.search_interval(y, None)
    return kind.learn(y, low + place * (high - low) if kind.has_parameter else None, has_constant)


def test_every_class_is_in_the_table_under_a_name_of_its_own():
    assert sorted(kind.name for kind in KINDS) == sorted(TRANSFORMATIONS)


def test_the_hint_lists_the_table():
    assert get_args(TransformationName) == tuple(TRANSFORMATIONS)


@pytest.mark.parametrize("function", [sae.ebp, sae.ell, sae.m_quantile])
def test_the_estimators_hint_at_and_describe_every_transformation(function):
    assert inspect.signature(function).parameters["transformation"].annotation is TransformationName
    described = re.search(r"transformation: (.*?)\n {4}\w+:", inspect.getdoc(function), re.DOTALL)
    assert set(TRANSFORMATIONS) <= set(re.findall(r"\w+(?:\.\w+)?", described[1]))


def test_a_class_without_an_inverse_cannot_be_used():
    class Root(Transformation):
        def forward(self, y):
            return np.sqrt(y)

    with pytest.raises(TypeError, match="inverse"):
        Root.learn(Y, None, True)


@pytest.mark.parametrize("place", [0.1, 0.6, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_inverse_undoes_it_beyond_the_survey_too(kind, place):
    transformation = learnt(kind, Y[10:-10], place)
    assert transformation.inverse(transformation.forward(Y)) == pytest.approx(Y, 1e-7)


@pytest.mark.parametrize("place", [0.1, 0.6])
@pytest.mark.parametrize("kind", KINDS)
def test_inverse_is_finite_on_the_whole_line_and_rises_within_its_limits(kind, place):
    transformation = learnt(kind, place=place)
    t = np.linspace(-20, 20, 4001)
    y = transformation.inverse(t)
    low, high = transformation.limits
    assert np.isfinite(y).all()
    assert (np.diff(y[(t > low) & (t < high)]) > 0).all()


@pytest.mark.parametrize("kind", KINDS)
def test_only_a_logarithm_claims_the_closed_forms(kind):
    transformation = learnt(kind)
    if transformation.log_offset is not None:
        assert transformation.forward(Y) == pytest.approx(np.log(Y + transformation.log_offset))


@pytest.mark.parametrize("has_constant", [True, False])
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind.has_parameter])
def test_a_candidate_is_the_transformation_with_a_jacobian_of_one(kind, has_constant):
    transformation = learnt(kind, has_constant=has_constant)
    t, log_standardiser = kind.candidates(Y, has_constant)(transformation.parameter)
    slopes = (transformation.forward(Y + 1e-6) - transformation.forward(Y - 1e-6)) / 2e-6
    assert t == pytest.approx(transformation.forward(Y))
    assert log_standardiser == pytest.approx(-np.log(slopes).mean(), abs=1e-7)


@pytest.mark.parametrize("power", [-0.5, 0, 1e-13, 0.3, 2])
def test_plain_box_cox_is_scipys(power):
    y = 1000 * Y
    found = BoxCox.learn(y, power, True)
    assert found.offset + found.scale * found.forward(y) == pytest.approx(special.boxcox(y, power))
    assert found.inverse(found.forward(y)) == pytest.approx(y)


def test_box_cox_beyond_its_range_takes_the_limit_or_the_largest_income():
    y = np.array([-3.0, 5, 40])
    far = np.array([-100.0, 100])
    assert BoxCox.learn(y, 0.5, True).inverse(far)[0] == -4
    assert BoxCox.learn(y, -0.5, True).inverse(far)[1] == 40


def test_dual_is_the_mean_of_two_box_cox_powers():
    expected = (special.boxcox(Y, 0.4) + special.boxcox(Y, -0.4)) / 2
    assert Dual.learn(Y, 0.4, True).forward(Y) == pytest.approx(expected)


def test_ordernorm_gives_ties_the_score_of_their_mean_rank():
    y = np.array([3.0, 1, 3, 8, 20, 3])
    expected = stats.norm.ppf((stats.rankdata(y) - 0.5) / y.size)
    assert OrderNorm.learn(y, None, True).forward(y) == pytest.approx(expected)


def test_a_line_below_every_income_lies_at_minus_infinity():
    assert Log.learn(np.array([-2.0, 5]), None, True).position_of(-10.0) == -np.inf


def test_refusals_name_their_cause():
    with pytest.raises(DataError, match="outside in 1 row"):
        Arcsin.learn(np.array([0.5, 2]), None, True)
    with pytest.raises(OptionError, match="too low"):
        LogShift.search_interval(Y, (-1, 1))
    with pytest.raises(OptionError, match="cannot be negative"):
        Dual.search_interval(Y, (-1, 1))
