"""The one-fold nested error model (Battese, Harter and Fuller 1988), from per-domain sums."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from scipy.linalg import solve_triangular

from sae_core.arrays import FloatArray, IntArray
from sae_core.errors import FitError
from sae_core.simulation.scenario import Effects, ErrorVariances
from sae_core.unit_level.nested_error.profiling import best_ratio, centred

# (offset, scale): what turns the working scale into the plain transformation.
Rescaling = tuple[float, float]


@dataclass(frozen=True)
class ModelFit:
    """A fitted model on the working scale.

    `areas` and `subareas` are the distributions of the effects given the survey. `diagnosed` is the
    fit that diagnostics describe, where that is another one. `extras` go to `to_dict` as they are.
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
    extras: dict[str, Any] = field(default_factory=dict)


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
    return np.array(means).reshape(-1, totals.size).T


def constant_of(x: FloatArray) -> FloatArray | None:
    """The coefficients that give a column of ones, if the covariates span it."""
    if (x[:, 0] == 1).all():
        return np.eye(x.shape[1])[0]
    norms = np.linalg.norm(x, axis=0)
    coefficients = np.linalg.lstsq(x / norms, np.ones(len(x)))[0] / norms
    return coefficients if np.abs(x @ coefficients - 1).max() < 1e-9 else None


class GroupSums:
    """Group means and within-group cross products of (x, t), in a basis where x is orthonormal.

    All that depends on x alone is computed once, so a new t costs one pass over the survey.
    """

    def __init__(self, x: FloatArray, groups: IntArray, precisions: FloatArray | None) -> None:
        self.groups, self.precisions = groups, precisions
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
        self.weighted = np.ascontiguousarray(rotated.T * weights)
        self.x_within = self.weighted @ rotated

    def centre_of(self, t: FloatArray) -> float:
        """What `of` takes from t, to keep its precision; the constant gives it back."""
        return 0.0 if self.constant is None else float(t.mean())

    def of(self, t: FloatArray) -> tuple[FloatArray, FloatArray]:
        """(within, means): the cross products, and a column of means per group."""
        t_means, t, squares = centred(
            t, self.centre_of(t), self.groups, self.precisions, self.sizes
        )
        within = np.empty((len(self.basis) + 1,) * 2)
        within[:-1, :-1] = self.x_within
        within[-1, :-1] = within[:-1, -1] = self.weighted @ t
        within[-1, -1] = squares
        return within, np.vstack([self.x_means.T, t_means])

    def solution(
        self, t: FloatArray, factor: FloatArray, means: FloatArray, freedom: int
    ) -> tuple[FloatArray, FloatArray, float, FloatArray]:
        """From M's Cholesky factor: beta, its covariance, sigma2_e, the groups' mean residuals."""
        sigma2_e = float(factor[-1, -1] ** 2 / freedom)
        if not np.isfinite(factor).all() or not sigma2_e > 1e-13 * t.var():
            raise FitError(
                "The covariates explain the outcome exactly, so no error variance can be fitted. "
                "Look for a covariate that was computed from the outcome."
            )
        inverse = solve_triangular(factor[:-1, :-1], np.eye(len(self.basis)), lower=True)
        rotated = inverse.T @ factor[-1, :-1]
        root = self.basis @ inverse.T
        beta = self.basis @ rotated
        if self.constant is not None:
            beta += self.centre_of(t) * self.constant
        return beta, sigma2_e * root @ root.T, sigma2_e, means[-1] - rotated @ means[:-1]


class NestedError:
    """REML, or ML, profiled over the ratio sigma2_u / sigma2_e."""

    def __init__(
        self,
        x: FloatArray,
        domains: IntArray,
        precisions: FloatArray | None = None,
        *,
        restricted: bool = True,
    ) -> None:
        self.sums = GroupSums(x, domains, precisions)
        self.restricted = restricted
        self.freedom = len(x) - x.shape[1] * restricted
        sizes, width = self.sums.sizes, x.shape[1] + 1
        distinct, counts = np.unique(sizes, return_counts=True)
        common = distinct[counts > 4 * width]
        self._single = np.flatnonzero(~np.isin(sizes, common))
        self._folded = [np.flatnonzero(sizes == size) for size in common]
        self._rotations = [np.linalg.qr(self.sums.x_means[members]).Q for members in self._folded]
        self._sizes = np.r_[sizes[self._single], np.repeat(common, width)]
        counted = [np.eye(width)[0] * members.size for members in self._folded]
        self._copies = np.concatenate([np.ones(self._single.size), *counted])

    def _search(self, t: FloatArray) -> tuple[float, float, FloatArray, FloatArray]:
        within, means = self.sums.of(t)
        folded = []
        for members, rotation in zip(self._folded, self._rotations, strict=True):
            own, columns = means[:, members], np.zeros_like(within)
            columns[:, :-1] = own @ rotation
            columns[-1, -1] = np.linalg.norm(own[-1] - rotation @ columns[-1, :-1])
            folded.append(columns)
        columns = np.ascontiguousarray(np.hstack([means[:, self._single], *folded]))
        factor = np.zeros_like(within)
        options = float(self.freedom), self.restricted, 0.0
        ratio, deviance = best_ratio(within, columns, self._sizes, self._copies, *options, factor)
        deviance += self.restricted * self.sums.log_determinant - self.sums.log_precisions
        return ratio, deviance, factor, means

    def deviance(self, t: FloatArray) -> float:
        """-2 times the maximised log-likelihood, as nlme reports it."""
        return self._search(t)[1]

    def fit(self, t: FloatArray, plain: Rescaling = (0.0, 1.0)) -> ModelFit:
        """Fit the model to these values."""
        ratio, deviance, factor, means = self._search(t)
        beta, covariance, sigma2_e, residuals = self.sums.solution(t, factor, means, self.freedom)
        shrinkage = ratio * self.sums.sizes / (1 + ratio * self.sums.sizes)
        sigma2_u = ratio * sigma2_e
        areas = Effects.given(shrinkage * residuals, (1 - shrinkage) * sigma2_u, sigma2_u)
        return ModelFit(beta, covariance, sigma2_u, sigma2_e, areas, deviance)


def _weighted_shrinkage(fit: ModelFit, domains: IntArray, weights: FloatArray) -> FloatArray:
    unevenness = np.bincount(domains, weights**2) / np.bincount(domains, weights) ** 2
    return fit.sigma2_u / (fit.sigma2_u + fit.sigma2_e * unevenness)


@dataclass(frozen=True)
class PrecisionWeighted:
    """povmap's nlme types: the survey weights act as precisions in the fit."""

    model: NestedError
    domains: IntArray
    weights: FloatArray

    def fit(self, t: FloatArray, plain: Rescaling = (0.0, 1.0)) -> ModelFit:
        """Fit the model to these values."""
        fit = self.model.fit(t)
        variance = (1 - _weighted_shrinkage(fit, self.domains, self.weights)) * fit.sigma2_u
        return replace(fit, areas=Effects.given(fit.areas.mean[:-1], variance, fit.sigma2_u))


class PseudoBest:
    """Weighted coefficients and effects on unweighted variances (Guadarrama, Molina, Rao 2018)."""

    def __init__(
        self, model: NestedError, x: FloatArray, domains: IntArray, weights: FloatArray
    ) -> None:
        self.model, self.weights = model, weights
        self.sums = GroupSums(x, domains, weights)

    def fit(self, t: FloatArray, plain: Rescaling = (0.0, 1.0)) -> ModelFit:
        """Fit the model to these values."""
        unweighted = self.model.fit(t)
        shrinkage = _weighted_shrinkage(unweighted, self.sums.groups, self.weights)
        within, means = self.sums.of(t)
        moments = within + (means * (1 - shrinkage) * self.sums.sizes) @ means.T
        beta, _, _, residuals = self.sums.solution(t, np.linalg.cholesky(moments), means, 1)
        variance = (1 - shrinkage) * unweighted.sigma2_u
        areas = Effects.given(shrinkage * residuals, variance, unweighted.sigma2_u)
        return replace(unweighted, beta=beta, areas=areas, diagnosed=unweighted)
