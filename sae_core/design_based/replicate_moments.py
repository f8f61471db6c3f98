"""Adding up replicates' deviations into variances, and how much of a true variance those show."""

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.data.replicate_scheme import ReplicateCentre
from sae_core.data.replicate_weights import Replicates
from sae_core.design_based.clustering import Clusters
from sae_core.design_based.survey import Survey

# Replicates that show under this share of a domain's variance show none of it.
LEAST_SEEN = 1e-3


class ReplicateMoments:
    """Running sums of deviations from the estimates, which are small and so keep their digits."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.counts = np.zeros(shape, dtype=np.int64)
        self._sums = np.zeros(shape)
        self._scales = np.zeros(shape)
        self._scaled_sums = np.zeros(shape)
        self._scaled_squares = np.zeros(shape)

    def add(self, deviations: FloatArray, scale: float) -> None:
        """Take in one replicate, where it has a value."""
        has_value = np.isfinite(deviations)
        known = np.where(has_value, deviations, 0)
        self.counts += has_value
        self._sums += known
        self._scales += scale * has_value
        self._scaled_sums += scale * known
        self._scaled_squares += scale * known**2

    def variances(self, centre: ReplicateCentre) -> FloatArray:
        """Σ c_r (θ_r - centre)²; missing where no replicate had a value."""
        squares = self._scaled_squares
        if centre == "mean":
            mean = self._sums / np.maximum(self.counts, 1)
            about_mean = squares - 2 * mean * self._scaled_sums + mean**2 * self._scales
            # Replicates that are all equal must give exactly 0, which marks a variance as unknown.
            squares = np.where(about_mean <= 1e-13 * squares, 0, about_mean)
        return np.where(self.counts > 0, squares, np.nan)


def seen_share(survey: Survey, replicates: Replicates) -> FloatArray:
    """The expected replicate variance of each domain's mean over the true one.

    The mean is that of its clusters' means, weighted by their shares. If those means vary alike and
    independently, its variance goes with the sum of the squared shares, and the replicates' with the
    sum of the shares' own replicate variances.
    """
    count, rows = len(survey.labels), survey.rows
    clusters = Clusters.of(survey.domains[rows], survey.design.clusters[rows])

    def shares_of(weights: FloatArray) -> FloatArray:
        sums = np.bincount(clusters.of_row, weights[rows])
        of_domain = np.bincount(clusters.domain, sums, count)
        return np.asarray(sums / np.where(of_domain > 0, of_domain, np.nan)[clusters.domain])

    shares = shares_of(survey.weights)
    moments = ReplicateMoments(shares.shape)
    for scale, factors in zip(replicates.scales, replicates.factors, strict=True):
        moments.add(shares_of(survey.weights * factors) - shares, scale)
    variances = np.nan_to_num(moments.variances(replicates.scheme.centre))
    true = np.bincount(clusters.domain, shares**2, count)
    seen = np.bincount(clusters.domain, variances, count) / np.where(true > 0, true, 1)
    return np.where(seen > LEAST_SEEN, seen, 0)
