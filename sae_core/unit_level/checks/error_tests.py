"""Tests of a nested error model's errors: for one spread in all areas, and for a normal shape.

Both compare a row only with others of its cluster. So the effects of areas, sub-areas and PSUs
cancel, whatever their law and however well they were predicted.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtr

from sae_core.arrays import FloatArray, IntArray
from sae_core.unit_level.nested_error.group_sums import group_means

# With fewer degrees of freedom the tests' approximate laws are not to be trusted.
LEAST_FREEDOM = 30
# Radians of the cosine for each robust deviation of the errors. A lower one gains little under
# normal errors, and gives the tails more say.
FREQUENCY = 0.9
MEAN_ABSOLUTE_NORMAL = float(np.sqrt(2 / np.pi))
# An area with so many rows gets half the weight of a very large one.
HALF_WEIGHT_ROWS = 50


@dataclass(frozen=True, slots=True)
class SpreadTest:
    """`variation` is the deviation between areas of the log of their errors' deviation."""

    variation: float
    p_value: float


@dataclass(frozen=True, slots=True)
class ShapeTest:
    """The errors' skewness and kurtosis, with two-sided tests of their being 0 and 3."""

    skewness: float
    skewness_p_value: float
    kurtosis: float
    kurtosis_p_value: float


ONE_SPREAD = SpreadTest(variation=0.0, p_value=1.0)
NORMAL_SHAPE = ShapeTest(skewness=0.0, skewness_p_value=1.0, kurtosis=3.0, kurtosis_p_value=1.0)


@dataclass(frozen=True, slots=True)
class _Contrasts:
    """Errors about their cluster's mean, stretched back to their own variance.

    Each has its cluster's size and its own weight. A cluster's lone row has no contrast.
    """

    values: FloatArray
    sizes: FloatArray
    weights: FloatArray


def _contrasts(errors: FloatArray, clusters: IntArray, weights: FloatArray) -> _Contrasts | None:
    """None if there are too few to test."""
    sizes = np.bincount(clusters).astype(float)
    if errors.size - sizes.size < LEAST_FREEDOM:
        return None
    centred = errors - group_means(errors, clusters, weights)[clusters]
    # Errors that are constant within clusters leave only rounding noise.
    if not centred.var() > 1e-20 * errors.var():
        return None
    shares = weights / np.bincount(clusters, weights)[clusters]
    variances = 1 - 2 * shares + np.bincount(clusters, shares**2)[clusters]
    kept = variances > 1e-9
    return _Contrasts(
        values=centred[kept] / np.sqrt(variances[kept]),
        sizes=sizes[clusters][kept],
        weights=weights[kept],
    )


def shape_test(
    errors: FloatArray, clusters: IntArray, weights: FloatArray | None = None
) -> ShapeTest:
    """`clusters` numbers each row's cluster from 0, without gaps. `weights` are positive."""
    found = _contrasts(errors, clusters, np.ones(errors.size) if weights is None else weights)
    if found is None:
        return NORMAL_SHAPE
    n, shares = found.sizes, found.weights / found.weights.sum()
    kish_size = 1 / float(shares @ shares)
    if kish_size < LEAST_FREEDOM:
        return NORMAL_SHAPE
    standard = found.values / np.sqrt(shares @ found.values**2)
    squares = standard * standard
    skewness, kurtosis = float(shares @ (squares * standard)), float(shares @ (squares * squares))
    # Two contrasts of a cluster have the correlation -1 / (n - 1). Its cube and its fourth power
    # enter the variances of these moments. Pairs alone are symmetric, and show no skewness.
    skewness_variance = 6 * float(shares @ (1 - (n - 1) ** -2)) / kish_size
    effective_size = kish_size / float(shares @ (1 + (n - 1) ** -3))
    skewness_score = skewness / np.sqrt(skewness_variance) if skewness_variance else 0.0
    # A contrast mixes several errors, so it keeps only these shares of their cumulants.
    third = float(shares @ ((n - 2) / np.sqrt(n * (n - 1))))
    fourth = float(shares @ ((n * n - 3 * n + 3) / (n * (n - 1))))
    return ShapeTest(
        skewness=skewness / third if third else 0.0,
        skewness_p_value=float(2 * ndtr(-abs(skewness_score))),
        # No law has a kurtosis under 1.
        kurtosis=max(3 + (kurtosis - 3) / fourth, 1.0),
        kurtosis_p_value=float(2 * ndtr(-abs(kurtosis_score(kurtosis, effective_size)))),
    )


def kurtosis_score(kurtosis: float, n: float) -> float:
    """The normal score of the kurtosis of n normal values (Anscombe and Glynn 1983).

    scipy's `kurtosistest` takes no effective size.
    """
    mean = 3 * (n - 1) / (n + 1)
    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    skew = 6 * (n * n - 5 * n + 2) / ((n + 7) * (n + 9))
    skew *= np.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    freedom = 6 + 8 / skew * (2 / skew + np.sqrt(1 + 4 / skew**2))
    shifted = 1 + (kurtosis - mean) * np.sqrt(2 / (variance * (freedom - 4)))
    if shifted <= 0:
        # Flatter than the approximating law allows.
        return -np.inf
    root_variance = 2 / (9 * freedom)
    root = np.cbrt((1 - 2 / freedom) / shifted)
    return float((1 - root_variance - root) / np.sqrt(root_variance))


def spread_test(
    errors: FloatArray, areas: IntArray, clusters: IntArray, *, clusters_are_psus: bool
) -> SpreadTest:
    """Whether areas differ in the spread of their errors, whatever the law that these share.

    Each pair of a cluster's rows has a closeness: the cosine of their difference, less its mean over
    the survey. It is bounded, so an outlier counts as one row and no more. With one spread, two
    pairs that share no row are independent, so the product of their closenesses has mean 0 under
    any law. Otherwise that mean, within areas, is the variance of closeness between areas.

    With `clusters_are_psus` the two pairs must be of different clusters, so that a PSU's own spread
    is not taken for its area's. Clusters lie within areas, and are numbered without gaps.
    """
    found = _contrasts(errors, clusters, np.ones(errors.size))
    if found is None:
        return ONE_SPREAD
    angles = errors * (FREQUENCY * MEAN_ABSOLUTE_NORMAL / np.abs(found.values).mean())
    n = np.bincount(clusters).astype(float)
    area_of = np.zeros(n.size, dtype=np.int64)
    area_of[clusters] = areas

    def by_area(of_clusters: FloatArray) -> FloatArray:
        return np.bincount(area_of, of_clusters).astype(float)

    # A cluster's pairs are weighted to count as its degrees of freedom do.
    pair_weight, pairs = 2 / n, n * (n - 1) / 2
    freedom = by_area(n - 1)
    cosines = _cosines_with_others(angles, clusters)
    mean = float(cosines @ pair_weight[clusters] / 2 / freedom.sum())
    of_rows = cosines - mean * (n[clusters] - 1)
    of_clusters = pair_weight * np.bincount(clusters, of_rows) / 2

    # An area's squared sum holds all products of two pairs. Those of dependent pairs are its noise.
    if clusters_are_psus:
        noise = by_area(of_clusters**2)
        dependent = by_area((n - 1) ** 2)
    else:
        # cos² is (1 + cos of the double angle) / 2.
        doubled = np.bincount(clusters, _cosines_with_others(2 * angles, clusters)) / 2
        squares = (pairs + doubled) / 2 - mean * np.bincount(clusters, cosines) + mean**2 * pairs
        # The rows' squared sums count a pair with itself twice.
        noise = by_area(pair_weight**2 * (np.bincount(clusters, of_rows**2) - squares))
        dependent = by_area(pair_weight**2 * (n * (n - 1) ** 2 - pairs))
    independent = freedom**2 - dependent
    tells = independent > 1e-9 * freedom**2
    if tells.sum() < 2 or freedom[tells].sum() < LEAST_FREEDOM or not 0 < mean < 1:
        return ONE_SPREAD

    signal = (by_area(of_clusters) ** 2 - noise)[tells]
    noise, freedom, independent = noise[tells], freedom[tells], independent[tells]
    weights = 1 / (freedom + HALF_WEIGHT_ROWS)
    excess, scale = float(weights @ signal), float(weights @ noise)
    if excess <= 0 or scale <= 0:
        return ONE_SPREAD
    # Each area adds about a chi-square of one degree of freedom, less the products that were left
    # out. Their weighted sum is matched to one chi-square by its first three moments.
    shares = weights * freedom / (weights @ freedom)
    score = excess / scale / np.sqrt(2 * shares**2 @ (independent / freedom**2))
    degrees = (shares**2).sum() ** 3 / (shares**3).sum() ** 2
    p_value = chdtrc(degrees, degrees + score * np.sqrt(2 * degrees))
    # Under normal errors the mean cosine is exp(-σ²), which gives its slope in log σ.
    slope = -2 * mean * np.log(mean)
    variation = np.sqrt(excess / (weights @ independent)) / slope
    return SpreadTest(variation=float(variation), p_value=float(p_value))


def _cosines_with_others(angles: FloatArray, clusters: IntArray) -> FloatArray:
    """For each row, the sum of cos(its angle - another's) over the others of its cluster.

    The cosine of a difference splits into products, so no pair need be formed.
    """
    cos, sin = np.cos(angles), np.sin(angles)
    with_all = (
        cos * np.bincount(clusters, cos)[clusters] + sin * np.bincount(clusters, sin)[clusters]
    )
    return with_all - 1
