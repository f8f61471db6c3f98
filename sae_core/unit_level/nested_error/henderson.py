"""Henderson's method III with survey weights (Henderson 1953; Van der Weide 2014)."""

from dataclasses import replace

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.errors import FitError, phrase, warn
from sae_core.unit_level.nested_error.alpha_model import AlphaRegressors
from sae_core.unit_level.nested_error.group_sums import group_means
from sae_core.unit_level.nested_error.least_squares import (
    WeightedLeastSquares,
    generalised_least_squares,
)
from sae_core.unit_level.nested_error.model_fit import (
    LEAST_ERROR_SHARE,
    NO_RESCALING,
    ModelFit,
    Rescaling,
)

# A direction or a degree of freedom that is relatively smaller than this is rounding error.
NEGLIGIBLE = 1e-9


def _within_basis(least_squares: WeightedLeastSquares, areas: IntArray) -> FloatArray:
    """Orthonormal columns that span the weighted covariates about their areas' means."""
    x = least_squares.x
    root = least_squares.root[:, None]
    centred = (x - group_means(x, areas, least_squares.weights)[areas]) * root
    norms = np.linalg.norm(centred, axis=0)
    # Of a covariate that is constant within areas, only rounding error is left.
    varies = norms > NEGLIGIBLE * np.linalg.norm(x * root, axis=0)
    vectors, values, _ = np.linalg.svd(centred[:, varies] / norms[varies], full_matrices=False)
    # Two covariates that differ by an area's constant have become one.
    return vectors[:, values > NEGLIGIBLE]


class Henderson:
    """Variance components by moments, then GLS.

    Two weighted sums of squared residuals are set equal to their expectations. That of the regression
    with a constant for each area expects sigma2_e * `within_freedom`. That of the plain regression
    expects sigma2_e * `overall_freedom` + sigma2_u * `between_freedom`.
    """

    def __init__(
        self, x: FloatArray, areas: IntArray, weights: FloatArray, alpha: AlphaRegressors | None
    ) -> None:
        self.least_squares = regression = WeightedLeastSquares(x, weights)
        self.areas = areas
        self.alpha = alpha
        weights = regression.weights
        self._weight_sums = np.bincount(areas, weights)
        self._squared_weight_sums = np.bincount(areas, weights**2)
        self._within_basis = _within_basis(regression, areas)

        # Each regression takes its weighted leverages from the sum of the weights.
        total = weights.sum()
        taken_by_areas = (self._squared_weight_sums / self._weight_sums).sum()
        taken_by_covariates = weights @ (self._within_basis**2).sum(axis=1)
        self.within_freedom = total - (taken_by_areas + taken_by_covariates)
        self.overall_freedom = total - weights @ regression.leverages
        rotated = regression.q / regression.root[:, None]
        area_sums = self._weight_sums[:, None] * group_means(rotated, areas, weights)
        self.between_freedom = total - (area_sums**2).sum()
        if min(self.within_freedom, self.between_freedom) <= NEGLIGIBLE * total:
            raise FitError(
                "Henderson's method needs variation both within and between areas, beyond what the "
                "covariates explain. Use fewer covariates, or other areas."
            )

    def fit(self, t: FloatArray, rescaling: Rescaling = NO_RESCALING) -> ModelFit:
        """Fit the model to these values."""
        regression = self.least_squares
        sigma2_e = self._within_variance(t)
        predictor = regression.coefficients(t)
        residuals = t - regression.x @ predictor
        sigma2_u = self._between_variance(residuals, sigma2_e)
        alpha_model = None
        variances: FloatArray = np.full(t.size, sigma2_e)
        if self.alpha is not None:
            errors = self._household_errors(residuals, sigma2_u, sigma2_e)
            alpha_model = self.alpha.fit(regression, predictor, errors, sigma2_e, rescaling)
            unscaled = alpha_model(regression.x, self.alpha.z)
            # The alpha model shares sigma2_e out among the households, and must not change it.
            alpha_model = replace(alpha_model, factor=sigma2_e / float(unscaled.mean()))
            variances = alpha_model.factor * unscaled
        fit = generalised_least_squares(regression, self.areas, t, sigma2_u, sigma2_e, variances)
        return replace(fit, variances=alpha_model)

    def _within_variance(self, t: FloatArray) -> float:
        regression = self.least_squares
        means = group_means(t, self.areas, regression.weights)
        residuals = (t - means[self.areas]) * regression.root
        residuals -= self._within_basis @ (self._within_basis.T @ residuals)
        sigma2_e = float(residuals @ residuals / self.within_freedom)
        if not sigma2_e > LEAST_ERROR_SHARE * t.var():
            raise FitError(phrase("The covariates explain the outcome exactly within areas."))
        return sigma2_e

    def _between_variance(self, residuals: FloatArray, sigma2_e: float) -> float:
        excess = float(self.least_squares.weights @ residuals**2 - self.overall_freedom * sigma2_e)
        if excess < 0:
            warn("Henderson's method gave a negative variance between areas; 0 stands in for it.")
        return max(excess / self.between_freedom, 0.0)

    def _household_errors(
        self, residuals: FloatArray, sigma2_u: float, sigma2_e: float
    ) -> FloatArray:
        """The residuals less their areas' predicted effects."""
        noise_of_mean = sigma2_e * self._squared_weight_sums / self._weight_sums**2
        shrinkage = sigma2_u / (sigma2_u + noise_of_mean)
        effects = shrinkage * group_means(residuals, self.areas, self.least_squares.weights)
        return residuals - effects[self.areas]
