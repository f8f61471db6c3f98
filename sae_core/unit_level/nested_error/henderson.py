"""Henderson's method III with survey weights, GLS, and the alpha model of household variances.

Henderson (1953); Van der Weide (2014); Elbers, Lanjouw and Lanjouw (2003).
"""

from dataclasses import dataclass, replace

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.errors import FitError, warn
from sae_core.simulation.scenario import Effects
from sae_core.unit_level.nested_error.likelihood import ModelFit, Rescaling, group_means


class WeightedLeastSquares:
    """A regression on fixed covariates and weights, for any response."""

    def __init__(self, x: FloatArray, weights: FloatArray) -> None:
        self.x, self.weights = x, weights / weights.mean()
        self.root = np.sqrt(self.weights)
        self.q, triangle = np.linalg.qr(x * self.root[:, None])
        self.basis = np.linalg.inv(triangle)

    def coefficients(self, y: FloatArray) -> FloatArray:
        """The coefficients for this response."""
        return self.basis @ (self.q.T @ (self.root * y))

    @property
    def leverages(self) -> FloatArray:
        """The diagonal of the hat matrix."""
        return (self.q**2).sum(axis=1)

    def mean_square(self, residuals: FloatArray) -> float:
        """The residual mean square."""
        return float(self.weights @ residuals**2) / (self.x.shape[0] - self.x.shape[1])


@dataclass(frozen=True)
class AlphaModel:
    """A bounded logistic model of a household's error variance.

    Column k of the regressors is multiplied by yhat to the power `powers[k]`, where
    yhat = x'`predictor` + `predictor_offset` is the least squares prediction on the plain scale.
    """

    coefficients: FloatArray
    covariance: FloatArray
    bound: float
    residual_variance: float
    powers: IntArray
    predictor: FloatArray
    response: FloatArray
    predictor_offset: float = 0.0
    factor: float = 1.0

    def __call__(self, x: FloatArray, z: FloatArray) -> FloatArray:
        """Each household's error variance."""
        index = z @ (self.coefficients * (self.powers == 0))
        if self.powers.any():
            yhat = x @ self.predictor + self.predictor_offset
            for power in range(1, self.powers.max() + 1):
                index += (z @ (self.coefficients * (self.powers == power))) * yhat**power
        share = 1 / (1 + np.exp(-index.clip(-500, 500)))
        curvature = self.residual_variance / 2 * (1 - share) * (1 - 2 * share)
        return self.factor * self.bound * share * (1 + curvature)


@dataclass(frozen=True)
class AlphaRegressors:
    """The survey's side of the alpha model."""

    z: FloatArray
    powers: IntArray

    def fit(
        self,
        least_squares: WeightedLeastSquares,
        predictor: FloatArray,
        errors: FloatArray,
        sigma2_e: float,
        plain: Rescaling,
    ) -> AlphaModel:
        """Regress the household residuals' bounded logits."""
        offset, scale = plain
        squares = (errors - errors.mean()) ** 2 * sigma2_e / errors.var(ddof=1)
        bound = 1.05 * float(squares.max())
        squares = np.maximum(squares, 1e-12 * bound)
        response = np.log(squares / (bound - squares))
        yhat = offset + scale * (least_squares.x @ predictor)
        regression = WeightedLeastSquares(
            self.z * yhat[:, None] ** self.powers, least_squares.weights
        )
        alpha = regression.coefficients(response)
        variance = regression.mean_square(response - regression.x @ alpha)
        if variance > 16:
            raise FitError(
                f"The alpha model's residual variance is {variance:.3g}; above 16 it gives negative "
                "household variances. Leave the alpha model out."
            )
        covariance = variance * regression.basis @ regression.basis.T
        return AlphaModel(
            alpha, covariance, bound, variance, self.powers, scale * predictor, response, offset
        )


def generalised_least_squares(
    least_squares: WeightedLeastSquares,
    areas: IntArray,
    t: FloatArray,
    sigma2_u: float,
    sigma2_e: float,
    variances: FloatArray,
) -> ModelFit:
    """Coefficients, their sandwich covariance and the area effects, for known variances."""
    x = least_squares.x @ least_squares.basis
    w = least_squares.weights
    precisions = w / variances
    totals = np.bincount(areas, precisions)
    noise = np.bincount(areas, w**2) / (np.bincount(areas, w) * totals)
    shrinkage = sigma2_u / (sigma2_u + noise)
    x_means = group_means(x, areas, precisions)
    g = precisions[:, None] * (x - (shrinkage[:, None] * x_means)[areas])
    bread = least_squares.basis @ np.linalg.inv(g.T @ x)
    by_area = (totals * (1 - shrinkage))[:, None] * x_means
    covariance = bread @ ((g.T * variances) @ g + sigma2_u * by_area.T @ by_area) @ bread.T
    beta = bread @ (g.T @ t)
    effects = shrinkage * group_means(t - least_squares.x @ beta, areas, precisions)
    spread = sigma2_u + np.bincount(areas, precisions**2 * variances) / totals**2
    left = np.maximum(sigma2_u - shrinkage**2 * spread, 0)
    return ModelFit(beta, covariance, sigma2_u, sigma2_e, Effects.given(effects, left, sigma2_u))


class Henderson:
    """Variance components by moments, then GLS."""

    def __init__(
        self, x: FloatArray, areas: IntArray, weights: FloatArray, alpha: AlphaRegressors | None
    ) -> None:
        self.least_squares = WeightedLeastSquares(x, weights)
        self.areas = areas
        self.alpha = alpha
        w = self.least_squares.weights
        root = self.least_squares.root
        q = self.least_squares.q
        self.totals = np.bincount(areas, w)
        self.squares = np.bincount(areas, w**2)
        centred = (x - group_means(x, areas, w)[areas]) * root[:, None]
        norms = np.linalg.norm(centred, axis=0)
        varying = norms > 1e-9 * np.linalg.norm(x * root[:, None], axis=0)
        vectors, values, _ = np.linalg.svd(
            centred[:, varying] / norms[varying], full_matrices=False
        )
        self.within = vectors[:, values > 1e-9]
        area_sums = self.totals[:, None] * group_means(q / root[:, None], areas, w)
        explained = (self.squares / self.totals).sum() + w @ (self.within**2).sum(axis=1)
        self.within_freedom = w.sum() - explained
        self.overall_freedom = w.sum() - w @ (q**2).sum(axis=1)
        self.between_freedom = w.sum() - (area_sums**2).sum()
        if min(self.within_freedom, self.between_freedom) <= 1e-9 * w.sum():
            raise FitError(
                "Henderson's method needs variation both within and between areas, beyond what the "
                "covariates explain. Use fewer covariates, or other areas."
            )

    def fit(self, t: FloatArray, plain: Rescaling = (0.0, 1.0)) -> ModelFit:
        """Fit the model to these values."""
        wls, areas = self.least_squares, self.areas
        centred = (t - group_means(t, areas, wls.weights)[areas]) * wls.root
        centred -= self.within @ (self.within.T @ centred)
        sigma2_e = float(centred @ centred / self.within_freedom)
        if not sigma2_e > 1e-13 * t.var():
            raise FitError("The covariates explain the outcome exactly within areas.")
        predictor = wls.coefficients(t)
        residuals = t - wls.x @ predictor
        between = float(wls.weights @ residuals**2 - self.overall_freedom * sigma2_e)
        if between < 0:
            warn("Henderson's method gave a negative variance between areas; 0 stands in for it.")
        sigma2_u = max(between / self.between_freedom, 0.0)
        if self.alpha is None:
            variances = np.full(t.size, sigma2_e)
            return generalised_least_squares(wls, areas, t, sigma2_u, sigma2_e, variances)
        shrinkage = sigma2_u / (sigma2_u + sigma2_e * self.squares / self.totals**2)
        errors = residuals - (shrinkage * group_means(residuals, areas, wls.weights))[areas]
        model = self.alpha.fit(wls, predictor, errors, sigma2_e, plain)
        raw = model(wls.x, self.alpha.z)
        model = replace(model, factor=sigma2_e / float(raw.mean()))
        fit = generalised_least_squares(wls, areas, t, sigma2_u, sigma2_e, model.factor * raw)
        return replace(fit, variances=model)
