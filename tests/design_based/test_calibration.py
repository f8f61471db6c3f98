"""Raking weights to totals."""

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.design_based.calibration import Calibration, rake

X = np.array([[1.0, 0], [1, 0], [1, 1], [1, 1]])
WEIGHTS = np.array([1.0, 3, 2, 2])


def test_raking_to_classes_is_post_stratification():
    raking = rake(X, WEIGHTS, np.array([20.0, 12]), tolerance=1e-12)
    assert raking.weights == pytest.approx([2, 6, 6, 6])


def test_a_part_larger_than_the_whole_cannot_be_met():
    assert rake(X, WEIGHTS, np.array([10.0, 12])).weights is None


def test_totals_go_by_name():
    x = pd.DataFrame(X, columns=["all", "urban"])
    assert Calibration.of(x, {"urban": 4, "all": 8}, WEIGHTS).totals.tolist() == [8, 4]
    with pytest.raises(sae.OptionError, match="a number for each of 'all', 'urban'"):
        Calibration.of(x, {"urban": 4}, WEIGHTS)
