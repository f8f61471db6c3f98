"""From incomes to a fitted model: choose λ, transform, fit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.errors import FitError, phrase, warn
from sae_core.parallel import one_thread
from sae_core.simulation.scenario import CovariateSpreads, LinearCentres, Scenario
from sae_core.transformations import Transformation
from sae_core.unit_level.nested_error.group_sums import constant_of, group_means
from sae_core.unit_level.nested_error.henderson import Henderson
from sae_core.unit_level.nested_error.likelihood import NestedError
from sae_core.unit_level.nested_error.model_fit import Model, ModelFit, Rescaling
from sae_core.unit_level.nested_error.searches import HOPELESS, Valley, minimum, root
from sae_core.unit_level.nested_error.survey_weights import PrecisionWeighted, PseudoBest
from sae_core.unit_level.nested_error.two_fold import TwoFold
from sae_core.unit_level.options import FitOptions
from sae_core.unit_level.sample import Sample


@dataclass(frozen=True)
class Fitted:
    """A transformation and the model fitted under it. `interval` is where λ was looked for."""

    transformation: Transformation
    model: ModelFit
    centre: float
    interval: tuple[float, float] | None = None

    def scenario(self, lines: FloatArray) -> Scenario:
        """What the fit says about the census, given the survey."""
        model = self.model
        return Scenario(
            transformation=self.transformation,
            origin=self.centre,
            centres=LinearCentres(model.beta),
            error_variance=model.sigma2_e,
            spreads=None if model.variances is None else CovariateSpreads(model.variances),
            areas=model.areas,
            subareas=model.subareas,
            lines=lines,
        )

    def warn_of_edges(self) -> None:
        """Say where the fit lies on an edge of what its parameters may be."""
        parameter, name = self.transformation.parameter, self.transformation.name
        # The dual transformation is even in λ, so its interval starts at 0 and that is no edge.
        if self.interval and parameter in self.interval and (name, parameter) != ("dual", 0):
            shown = "λ" if self.transformation.is_telling else f"λ = {parameter:.6g}"
            warn(
                f"{shown} lies at an end of its interval, so {name!s} may not suit these "
                "incomes. Widen the interval, or try another transformation."
            )
        if np.isfinite(self.transformation.ceiling):
            warn(
                f"λ = {parameter:.3g} is negative, so very high incomes have no bound: Mean, Gini and "
                "Quintile_Share may be unstable. Compare with dual or log.shift."
            )
        for of_domains, variance in ((True, self.model.sigma2_u), (False, self.model.sigma2_v)):
            if variance == 0:
                areas = "domains" if of_domains else "subdomains"
                warn(
                    f"The variance between {areas} is estimated as 0. Their estimates rest on the "
                    "covariates alone, and the MSE may be too low."
                )


class Fitter:
    """Fits any incomes on one survey's covariates, as a bootstrap needs.

    Attributes:
        searched: The model whose restricted likelihood chooses λ.
        model: The one that is fitted once λ is known.
        precisions: The survey's weights with mean 1, where they are taken as the errors' precisions.
    """

    def __init__(self, sample: Sample, options: FitOptions) -> None:
        self.options = options
        self.has_constant = constant_of(sample.x) is not None
        weights = sample.weights
        if weights is not None and options.rescale_weights:
            weights = (
                weights / group_means(weights, sample.areas, np.ones(weights.size))[sample.areas]
            )
        self.precisions: FloatArray | None = None
        if weights is not None and options.as_precisions:
            self.precisions = weights / weights.mean()
        self.searched: NestedError | TwoFold
        self.model: Model
        if sample.subareas is not None:
            self.searched = self.model = TwoFold(sample.x, sample.areas, sample.subareas.of_row)
        else:
            precisions = self.precisions if options.weighted_search else None
            self.searched = NestedError(sample.x, sample.areas, precisions)
            self.model = self._one_fold_model(sample, weights, self.searched)

    def _one_fold_model(
        self, sample: Sample, weights: FloatArray | None, searched: NestedError
    ) -> Model:
        options, x, areas = self.options, sample.x, sample.areas
        if options.henderson:
            return Henderson(
                x, areas, np.ones(len(x)) if weights is None else weights, sample.alpha
            )
        # The search's model serves again unless the final fit has another likelihood.
        likelihood = searched
        if not options.restricted or (options.as_precisions and not options.weighted_search):
            likelihood = NestedError(x, areas, self.precisions, restricted=options.restricted)
        if weights is None:
            return likelihood
        if options.as_precisions:
            return PrecisionWeighted(likelihood, areas, weights)
        return PseudoBest(likelihood, x, areas, weights)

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
        self, y: FloatArray, interval: tuple[float, float] | None, near: Valley | None = None
    ) -> tuple[Transformation, tuple[float, float] | None]:
        """The transformation of these incomes, and the interval in which λ was looked for.

        `near` is where to look first.
        """
        kind = self.options.transformation
        if not kind.has_parameter:
            return kind.learn(y, None, self.has_constant), None
        interval = kind.search_interval(y, interval)
        if self.options.by_skewness:
            candidates = kind.candidates(y, self.has_constant)
            parameter = root(lambda value: _skewness(candidates(value)[0]), *interval)
        else:
            deviance = self.deviances(y)
            nearby = near.minimum(deviance, *interval) if near else None
            parameter = minimum(deviance, *interval) if nearby is None else nearby
        return kind.learn(y, parameter, self.has_constant), interval

    def valley(self, y: FloatArray, transformation: Transformation) -> Valley | None:
        """Where refits should look for λ first, given these incomes' own transformation."""
        if transformation.parameter is None or self.options.by_skewness:
            return None
        interval = self.options.transformation.search_interval(y, self.options.interval)
        with one_thread():
            return Valley.about(self.deviances(y), transformation.parameter, interval)

    def fit(
        self, y: FloatArray, interval: tuple[float, float] | None, near: Valley | None = None
    ) -> Fitted:
        """The whole estimation on these incomes."""
        if not np.isfinite(y).all() or np.ptp(y) == 0:
            raise FitError(phrase("The incomes are all equal, or not finite."))
        transformation, interval = self.transformation(y, interval, near)
        t = transformation.forward(y)
        rescaling = Rescaling(offset=transformation.offset, scale=transformation.scale)
        model = self.model.fit(t, rescaling)
        return Fitted(transformation, model, float(t.mean()), interval)


def _skewness(t: FloatArray) -> float:
    standard = (t - t.mean()) / t.std()
    return float(np.mean(standard * standard * standard))
