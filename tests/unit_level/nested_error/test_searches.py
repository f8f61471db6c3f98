"""The search for a refit's λ near the real survey's."""

import numpy as np
import pytest

from sae_core.unit_level.nested_error.searches import HOPELESS, Valley
from tests.examples import ebp

ERROR = 0.02
VALLEY = Valley(parameter=0.3, standard_error=ERROR)


def skewed_about(lowest, evenness=20):
    """It rises by 1 over a standard error, and is nearer a parabola the greater its evenness."""

    def deviance(parameter):
        z = (parameter - lowest) / ERROR / evenness
        return 2 * evenness**2 * (np.exp(z) - z)

    return deviance


def test_the_width_is_the_standard_error():
    found = Valley.about(skewed_about(0.3), 0.3, (-1, 2))
    assert found.standard_error == pytest.approx(ERROR, rel=1e-3)


def test_there_is_no_valley_at_an_end_on_a_plain_or_with_unlike_sides():
    assert Valley.about(skewed_about(0.3, evenness=3), 0.3, (-1, 2)) is None
    assert Valley.about(skewed_about(2), 2, (-1, 2)) is None
    assert Valley.about(lambda _: 7.0, 0.3, (-1, 2)) is None


@pytest.mark.parametrize("distance", [-3, -1, -0.4, 0, 0.01, 1, 2.5])
def test_a_few_values_find_the_minimum(distance):
    tried = []
    deviance = skewed_about(lowest := 0.3 + distance * ERROR)
    found = VALLEY.minimum(lambda x: tried.append(x) or deviance(x), -1, 2)
    assert found == pytest.approx(lowest, abs=1e-3 * ERROR)
    assert len(tried) <= 6


@pytest.mark.parametrize(
    "deviance",
    [
        skewed_about(0.9),
        skewed_about(0.35),
        lambda x: -((x - 0.3) ** 2),
        lambda x: HOPELESS if x > 0.31 else (x - 0.3) ** 2,
    ],
)
def test_what_is_not_plain_is_left_to_the_whole_search(deviance):
    assert VALLEY.minimum(deviance, -1, 0.34) is None


@pytest.mark.parametrize("transformation", ["box.cox", "dual", "log.shift"])
def test_the_mse_is_that_of_the_whole_search(survey, census, transformation, monkeypatch):
    options = {"mse": True, "B": 8, "transformation": transformation, "predictor": "integration"}
    near = ebp(survey, census, **options).mse
    monkeypatch.setattr(Valley, "minimum", lambda *_: None)
    np.testing.assert_allclose(near, ebp(survey, census, **options).mse, rtol=1e-4)
