"""The survey's rows as the flexible model takes them: in an order of their own, with their design."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sae_core.arrays import FloatArray, IntArray, bounds_of
from sae_core.data.labels import combine
from sae_core.unit_level.ingestion import Ingested
from sae_core.unit_level.scaled_weights import effective_weights

# An income that so large a share of the weight has, such as 0 or a minimum wage, has no one rank.
LEAST_HEAP = 0.005
# The least shape of a PSU's gamma draw. At 0, one of a stratum's two PSUs would get no weight at all.
LEAST_SHAPE = 0.1
# Among so many the shape is as good as 1, which is drawn several times as fast.
MANY_PSUS = 200


@dataclass(frozen=True)
class Heaps:
    """The rows that share a common income. Each one's score lies between `low` and `high`."""

    rows: IntArray
    low: FloatArray
    high: FloatArray


@dataclass(frozen=True, kw_only=True)
class SurveyRows:
    """Sorted by area, cluster and content, so that the order of the file cannot matter.

    Attributes:
        source_rows: Each row's place in the fit's sample.
        area_bounds: Area k is the rows `area_bounds[k]:area_bounds[k + 1]`.
        cluster_bounds: Likewise for the parts of PSUs within areas; None without clusters.
        counted: The design's weights, for whom the estimates count. They have mean 1.
        weights: The pseudo-likelihood's. An area's add up to its effective sample size.
        scores: The normal score of each income's weighted rank.
        psus: Each row's PSU. Without a design, each row is one.
        strata: Each PSU's stratum.
    """

    source_rows: IntArray
    y: FloatArray
    areas: IntArray
    area_bounds: IntArray
    cluster_bounds: IntArray | None
    counted: FloatArray
    weights: FloatArray
    scores: FloatArray
    heaps: Heaps
    psus: IntArray
    strata: IntArray

    @classmethod
    def of(cls, data: Ingested) -> Self:
        """From the fit's sample, and the design of those of its rows that have one."""
        sample, surveyed = data.sample, data.surveyed
        sampling, has_design = surveyed.sampling, surveyed.of_fit >= 0
        weights = np.ones(sample.y.size) if sample.weights is None else sample.weights
        # A row whose PSU is missing is a PSU of its own, in a stratum of such rows.
        known_psus = sampling.psu_of_row[surveyed.of_fit]
        psus = np.where(has_design, known_psus, -1 - np.arange(sample.y.size))
        strata = np.where(has_design, sampling.stratum_of_psu[known_psus], -1)
        by_content = np.lexsort((weights, *sample.x.T, sample.y, sample.areas))
        psus[by_content], _ = pd.factorize(psus[by_content])
        clusters, _ = combine([sample.areas, psus])
        order = by_content[np.argsort(clusters[by_content], kind="stable")]

        areas, y, weights = sample.areas[order], sample.y[order], weights[order]
        counted = surveyed.in_fit(surveyed.weights)[order]
        stratum_of_psu = np.empty(psus.max() + 1, dtype=np.int64)
        stratum_of_psu[psus] = strata
        has_clusters = clusters.max() + 1 < y.size
        scores, heaps = _normal_scores(y, counted)
        return cls(
            source_rows=order,
            y=y,
            areas=areas,
            area_bounds=bounds_of(areas),
            cluster_bounds=bounds_of(clusters[order]) if has_clusters else None,
            counted=counted / counted.mean(),
            weights=effective_weights(weights, areas),
            scores=scores,
            heaps=heaps,
            psus=psus[order],
            strata=pd.factorize(stratum_of_psu)[0],
        )

    @cached_property
    def cluster_mates(self) -> tuple[FloatArray, float]:
        """How many others the average row has in its cluster: in each area, and in all."""
        sizes = (
            np.ones(self.y.size) if self.cluster_bounds is None else np.diff(self.cluster_bounds)
        )
        mates = np.repeat(sizes - 1, sizes.astype(np.int64))
        return np.bincount(self.areas, mates) / np.diff(self.area_bounds), float(mates.mean())

    def multipliers(self, rng: np.random.Generator) -> FloatArray:
        """One draw of a Bayesian bootstrap (Rubin 1981) of whole PSUs within strata.

        A stratum's multipliers have mean 1. Their shape gives each the variance 1, so that a total
        varies as its design says even where a stratum has few PSUs. A lone PSU varies freely.
        """
        sizes = np.bincount(self.strata)[self.strata]
        if sizes.min() > MANY_PSUS:
            draws = rng.standard_exponential(sizes.size)
        else:
            draws = rng.gamma(np.where(sizes > 1, np.maximum(1 - 2 / sizes, LEAST_SHAPE), 1.0))
        means = np.bincount(self.strata, draws)[self.strata] / sizes
        return np.asarray(np.where(sizes > 1, draws / means, draws)[self.psus])


def _normal_scores(y: FloatArray, weights: FloatArray) -> tuple[FloatArray, Heaps]:
    _, value_of_row, counts = np.unique(y, return_inverse=True, return_counts=True)
    shares = np.bincount(value_of_row, weights) / weights.sum()
    above = np.cumsum(shares)
    # An extreme income of very small weight may not get a score beyond all that the rows can show.
    edge = 0.25 / y.size
    scores = ndtri((above - shares / 2).clip(edge, 1 - edge))[value_of_row]
    rows = np.flatnonzero(((shares > LEAST_HEAP) & (counts > 1))[value_of_row])
    low, high = (above - shares)[value_of_row[rows]], above[value_of_row[rows]]
    return scores, Heaps(rows, low=ndtri(low.clip(1e-9, 1)), high=ndtri(high.clip(0, 1 - 1e-9)))
