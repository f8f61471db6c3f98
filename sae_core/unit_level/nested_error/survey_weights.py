"""Two ways to bring survey weights into a one-fold model that is fitted by its likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.simulation.scenario import Effects
from sae_core.unit_level.nested_error.group_sums import GroupSums
from sae_core.unit_level.nested_error.likelihood import NestedError
from sae_core.unit_level.nested_error.model_fit import NO_RESCALING, ModelFit, Rescaling


def _weighted_shrinkage(fit: ModelFit, domains: IntArray, weights: FloatArray) -> FloatArray:
    """The share of a domain's weighted mean residual that is its effect, and not its errors."""
    inverse_effective_sizes = np.bincount(domains, weights**2) / np.bincount(domains, weights) ** 2
    return fit.sigma2_u / (fit.sigma2_u + fit.sigma2_e * inverse_effective_sizes)


@dataclass(frozen=True)
class PrecisionWeighted:
    """povmap's nlme types: the survey weights act as precisions in the fit.

    The effects are that fit's, but their variances follow the domains' effective sample sizes.
    """

    model: NestedError
    domains: IntArray
    weights: FloatArray

    def fit(self, t: FloatArray, rescaling: Rescaling = NO_RESCALING) -> ModelFit:
        """Fit the model to these values."""
        fit = self.model.fit(t)
        shrinkage = _weighted_shrinkage(fit, self.domains, self.weights)
        # The last entry is that of the unsampled domains, which `given` adds again.
        areas = Effects.given(
            mean=fit.areas.mean[:-1], variance=(1 - shrinkage) * fit.sigma2_u, prior=fit.sigma2_u
        )
        return replace(fit, areas=areas)


class PseudoBest:
    """Weighted coefficients and effects on unweighted variances (Guadarrama, Molina, Rao 2018)."""

    def __init__(
        self, model: NestedError, x: FloatArray, domains: IntArray, weights: FloatArray
    ) -> None:
        self.model = model
        self.weights = weights
        self.sums = GroupSums(x, domains, weights)

    def fit(self, t: FloatArray, rescaling: Rescaling = NO_RESCALING) -> ModelFit:
        """Fit the model to these values."""
        unweighted = self.model.fit(t)
        shrinkage = _weighted_shrinkage(unweighted, self.sums.groups, self.weights)
        moments = self.sums.moments(t)
        # The estimating equations are the sum of w x (t - x'beta - shrinkage * mean residual) = 0.
        between = (moments.means * (1 - shrinkage) * self.sums.sizes) @ moments.means.T
        factor = np.linalg.cholesky(moments.within + between)
        # Its variances are not used, so any degrees of freedom will do.
        weighted = self.sums.solution(t, moments, factor, freedom=1)
        areas = Effects.given(
            mean=shrinkage * weighted.mean_residuals,
            variance=(1 - shrinkage) * unweighted.sigma2_u,
            prior=unweighted.sigma2_u,
        )
        return replace(unweighted, beta=weighted.beta, areas=areas, diagnosed=unweighted)
