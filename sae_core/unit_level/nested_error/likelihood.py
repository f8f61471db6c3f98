"""The one-fold nested error model (Battese, Harter and Fuller 1988), from per-domain sums."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.linalg import solve_triangular

from sae_core.arrays import FloatArray, IntArray
from sae_core.errors import FitError
from sae_core.simulation.scenario import Effects, ErrorVariances
from sae_core.unit_level.nested_error.profiling import best_ratio, centre_in_groups

# (offset, scale): what turns the working scale into the plain transformation.
Rescaling = tuple[float, float]

# An error variance under this share of the outcome's is rounding error: the fit is exact.
LEAST_ERROR_SHARE = 1e-13


@dataclass(frozen=True)
class ModelFit:
    """A fitted model on the working scale.

    Attributes:
        beta: The coefficients.
        covariance: Theirs.
        sigma2_u: The variance of the areas' effects.
        sigma2_e: That of the households' errors.
        areas: The distributions of the areas' effects, given the survey.
        deviance: -2 times the maximised log-likelihood, where the method has one.
        sigma2_v: The variance of the sub-areas' effects, in the two-fold model.
        subareas: Their distributions, given the survey.
        variances: Gives each household's error variance, where an alpha model lets them differ.
        diagnosed: The fit that diagnostics describe, where that is another one.
    """

    beta: FloatArray
    covariance: FloatArray
    sigma2_u: float
    sigma2_e: float
    areas: Effects
    deviance: float | None = None
    sigma2_v: float | None = None
    subareas: Effects | None = None
    variances: ErrorVariances | None = None
    diagnosed: "ModelFit | None" = None


class Model(Protocol):
    """A way to fit transformed incomes, with the survey's covariates built in."""

    def fit(self, t: FloatArray, plain: Rescaling = (0.0, 1.0)) -> ModelFit:
        """Fit the model to these values."""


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
        triangle = np.linalg.qr(x * np.sqrt(weights)[:, None], mode="r")
        self.basis = solve_triangular(triangle, np.eye(x.shape[1]))
        self.log_determinant = 2 * float(np.log(np.abs(np.diag(triangle))).sum())
        self.log_precisions = float(np.log(weights).sum())
        rotated = x @ self.basis
        self.x_means = group_means(rotated, groups, weights)
        rotated -= self.x_means[groups]
        self._weighted_deviations = np.ascontiguousarray(rotated.T * weights)
        self._x_within = self._weighted_deviations @ rotated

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
        within[-1, :-1] = within[:-1, -1] = self._weighted_deviations @ deviations
        within[-1, -1] = squares
        return Moments(within=within, means=np.vstack([self.x_means.T, t_means]))

    def solution(
        self, t: FloatArray, moments: Moments, factor: FloatArray, freedom: int
    ) -> Solution:
        """From the lower Cholesky factor of the generalised cross products; see `profiling`."""
        sigma2_e = float(factor[-1, -1] ** 2 / freedom)
        if not np.isfinite(factor).all() or not sigma2_e > LEAST_ERROR_SHARE * t.var():
            raise FitError(
                "The covariates explain the outcome exactly, so no error variance can be fitted. "
                "Look for a covariate that was computed from the outcome."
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


class FoldedGroups:
    """The groups' means in fewer columns, with the same likelihood.

    Groups of one size have one weight at any ratio, so only the sum of their means' cross products
    matters. A rotation puts that sum into as many columns as (x, t) has. Most surveys take the same
    number of households in every cluster, so thousands of groups may fold into a dozen columns.

    Attributes:
        sizes: The size of the groups behind each column.
        copies: How many groups each stands for in the determinant. A fold's first column counts all.
    """

    # Folding fewer groups than this for each new column would save little.
    LEAST_GROUPS_PER_COLUMN = 4

    def __init__(self, sizes: FloatArray, x_means: FloatArray) -> None:
        width = x_means.shape[1] + 1
        distinct, counts = np.unique(sizes, return_counts=True)
        common = distinct[counts > self.LEAST_GROUPS_PER_COLUMN * width]
        self._unfolded = np.flatnonzero(~np.isin(sizes, common))
        self._folds = [np.flatnonzero(sizes == size) for size in common]
        self._rotations = [np.linalg.qr(x_means[members]).Q for members in self._folds]
        self.sizes = np.concatenate([sizes[self._unfolded], np.repeat(common, width)])
        fold_copies = np.zeros((common.size, width))
        fold_copies[:, 0] = [members.size for members in self._folds]
        self.copies = np.concatenate([np.ones(self._unfolded.size), fold_copies.ravel()])

    def columns(self, means: FloatArray) -> FloatArray:
        """Fold a column of means per group."""
        width = len(means)
        parts = [means[:, self._unfolded]]
        for members, rotation in zip(self._folds, self._rotations, strict=True):
            own = means[:, members]
            folded = np.zeros((width, width))
            folded[:, :-1] = own @ rotation
            # The rotation spans the means of x. What it leaves of t's takes the last column.
            folded[-1, -1] = np.linalg.norm(own[-1] - rotation @ folded[-1, :-1])
            parts.append(folded)
        return np.ascontiguousarray(np.hstack(parts))


@dataclass(frozen=True, slots=True)
class _Optimum:
    ratio: float
    deviance: float
    factor: FloatArray


class NestedError:
    """REML, or ML, profiled over the ratio sigma2_u / sigma2_e.

    Attributes:
        freedom: What the residual sum of squares is divided by.
    """

    def __init__(
        self,
        x: FloatArray,
        domains: IntArray,
        precisions: FloatArray | None = None,
        *,
        restricted: bool = True,
    ) -> None:
        rows, coefficients = x.shape
        self.sums = GroupSums(x, domains, precisions)
        self.restricted = restricted
        self.freedom = rows - coefficients if restricted else rows
        self._folded = FoldedGroups(self.sums.sizes, self.sums.x_means)

    def _search(self, moments: Moments) -> _Optimum:
        factor = np.zeros_like(moments.within)
        ratio, deviance = best_ratio(
            within=moments.within,
            means=self._folded.columns(moments.means),
            sizes=self._folded.sizes,
            copies=self._folded.copies,
            freedom=float(self.freedom),
            restricted=self.restricted,
            near=0.0,
            factor=factor,
        )
        # The kernel leaves out the terms that do not depend on the ratio.
        of_basis = self.sums.log_determinant if self.restricted else 0.0
        deviance += of_basis - self.sums.log_precisions
        return _Optimum(ratio=ratio, deviance=deviance, factor=factor)

    def deviance(self, t: FloatArray) -> float:
        """-2 times the maximised log-likelihood, as nlme reports it."""
        return self._search(self.sums.moments(t)).deviance

    def fit(self, t: FloatArray, plain: Rescaling = (0.0, 1.0)) -> ModelFit:
        """Fit the model to these values."""
        moments = self.sums.moments(t)
        best = self._search(moments)
        solution = self.sums.solution(t, moments, best.factor, self.freedom)
        signal = best.ratio * self.sums.sizes
        shrinkage = signal / (1 + signal)
        sigma2_u = best.ratio * solution.sigma2_e
        return ModelFit(
            beta=solution.beta,
            covariance=solution.covariance,
            sigma2_u=sigma2_u,
            sigma2_e=solution.sigma2_e,
            areas=Effects.given(
                mean=shrinkage * solution.mean_residuals,
                variance=(1 - shrinkage) * sigma2_u,
                prior=sigma2_u,
            ),
            deviance=best.deviance,
        )


def _weighted_shrinkage(fit: ModelFit, domains: IntArray, weights: FloatArray) -> FloatArray:
    """The share of a domain's weighted mean residual that is its effect, and not its errors."""
    inverse_effective_sizes = np.bincount(domains, weights**2) / np.bincount(domains, weights) ** 2
    return fit.sigma2_u / (fit.sigma2_u + fit.sigma2_e * inverse_effective_sizes)


@dataclass(frozen=True)
class PrecisionWeighted:
    """povmap's nlme types: the survey weights act as precisions in the fit.

    The effects are that fit's, but their variances follow the domains' effective sample sizes.
    """

    model: NestedError
    domains: IntArray
    weights: FloatArray

    def fit(self, t: FloatArray, plain: Rescaling = (0.0, 1.0)) -> ModelFit:
        """Fit the model to these values."""
        fit = self.model.fit(t)
        shrinkage = _weighted_shrinkage(fit, self.domains, self.weights)
        # The last entry is that of the unsampled domains, which `given` adds again.
        areas = Effects.given(
            mean=fit.areas.mean[:-1], variance=(1 - shrinkage) * fit.sigma2_u, prior=fit.sigma2_u
        )
        return replace(fit, areas=areas)


class PseudoBest:
    """Weighted coefficients and effects on unweighted variances (Guadarrama, Molina, Rao 2018)."""

    def __init__(
        self, model: NestedError, x: FloatArray, domains: IntArray, weights: FloatArray
    ) -> None:
        self.model = model
        self.weights = weights
        self.sums = GroupSums(x, domains, weights)

    def fit(self, t: FloatArray, plain: Rescaling = (0.0, 1.0)) -> ModelFit:
        """Fit the model to these values."""
        unweighted = self.model.fit(t)
        shrinkage = _weighted_shrinkage(unweighted, self.sums.groups, self.weights)
        moments = self.sums.moments(t)
        # The estimating equations are the sum of w x (t - x'beta - shrinkage * mean residual) = 0.
        between = (moments.means * (1 - shrinkage) * self.sums.sizes) @ moments.means.T
        factor = np.linalg.cholesky(moments.within + between)
        # Its variances are not used, so any degrees of freedom will do.
        weighted = self.sums.solution(t, moments, factor, freedom=1)
        areas = Effects.given(
            mean=shrinkage * weighted.mean_residuals,
            variance=(1 - shrinkage) * unweighted.sigma2_u,
            prior=unweighted.sigma2_u,
        )
        return replace(unweighted, beta=weighted.beta, areas=areas, diagnosed=unweighted)
