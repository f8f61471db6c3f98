"""The law of a household's standardised error: a mixture of three normals.

In real incomes the errors are heavy in the tails, and their skew turns with the index: a household
that looks well off may prove very poor more often than the other way round. So each component's mean
is a line in the index. Households are put in classes by their index, and a class has one law.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numba.extending import register_jitable
from scipy.special import ndtr

from sae_core.arrays import FloatArray, IntArray
from sae_core.compiling import kernel

CLASS_INDEX = np.linspace(-2, 2, 9)
# The priors, in the error's own units. They are weak beside a hundred households.
PRIOR_COUNT = 2.0
MEAN_PRIOR = 0.5
TILT_PRIOR = 0.3
VARIANCE_PRIOR_FREEDOM = 4.0
VARIANCE_PRIOR_SUM = 3.0


@register_jitable(inline="always")
def class_of(index: float) -> np.int32:
    """The place of the nearest value of `CLASS_INDEX`."""
    return np.int32(min(max(index + index + np.float32(4.5), np.float32(0)), np.float32(8)))


@kernel
def classes_of(index: FloatArray) -> IntArray:
    """Each row's class."""
    classes = np.empty(index.size, dtype=np.int64)
    for row in range(index.size):
        classes[row] = class_of(index[row])
    return classes


@dataclass(frozen=True)
class Mixture:
    """By component. Its mean in a class is `means + tilts * CLASS_INDEX[class]`."""

    shares: FloatArray
    means: FloatArray
    tilts: FloatArray
    variances: FloatArray

    @classmethod
    def first(cls) -> Self:
        """Where a chain starts: a narrow, a middling and a wide component."""
        return cls(np.full(3, 1 / 3), np.zeros(3), np.zeros(3), np.array([0.5, 1.1, 2.0]))

    @property
    def class_means(self) -> FloatArray:
        """Classes by components."""
        return self.means + self.tilts * CLASS_INDEX[:, None]

    def moments(self) -> tuple[float, float]:
        """The mean and variance of the middle class."""
        mean = float(self.shares @ self.means)
        return mean, float(self.shares @ (self.variances + (self.means - mean) ** 2))

    def widened(self, variance: float) -> Self:
        """The law of the error plus an independent normal one."""
        return type(self)(self.shares, self.means, self.tilts, self.variances + variance)

    def below(self, errors: FloatArray) -> FloatArray:
        """The distribution function at these errors, for each class."""
        distances = (errors - self.class_means[:, :, None]) / np.sqrt(self.variances)[:, None]
        return np.asarray(self.shares @ ndtr(distances))


@dataclass(frozen=True)
class RowErrors:
    """The mean and variance of the component that each survey row's error belongs to."""

    means: FloatArray
    variances: FloatArray


@kernel
def _assign(
    errors: FloatArray,
    classes: IntArray,
    class_means: FloatArray,
    precisions: FloatArray,
    heights: FloatArray,
    uniforms: FloatArray,
    components: IntArray,
) -> None:
    """Draw each row's component. `heights` are the logs of the weighted densities at their peaks."""
    for row in range(errors.size):
        means = class_means[classes[row]]
        first = heights[0] - 0.5 * precisions[0] * (errors[row] - means[0]) ** 2
        second = heights[1] - 0.5 * precisions[1] * (errors[row] - means[1]) ** 2
        third = heights[2] - 0.5 * precisions[2] * (errors[row] - means[2]) ** 2
        # Odds against the first, bounded so that their sum stays finite.
        odds_second = np.exp(min(second - first, 600.0))
        odds_third = np.exp(min(third - first, 600.0))
        drawn = uniforms[row] * (1 + odds_second + odds_third)
        components[row] = int(drawn > 1) + int(drawn > 1 + odds_second)


@kernel
def _sums_by_class(
    errors: FloatArray, classes: IntArray, components: IntArray, weights: FloatArray
) -> FloatArray:
    """The weighted sums of 1, e and e², each as classes by components."""
    sums = np.zeros((3, 9, 3))
    for row in range(errors.size):
        own_class, component = classes[row], components[row]
        sums[0, own_class, component] += weights[row]
        sums[1, own_class, component] += weights[row] * errors[row]
        sums[2, own_class, component] += weights[row] * errors[row] ** 2
    return sums


def draw_mixture(
    current: Mixture,
    errors: FloatArray,
    *,
    classes: IntArray,
    weights: FloatArray,
    rng: np.random.Generator,
) -> tuple[Mixture, RowErrors]:
    """The rows' components, and then the components' parameters (Diebolt and Robert 1994)."""
    components = np.empty(errors.size, dtype=np.int64)
    precisions = 1 / current.variances
    heights = np.log(current.shares * np.sqrt(precisions))
    _assign(
        errors,
        classes,
        current.class_means,
        precisions,
        heights,
        rng.random(errors.size),
        components,
    )
    counts, sums, squares = _sums_by_class(errors, classes, components, weights)
    index, totals = CLASS_INDEX[:, None], counts.sum(axis=0)

    def coefficient(information: FloatArray, score: FloatArray, prior: float) -> FloatArray:
        precision = information * precisions + prior**-2
        return score * precisions / precision + rng.standard_normal(3) / np.sqrt(precision)

    means = coefficient(totals, (sums - counts * current.tilts * index).sum(axis=0), MEAN_PRIOR)
    tilts = coefficient(
        (counts * index**2).sum(axis=0), ((sums - counts * means) * index).sum(axis=0), TILT_PRIOR
    )
    class_means = means + tilts * index
    left = (squares - 2 * class_means * sums + counts * class_means**2).sum(axis=0)
    mixture = Mixture(
        shares=rng.dirichlet(totals + PRIOR_COUNT),
        means=means,
        tilts=tilts,
        variances=(VARIANCE_PRIOR_SUM + left) / rng.chisquare(VARIANCE_PRIOR_FREEDOM + totals),
    )
    row_means = class_means.ravel()[3 * classes + components]
    return mixture, RowErrors(means=row_means, variances=mixture.variances[components])
