"""A survey as sums by group, which are all that a nested error model's likelihood needs."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from sae_core.arrays import FloatArray, IntArray, column_norms, row_slices, triangle_of
from sae_core.errors import FitError, phrase
from sae_core.unit_level.nested_error.model_fit import LEAST_ERROR_SHARE
from sae_core.unit_level.nested_error.profiling import centre_in_groups

# A sum over x as it is loses up to so many times as much to rounding as one over x in the basis.
MOST_CONDITION = 1000


def group_means(values: FloatArray, groups: IntArray, weights: FloatArray) -> FloatArray:
    """The weighted mean in each group, of a vector or of each column of a matrix."""
    totals = np.bincount(groups, weights)
    if values.ndim == 1:
        return np.bincount(groups, weights * values) / totals
    means = [np.bincount(groups, weights * column) / totals for column in values.T]
    # The reshaping serves a matrix without columns.
    return np.array(means).reshape(-1, totals.size).T


def constant_of(x: FloatArray) -> FloatArray | None:
    """The coefficients that give a column of ones, if the covariates span it."""
    if (x[:, 0] == 1).all():
        return np.eye(x.shape[1])[0]
    # A model without an intercept may have a dummy for every level of a category.
    norms = np.linalg.norm(x, axis=0)
    coefficients = np.linalg.lstsq(x / norms, np.ones(len(x)))[0] / norms
    return coefficients if np.abs(x @ coefficients - 1).max() < 1e-9 else None


@dataclass(frozen=True, slots=True)
class Moments:
    """All that the likelihood reads of (x, t). The last row of each array is t's.

    Attributes:
        within: The cross products about the group means.
        means: A column of means per group.
    """

    within: FloatArray
    means: FloatArray


@dataclass(frozen=True, slots=True)
class Solution:
    """Generalised least squares for known variance ratios. `mean_residuals` are by group."""

    beta: FloatArray
    covariance: FloatArray
    sigma2_e: float
    mean_residuals: FloatArray


class GroupSums:
    """Group means and within-group cross products of (x, t), in a basis where x is orthonormal.

    All that depends on x alone is computed once, so a new t costs one pass over the survey. Cross
    products square the condition number of x, which does no harm in that basis.

    Attributes:
        groups: Each row's group.
        precisions: Each row's error variance is sigma2_e over this; None for all 1.
        sizes: Each group's sum of precisions.
        constant: See `constant_of`.
        basis: x @ basis is orthonormal under the precisions.
        log_determinant: That of x'x under the precisions. The change of basis takes it out of REML's
            deviance.
        log_precisions: The sum of their logarithms.
        x_means: A row of means per group, in the basis.
    """

    def __init__(self, x: FloatArray, groups: IntArray, precisions: FloatArray | None) -> None:
        self.groups = groups
        self.precisions = precisions
        weights = np.ones(len(x)) if precisions is None else precisions
        self.sizes = np.bincount(groups, weights).astype(float)
        self.constant = constant_of(x)
        slices = row_slices(len(x))
        triangle = triangle_of(x[rows] * np.sqrt(weights[rows, None]) for rows in slices)
        self.basis = solve_triangular(triangle, np.eye(x.shape[1]))
        self.log_determinant = 2 * float(np.log(np.abs(np.diag(triangle))).sum())
        self.log_precisions = float(np.log(weights).sum())
        # A copy of x in the basis would double a large survey's memory, so only a hard x gets one.
        self._x, self._into_basis = np.asfortranarray(x), self.basis
        if x.shape[1] and np.linalg.cond(triangle / column_norms(triangle)) > MOST_CONDITION:
            self._x, self._into_basis = np.asfortranarray(x @ self.basis), np.eye(x.shape[1])
        means = group_means(self._x, groups, weights)
        self.x_means = means @ self._into_basis
        self._x_within = np.zeros_like(self.basis)
        for rows in slices:
            deviations = (self._x[rows] - means[groups[rows]]) @ self._into_basis
            self._x_within += (deviations.T * weights[rows]) @ deviations

    def _centre_of(self, t: FloatArray) -> float:
        """What `moments` takes from t, to keep its precision; the constant gives it back."""
        return 0.0 if self.constant is None else float(t.mean())

    def moments(self, t: FloatArray) -> Moments:
        """The one pass over the survey."""
        t_means = np.empty(self.sizes.size)
        deviations = np.empty(t.size)
        squares = centre_in_groups(
            t, self._centre_of(t), self.groups, self.precisions, self.sizes, t_means, deviations
        )
        width = len(self.basis) + 1
        within = np.empty((width, width))
        within[:-1, :-1] = self._x_within
        if self.precisions is not None:
            deviations *= self.precisions
        # These add up to 0 in each group, so x need not be taken about its means too.
        within[-1, :-1] = within[:-1, -1] = (deviations @ self._x) @ self._into_basis
        within[-1, -1] = squares
        return Moments(within=within, means=np.vstack([self.x_means.T, t_means]))

    def solution(
        self, t: FloatArray, moments: Moments, factor: FloatArray, freedom: int
    ) -> Solution:
        """From the lower Cholesky factor of the generalised cross products; see `profiling`."""
        sigma2_e = float(factor[-1, -1] ** 2 / freedom)
        if not np.isfinite(factor).all() or not sigma2_e > LEAST_ERROR_SHARE * t.var():
            raise FitError(
                phrase(
                    "The covariates explain the outcome exactly, so no error variance can be fitted. "
                    "Look for a covariate that was computed from the outcome."
                )
            )
        inverse = solve_triangular(factor[:-1, :-1], np.eye(len(self.basis)), lower=True)
        # The factor's last row is the right-hand side, already solved forwards.
        beta_in_basis = inverse.T @ factor[-1, :-1]
        covariance_root = self.basis @ inverse.T
        beta = self.basis @ beta_in_basis
        if self.constant is not None:
            beta += self._centre_of(t) * self.constant
        return Solution(
            beta=beta,
            covariance=sigma2_e * covariance_root @ covariance_root.T,
            sigma2_e=sigma2_e,
            mean_residuals=moments.means[-1] - beta_in_basis @ moments.means[:-1],
        )
