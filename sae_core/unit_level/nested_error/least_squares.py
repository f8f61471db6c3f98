"""Weighted least squares, and GLS for a nested error model whose variances are known."""

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.simulation.scenario import Effects
from sae_core.unit_level.nested_error.group_sums import group_means
from sae_core.unit_level.nested_error.model_fit import ModelFit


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
