"""Covariates measured with error."""

import numpy as np
import pytest

from sae_core.area_level.models.measurement_error import MeasurementErrorModel
from sae_core.area_level.models.model import Convergence


def test_the_fit_solves_ybarra_and_lohrs_equations(few, y):
    errors = np.tile(np.diag([0, 0.005]), (10, 1, 1))
    convergence = Convergence(tolerance=1e-12, most_rounds=100)
    found = MeasurementErrorModel(data=few, errors=errors, convergence=convergence).fit(y)
    noise = 0.005 * found.beta[1] ** 2
    weights = 1 / (found.sigma2_u + few.psi + noise)
    cross_products = few.x.T @ np.diag(weights) @ few.x - weights.sum() * errors[0]
    assert cross_products @ found.beta == pytest.approx(few.x.T @ (weights * y))
    squares = (y - few.x @ found.beta) ** 2
    assert found.sigma2_u == pytest.approx((squares - few.psi - noise).sum() / 8)
    assert found.gamma == pytest.approx([*(1 - few.psi * weights), 0, 0])
