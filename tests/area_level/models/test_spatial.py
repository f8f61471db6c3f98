"""The sparse algebra of the spatial models, against dense algebra."""

from dataclasses import asdict

import numpy as np
import pytest
from scipy.optimize import minimize

from sae_core.area_level.models import spatial_dense, spatial_sparse
from sae_core.area_level.models.model import AreaData, Convergence, Solution
from sae_core.area_level.models.neighbours import Neighbours
from sae_core.area_level.models.spacetime import SpaceTimeModel
from sae_core.area_level.models.spatial import SpatialModel
from tests.area_level.dense import DenseFit, sar_covariance
from tests.area_level.maps import touching_weights, voronoi_map

CONVERGENCE = Convergence(tolerance=1e-9, most_rounds=100)


@pytest.fixture(scope="module")
def irregular():
    return Neighbours(weights=touching_weights(voronoi_map(170)), covered=np.ones(170, dtype=bool))


def test_effects_solve_the_autoregression(irregular):
    innovations = np.random.default_rng(0).normal(size=170)
    effects = irregular.correlated(0.9, innovations)
    assert effects - 0.9 * irregular.weights @ effects == pytest.approx(innovations)


@pytest.mark.parametrize("units", [1, 1e8])
@pytest.mark.parametrize(("variance", "rho"), [(1, 0.6), (0.02, -0.9), (40, 0.1), (0.1, 0.98)])
def test_sparse_terms_of_the_mse_are_the_dense_ones(irregular, variance, rho, units):
    rng = np.random.default_rng(1)
    sampled = rng.random(170) < 0.8
    x = np.column_stack([np.ones(170), rng.normal(size=170)])
    data = AreaData.of(x, sampled, units * rng.uniform(0.3, 1.5, sampled.sum()))
    g = units * variance * sar_covariance(irregular, rho)
    dense = DenseFit(data, rng.normal(size=sampled.sum()), g)
    solution = Solution(
        beta=dense.beta,
        covariance=np.linalg.inv(dense.information),
        sigma2_u=units * variance,
        estimates=dense.estimates,
        rho=rho,
    )
    ours = asdict(spatial_sparse.mse_terms(data, irregular, solution))
    theirs = asdict(spatial_dense.mse_terms(data, irregular, solution))
    assert ours["known"] == pytest.approx(dense.mse(), rel=1e-9)
    for name in ("information", "pulls"):
        assert ours.pop(name) == pytest.approx(theirs[name], rel=1e-4, abs=0)
    for name, term in ours.items():
        assert np.abs(term - theirs[name]).max() < 1e-4 * np.abs(theirs[name]).max(), name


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
