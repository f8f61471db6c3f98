"""The Gibbs step for the effects of the survey's clusters."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.unit_level.flexible.gibbs import draw_near, draw_scale, effects_likelihood
from sae_core.unit_level.flexible.rows import SurveyRows
from sae_core.unit_level.flexible.scales import Scales

CLUSTER_PRIOR = 0.4
# A larger cluster is a larger place, and so differs less from its area (Smith 1938). Its variance
# follows a power of its size, whose prior has this mean and deviation.
POWER_PRIOR_MEAN = -0.3
POWER_PRIOR_DEVIATION = 0.3


class ClusterDraw(NamedTuple):
    """The new scales, each area's level effect, and each row's cluster effect."""

    scales: Scales
    levels: FloatArray
    of_rows: FloatArray


@dataclass(frozen=True, kw_only=True)
class ClusterStep:
    """Cluster k is the rows `bounds[k]:bounds[k + 1]`, and an area's start at its `area_starts`."""

    bounds: IntArray
    area_starts: IntArray
    areas: IntArray
    relative_sizes: FloatArray

    @classmethod
    def of(cls, rows: SurveyRows) -> Self | None:
        """None for a survey without clusters."""
        if (bounds := rows.cluster_bounds) is None:
            return None
        sizes = np.diff(bounds)
        return cls(
            bounds=bounds,
            area_starts=np.searchsorted(bounds, rows.area_bounds[:-1]),
            areas=rows.areas[bounds[:-1]],
            relative_sizes=sizes / np.average(sizes, weights=sizes),
        )

    def draw(
        self,
        scales: Scales,
        residuals: FloatArray,
        precisions: FloatArray,
        level_variances: FloatArray,
        rng: np.random.Generator,
    ) -> ClusterDraw:
        """`residuals` still hold the levels' effects, which are integrated out with the clusters'."""
        information = np.add.reduceat(precisions, self.bounds[:-1])
        scores = np.add.reduceat(precisions * residuals, self.bounds[:-1])

        def of_areas(variances: FloatArray) -> tuple[FloatArray, FloatArray]:
            """What the clusters say of their areas' levels: information and scores."""
            gains = 1 + variances * information
            return (
                np.add.reduceat(information / gains, self.area_starts, axis=-1),
                np.add.reduceat(scores / gains, self.area_starts, axis=-1),
            )

        def log_likelihood(variances: FloatArray) -> FloatArray:
            of_clusters = effects_likelihood(variances, information, scores)
            return of_clusters + effects_likelihood(level_variances, *of_areas(variances))

        relative, log_sizes = self.relative_sizes**scales.by_size, np.log(self.relative_sizes)
        scale = draw_scale(
            scales.cluster, lambda x: log_likelihood(x[:, None] ** 2 * relative), CLUSTER_PRIOR, rng
        )

        def of_power(powers: FloatArray) -> FloatArray:
            prior = -(((powers - POWER_PRIOR_MEAN) / POWER_PRIOR_DEVIATION) ** 2) / 2
            return log_likelihood(scale**2 * np.exp(powers[:, None] * log_sizes)) + prior

        # Clusters of one size, as most designs have, say nothing of the power and need none.
        power = draw_near(scales.by_size, of_power, rng) if log_sizes.any() else 0.0
        scales = replace(scales, cluster=scale, by_size=power)
        variances = scales.cluster_variances(self.relative_sizes)
        levels = _effects(level_variances, *of_areas(variances), rng)
        effects = _effects(variances, information, scores - information * levels[self.areas], rng)
        return ClusterDraw(scales, levels, np.repeat(effects, np.diff(self.bounds)))


def _effects(
    prior: FloatArray, information: FloatArray, scores: FloatArray, rng: np.random.Generator
) -> FloatArray:
    variances = prior / (1 + prior * information)
    return variances * scores + np.sqrt(variances) * rng.standard_normal(scores.size)
