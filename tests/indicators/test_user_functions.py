"""Custom indicators and poverty lines, in each form that a user may give them."""

import numpy as np
import pytest

from sae_core.errors import OptionError
from sae_core.indicators.custom import custom_indicators
from sae_core.indicators.threshold import NO_LINE, Threshold

Y = np.array([30.0, 10, 20])
WEIGHTS = np.array([5.0, 1, 1])


def one(function, weighted=False):
    return custom_indicators({"own": function}, weighted=weighted)[0]


def test_a_custom_indicator_gets_what_it_names():
    poor = one(lambda y, threshold, pop_weights: pop_weights[y < threshold].sum())
    assert poor(Y, WEIGHTS, 25.0) == 2


def test_a_function_that_sorts_in_place_disturbs_nothing():
    y = Y.copy()
    assert one(lambda y: y.sort() or y[0])(y, WEIGHTS, 1.0) == 10
    assert np.array_equal(y, Y)


def test_a_failure_is_named_without_its_message():
    with pytest.raises(OptionError, match=r"^custom_indicator 'own': .* raised KeyError\.$"):
        one(lambda y: {}[y[0]])(Y, WEIGHTS, 1.0)


def test_a_function_that_would_ignore_the_weights_is_refused():
    with pytest.raises(OptionError, match="would ignore the weights"):
        one(lambda y: y.mean(), weighted=True)


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        (None, 18.0),
        (12, 12.0),
        ([12], (12.0,)),
        ("own_line", "own_line"),
        (lambda y: y.mean(), 20.0),
        (lambda y, weights: weights.sum(), 7.0),
    ],
)
def test_a_threshold_is_shown_in_the_form_in_which_it_came(given, shown):
    threshold = Threshold.of(given)
    assert threshold.shown(threshold.lines(Y, WEIGHTS)) == shown


def test_the_stand_in_for_no_line_is_not_shown():
    assert NO_LINE.shown(NO_LINE.lines(Y)) is None
