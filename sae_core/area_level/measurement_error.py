"""Covariates measured with error (Ybarra and Lohr 2008)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sae_core.area_level.model import AreaData, Solution
from sae_core.arrays import FloatArray
from sae_core.data.areas import Areas
from sae_core.errors import FitError, OptionError, listing, suggestion, warn


def error_covariances(given: Any, areas: Areas) -> FloatArray:
    """A p x p matrix per sampled area, from {covariate: variance column} or emdi's array."""
    columns = list(areas.design.columns)
    p = len(areas.design.columns)
    if isinstance(given, Mapping):
        matrices = np.zeros((areas.y.size, p, p))
        for name, column in given.items():
            if name not in columns:
                raise OptionError(
                    f"error_variances: {name!r} is not among the model's columns, "
                    f"{listing(columns, most=20)}.{suggestion(name, columns)}"
                )
            matrices[:, columns.index(name), columns.index(name)] = areas.variances(column)
        return matrices
    array, shape = np.asarray(given), (p, p, areas.sampled.size)
    if array.shape != shape or array.dtype.kind not in "fiu":
        raise OptionError(
            f"error_variances must map covariates to variance columns, or be an array of shape {shape}."
        )
    matrices = np.moveaxis(array, 2, 0)[areas.sampled].astype(float)
    wrong = ~np.isfinite(matrices).all(axis=(1, 2)) | (np.einsum("ijj->ij", matrices) < 0).any(
        axis=1
    )
    areas.refuse(wrong, "error_variances is missing or negative", "Correct it.")
    return matrices


@dataclass(frozen=True)
class MeasurementErrorModel:
    """`errors` holds each sampled area's error covariance, in the data's basis."""

    data: AreaData
    errors: FloatArray
    tolerance: float
    rounds: int

    def _noise(self, beta: FloatArray) -> FloatArray:
        return self.errors @ beta @ beta

    def shrinkage(self, s: float, beta: FloatArray) -> FloatArray:
        """The sampled areas' gamma under these parameters."""
        doubt = s + self._noise(beta)
        return np.divide(
            doubt, doubt + self.data.psi, out=np.ones(doubt.size), where=self.data.psi > 0
        )

    def fit(self, y: FloatArray) -> Solution:
        """Modified least squares and a moment estimate of s, in turn."""
        x, psi, (m, p) = self.data.x, self.data.psi, self.data.x.shape
        weights, floor = np.ones(m), 1e-10 * self.data.scale_of(y)
        for round_ in range(self.rounds):
            root = np.linalg.inv(np.linalg.cholesky((x.T * weights) @ x))
            shares, vectors = np.linalg.eigh(root @ np.tensordot(weights, self.errors, 1) @ root.T)
            usable, axes = 1 - shares > 1 / m, vectors.T @ root
            beta = axes.T @ (
                usable / np.where(usable, 1 - shares, 1) * (axes @ (x.T @ (weights * y)))
            )
            noise, residuals = self._noise(beta), y - x @ beta
            s = max(0.0, float((residuals**2 - psi - noise).sum()) / (m - p))
            before = weights
            weights = 1 / np.maximum(s + psi + noise, floor)
            if round_ and np.abs(weights / before - 1).max() < self.tolerance:
                break
            # Halfway steps end a cycle between two states.
            weights = np.sqrt(weights * before) if round_ > 30 else weights
        else:
            raise FitError(f"The measurement error model did not converge in {self.rounds} rounds.")
        if not usable.all():
            warn("A covariate's error variance is as large as its spread: its slope is set to 0.")
        gamma = self.data.everywhere(self.shrinkage(s, beta))
        covariance = np.linalg.inv((x.T * weights) @ x)
        estimates = self.data.x_all @ beta + gamma * self.data.everywhere(residuals)
        return Solution(beta, covariance, s, estimates, gamma, edge=None if s else "lower")

    def without(self, area: int) -> "MeasurementErrorModel":
        """The same model on the other sampled areas."""
        return replace(
            self, data=self.data.without(area), errors=np.delete(self.errors, area, axis=0)
        )
