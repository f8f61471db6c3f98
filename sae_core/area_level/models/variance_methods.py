"""Each way to estimate the variance between areas, when their effects are independent."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from sae_core.area_level.models.least_squares import WeightedLeastSquares
from sae_core.area_level.models.model import AreaData
from sae_core.arrays import FloatArray

VarianceMethodName = Literal["reml", "ml", "amrl", "ampl", "amrl_yl", "ampl_yl", "fh", "pr"]

# Where a likelihood's slope is looked at, as shares of the interval. Peaks crowd toward 0.
GRID = np.array([1e-7, 1e-5, 1e-3, 0.01, 0.03, 0.1, 0.3])


@dataclass(frozen=True, kw_only=True)
class EstimationError:
    """The bias and variance of an estimate of `sigma2_u`, to second order."""

    bias: float
    variance: float


class VarianceMethod(Protocol):
    """An estimator of `sigma2_u`."""

    def estimate(self, data: AreaData, y: FloatArray, low: float, high: float) -> float:
        """The estimate, kept from `low` to `high`."""

    def error(self, regression: WeightedLeastSquares) -> EstimationError:
        """What the analytical MSE needs to know of the estimate."""


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import brentq

    return float(brentq(function, low, high, xtol=1e-14 * high, rtol=1e-13))


class Adjustment(Protocol):
    """A term of a log-likelihood that is minus infinity at 0, and so keeps the estimate above it."""

    def value(self, regression: WeightedLeastSquares) -> float:
        """The term."""

    def slope(self, regression: WeightedLeastSquares) -> float:
        """Its derivative in `sigma2_u`."""

    def pull(self, regression: WeightedLeastSquares) -> float:
        """Twice the part of that slope which biases the estimate to second order."""


class LiLahiri:
    """Li and Lahiri (2010): the likelihood times `sigma2_u`."""

    def value(self, regression: WeightedLeastSquares) -> float:
        return np.log(regression.sigma2_u)

    def slope(self, regression: WeightedLeastSquares) -> float:
        return 1 / regression.sigma2_u

    def pull(self, regression: WeightedLeastSquares) -> float:
        return 2 / regression.sigma2_u


class YoshimoriLahiri:
    """Yoshimori and Lahiri (2014): a factor that fades as the areas grow in number."""

    def value(self, regression: WeightedLeastSquares) -> float:
        return np.log(np.arctan(regression.gamma.sum())) / regression.y.size

    def slope(self, regression: WeightedLeastSquares) -> float:
        total = regression.gamma.sum()
        total_slope = (regression.data.psi * regression.weights**2).sum()
        return total_slope / ((1 + total**2) * np.arctan(total)) / regression.y.size

    def pull(self, regression: WeightedLeastSquares) -> float:
        return 0.0


@dataclass(frozen=True, kw_only=True)
class Likelihood:
    """Maximise the likelihood, or the restricted one, perhaps with an adjustment."""

    restricted: bool
    adjustment: Adjustment | None = None

    def _value(self, regression: WeightedLeastSquares) -> float:
        value = regression.loglike
        if self.restricted:
            value += 0.5 * np.linalg.slogdet(regression.covariance).logabsdet
        if self.adjustment is not None:
            value += self.adjustment.value(regression)
        return float(value)

    def _slope(self, regression: WeightedLeastSquares) -> float:
        weights = regression.weights
        score = ((weights * regression.residuals) ** 2).sum() - weights.sum()
        if self.restricted:
            score += regression.trace
        slope = 0.5 * score
        if self.adjustment is not None:
            slope += self.adjustment.slope(regression)
        return float(slope)

    def estimate(self, data: AreaData, y: FloatArray, low: float, high: float) -> float:
        """The best of all the peaks that a grid shows, and of the ends.

        Unequal sampling variances can give several peaks, so one search would not be enough.
        """

        def value(sigma2_u: float) -> float:
            return self._value(WeightedLeastSquares(data, y, sigma2_u))

        def slope(sigma2_u: float) -> float:
            return self._slope(WeightedLeastSquares(data, y, sigma2_u))

        if self.adjustment is not None:
            # Its slope is infinite at 0.
            low = max(low, 1e-16 * high)
        points = [low, *(low + (high - low) * GRID), high]
        slopes = [slope(point) for point in points]
        peaks = [
            _root(slope, points[k], points[k + 1])
            for k in range(len(points) - 1)
            if slopes[k] > 0 >= slopes[k + 1]
        ]
        if slopes[0] <= 0:
            peaks.append(low)
        if slopes[-1] > 0:
            peaks.append(high)
        return peaks[0] if len(peaks) == 1 else max(peaks, key=value)

    def error(self, regression: WeightedLeastSquares) -> EstimationError:
        """Datta and Lahiri (2000). The full likelihood is biased low, since it takes β for known."""
        twice_information = float((regression.weights**2).sum())
        pull = 0.0 if self.adjustment is None else self.adjustment.pull(regression)
        if not self.restricted:
            pull -= regression.trace
        return EstimationError(bias=pull / twice_information, variance=2 / twice_information)


class FayHerriotMoments:
    """Fay and Herriot (1979): the weighted residual squares equal their degrees of freedom."""

    def estimate(self, data: AreaData, y: FloatArray, low: float, high: float) -> float:
        """The root, or the nearer end. The squares fall as the variance rises, so there is one."""

        def excess(sigma2_u: float) -> float:
            regression = WeightedLeastSquares(data, y, sigma2_u)
            freedom = y.size - regression.beta.size
            return float(regression.weights @ regression.residuals**2) - freedom

        if excess(low) <= 0:
            return low
        if excess(high) >= 0:
            return high
        return _root(excess, low, high)

    def error(self, regression: WeightedLeastSquares) -> EstimationError:
        """Datta, Rao and Smith (2005)."""
        areas = regression.y.size
        total = regression.weights.sum()
        squares = (regression.weights**2).sum()
        return EstimationError(
            bias=2 * (areas * squares - total**2) / total**3, variance=2 * areas / total**2
        )


class PrasadRao:
    """Prasad and Rao (1990): moments of the least squares residuals."""

    def estimate(self, data: AreaData, y: FloatArray, low: float, high: float) -> float:
        """The closed form, kept within the interval."""
        excess = (data.residuals(y) ** 2 - data.psi * (1 - data.leverage)).sum()
        return float(np.clip(excess / (y.size - data.x.shape[1]), low, high))

    def error(self, regression: WeightedLeastSquares) -> EstimationError:
        """It is unbiased."""
        squared_variances = float((regression.weights**-2.0).sum())
        return EstimationError(bias=0.0, variance=2 * squared_variances / regression.y.size**2)


REML = Likelihood(restricted=True)
ML = Likelihood(restricted=False)

VARIANCE_METHODS: Mapping[str, VarianceMethod] = {
    "reml": REML,
    "ml": ML,
    "amrl": Likelihood(restricted=True, adjustment=LiLahiri()),
    "ampl": Likelihood(restricted=False, adjustment=LiLahiri()),
    "amrl_yl": Likelihood(restricted=True, adjustment=YoshimoriLahiri()),
    "ampl_yl": Likelihood(restricted=False, adjustment=YoshimoriLahiri()),
    "fh": FayHerriotMoments(),
    "pr": PrasadRao(),
}
