"""Covariates measured with error (Ybarra and Lohr 2008)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np

from sae_core.area_level.models.model import VARIANCE_FLOOR, AreaModel, Convergence, Solution
from sae_core.arrays import FloatArray
from sae_core.data.areas import Areas
from sae_core.errors import FitError, OptionError, listing, suggestion, warn

# {covariate: its variance's column}, or emdi's array of a p x p matrix for each area.
ErrorVariances: TypeAlias = Mapping[str, str] | FloatArray

ROUNDS_BEFORE_DAMPING = 30


def error_covariances(given: ErrorVariances, areas: Areas) -> FloatArray:
    """The covariance matrix of each sampled area's covariates."""
    columns = list(areas.design.columns)
    size = len(columns)
    if isinstance(given, Mapping):
        matrices = np.zeros((areas.y.size, size, size))
        for name, column in given.items():
            if name not in columns:
                raise OptionError(
                    f"error_variances: {name!r} is not among the model's columns, "
                    f"{listing(columns, most=20)}.{suggestion(name, columns)}"
                )
            matrices[:, columns.index(name), columns.index(name)] = areas.variances(column)
        return matrices
    array = np.asarray(given)
    shape = (size, size, areas.sampled.size)
    if array.shape != shape or array.dtype.kind not in "fiu":
        raise OptionError(
            "error_variances must map covariates to variance columns, or be an array of shape "
            f"{shape}."
        )
    matrices = np.moveaxis(array, 2, 0)[areas.sampled].astype(float)
    has_negative_variance = (matrices.diagonal(axis1=1, axis2=2) < 0).any(axis=1)
    wrong = np.asarray(~np.isfinite(matrices).all(axis=(1, 2)) | has_negative_variance)
    areas.refuse(wrong, "error_variances is missing or negative", "Correct it.")
    return matrices


@dataclass(frozen=True, kw_only=True)
class MeasurementErrorModel(AreaModel):
    """`errors` holds each sampled area's error covariance, in the data's basis."""

    errors: FloatArray
    convergence: Convergence

    def _noise(self, beta: FloatArray) -> FloatArray:
        """The variance that the covariates' errors give each area's x'β."""
        return self.errors @ beta @ beta

    def shrinkage(self, sigma2_u: float, beta: FloatArray) -> FloatArray:
        """The sampled areas' gamma under these parameters."""
        psi = self.data.psi
        around_regression = sigma2_u + self._noise(beta)
        return np.divide(
            around_regression, around_regression + psi, out=np.ones(psi.size), where=psi > 0
        )

    def _modified_least_squares(
        self, y: FloatArray, weights: FloatArray
    ) -> tuple[FloatArray, bool]:
        """β from X'WX less the errors' part of it, and whether every direction could be used.

        That difference need not be positive definite. So it is diagonalised together with X'WX, and
        a direction whose spread is nearly all error gets a slope of 0.
        """
        x = self.data.x
        root = np.linalg.inv(np.linalg.cholesky((x.T * weights) @ x))
        error_shares, vectors = np.linalg.eigh(
            root @ np.tensordot(weights, self.errors, 1) @ root.T
        )
        usable = 1 - error_shares > 1 / y.size
        inflation = np.divide(1, 1 - error_shares, out=np.zeros(usable.size), where=usable)
        axes = vectors.T @ root
        return axes.T @ (inflation * (axes @ (x.T @ (weights * y)))), bool(usable.all())

    def fit(self, y: FloatArray) -> Solution:
        """Modified least squares and a moment estimate of `sigma2_u`, in turn."""
        data = self.data
        freedom = y.size - data.x.shape[1]
        floor = VARIANCE_FLOOR * data.typical_variance(y)
        weights = np.ones(y.size)
        for round_ in range(self.convergence.most_rounds):
            beta, all_usable = self._modified_least_squares(y, weights)
            noise = self._noise(beta)
            residuals = y - data.x @ beta
            sigma2_u = max(0.0, float((residuals**2 - data.psi - noise).sum()) / freedom)
            before = weights
            weights = 1 / np.maximum(sigma2_u + data.psi + noise, floor)
            if round_ > 0 and np.abs(weights / before - 1).max() < self.convergence.tolerance:
                break
            if round_ > ROUNDS_BEFORE_DAMPING:
                # Halfway steps end a cycle between two states.
                weights = np.sqrt(weights * before)
        else:
            raise FitError(
                "The measurement error model did not converge in "
                f"{self.convergence.most_rounds} rounds."
            )
        if not all_usable:
            warn("A covariate's error variance is as large as its spread: its slope is set to 0.")
        gamma = data.everywhere(self.shrinkage(sigma2_u, beta))
        return Solution(
            beta=beta,
            covariance=np.linalg.inv((data.x.T * weights) @ data.x),
            sigma2_u=sigma2_u,
            estimates=data.x_all @ beta + gamma * data.everywhere(residuals),
            gamma=gamma,
            edge="lower" if sigma2_u == 0 else None,
        )

    def without(self, area: int) -> Self:
        """The same model on the other sampled areas."""
        errors = np.delete(self.errors, area, axis=0)
        return replace(self, data=self.data.without(area), errors=errors)
