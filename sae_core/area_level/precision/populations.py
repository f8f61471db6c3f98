"""Populations drawn from a fitted model, for its bootstraps."""

from dataclasses import dataclass

import numpy as np

from sae_core.area_level.fitted_model import FittedModel
from sae_core.area_level.models.spatial import SpatialModel
from sae_core.area_level.models.spatial_dense import SpatialMatrices
from sae_core.arrays import FloatArray
from sae_core.streams import generator

# A refit takes about a millisecond, which is less than sending a task does.
REFITS_PER_TASK = 25


@dataclass(frozen=True, kw_only=True)
class Resampling:
    """How many populations a bootstrap draws, and the seed of their streams."""

    replicates: int
    seed: int


@dataclass(frozen=True, kw_only=True)
class Population:
    """Every area's true value, and the sampled areas' direct estimates, on the model's scale."""

    truth: FloatArray
    y: FloatArray


def population_with(fitted: FittedModel, *, effects: FloatArray, errors: FloatArray) -> Population:
    """From every area's effect, and the sampled areas' errors with a variance of 1."""
    data = fitted.model.data
    truth = fitted.synthetic() + effects
    return Population(truth=truth, y=truth[data.sampled] + np.sqrt(data.psi) * errors)


@dataclass(frozen=True)
class NormalPopulations:
    """The parametric bootstrap's: effects and errors are normal, as the model says."""

    fitted: FittedModel
    seed: int

    def draw(self, purpose: str, number: int) -> Population:
        """One replicate's population, which depends on nothing but the seed and the arguments."""
        rng = generator(self.seed, purpose, number)
        effects = self.fitted.model.draw_effects(self.fitted.solution, rng)
        errors = rng.standard_normal(self.fitted.y.size)
        return population_with(self.fitted, effects=effects, errors=errors)


class ResampledPopulations:
    """The nonparametric spatial bootstrap's (Molina, Salvati and Pratesi 2009).

    Innovations and errors are drawn from the fit's own. The proximity matrix must cover the sampled
    areas only.
    """

    def __init__(self, fitted: FittedModel, seed: int) -> None:
        assert isinstance(fitted.model, SpatialModel)
        self.fitted = fitted
        self.seed = seed
        self._neighbours = fitted.model.neighbours
        data = fitted.model.data
        solution = fitted.solution
        matrices = SpatialMatrices.of(data, self._neighbours, solution)
        v_inverse = matrices.v_inverse
        projection = v_inverse - v_inverse @ data.x @ solution.covariance @ data.x.T @ v_inverse
        to_innovations = self._neighbours.decorrelator(solution.rho or 0) @ matrices.c
        self._innovations = _standardised(fitted, to_innovations, projection)
        self._errors = _standardised(fitted, np.diag(data.psi), projection)

    def draw(self, purpose: str, number: int) -> Population:
        """One replicate's population, which depends on nothing but the seed and the arguments."""
        rng = generator(self.seed, purpose, number)
        innovations = rng.choice(self._innovations, self.fitted.y.size)
        errors = rng.choice(self._errors, self.fitted.y.size)
        effects = self._neighbours.effects(self.fitted.solution, innovations)
        return population_with(self.fitted, effects=effects, errors=errors)


def _standardised(fitted: FittedModel, predictor: FloatArray, projection: FloatArray) -> FloatArray:
    """The predictions `predictor @ projection @ y`, made uncorrelated with mean 0 and variance 1.

    As they stand they are shrunk, and correlated through the fit.
    """
    values, vectors = np.linalg.eigh(predictor @ projection @ predictor.T)
    # Each coefficient takes one dimension away, and the smallest eigenvalues come first.
    beyond_coefficients = np.arange(values.size) >= fitted.solution.beta.size
    kept = beyond_coefficients & (values > 1e-14 * values.max())
    scores = vectors[:, kept].T @ predictor @ projection @ fitted.y / np.sqrt(values[kept])
    pool = vectors[:, kept] @ scores
    return (pool - pool.mean()) / pool.std()


Populations = NormalPopulations | ResampledPopulations
