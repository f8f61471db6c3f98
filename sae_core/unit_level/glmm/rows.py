"""The survey as the mixed model is fitted to it: rows within clusters within areas."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import solve_triangular

from sae_core.arrays import FloatArray, IntArray, bounds_of
from sae_core.data.labels import combine
from sae_core.unit_level.glmm.families import Family
from sae_core.unit_level.scaled_weights import effective_weights


class Nesting(NamedTuple):
    """Cluster c is the rows `cluster_bounds[c]:cluster_bounds[c + 1]`, and area d the clusters
    `area_bounds[d]:area_bounds[d + 1]`. Without clusters, each area is one.

    A cluster's likelihood is raised to its weight, as a row's is to its own.
    """

    cluster_bounds: IntArray
    area_bounds: IntArray
    cluster_weights: FloatArray


class Accuracy(NamedTuple):
    """The nodes for each kind of effect, and the step on the link's scale that ends a search."""

    area_nodes: int
    cluster_nodes: int
    last_step: float


# One more step is taken after the last, which leaves an error of about its square.
FULL = Accuracy(area_nodes=25, cluster_nodes=1, last_step=1e-5)
# Nested effects multiply the nodes, and each smooths the other's integrand.
FULL_WITH_CLUSTERS = Accuracy(area_nodes=13, cluster_nodes=11, last_step=1e-5)
ROUGH_LAST_STEP = 0.05


@dataclass(frozen=True, kw_only=True)
class FitRows:
    """Sorted by area, cluster and content, so that the order of the file cannot matter.

    Attributes:
        source_rows: Each row's place in the input.
        x: The model's columns, made orthogonal with mean square 1: units then do not matter.
        to_coefficients: Turns coefficients of `x` into those of the model's own columns.
        offset: The log of each row's exposure.
        weights: Each row's within its cluster.
        has_clusters: Whether clusters have an effect of their own.
        accuracy: That of a fit to them.
        dispersion: The variance of a count over its mean. The weights have been divided by it.
    """

    family: Family
    source_rows: IntArray
    x: FloatArray
    to_coefficients: FloatArray
    y: FloatArray
    offset: FloatArray
    weights: FloatArray
    nesting: Nesting
    has_clusters: bool
    accuracy: Accuracy
    dispersion: float = 1.0

    @classmethod
    def of(
        cls,
        *,
        x: FloatArray,
        y: FloatArray,
        areas: IntArray,
        family: Family,
        offset: FloatArray | None = None,
        weights: FloatArray | None = None,
        clusters: IntArray | None = None,
    ) -> Self:
        """`x` has full rank. A row whose cluster is -1 is a cluster of its own."""
        offset = np.zeros(y.size) if offset is None else offset
        weights = np.ones(y.size) if weights is None else weights
        given = np.zeros(y.size, dtype=np.int64) if clusters is None else clusters
        order = np.lexsort((*x.T, offset, y, weights, given, areas))
        areas, _ = combine([areas[order]])
        own = np.where(given[order] < 0, np.arange(y.size), y.size + given[order])
        cluster_of_row, _ = combine([areas, own])
        # One cluster to each area, or one row to each cluster, leaves nothing to tell apart.
        has_clusters = bool(areas.max() < cluster_of_row.max() < y.size - 1)
        if not has_clusters:
            order = np.lexsort((*x.T, offset, y, weights, areas[np.argsort(order)]))
            cluster_of_row = areas
        weights = weights[order]
        area_of_cluster = areas[bounds_of(cluster_of_row)[:-1]]
        mean_weights = np.bincount(cluster_of_row, weights) / np.bincount(cluster_of_row)
        to_coefficients = _whitening(x[order])
        return cls(
            family=family,
            source_rows=order,
            x=np.ascontiguousarray(x[order] @ to_coefficients),
            to_coefficients=to_coefficients,
            y=y[order].astype(float),
            offset=offset[order].astype(float),
            weights=effective_weights(weights, cluster_of_row),
            nesting=Nesting(
                cluster_bounds=bounds_of(cluster_of_row),
                area_bounds=bounds_of(area_of_cluster),
                cluster_weights=effective_weights(mean_weights.astype(float), area_of_cluster),
            ),
            has_clusters=has_clusters,
            accuracy=FULL_WITH_CLUSTERS if has_clusters else FULL,
        )

    @cached_property
    def clusters(self) -> IntArray:
        """Each row's cluster."""
        return _codes(self.nesting.cluster_bounds)

    @cached_property
    def areas(self) -> IntArray:
        """Each row's area."""
        return _codes(self.nesting.area_bounds)[self.clusters]

    @property
    def counted_weights(self) -> FloatArray:
        """How much each row counts in all: its own weight times its cluster's."""
        return self.weights * self.nesting.cluster_weights[self.clusters]

    @property
    def effect_count(self) -> int:
        """The kinds of effect: the areas', and perhaps the clusters'."""
        return 2 if self.has_clusters else 1

    def coefficients(self, parameters: FloatArray) -> FloatArray:
        """Those of the model's own columns. `parameters` are those of `x`, and then the deviations."""
        return self.to_coefficients @ parameters[: self.x.shape[1]]

    def area_sd(self, parameters: FloatArray) -> float:
        """The standard deviation of the areas' effects."""
        return float(parameters[self.x.shape[1]])

    def cluster_sd(self, parameters: FloatArray) -> float:
        """That of the clusters'; 0 if they have none."""
        return float(parameters[-1]) if self.has_clusters else 0.0

    def roughly(self, parameters: FloatArray) -> Self:
        """For the many fits near these parameters, which need only be right to a small part of a
        standard error. The wider an effect, the less normal its integrand, and the more nodes."""

        def nodes(deviation: float, most: int) -> int:
            return min(3 + 2 * round(2 * deviation), most)

        accuracy = Accuracy(
            # A refit may find a wide effect where this fit has none.
            area_nodes=nodes(max(self.area_sd(parameters), 0.5), self.accuracy.area_nodes),
            cluster_nodes=nodes(self.cluster_sd(parameters), self.accuracy.cluster_nodes),
            last_step=ROUGH_LAST_STEP,
        )
        return replace(self, accuracy=accuracy)

    def dispersed(self, dispersion: float) -> Self:
        """For quasi-likelihood: a count that varies so much more tells so much less."""
        return replace(self, weights=self.weights / dispersion, dispersion=dispersion)


def _whitening(x: FloatArray) -> FloatArray:
    triangle = np.linalg.qr(x, mode="r")
    triangle = triangle * np.sign(np.diag(triangle))[:, None] / np.sqrt(len(x))
    return np.asarray(solve_triangular(triangle, np.eye(len(triangle))))


def _codes(bounds: IntArray) -> IntArray:
    return np.repeat(np.arange(bounds.size - 1), np.diff(bounds))
