"""The sizes of the flexible model's random effects on a household's location."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.unit_level.flexible.regressors import Context


@dataclass(frozen=True, kw_only=True)
class Scales:
    """Standard deviations of the random effects, and of the context's coefficients.

    The working scale has variance 1 whatever the country and the currency, so one set of priors
    serves all surveys.

    The log variance of an area's level is 2 log(`level`) + its traits times `by_traits`. A
    cluster's variance is `cluster` squared, times its relative size to the power `by_size`.
    """

    level: float
    slope: float
    cluster: float
    by_traits: FloatArray
    by_size: float
    level_context: float
    slope_context: float

    @classmethod
    def first(cls, rng: np.random.Generator) -> Self:
        """Chains start apart, so that their agreement says something."""
        level, slope, cluster, context = np.array([0.2, 0.06, 0.2, 0.05]) * rng.lognormal(0, 0.5, 4)
        return cls(
            level=level,
            slope=slope,
            cluster=cluster,
            by_traits=np.zeros(2),
            by_size=0.0,
            level_context=context,
            slope_context=context / 2,
        )

    def cluster_variances(self, relative_sizes: FloatArray) -> FloatArray:
        """Of clusters of these sizes, relative to that of the average row's cluster."""
        return self.cluster**2 * relative_sizes**self.by_size

    def level_variances(self, context: Context) -> FloatArray:
        """Of these areas' levels about their regression."""
        return self.level**2 * np.exp(context.traits @ self.by_traits)
