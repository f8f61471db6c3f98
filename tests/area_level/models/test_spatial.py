"""The banded algebra of the spatial models, against dense algebra."""

import numpy as np
import pytest
from scipy.optimize import minimize

from sae_core.area_level.models.model import AreaData, Convergence
from sae_core.area_level.models.spacetime import SpaceTimeModel
from sae_core.area_level.models.spatial import SpatialModel
from tests.area_level.dense import DenseFit, sar_covariance

CONVERGENCE = Convergence(tolerance=1e-9, most_rounds=100)


def test_the_bands_hold_the_inverse_of_the_covariance(in_a_row):
    order = in_a_row.bands.order
    precision = np.linalg.inv(sar_covariance(in_a_row, 0.6))[np.ix_(order, order)]
    bands = in_a_row.bands.precision(0.6)
    assert len(bands) == 3
    for distance, band in enumerate(bands):
        assert band[: 12 - distance] == pytest.approx(np.diag(precision, -distance))


@pytest.mark.parametrize("restricted", [False, True])
def test_the_fit_is_the_top_of_the_dense_likelihood(few, y, in_a_row, restricted):
    def dense(variance, rho):
        return DenseFit(few, y, variance * sar_covariance(in_a_row, rho))

    model = SpatialModel(
        data=few, neighbours=in_a_row, restricted=restricted, convergence=CONVERGENCE
    )
    ours = model.fit(y)
    top = minimize(
        lambda point: -dense(*point).loglike(restricted), [1, 0.3], bounds=[(0, 9), (-0.9, 0.95)]
    )
    assert [ours.sigma2_u, ours.rho] == pytest.approx(top.x, abs=1e-3)
    theirs = dense(ours.sigma2_u, ours.rho)
    assert ours.estimates == pytest.approx(theirs.estimates)
    assert ours.loglike == pytest.approx(theirs.loglike())
    assert model.known_variance_mse(ours) == pytest.approx(theirs.mse())


def test_space_time_estimates_are_the_blup_of_a_kronecker_covariance(in_a_row):
    rng = np.random.default_rng(2)
    data = AreaData.of(np.ones((48, 1)), np.ones(48, dtype=bool), np.full(48, 0.2))
    model = SpaceTimeModel(
        data=data,
        neighbours=in_a_row,
        areas=np.repeat(np.arange(12), 4),
        periods=np.tile(np.arange(4), 12),
        correlated_in_time=True,
        convergence=CONVERGENCE,
    )
    y = np.repeat(3 * np.sin(np.arange(12) / 2), 4) + rng.normal(size=48)
    ours = model.fit(y)
    found = model.parameters(ours)
    lags = np.abs(np.subtract.outer(range(4), range(4)))
    in_time = np.kron(np.eye(12), found["rho2"] ** lags / (1 - found["rho2"] ** 2))
    in_space = np.kron(sar_covariance(in_a_row, found["rho1"]), np.ones((4, 4)))
    theirs = DenseFit(data, y, found["sigma21"] * in_space + found["sigma22"] * in_time)
    assert min(found["sigma21"], found["sigma22"]) > 0
    assert ours.estimates == pytest.approx(theirs.estimates)
    assert ours.loglike == pytest.approx(theirs.loglike())
