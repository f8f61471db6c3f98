"""The Fay-Herriot model with independent effects: each way to estimate their variance s, and the
analytical MSE (Prasad and Rao 1990; Datta and Lahiri 2000; Datta, Rao and Smith 2005)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import brentq

from sae_core.area_level.model import AreaData, Solution, quadratic
from sae_core.arrays import FloatArray
from sae_core.errors import FitError, counted, warn

GRID = np.array([1e-7, 1e-5, 1e-3, 0.01, 0.03, 0.1, 0.3, 1])
FLOOR = 1e-10


class AtVariance:
    """Generalised least squares at one value of s."""

    def __init__(self, data: AreaData, y: FloatArray, s: float) -> None:
        self.data = data
        self.y = y
        self.s = s
        self.weights = 1 / (s + data.psi)
        self.weighted = data.x.T * self.weights
        self.covariance = np.linalg.inv(self.weighted @ data.x)
        self.beta = self.covariance @ (self.weighted @ y)
        self.residuals = y - data.x @ self.beta

    @cached_property
    def trace(self) -> float:
        """The sum of h_i / t_i^2."""
        return float((self.covariance * (self.weighted @ self.weighted.T)).sum())

    @property
    def loglike(self) -> float:
        """The log-likelihood."""
        return -0.5 * float(
            (np.log(2 * np.pi / self.weights) + self.weights * self.residuals**2).sum()
        )

    @property
    def gamma(self) -> FloatArray:
        """The sampled areas' shrinkage factors."""
        return self.s * self.weights

    def solution(self) -> Solution:
        """The estimates at this variance."""
        gamma = self.data.everywhere(self.gamma)
        estimates = self.data.x_all @ self.beta + gamma * self.data.everywhere(self.residuals)
        return Solution(self.beta, self.covariance, self.s, estimates, gamma, loglike=self.loglike)

    def known_variance_mse(self) -> FloatArray:
        """g1 + g2 of every area."""
        shrunk = 1 - self.data.everywhere(self.gamma)
        return self.s * shrunk + shrunk**2 * quadratic(self.data.x_all, self.covariance)


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    return float(brentq(function, low, high, xtol=1e-14 * high, rtol=1e-13))


def _unadjusted(at: AtVariance) -> tuple[float, float]:
    return 0.0, 0.0


def _li_lahiri(at: AtVariance) -> tuple[float, float]:
    return np.log(at.s), 1 / at.s


def _yoshimori_lahiri(at: AtVariance) -> tuple[float, float]:
    total, m = at.gamma.sum(), at.y.size
    slope = (at.data.psi * at.weights**2).sum() / ((1 + total**2) * np.arctan(total))
    return np.log(np.arctan(total)) / m, slope / m


@dataclass(frozen=True)
class Likelihood:
    """Maximise a likelihood. An adjustment gives a term to add to it, and that term's slope."""

    restricted: bool
    adjustment: Callable[[AtVariance], tuple[float, float]] = _unadjusted

    def _value(self, at: AtVariance) -> float:
        restriction = 0.5 * np.linalg.slogdet(at.covariance)[1] * self.restricted
        return float(at.loglike + restriction + self.adjustment(at)[0])

    def _slope(self, at: AtVariance) -> float:
        score = ((at.weights * at.residuals) ** 2).sum() - at.weights.sum()
        return float(0.5 * (score + (at.trace if self.restricted else 0)) + self.adjustment(at)[1])

    def estimate(self, data: AreaData, y: FloatArray, low: float, high: float) -> float:
        """The best of all the peaks that a grid shows, and of the ends."""

        def slope(s: float) -> float:
            return self._slope(AtVariance(data, y, s))

        if self.adjustment is not _unadjusted:
            low = max(low, 1e-16 * high)
        points = [low, *(low + (high - low) * GRID[:-1]), high]
        slopes = [slope(s) for s in points]
        rising = zip(pairwise(points), pairwise(slopes), strict=True)
        peaks = [_root(slope, *ends) for ends, (left, right) in rising if left > 0 >= right]
        peaks += [low] * (slopes[0] <= 0) + [high] * (slopes[-1] > 0)
        return (
            peaks[0]
            if len(peaks) == 1
            else max(peaks, key=lambda s: self._value(AtVariance(data, y, s)))
        )

    def bias_and_variance(self, at: AtVariance) -> tuple[float, float]:
        """Of the estimate of s, to second order."""
        information = float((at.weights**2).sum())
        pull = 2 / at.s if self.adjustment is _li_lahiri else 0
        return (pull - (0 if self.restricted else at.trace)) / information, 2 / information


class FayHerriotMoments:
    """Fay and Herriot (1979): the weighted residual squares equal their degrees of freedom."""

    def estimate(self, data: AreaData, y: FloatArray, low: float, high: float) -> float:
        """The root, or the nearer end."""

        def excess(s: float) -> float:
            at = AtVariance(data, y, s)
            return float(at.weights @ at.residuals**2) - (y.size - at.beta.size)

        return low if excess(low) <= 0 else high if excess(high) >= 0 else _root(excess, low, high)

    def bias_and_variance(self, at: AtVariance) -> tuple[float, float]:
        """Of the estimate of s, to second order."""
        m = at.y.size
        first = at.weights.sum()
        second = (at.weights**2).sum()
        return 2 * (m * second - first**2) / first**3, 2 * m / first**2


class PrasadRao:
    """Prasad and Rao (1990): moments of the least squares residuals."""

    def estimate(self, data: AreaData, y: FloatArray, low: float, high: float) -> float:
        """The closed form, kept within the interval."""
        excess = (data.residuals(y) ** 2 - data.psi * (1 - data.leverage)).sum()
        return float(np.clip(excess / (y.size - data.x.shape[1]), low, high))

    def bias_and_variance(self, at: AtVariance) -> tuple[float, float]:
        """Of the estimate of s, to second order."""
        return 0.0, 2 * float((at.weights**-2.0).sum()) / at.y.size**2


VARIANCE_METHODS: dict[str, Any] = {
    "reml": Likelihood(True),
    "ml": Likelihood(False),
    "amrl": Likelihood(True, _li_lahiri),
    "ampl": Likelihood(False, _li_lahiri),
    "amrl_yl": Likelihood(True, _yoshimori_lahiri),
    "ampl_yl": Likelihood(False, _yoshimori_lahiri),
    "fh": FayHerriotMoments(),
    "pr": PrasadRao(),
}


@dataclass(frozen=True)
class PlainModel:
    """A user's `interval` binds. The default one is widened until it holds the estimate."""

    data: AreaData
    method: Any
    interval: tuple[float, float] | None = None

    def fit(self, y: FloatArray) -> Solution:
        """Estimate s, then all else."""
        scale = float(y.var(ddof=1)) or self.data.scale_of(y)
        low, high = self.interval or (0.0, scale)
        if self.data.psi.min() < FLOOR * scale:
            low = min(max(low, FLOOR * self.data.scale_of(y)), high / 2)
        for _ in range(12):
            s = self.method.estimate(self.data, y, low, high)
            if s < high or self.interval:
                edge = "lower" if s <= low else "upper" if s >= high else None
                return replace(AtVariance(self.data, y, s).solution(), edge=edge)
            high *= 10
        raise FitError(
            "The variance between areas has no finite estimate. Use more areas, or 'reml'."
        )

    def without(self, area: int) -> "PlainModel":
        """The same model on the other sampled areas."""
        return replace(self, data=self.data.without(area))

    def effects(self, solution: Solution, rng: np.random.Generator) -> FloatArray:
        """A draw of every area's effect."""
        return np.sqrt(solution.s) * rng.standard_normal(self.data.sampled.size)

    def shrinkage(self, s: float, beta: FloatArray) -> FloatArray:
        """The sampled areas' gamma under other parameters."""
        return s / (s + self.data.psi)

    def analytical_mse(self, y: FloatArray, solution: Solution) -> FloatArray:
        """g1 + g2 + 2 g3, less the effect of the bias of s."""
        at = AtVariance(self.data, y, solution.s)
        bias, variance = self.method.bias_and_variance(at)
        shrunk = (1 - self.data.everywhere(at.gamma)) ** 2
        mse = at.known_variance_mse() + 2 * shrunk * variance * self.data.everywhere(at.weights)
        return never_negative(mse - bias * shrunk, mse)


def never_negative(corrected: FloatArray, plain: FloatArray) -> FloatArray:
    """A bias-corrected MSE, but the plain one where the correction overshoots."""
    if (negative := (corrected <= 0) & (plain > 0)).any():
        warn(
            f"The MSE's bias correction would make it negative in {counted(int(negative.sum()), 'area')};"
            " it is left out there."
        )
    return np.where(negative, plain, corrected)
