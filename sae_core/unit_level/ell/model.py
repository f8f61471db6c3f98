"""ELL's fit by moments and GLS, and the draws of its parameters."""

from dataclasses import dataclass, replace

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.errors import FitError
from sae_core.simulation.scenario import CovariateSpreads, Effects, LinearCentres, Scenario
from sae_core.unit_level.nested_error.alpha_model import AlphaModel
from sae_core.unit_level.nested_error.fitting import Fitted, Fitter
from sae_core.unit_level.nested_error.group_sums import group_means
from sae_core.unit_level.nested_error.least_squares import (
    WeightedLeastSquares,
    generalised_least_squares,
)
from sae_core.unit_level.nested_error.model_fit import LEAST_ERROR_SHARE, Rescaling
from sae_core.unit_level.sample import Sample


@dataclass(frozen=True)
class ClusterVariance:
    """The variance of the clusters' effects, and the sampling variance of that estimate."""

    estimate: float
    sampling_variance: float

    def drawn(self, rng: np.random.Generator) -> float:
        """From the gamma law with this mean and variance."""
        if not self.estimate:
            return 0.0
        scale = self.sampling_variance / self.estimate
        return float(rng.gamma(self.estimate**2 / self.sampling_variance, scale))


def cluster_variance(
    residuals: FloatArray, clusters: IntArray, weights: FloatArray
) -> ClusterVariance:
    """The spread of the clusters' mean residuals, less what their households' errors explain.

    A cluster of one household cannot tell the two apart, and is left out.
    """
    sizes = np.bincount(clusters)
    kept = sizes > 1
    if kept.sum() < 2:
        raise FitError("ELL needs two clusters with several surveyed households.")
    centred = residuals - group_means(residuals, clusters, np.ones(weights.size))[clusters]
    # The variance that a cluster's mean has from its households' errors alone.
    noise = np.bincount(clusters, centred**2)[kept] / (sizes * (sizes - 1))[kept]
    shares = np.bincount(clusters, weights)[kept] / weights[kept[clusters]].sum()
    means = group_means(residuals, clusters, weights)[kept]
    means = means - shares @ means
    # Centring on the weighted mean takes a cluster's own share of its variance away.
    freedom = shares * (1 - shares)
    estimate = max(0.0, float((shares @ means**2 - freedom @ noise) / freedom.sum()))
    terms = (shares * (estimate + noise)) ** 2 + (freedom * noise) ** 2 / (sizes[kept] - 1)
    return ClusterVariance(estimate, float(2 * terms.sum() / freedom.sum() ** 2))


@dataclass(frozen=True)
class EllFit:
    """`cluster_means` and `standardised_errors` are the residuals that may be resampled."""

    found: Fitted
    cluster_variance: ClusterVariance
    alpha: AlphaModel | None
    cluster_means: FloatArray
    standardised_errors: FloatArray

    def drawn(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        """The scenario with parameters from their sampling laws. No area's own sample counts."""
        model, alpha = self.found.model, self.alpha
        beta = _normal_draw(model.beta, model.covariance, rng)
        areas = Effects(mean=np.zeros(1), variance=np.full(1, self.cluster_variance.drawn(rng)))
        if alpha is not None:
            alpha = replace(
                alpha, coefficients=_normal_draw(alpha.coefficients, alpha.covariance, rng)
            )
        return replace(
            scenario,
            centres=LinearCentres(beta),
            areas=areas,
            spreads=None if alpha is None else CovariateSpreads(alpha),
        )


def fit_ell(sample: Sample, fitter: Fitter) -> EllFit:
    """Variance components by moments, the alpha model, then GLS. `fitter` only chooses λ."""
    clusters, ones = sample.areas, np.ones(sample.y.size)
    transformation, interval = fitter.transformation(sample.y, fitter.options.interval)
    t = transformation.forward(sample.y)
    wls = WeightedLeastSquares(sample.x, ones if sample.weights is None else sample.weights)
    first_beta = wls.coefficients(t)
    residuals = t - sample.x @ first_beta
    between = cluster_variance(residuals, clusters, wls.weights)
    sigma2_e = wls.mean_square(residuals) - between.estimate
    if not sigma2_e > LEAST_ERROR_SHARE * t.var():
        raise FitError("ELL leaves no variance for households. Use larger clusters, or ebp.")
    means = group_means(residuals, clusters, ones)
    errors = residuals - means[clusters]
    alpha = None
    variances: FloatArray = sigma2_e * ones
    if sample.alpha:
        rescaling = Rescaling(offset=transformation.offset, scale=transformation.scale)
        alpha = sample.alpha.fit(wls, first_beta, errors, sigma2_e, rescaling)
        variances = alpha(sample.x, sample.alpha.z)
    model = generalised_least_squares(wls, clusters, t, between.estimate, sigma2_e, variances)
    return EllFit(
        found=Fitted(transformation, replace(model, variances=alpha), float(t.mean()), interval),
        cluster_variance=between,
        alpha=alpha,
        cluster_means=means,
        standardised_errors=errors / np.sqrt(variances),
    )


def _normal_draw(mean: FloatArray, covariance: FloatArray, rng: np.random.Generator) -> FloatArray:
    # Factor the correlations: the covariances of columns in very different units would not.
    units = np.sqrt(np.diag(covariance))
    root = np.linalg.cholesky(covariance / np.outer(units, units) + 1e-12 * np.eye(mean.size))
    return np.asarray(mean + units * (root @ rng.standard_normal(mean.size)))
