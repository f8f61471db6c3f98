"""The search for variance parameters, on functions whose tops are known."""

import numpy as np
import pytest

from sae_core.area_level.models.model import Convergence
from sae_core.area_level.models.newton import maximise
from sae_core.errors import FitError


def top(function, start, high=(9, 9), rounds=100):
    return maximise(
        function,
        np.array(start, dtype=float),
        low=np.full(2, -9.0),
        high=np.array(high, dtype=float),
        convergence=Convergence(tolerance=1e-9, most_rounds=rounds),
    )


def ridge(point):
    return -((point[0] - 3) ** 2) - 5 * (point[1] - point[0]) ** 2


def test_it_finds_the_top_of_a_ridge():
    assert top(ridge, [-4, 2]) == pytest.approx([3, 3], abs=1e-6)


def test_at_a_bound_the_other_parameter_goes_on():
    assert top(ridge, [-4, 2], high=(1, 9)) == pytest.approx([1, 1], abs=1e-6)


def test_it_climbs_out_of_a_hollow():
    assert top(lambda point: np.cos(point).sum(), [3, -2.5]) == pytest.approx([0, 0], abs=1e-6)


def test_too_few_rounds_are_an_error():
    with pytest.raises(FitError, match="did not converge in 2 rounds"):
        top(ridge, [-4, 2], rounds=2)
