"""The laws of areas' effects as a few weighted values, and the census rows that share an effect."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from sae_core.arrays import FloatArray, IntArray


class Rule(NamedTuple):
    """Gauss-Hermite nodes for the standard normal law. The chances add up to 1."""

    nodes: FloatArray
    chances: FloatArray


@cache
def normal_rule(count: int) -> Rule:
    """The rule that is exact for polynomials below the degree 2 * count."""
    nodes, weights = hermegauss(count)
    return Rule(nodes=nodes, chances=weights / weights.sum())


class EffectNodes(NamedTuple):
    """Areas by nodes: the values that each area's effect may have, and their chances."""

    values: FloatArray
    chances: FloatArray

    @classmethod
    def normal(cls, means: FloatArray, variances: FloatArray, count: int) -> "EffectNodes":
        """Normal laws, on `count` nodes."""
        rule = normal_rule(count)
        values = means[:, None] + np.sqrt(variances)[:, None] * rule.nodes
        return cls(values=values, chances=np.tile(rule.chances, (means.size, 1)))

    def of(self, areas: IntArray) -> "EffectNodes":
        """The laws of the areas at these places."""
        return EffectNodes(values=self.values[areas], chances=self.chances[areas])

    def mean_of(self, by_node: FloatArray) -> FloatArray:
        """Each area's expectation of something that has a value at each node."""
        return np.asarray((self.chances * by_node).sum(axis=1))

    @property
    def means(self) -> FloatArray:
        """Each effect's mean."""
        return self.mean_of(self.values)

    @property
    def variances(self) -> FloatArray:
        """Each effect's variance."""
        return self.mean_of((self.values - self.means[:, None]) ** 2)

    @property
    def third_moments(self) -> FloatArray:
        """Those about the means."""
        deviations = self.values - self.means[:, None]
        return self.mean_of(deviations**2 * deviations)

    def pooled(self) -> "EffectNodes":
        """The law of the effect of one of these areas, taken at random, on as many nodes.

        The nodes rise and have equal chances. Each keeps the mean of exp(effect) over its share.
        """
        count, order = self.values.shape[1], np.argsort(self.values, axis=None)
        chances = self.chances.ravel()[order] / len(self.values)
        reached = np.append(0, np.cumsum(chances))
        sums = np.append(0, np.cumsum(chances * np.exp(self.values.ravel()[order])))
        means = count * np.diff(np.interp(np.linspace(0, 1, count + 1), reached, sums))
        values = np.log(np.maximum(means, np.finfo(float).tiny))
        return EffectNodes(values=values[None], chances=np.full((1, count), 1 / count))

    def widened(self, variances: FloatArray) -> "EffectNodes":
        """The laws of each effect plus a small normal one, of which three nodes tell enough."""
        if not variances.any():
            return self
        added = EffectNodes.normal(np.zeros(variances.size), variances, 3)
        values = self.values[:, :, None] + added.values[:, None, :]
        chances = self.chances[:, :, None] * added.chances[:, None, :]
        return EffectNodes(values.reshape(len(values), -1), chances.reshape(len(values), -1))


class Runs(NamedTuple):
    """Census rows in runs: run k is `bounds[k]:bounds[k + 1]`, and lies in the area `areas[k]`.

    `centres` are the rows' linear predictors without effects. `weights` is None for 1.
    """

    centres: FloatArray
    weights: FloatArray | None
    bounds: IntArray
    areas: IntArray

    def with_squared_weights(self) -> "Runs":
        """For the variance of a weighted sum."""
        return self if self.weights is None else self._replace(weights=self.weights**2)
