"""From incomes to a fitted model: choose λ, transform, fit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from sae_core.arrays import FloatArray
from sae_core.errors import FitError
from sae_core.simulation.scenario import Scenario
from sae_core.transformations import Transformation
from sae_core.unit_level.nested_error.henderson import Henderson
from sae_core.unit_level.nested_error.likelihood import (
    Model,
    ModelFit,
    NestedError,
    PrecisionWeighted,
    PseudoBest,
    constant_of,
    group_means,
)
from sae_core.unit_level.nested_error.two_fold import TwoFold
from sae_core.unit_level.options import FitOptions
from sae_core.unit_level.sample import Sample

HOPELESS = 1e100


@dataclass(frozen=True)
class Fitted:
    """A transformation and the model fitted under it. `interval` is where λ was looked for."""

    transformation: Transformation
    model: ModelFit
    centre: float
    interval: tuple[float, float] | None = None

    def scenario(self, lines: FloatArray) -> Scenario:
        """What the fit says about the census, given the survey."""
        m = self.model
        laws = m.areas, lines, m.subareas, m.variances
        return Scenario(self.transformation, self.centre, m.beta, m.sigma2_e, *laws)


class Fitter:
    """Fits any incomes on one survey's covariates, as a bootstrap needs."""

    def __init__(self, sample: Sample, options: FitOptions) -> None:
        self.options, self.precisions = options, None
        x, areas, weights = sample.x, sample.areas, sample.weights
        self.has_constant = constant_of(x) is not None
        if weights is not None and options.rescale_weights:
            weights = weights / group_means(weights, areas, np.ones(weights.size))[areas]
        self.searched: NestedError | TwoFold
        self.model: Model
        if sample.subareas is not None:
            self.searched = self.model = TwoFold(x, areas, sample.subareas)
            return
        if weights is not None and options.as_precisions:
            self.precisions = weights / weights.mean()
        self.searched = final = NestedError(
            x, areas, self.precisions if options.weighted_search else None
        )
        if not options.restricted or options.as_precisions > options.weighted_search:
            final = NestedError(x, areas, self.precisions, restricted=options.restricted)
        if options.henderson:
            every = np.ones(len(x)) if weights is None else weights
            self.model = Henderson(x, areas, every, sample.alpha)
        elif weights is None:
            self.model = final
        elif options.as_precisions:
            self.model = PrecisionWeighted(final, areas, weights)
        else:
            self.model = PseudoBest(final, x, areas, weights)

    def deviances(self, y: FloatArray) -> Callable[[float], float]:
        """λ -> -2 times the restricted log-likelihood of the standardised form (Gurka et al. 2006)."""
        candidates = self.options.transformation.candidates(y, self.has_constant)

        def deviance(parameter: float) -> float:
            with np.errstate(all="ignore"):
                t, log_standardiser = candidates(parameter)
                value = self.searched.deviance(t) + 2 * self.searched.freedom * log_standardiser
            return value if np.isfinite(value) else HOPELESS

        return deviance

    def transformation(
        self, y: FloatArray, interval: tuple[float, float] | None
    ) -> tuple[Transformation, tuple[float, float] | None]:
        """The transformation of these incomes, and the interval in which λ was looked for."""
        kind = self.options.transformation
        if not kind.has_parameter:
            return kind.learn(y, None, self.has_constant), None
        interval = kind.search_interval(y, interval)
        if self.options.by_skewness:
            candidates = kind.candidates(y, self.has_constant)
            parameter = _root(lambda value: _skewness(candidates(value)[0]), *interval)
        else:
            parameter = _minimum(self.deviances(y), *interval)
        return kind.learn(y, parameter, self.has_constant), interval

    def fit(self, y: FloatArray, interval: tuple[float, float] | None) -> Fitted:
        """The whole estimation on these incomes."""
        if not np.isfinite(y).all() or np.ptp(y) == 0:
            raise FitError("The incomes are all equal, or not finite.")
        transformation, interval = self.transformation(y, interval)
        t = transformation.forward(y)
        model = self.model.fit(t, (transformation.offset, transformation.scale))
        return Fitted(transformation, model, float(t.mean()), interval)


def _skewness(t: FloatArray) -> float:
    standard = (t - t.mean()) / t.std()
    return float(np.mean(standard * standard * standard))


def _minimum(function: Callable[[float], float], low: float, high: float) -> float:
    """Brent's search, which never tries the ends; so a result near one is compared with it."""
    found = minimize_scalar(function, bounds=(low, high), options={"xatol": 3e-7 * (high - low)})
    if found.fun >= HOPELESS:
        raise FitError("No value of λ in the interval gives a model. Try another transformation.")
    for end in (low, high):
        if abs(found.x - end) < 1e-3 * (high - low) and function(end) <= found.fun + 1e-8:
            return end
    return float(found.x)


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    """Where a function is 0, or else the end at which it is nearer to 0."""
    at_low, at_high = function(low), function(high)
    if at_low * at_high < 0:
        return float(brentq(function, low, high, xtol=1e-13 * (high - low)))
    return low if abs(at_low) < abs(at_high) else high
