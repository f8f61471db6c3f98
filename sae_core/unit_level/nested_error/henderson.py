"""Henderson's method III with survey weights, GLS, and the alpha model of household variances.

Henderson (1953); Van der Weide (2014); Elbers, Lanjouw and Lanjouw (2003).
"""

from dataclasses import dataclass, replace

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.errors import FitError, warn
from sae_core.simulation.scenario import Effects
from sae_core.unit_level.nested_error.likelihood import (
    LEAST_ERROR_SHARE,
    ModelFit,
    Rescaling,
    group_means,
)

# Elbers, Lanjouw and Lanjouw bound the variances a little above the largest squared residual.
BOUND_OVER_LARGEST = 1.05
# The correction of a household's variance multiplies it by as little as 1 - residual variance / 16.
MOST_RESIDUAL_VARIANCE = 16

# A direction or a degree of freedom that is relatively smaller than this is rounding error.
NEGLIGIBLE = 1e-9


class WeightedLeastSquares:
    """A regression on fixed covariates and weights, for any response.

    Attributes:
        x: The covariates.
        weights: With a mean of 1.
        root: Their square roots.
        q: Orthonormal columns that span the rows of x times `root`.
        basis: Turns coefficients of `q` into those of x.
    """

    def __init__(self, x: FloatArray, weights: FloatArray) -> None:
        self.x = x
        self.weights = weights / weights.mean()
        self.root = np.sqrt(self.weights)
        self.q, triangle = np.linalg.qr(x * self.root[:, None])
        self.basis = np.linalg.inv(triangle)

    @property
    def leverages(self) -> FloatArray:
        """The diagonal of the hat matrix."""
        return (self.q**2).sum(axis=1)

    def coefficients(self, y: FloatArray) -> FloatArray:
        """The coefficients for this response."""
        return self.basis @ (self.q.T @ (self.root * y))

    def mean_square(self, residuals: FloatArray) -> float:
        """The residual mean square."""
        rows, coefficients = self.x.shape
        return float(self.weights @ residuals**2) / (rows - coefficients)


@dataclass(frozen=True)
class AlphaModel:
    """A bounded logistic model of a household's error variance.

    Attributes:
        coefficients: Those of the regressors z.
        covariance: Theirs.
        bound: What the logistic curve rises to.
        residual_variance: That of the regression of `response`.
        powers: Column k of z is multiplied by yhat to the power `powers[k]`.
        predictor: Gives yhat, the least squares prediction on the plain scale, as x'`predictor` +
            `predictor_offset`.
        response: The logit of each surveyed household's squared residual, as a share of `bound`.
        predictor_offset: See `predictor`.
        factor: Multiplies every variance.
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
        # One product for each power spares a copy of z, which may be a block of the census.
        logits = z @ self._coefficients_of(power=0)
        if self.powers.any():
            yhat = x @ self.predictor + self.predictor_offset
            for power in range(1, self.powers.max() + 1):
                logits += (z @ self._coefficients_of(power)) * yhat**power
        # The clip keeps exp from overflowing.
        share = 1 / (1 + np.exp(-logits.clip(-500, 500)))
        # The curve's mean over the regression's residual, to the second order.
        curvature = self.residual_variance / 2 * (1 - share) * (1 - 2 * share)
        return self.factor * self.bound * share * (1 + curvature)

    def _coefficients_of(self, power: int) -> FloatArray:
        return np.where(self.powers == power, self.coefficients, 0.0)


@dataclass(frozen=True)
class AlphaRegressors:
    """The survey's side of the alpha model: its regressors, and each one's power of yhat."""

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
        """Regress the bounded logits of the households' squared `errors`.

        `predictor` holds the coefficients of `least_squares`, which is the regression of income.
        """
        offset, scale = plain
        # Residuals spread less than the errors that they stand for.
        squares = (errors - errors.mean()) ** 2 * sigma2_e / errors.var(ddof=1)
        bound = BOUND_OVER_LARGEST * float(squares.max())
        # A residual of 0 would have no logit.
        squares = np.maximum(squares, 1e-12 * bound)
        response = np.log(squares / (bound - squares))
        yhat = offset + scale * (least_squares.x @ predictor)
        regression = WeightedLeastSquares(
            self.z * yhat[:, None] ** self.powers, least_squares.weights
        )
        alpha = regression.coefficients(response)
        variance = regression.mean_square(response - regression.x @ alpha)
        if variance > MOST_RESIDUAL_VARIANCE:
            raise FitError(
                f"The alpha model's residual variance is {variance:.3g}; above "
                f"{MOST_RESIDUAL_VARIANCE} it gives negative household variances. Leave the alpha "
                "model out."
            )
        return AlphaModel(
            coefficients=alpha,
            covariance=variance * regression.basis @ regression.basis.T,
            bound=bound,
            residual_variance=variance,
            powers=self.powers,
            predictor=scale * predictor,
            response=response,
            predictor_offset=offset,
        )


def generalised_least_squares(
    least_squares: WeightedLeastSquares,
    areas: IntArray,
    t: FloatArray,
    sigma2_u: float,
    sigma2_e: float,
    variances: FloatArray,
) -> ModelFit:
    """Coefficients, their sandwich covariance and the area effects (Van der Weide 2014).

    `variances` are the households' own. No matrix of households by households is formed: the inverse
    of an area's covariance matrix takes a share of the area's mean from each row.
    """
    # In the orthonormal basis, cross products lose no precision to the covariates' units.
    x = least_squares.x @ least_squares.basis
    weights = least_squares.weights
    precisions = weights / variances
    area_precisions = np.bincount(areas, precisions)
    noise_of_mean = np.bincount(areas, weights**2) / (np.bincount(areas, weights) * area_precisions)
    shrinkage = sigma2_u / (sigma2_u + noise_of_mean)
    x_means = group_means(x, areas, precisions)

    # beta solves instruments'(t - x beta) = 0.
    instruments = precisions[:, None] * (x - (shrinkage[:, None] * x_means)[areas])
    bread = least_squares.basis @ np.linalg.inv(instruments.T @ x)
    beta = bread @ (instruments.T @ t)

    # The weights are the design's and no true precisions, so the covariance needs the sandwich.
    area_sums = (area_precisions * (1 - shrinkage))[:, None] * x_means
    meat = (instruments.T * variances) @ instruments + sigma2_u * area_sums.T @ area_sums

    effects = shrinkage * group_means(t - least_squares.x @ beta, areas, precisions)
    variance_of_mean = sigma2_u + np.bincount(areas, precisions**2 * variances) / area_precisions**2
    effect_variances = np.maximum(sigma2_u - shrinkage**2 * variance_of_mean, 0)
    return ModelFit(
        beta=beta,
        covariance=bread @ meat @ bread.T,
        sigma2_u=sigma2_u,
        sigma2_e=sigma2_e,
        areas=Effects.given(mean=effects, variance=effect_variances, prior=sigma2_u),
    )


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

    def fit(self, t: FloatArray, plain: Rescaling = (0.0, 1.0)) -> ModelFit:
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
            alpha_model = self.alpha.fit(regression, predictor, errors, sigma2_e, plain)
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
            raise FitError("The covariates explain the outcome exactly within areas.")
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
