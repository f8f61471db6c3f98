"""The small country's areas, and a handful of made-up ones for checking formulas."""

import numpy as np
import pytest
from scipy import sparse

import sae_core as sae
from sae_core.area_level.models.model import AreaData
from sae_core.area_level.models.neighbours import Neighbours
from tests.reference.cases import read_data


@pytest.fixture
def areas():
    return read_data("synthetic/data/areas.csv")


@pytest.fixture
def matrix():
    return sae.proximity(read_data("synthetic/data/neighbours.csv"))


@pytest.fixture
def few():
    """Twelve areas with unequal sampling variances. The last two are not sampled."""
    rng = np.random.default_rng(5)
    x = np.column_stack([np.ones(12), rng.normal(size=12)])
    return AreaData.of(x, np.arange(12) < 10, rng.uniform(0.3, 1.5, 10))


@pytest.fixture
def y(few):
    """A response for `few` whose neighbours are alike."""
    return few.x @ [30, 3] + 2 * np.sin(np.arange(10) / 1.3) + np.resize([0.8, -0.6, 0.1], 10)


@pytest.fixture
def in_a_row():
    """Each of twelve areas borders the next."""
    touching = np.eye(12, k=1) + np.eye(12, k=-1)
    weights = sparse.csr_array(touching / touching.sum(axis=1, keepdims=True))
    return Neighbours(weights=weights, covered=np.ones(12, dtype=bool))
