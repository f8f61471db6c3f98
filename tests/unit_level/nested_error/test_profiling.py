"""The compiled profile likelihood, against dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sae_core.unit_level.nested_error.profiling import (
    best_ratio,
    centre_in_groups,
    deviance_and_slope,
)
from tests.unit_level.nested_error import dense


def sums_of(data, restricted=True):
    """The kernels' arguments, in the covariates' own basis."""
    both = np.column_stack([data.x, data.t])
    sizes = np.bincount(data.areas).astype(float)
    means = both.T @ dense.dummies(data.areas) / sizes
    deviations = both - means.T[data.areas]
    return {
        "within": deviations.T @ deviations,
        "means": means,
        "sizes": sizes,
        "copies": np.ones(sizes.size),
        "freedom": float(data.t.size - 3 if restricted else data.t.size),
        "restricted": restricted,
        "factor": np.zeros((4, 4)),
    }


@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize("ratio", [0.0, 0.3, 20.0])
def test_deviance_slope_and_factor_are_the_dense_ones(ratio, restricted):
    data = dense.households()
    sums = sums_of(data, restricted)

    def correlations(ratio):
        return np.eye(data.t.size) + ratio * dense.together(data.areas)

    def profile(ratio):
        v = correlations(ratio)
        residuals = data.t - data.x @ dense.gls(data.x, data.t, v)[0]
        sigma2_e = residuals @ np.linalg.solve(v, residuals) / sums["freedom"]
        return dense.deviance(data.x, data.t, sigma2_e * v, restricted)

    deviance, slope = deviance_and_slope(ratio, **sums)
    assert deviance == pytest.approx(profile(ratio))
    assert slope == pytest.approx((profile(ratio + 1e-5) - profile(ratio - 1e-5)) / 2e-5, 1e-5)
    both = np.column_stack([data.x, data.t])
    products = both.T @ np.linalg.solve(correlations(ratio), both)
    assert_allclose(sums["factor"], np.linalg.cholesky(products))


@pytest.mark.parametrize("near", [0.0, 1e-6, 1e4])
def test_the_slope_is_zero_at_the_best_ratio_from_any_start(near):
    sums = sums_of(dense.households())
    ratio, deviance = best_ratio(near=near, **sums)
    assert deviance_and_slope(ratio, **sums) == pytest.approx((deviance, 0), abs=1e-9)


def test_groups_that_are_more_alike_than_chance_give_a_ratio_of_exactly_zero():
    sums = sums_of(dense.households())
    sums["means"][-1] = np.array([5, 1, -0.5]) @ sums["means"][:-1]
    assert best_ratio(near=0.0, **sums)[0] == 0


def test_centring_weighs_rows_by_their_precisions():
    means, deviations = np.empty(2), np.empty(3)
    squares = centre_in_groups(
        t=np.array([14.0, 15, 18]),
        centre=10.0,
        groups=np.array([0, 1, 0]),
        precisions=np.array([1.0, 2, 3]),
        sizes=np.array([4.0, 2]),
        means=means,
        deviations=deviations,
    )
    assert (means.tolist(), deviations.tolist(), squares) == ([7, 5], [-3, 0, 1], 12)
