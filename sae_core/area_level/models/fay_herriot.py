"""The basic Fay-Herriot model, whose area effects are independent."""

from dataclasses import dataclass, replace
from typing import Self

from sae_core.area_level.models.bias_correction import never_negative
from sae_core.area_level.models.least_squares import WeightedLeastSquares
from sae_core.area_level.models.model import VARIANCE_FLOOR, EblupModel, Edge, Solution
from sae_core.area_level.models.variance_methods import VarianceMethod
from sae_core.arrays import FloatArray
from sae_core.errors import FitError

# How often the default interval is tried, ten times as wide each time.
MOST_INTERVALS = 12


def _edge(sigma2_u: float, low: float, high: float) -> Edge | None:
    if sigma2_u <= low:
        return "lower"
    if sigma2_u >= high:
        return "upper"
    return None


@dataclass(frozen=True, kw_only=True)
class FayHerriotModel(EblupModel):
    """A user's `interval` binds. The default one is widened until it holds the estimate."""

    method: VarianceMethod
    interval: tuple[float, float] | None = None

    def fit(self, y: FloatArray) -> Solution:
        """Estimate the variance between areas, then all else."""
        total_variance = float(y.var(ddof=1)) or self.data.typical_variance(y)
        low, high = self.interval or (0.0, total_variance)
        if self.data.psi.min() < VARIANCE_FLOOR * total_variance:
            # An area without sampling error would get an infinite weight at 0.
            low = min(max(low, VARIANCE_FLOOR * self.data.typical_variance(y)), high / 2)
        for _ in range(MOST_INTERVALS):
            sigma2_u = self.method.estimate(self.data, y, low, high)
            if sigma2_u < high or self.interval:
                solution = WeightedLeastSquares(self.data, y, sigma2_u).solution()
                return replace(solution, edge=_edge(sigma2_u, low, high))
            high *= 10
        raise FitError(
            "The variance between areas has no finite estimate. Use more areas, or 'reml'."
        )

    def without(self, area: int) -> Self:
        """The same model on the other sampled areas."""
        return replace(self, data=self.data.without(area))

    def shrinkage(self, sigma2_u: float, beta: FloatArray) -> FloatArray:
        """The sampled areas' gamma under other parameters."""
        return sigma2_u / (sigma2_u + self.data.psi)

    def analytical_mse(self, y: FloatArray, solution: Solution) -> FloatArray:
        """g1 + g2 + 2 g3 (Prasad and Rao 1990), less the effect of the bias of `sigma2_u`.

        g3 is the error that comes from estimating `sigma2_u`. It counts twice, since g1 at that
        estimate is too low by as much.
        """
        regression = WeightedLeastSquares(self.data, y, solution.sigma2_u)
        error = self.method.error(regression)
        g1_slope = (1 - self.data.everywhere(regression.gamma)) ** 2
        g3 = g1_slope * error.variance * self.data.everywhere(regression.weights)
        mse = regression.known_variance_mse() + 2 * g3
        return never_negative(mse - error.bias * g1_slope, mse)
