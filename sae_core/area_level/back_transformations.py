"""Ways back from a model's scale that correct the bias of the naive one.

The inverse of a curved transformation at an area's estimate is not the mean of that inverse over
what the area's true value may be. Each class here gives that mean.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit

from sae_core.area_level.combinations import BackTransformationName, TransformationName
from sae_core.area_level.models.bias_correction import never_negative
from sae_core.area_level.models.least_squares import WeightedLeastSquares
from sae_core.area_level.models.model import AreaModel, EblupModel, Solution, quadratic
from sae_core.area_level.transformations import Arcsin, AreaTransformation, Log, Logit
from sae_core.arrays import FloatArray

NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(100)


def _conditional_variances(solution: Solution) -> FloatArray:
    """The variance of each area's true value, given the survey and the parameters."""
    assert solution.gamma is not None
    return solution.sigma2_u * (1 - solution.gamma)


class CrudeLog(Log):
    """A log-normal mean, with the whole MSE for its variance (Neves, Silva and Correa 2013)."""

    def estimates(self, model: AreaModel, y: FloatArray, solution: Solution) -> FloatArray:
        assert isinstance(model, EblupModel)
        return np.exp(solution.estimates + model.analytical_mse(y, solution) / 2)

    def analytical_mse(self, model: EblupModel, y: FloatArray, solution: Solution) -> FloatArray:
        return self.estimates(model, y, solution) ** 2 * model.analytical_mse(y, solution)


class SludMaitiLog(Log):
    """The log-normal mean given the parameters, for a fit by ML (Slud and Maiti 2006)."""

    def estimates(self, model: AreaModel, y: FloatArray, solution: Solution) -> FloatArray:
        return np.exp(solution.estimates + _conditional_variances(solution) / 2)

    def analytical_mse(self, model: EblupModel, y: FloatArray, solution: Solution) -> FloatArray:
        data = model.data
        sigma2_u = solution.sigma2_u
        regression = WeightedLeastSquares(data, y, sigma2_u)
        gamma = data.everywhere(regression.gamma)
        weights = data.everywhere(regression.weights)
        synthetic = data.x_all @ regression.beta
        # The variances of the estimates of x'β and of sigma2_u.
        of_synthetic = quadratic(data.x_all, regression.covariance)
        of_sigma2_u = 2 / (regression.weights**2).sum()
        # The mean squares of the true value and of its best predictor, and their ratio.
        true_square = np.exp(2 * synthetic + 2 * sigma2_u)
        predicted_square = np.exp(2 * synthetic + sigma2_u * (1 + gamma))
        ratio = np.exp(-_conditional_variances(solution))
        shrunk = (1 - gamma) ** 2

        of_parameters = of_synthetic + of_sigma2_u * ((1 + 3 * gamma) ** 2 / 4 + weights)
        mse = true_square * (1 - ratio) + predicted_square * shrunk * of_parameters
        # The leading term is taken at estimated parameters, and is too high by this share of the
        # true value's mean square: through the error of β, the bias of sigma2_u, and its variance.
        bias = 2 * (1 - ratio) * of_synthetic
        bias -= of_sigma2_u * regression.trace * (2 + (shrunk - 2) * ratio)
        bias += of_sigma2_u * (
            2 + (2 * shrunk - 2) * ratio - (shrunk * weights + shrunk**2 / 2) * ratio
        )
        return never_negative(mse - true_square * bias, mse)


class ExpectedArcsin(Arcsin):
    """The mean of sin² under a normal law (Hadam, Würz and Kreutzmann 2020), in closed form."""

    def estimates(self, model: AreaModel, y: FloatArray, solution: Solution) -> FloatArray:
        angles = np.clip(solution.estimates, *self.model_bounds)
        return (1 - np.cos(2 * angles) * np.exp(-2 * _conditional_variances(solution))) / 2


class ExpectedLogit(Logit):
    """The mean of a logit-normal law, by Gauss-Hermite quadrature."""

    def estimates(self, model: AreaModel, y: FloatArray, solution: Solution) -> FloatArray:
        deviations = np.sqrt(_conditional_variances(solution))
        points = solution.estimates[:, None] + deviations[:, None] * NODES
        return expit(points) @ NODE_WEIGHTS / NODE_WEIGHTS.sum()


# By the arguments `transformation` and `backtransformation`.
AREA_TRANSFORMATIONS: Mapping[
    tuple[TransformationName, BackTransformationName | None], AreaTransformation
] = {
    ("no", None): AreaTransformation(),
    ("log", "bc_crude"): CrudeLog(),
    ("log", "bc_sm"): SludMaitiLog(),
    ("arcsin", "naive"): Arcsin(),
    ("arcsin", "bc"): ExpectedArcsin(),
    ("logit", "naive"): Logit(),
    ("logit", "bc"): ExpectedLogit(),
}
