"""The laws of an outcome given its linear predictor: all in which the families differ."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import inf
from typing import ClassVar, Literal

import numpy as np
from scipy.special import expit, logit, ndtr

from sae_core.arrays import FloatArray
from sae_core.errors import phrase
from sae_core.indicators.facts import SHARE, IndicatorFacts
from sae_core.unit_level.glmm.chances import chance_table, run_sums_of_table
from sae_core.unit_level.glmm.counts import count_quantiles
from sae_core.unit_level.glmm.exponentials import LARGEST_PREDICTOR, run_sums_of_exponentials
from sae_core.unit_level.glmm.nodes import EffectNodes, Runs

FamilyName = Literal["binomial", "poisson", "quasipoisson"]

NUMBER = IndicatorFacts("count", (0, inf))


class Family(ABC):
    """A law with its canonical link.

    Attributes:
        name: What users call it.
        is_count: Whether the outcome is a count, and not yes or no.
        learns_dispersion: Whether the estimates themselves allow for overdispersion.
        mean_facts: What is known of an area's mean outcome.
        ratio_name: What the exponential of a difference on the link's scale is a ratio of.
    """

    name: ClassVar[FamilyName]
    is_count: ClassVar[bool]
    learns_dispersion: ClassVar[bool] = False
    mean_facts: ClassVar[IndicatorFacts]
    ratio_name: ClassVar[str]

    @abstractmethod
    def inverse(self, t: FloatArray) -> FloatArray:
        """The mean outcome at each linear predictor."""

    @abstractmethod
    def cumulant(self, t: FloatArray) -> FloatArray:
        """b(t), where an outcome's log-likelihood is y t - b(t)."""

    @abstractmethod
    def variance(self, means: FloatArray) -> FloatArray:
        """b''(t), from the means."""

    @abstractmethod
    def third_cumulant(self, means: FloatArray) -> FloatArray:
        """The next derivative of b."""

    @abstractmethod
    def overall_level(self, y: FloatArray, offset: FloatArray, weights: FloatArray) -> float:
        """The intercept of a model that has nothing else."""

    @abstractmethod
    def draw(self, normals: FloatArray, t: FloatArray, dispersion: float) -> FloatArray:
        """An outcome for each standard normal draw and linear predictor."""

    @abstractmethod
    def expected_sums(self, runs: Runs, effects: EffectNodes, cluster_sd: float) -> FloatArray:
        """Each run's weighted sum of outcomes, averaged over the area's and the clusters' effects."""

    @abstractmethod
    def noise_of_sums(
        self, runs: Runs, effects: EffectNodes, cluster_sd: float, dispersion: float
    ) -> FloatArray:
        """The variance of those sums given the area's effect, averaged over that effect."""

    @abstractmethod
    def realised_means(
        self, normals: FloatArray, means: FloatArray, sizes: FloatArray
    ) -> FloatArray:
        """Draws of the mean outcome in groups of so many like rows, whose expectation is `means`."""


@dataclass(frozen=True)
class Binomial(Family):
    """Yes or no, with the logit link."""

    name = "binomial"
    is_count = False
    mean_facts = SHARE
    ratio_name = phrase("odds")

    def inverse(self, t: FloatArray) -> FloatArray:
        return np.asarray(expit(t))

    def cumulant(self, t: FloatArray) -> FloatArray:
        return np.logaddexp(0, t)

    def variance(self, means: FloatArray) -> FloatArray:
        return means * (1 - means)

    def third_cumulant(self, means: FloatArray) -> FloatArray:
        return self.variance(means) * (1 - 2 * means)

    def overall_level(self, y: FloatArray, offset: FloatArray, weights: FloatArray) -> float:
        return float(logit(np.average(y, weights=weights)))

    def draw(self, normals: FloatArray, t: FloatArray, dispersion: float) -> FloatArray:
        return np.asarray(ndtr(normals) < expit(t), dtype=float)

    def expected_sums(self, runs: Runs, effects: EffectNodes, cluster_sd: float) -> FloatArray:
        return run_sums_of_table(chance_table(cluster_sd), runs, effects)

    def noise_of_sums(
        self, runs: Runs, effects: EffectNodes, cluster_sd: float, dispersion: float
    ) -> FloatArray:
        variances = self.variance(chance_table(cluster_sd))
        return run_sums_of_table(variances, runs.with_squared_weights(), effects)

    def realised_means(
        self, normals: FloatArray, means: FloatArray, sizes: FloatArray
    ) -> FloatArray:
        # The rarer answer is counted, so that a share near 1 is drawn as well as one near 0.
        is_high = means > 0.5
        rarer = np.where(is_high, 1 - means, means)
        counts = count_quantiles(np.where(is_high, -normals, normals), sizes * rarer, 1 - rarer)
        shares = np.clip(counts / sizes, 0, 1)
        return np.where(is_high, 1 - shares, shares)


@dataclass(frozen=True)
class Poisson(Family):
    """A count, with the log link. The effects then multiply all of a run's means alike."""

    name: ClassVar[FamilyName] = "poisson"
    is_count = True
    mean_facts = IndicatorFacts("unknown", (0, inf))
    ratio_name = phrase("rates")

    def inverse(self, t: FloatArray) -> FloatArray:
        means = np.minimum(t, LARGEST_PREDICTOR)
        return np.exp(means, out=means)

    def cumulant(self, t: FloatArray) -> FloatArray:
        return self.inverse(t)

    def variance(self, means: FloatArray) -> FloatArray:
        return means

    def third_cumulant(self, means: FloatArray) -> FloatArray:
        return means

    def overall_level(self, y: FloatArray, offset: FloatArray, weights: FloatArray) -> float:
        return float(np.log(weights @ y / (weights @ np.exp(offset))))

    def draw(self, normals: FloatArray, t: FloatArray, dispersion: float) -> FloatArray:
        counts = count_quantiles(normals, self.inverse(t), np.full(t.shape, dispersion))
        return np.rint(counts).clip(min=0)

    def expected_sums(self, runs: Runs, effects: EffectNodes, cluster_sd: float) -> FloatArray:
        factors = effects.mean_of(self.inverse(effects.values)) * np.exp(cluster_sd**2 / 2)
        return (
            run_sums_of_exponentials(runs.centres, runs.weights, runs.bounds) * factors[runs.areas]
        )

    def noise_of_sums(
        self, runs: Runs, effects: EffectNodes, cluster_sd: float, dispersion: float
    ) -> FloatArray:
        squared = runs.with_squared_weights()
        of_counts = dispersion * self.expected_sums(squared, effects, cluster_sd)
        # A row's own cluster effect is log-normal, and adds to its variance.
        factors = effects.mean_of(self.inverse(2 * effects.values))
        factors = factors * np.exp(cluster_sd**2) * np.expm1(cluster_sd**2)
        squares = run_sums_of_exponentials(2 * runs.centres, squared.weights, runs.bounds)
        return of_counts + squares * factors[runs.areas]

    def realised_means(
        self, normals: FloatArray, means: FloatArray, sizes: FloatArray
    ) -> FloatArray:
        counts = count_quantiles(normals, sizes * means, np.ones(means.shape))
        return np.where(means > 0, np.maximum(counts, 0) / sizes, 0)


@dataclass(frozen=True)
class QuasiPoisson(Poisson):
    """A count whose variance is a multiple of its mean."""

    name = "quasipoisson"
    learns_dispersion = True


FAMILIES: dict[str, Family] = {x.name: x for x in (Binomial(), Poisson(), QuasiPoisson())}
