"""With categories for covariates, the wild bootstrap uses every residual, in any order of the rows."""

import numpy as np
import pytest

from sae_core.simulation.laws import Wild
from tests.examples import assert_same, ebp

OPTIONS = {"fixed": "income ~ urban", "transformation": "log", "mse": True}
OPTIONS |= {"indicators": ["Mean", "Head_Count"]}


def test_each_residual_of_a_tied_pool_is_as_likely_as_the_next():
    law = Wild.of(np.array([0, 0, 1e-15, 5.0]), np.array([3, 1, 2, 9.0]))
    normals = np.random.default_rng(1).standard_normal(80_000)
    values, counts = np.unique(law.draw(normals, np.zeros(normals.size)), return_counts=True)
    assert list(values) == [-9, -3, -2, -1, 1, 2, 3, 9]
    assert counts == pytest.approx(10_000, rel=0.04)
    assert set(law.draw(normals, np.full(normals.size, 4.0))) == {-9, 9}


def test_the_order_of_the_survey_changes_nothing(survey, census):
    options = OPTIONS | {"boot_type": "wild", "B": 5}
    assert_same(
        ebp(survey.sort_values("income"), census, **options), ebp(survey, census, **options), 1e-5
    )


def test_under_normal_errors_it_is_near_the_parametric_bootstrap(survey, census):
    wild, normal = (
        ebp(survey, census, boot_type=x, B=100, **OPTIONS) for x in ("wild", "parametric")
    )
    assert list((wild.cv / normal.cv).median()) == pytest.approx([1, 1], abs=0.1)
