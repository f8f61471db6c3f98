"""Each scale of an area-level model, and each way back from it."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from sae_core.area_level.back_transformations import AREA_TRANSFORMATIONS
from sae_core.area_level.combinations import COMBINATIONS
from sae_core.area_level.models.model import Solution

SHARES = np.array([0.02, 0.4, 0.9])


def test_every_combination_has_its_transformation():
    wanted = {(row.transformation, row.backtransformation) for row in COMBINATIONS}
    assert wanted == set(AREA_TRANSFORMATIONS)


@pytest.mark.parametrize("key", AREA_TRANSFORMATIONS, ids=str)
def test_tangent_inverse_and_delta_method_agree(key):
    transformation = AREA_TRANSFORMATIONS[key]
    tangent = transformation.tangent(SHARES)
    assert transformation.inverse(tangent.value) == pytest.approx(SHARES)
    above, below = (transformation.inverse(tangent.value + step) for step in (1e-6, -1e-6))
    inverse_slope = (above - below) / 2e-6
    assert tangent.slope == pytest.approx(1 / inverse_slope)
    assert transformation.delta_method(tangent.value, np.ones(3)) == pytest.approx(inverse_slope**2)


@pytest.mark.parametrize(
    ("key", "inverse"),
    [
        (("log", "bc_sm"), np.exp),
        (("arcsin", "bc"), lambda angle: np.sin(angle) ** 2),
        (("logit", "bc"), expit),
    ],
)
def test_a_corrected_estimate_is_the_mean_given_the_survey(key, inverse):
    solution = Solution(
        beta=None, covariance=None, sigma2_u=0.16, estimates=np.array([0.3]), gamma=np.array([0.75])
    )
    expected = stats.norm(0.3, 0.2).expect(inverse, lb=-3, ub=3)
    assert AREA_TRANSFORMATIONS[key].estimates(None, None, solution) == pytest.approx([expected])
