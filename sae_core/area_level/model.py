"""What every area-level model takes and gives, on the model's scale."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sae_core.arrays import BoolArray, FloatArray

FAR_LEVERAGE = 2


@dataclass(frozen=True)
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
    def of(cls, x_all: FloatArray, sampled: BoolArray, psi: FloatArray) -> "AreaData":
        """Rotate the covariates."""
        rotation = np.linalg.inv(np.linalg.qr(x_all[sampled], mode="r"))
        return cls(x_all @ rotation, sampled, psi, rotation)

    @cached_property
    def x(self) -> FloatArray:
        """The sampled areas' covariates."""
        return self.x_all[self.sampled]

    @cached_property
    def leverage(self) -> FloatArray:
        """The diagonal of least squares' hat matrix."""
        return np.asarray((np.linalg.qr(self.x).Q ** 2).sum(axis=1))

    @property
    def far_out(self) -> BoolArray:
        """The areas whose covariates lie well beyond every sampled area's, by leverage."""
        return np.asarray((self.x_all**2).sum(axis=1) > FAR_LEVERAGE * self.leverage.max())

    def residuals(self, y: FloatArray) -> FloatArray:
        """Those of ordinary least squares."""
        return np.asarray(y - self.x @ np.linalg.lstsq(self.x, y)[0])

    def scale_of(self, y: FloatArray) -> float:
        """A typical total variance, against which small and large are judged."""
        return float(max(np.mean(self.residuals(y) ** 2), np.median(self.psi))) or 1.0

    def everywhere(self, values: Any, fill: float = 0.0) -> FloatArray:
        """The sampled areas' values in the places of all."""
        out = np.full(self.sampled.size, fill)
        out[self.sampled] = values
        return out

    def without(self, area: int) -> "AreaData":
        """The sampled areas but one, in the same basis."""
        x = np.delete(self.x, area, axis=0)
        psi = np.delete(self.psi, area)
        return AreaData(x, np.ones(psi.size, dtype=bool), psi, self.rotation)


@dataclass(frozen=True)
class Solution:
    """A fit, and every area's estimate. `edge` names the end of its range that s lies at."""

    beta: FloatArray
    covariance: FloatArray
    s: float
    estimates: FloatArray
    gamma: FloatArray | None = None
    rho: float | None = None
    loglike: float | None = None
    edge: str | None = None
    extras: dict[str, Any] = field(default_factory=dict)


def quadratic(x: FloatArray, matrix: FloatArray) -> FloatArray:
    """x_i' matrix x_i for each row."""
    return np.asarray(((x @ matrix) * x).sum(axis=1))
