"""The alpha model of household variances (Elbers, Lanjouw and Lanjouw 2003)."""

from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.errors import FitError, phrase
from sae_core.unit_level.nested_error.least_squares import WeightedLeastSquares
from sae_core.unit_level.nested_error.model_fit import Rescaling

# Elbers, Lanjouw and Lanjouw bound the variances a little above the largest squared residual.
BOUND_OVER_LARGEST = 1.05
# The correction of a household's variance multiplies it by as little as 1 - residual variance / 16.
MOST_RESIDUAL_VARIANCE = 16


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
        rescaling: Rescaling,
    ) -> AlphaModel:
        """Regress the bounded logits of the households' squared `errors`.

        `predictor` holds the coefficients of `least_squares`, which is the regression of income.
        """
        # Residuals spread less than the errors that they stand for.
        squares = (errors - errors.mean()) ** 2 * sigma2_e / errors.var(ddof=1)
        bound = BOUND_OVER_LARGEST * float(squares.max())
        # A residual of 0 would have no logit.
        squares = np.maximum(squares, 1e-12 * bound)
        response = np.log(squares / (bound - squares))
        yhat = rescaling.offset + rescaling.scale * (least_squares.x @ predictor)
        regression = WeightedLeastSquares(
            self.z * yhat[:, None] ** self.powers, least_squares.weights
        )
        alpha = regression.coefficients(response)
        variance = regression.mean_square(response - regression.x @ alpha)
        if variance > MOST_RESIDUAL_VARIANCE:
            raise FitError(
                phrase(
                    f"The alpha model's residual variance is {variance:.3g}; above "
                    f"{MOST_RESIDUAL_VARIANCE} it gives negative household variances. Leave the alpha "
                    "model out."
                )
            )
        return AlphaModel(
            coefficients=alpha,
            covariance=variance * regression.basis @ regression.basis.T,
            bound=bound,
            residual_variance=variance,
            powers=self.powers,
            predictor=rescaling.scale * predictor,
            response=response,
            predictor_offset=rescaling.offset,
        )
