"""What every area-level model takes and gives, on the model's scale.

The notation is that of Rao and Molina (2015). An area's direct estimate is y = x'β + u + e. Its
effect u has the variance `sigma2_u`, and its sampling error e the known variance `psi`. `gamma` is
the weight that an estimate puts on y. G is the covariance of the effects, and V that of y.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np

from sae_core.arrays import BoolArray, FloatArray
from sae_core.options import positive_number, whole_number

# An area is far out if its leverage is this many times the largest among the sampled areas.
FAR_LEVERAGE = 2
# A variance below this share of a typical one is raised to it, so that V has an inverse.
VARIANCE_FLOOR = 1e-10

Edge = Literal["lower", "upper"]


@dataclass(frozen=True, kw_only=True)
class AreaData:
    """All areas' covariates, and the sampled ones' sampling variances.

    Models work in a basis in which the sampled covariates are orthonormal, so their units and
    scales do not matter. `rotation` leads back: beta = rotation @ (beta in that basis).
    """

    x_all: FloatArray
    sampled: BoolArray
    psi: FloatArray
    rotation: FloatArray

    @classmethod
    def of(cls, x_all: FloatArray, sampled: BoolArray, psi: FloatArray) -> Self:
        """Rotate the covariates."""
        rotation = np.linalg.inv(np.linalg.qr(x_all[sampled], mode="r"))
        return cls(x_all=x_all @ rotation, sampled=sampled, psi=psi, rotation=rotation)

    @cached_property
    def x(self) -> FloatArray:
        """The sampled areas' covariates."""
        return self.x_all[self.sampled]

    @cached_property
    def leverage(self) -> FloatArray:
        """The diagonal of least squares' hat matrix."""
        return (np.linalg.qr(self.x).Q ** 2).sum(axis=1)

    @property
    def far_out(self) -> BoolArray:
        """The areas whose covariates lie well beyond every sampled area's."""
        # In an orthonormal basis, a row's leverage is its squared length.
        return (self.x_all**2).sum(axis=1) > FAR_LEVERAGE * self.leverage.max()

    def residuals(self, y: FloatArray) -> FloatArray:
        """Those of ordinary least squares."""
        return y - self.x @ np.linalg.lstsq(self.x, y)[0]

    def typical_variance(self, y: FloatArray) -> float:
        """A total variance in the units of y, against which small and large are judged."""
        return float(max(np.mean(self.residuals(y) ** 2), np.median(self.psi))) or 1.0

    def everywhere(self, values: FloatArray, fill: float = 0.0) -> FloatArray:
        """The sampled areas' values in the places of all."""
        out = np.full(self.sampled.size, fill)
        out[self.sampled] = values
        return out

    def without(self, area: int) -> "AreaData":
        """The sampled areas but one, in the same basis."""
        psi = np.delete(self.psi, area)
        return AreaData(
            x_all=np.delete(self.x, area, axis=0),
            sampled=np.ones(psi.size, dtype=bool),
            psi=psi,
            rotation=self.rotation,
        )


@dataclass(frozen=True, kw_only=True)
class Solution:
    """A model's parameters for one response, and every area's estimate.

    Attributes:
        beta: The coefficients, in the basis of `AreaData`.
        covariance: Their covariance, in that basis.
        sigma2_u: The variance between areas.
        estimates: Of all areas, sampled or not.
        gamma: Of all areas, if each estimate depends on one direct estimate, and linearly.
        rho: The spatial correlation, if the model has one.
        loglike: The log-likelihood, never the restricted one; if the model has one.
        edge: The end of its range that `sigma2_u` lies at, if any.
        robust_effects: A robust model's effects, before its band moves any estimate.
        space_time_parameters: All variances and correlations of the spatio-temporal model.
    """

    beta: FloatArray
    covariance: FloatArray
    sigma2_u: float
    estimates: FloatArray
    gamma: FloatArray | None = None
    rho: float | None = None
    loglike: float | None = None
    edge: Edge | None = None
    robust_effects: FloatArray | None = None
    space_time_parameters: FloatArray | None = None


@dataclass(frozen=True, kw_only=True)
class Convergence:
    """When an iteration stops."""

    tolerance: float
    most_rounds: int

    @classmethod
    def of(cls, *, tol: float, maxit: int) -> Self:
        """Check a call's arguments."""
        return cls(
            tolerance=positive_number("tol", tol), most_rounds=whole_number("maxit", maxit, least=1)
        )


@dataclass(frozen=True, kw_only=True)
class AreaModel(ABC):
    """A model of given areas. It holds no response, so a bootstrap can fit it to many."""

    data: AreaData

    @abstractmethod
    def fit(self, y: FloatArray) -> Solution:
        """Estimate the parameters from the sampled areas' `y`, and predict every area."""

    def draw_effects(self, solution: Solution, rng: np.random.Generator) -> FloatArray:
        """A draw of every area's effect; independent ones, unless a model says otherwise."""
        return np.sqrt(solution.sigma2_u) * rng.standard_normal(self.data.sampled.size)


class EblupModel(AreaModel):
    """A model whose estimates are linear in y once its variances are known."""

    @abstractmethod
    def analytical_mse(self, y: FloatArray, solution: Solution) -> FloatArray:
        """Every area's MSE on the model's scale, to second order."""


def quadratic(x: FloatArray, matrix: FloatArray) -> FloatArray:
    """x_i' matrix x_i for each row."""
    return ((x @ matrix) * x).sum(axis=1)
