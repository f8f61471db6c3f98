"""Mixing a direct and a synthetic estimate."""

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.indirect.composite import Parts, common_weight, weights_by_mse

PARTS = Parts(
    direct=np.array([10, 20, np.nan]),
    variance=np.array([1, 4, np.nan]),
    synthetic=np.array([12.0, 16, 30]),
    mse=np.array([3.0, 1, 2]),
)


def test_weights_by_mse_favour_the_more_precise_part():
    assert weights_by_mse(PARTS)[:2] == pytest.approx([3 / 4, 1 / 5])


def test_common_weight_is_what_the_variances_leave_of_the_distance():
    assert common_weight(PARTS) == pytest.approx([1 - (1 + 4) / (4 + 16)] * 3)


def test_ssd_weighs_by_the_share_of_the_domain_that_the_weights_cover():
    survey = pd.DataFrame({"area": list("aabb"), "y": [2.0, 4, 6, 8], "w": [1, 1, 6, 6]})
    direct = sae.direct("y", survey, "area", "w", indicators=["Total"])
    synthetic = sae.broad_area_ratio_from_rate(5, {"a": 8, "b": 6, "c": 1})
    result = sae.composite(direct, synthetic)
    assert result.composite_weight.Total.to_dict() == {"a": 0.25, "b": 1, "c": 0}
    assert list(result.estimates.Total) == pytest.approx([0.25 * 6 + 0.75 * 40, 84, 5])


def test_a_rule_with_a_stray_space_is_the_same_rule(survey, census):
    direct = sae.direct("income", survey, "district", "weight", indicators=["Mean"])
    synthetic = sae.synthetic("income", survey, "district", census, "district", indicators=["Mean"])
    spaced = sae.composite(direct, synthetic, rule="ssd ")
    pd.testing.assert_frame_equal(spaced.estimates, sae.composite(direct, synthetic).estimates)
