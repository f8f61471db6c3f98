"""The Gibbs step for where households lie: coefficients, areas' levels and slopes, clusters.

Given each row's error variance this is a linear mixed model. Coefficients and scales are drawn with
the effects integrated out, since otherwise a chain crawls wherever areas differ little.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.compiling import summing_kernel
from sae_core.unit_level.flexible.clusters import ClusterStep
from sae_core.unit_level.flexible.gibbs import (
    draw_near,
    draw_normal,
    draw_ridge_scale,
    draw_scale,
)
from sae_core.unit_level.flexible.regressors import Context, Regressors
from sae_core.unit_level.flexible.rows import SurveyRows
from sae_core.unit_level.flexible.scales import Scales
from sae_core.unit_level.flexible.sums import cross_products, group_sums, pair_products, sum_of_logs

# The priors' scales; see `Scales`.
LEVEL_PRIOR = 0.3
SLOPE_PRIOR = 0.08
TRAIT_PRIOR = 0.5
COUPLING_PRIOR = 0.3


@dataclass(frozen=True, kw_only=True)
class Coefficients:
    """The regression of the working scale.

    Attributes:
        covariates: Of the standardised covariates.
        curve: Of half the squared index.
        coupling: Of an area's own spread, in its level: unequal areas tend to lie low.
        level: Of an area's `level_columns`.
        slope: Of its `slope_columns`.
    """

    covariates: FloatArray
    curve: float
    coupling: float
    level: FloatArray
    slope: FloatArray


def level_columns(context: Context) -> FloatArray:
    """The constant and the standing, which are not shrunk, and then the context."""
    return np.column_stack([np.ones(context.standing.size), context.standing, context.columns])


def slope_columns(context: Context) -> FloatArray:
    """The standing and the context. The common slope is in the covariates' coefficients."""
    return np.column_stack([context.standing, context.columns])


@dataclass(frozen=True, kw_only=True)
class Location:
    """One draw.

    Attributes:
        levels: Each surveyed area's whole level, and `slopes` its slope.
        unexplained: The part of its level that the context does not give, with the coupling's.
        centres: Each survey row's, with its cluster's effect.
    """

    scales: Scales
    coefficients: Coefficients
    levels: FloatArray
    slopes: FloatArray
    unexplained: FloatArray
    centres: FloatArray


class _Evidence(NamedTuple):
    """What each area's rows say of its level and its slope: their matrix of information."""

    level: FloatArray
    both: FloatArray
    slope: FloatArray

    def covariance(
        self, level_variances: FloatArray, slope_variance: FloatArray | float
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Of the two effects given the rows: the level's variance, their covariance, the slope's."""
        level, slope = self.level + 1 / level_variances, self.slope + 1 / slope_variance
        determinant = level * slope - self.both**2
        return slope / determinant, -self.both / determinant, level / determinant


@summing_kernel
def _area_likelihood(
    evidence: _Evidence,
    scores: FloatArray,
    level_variances: FloatArray,
    slope_variances: FloatArray,
) -> FloatArray:
    """The log-likelihood with both effects integrated out, at each of some points.

    `scores` is 2 by areas, and `level_variances` points by areas. A point has one slope variance.
    """
    of_level, of_slope = scores[0], scores[1]
    likelihoods = np.empty(slope_variances.size)
    determinants = np.empty(of_level.size)
    for point in range(likelihoods.size):
        variances, slope_variance = level_variances[point], slope_variances[point]
        explained = 0.0
        for area in range(determinants.size):
            level_gain = 1 + variances[area] * evidence.level[area]
            slope_gain = 1 + slope_variance * evidence.slope[area]
            coupled = variances[area] * slope_variance * evidence.both[area]
            determinants[area] = level_gain * slope_gain - coupled * evidence.both[area]
            explained += (
                variances[area] * slope_gain * of_level[area] ** 2
                - 2 * coupled * of_level[area] * of_slope[area]
                + slope_variance * level_gain * of_slope[area] ** 2
            ) / determinants[area]
        likelihoods[point] = (explained - sum_of_logs(determinants)) / 2
    return likelihoods


class LocationStep:
    """Holds the columns that never change. `width` is the factor on the priors of the slopes."""

    def __init__(self, rows: SurveyRows, regressors: Regressors, width: float) -> None:
        self.width = width
        self.rows = rows
        self.context = context = regressors.of_areas
        self.within = regressors.row_index - context.mean_index[rows.areas]
        # These are most of a chain's memory, so they are not copied.
        self.columns = regressors.columns
        # The two columns that carry an area's effects, and the outcome.
        self.others = np.stack([np.ones(self.within.size), self.within, rows.scores])
        self.of_rows = len(self.columns)
        level, slope = level_columns(context), slope_columns(context)
        # An area's regressors for its level and for its slope. The first is its spread.
        self.of_areas = np.zeros((len(level), 2, 1 + level.shape[1] + slope.shape[1]))
        self.of_areas[:, 0, 1 : 1 + level.shape[1]] = level
        self.of_areas[:, 1, 1 + level.shape[1] :] = slope
        self.level_part = slice(self.of_rows + 1, self.of_rows + 1 + level.shape[1])
        self.level_context = slice(self.level_part.start + 2, self.level_part.stop)
        self.slope_part = slice(self.level_part.stop, None)
        self.clusters = ClusterStep.of(rows)

    def draw(
        self,
        scales: Scales,
        outcome: FloatArray,
        *,
        precisions: FloatArray,
        spreads: FloatArray,
        rng: np.random.Generator,
    ) -> Location:
        """`outcome` is each row's score less its error's mean, and `spreads` are the areas' own."""
        self.others[-1] = outcome
        self.of_areas[:, 0, 0] = spreads
        products, by_area = self._cross_products(precisions, scales)
        evidence = _Evidence(
            level=by_area[:, 0, 0].copy(),
            both=by_area[:, 0, 1].copy(),
            slope=by_area[:, 1, 1].copy(),
        )
        precision, score = self._without_effects(products, by_area, evidence, scales)
        scales = self._draw_context_scale(scales, precision, score, rng)
        beta = draw_normal(precision + np.diag(self._prior(scales)), score, rng)

        expected = np.tensordot(self.of_areas, beta[self.of_rows :], axes=1)
        scores = np.tensordot(by_area, np.r_[0, 0, -beta[: self.of_rows], 1], axes=1)
        scores -= by_area[:, :, 0] * expected[:, :1] + by_area[:, :, 1] * expected[:, 1:]
        scales = self._draw_area_scales(scales, evidence, scores, rng)
        level_effects, slope_effects = self._draw_effects(scales, evidence, scores, rng)
        slopes, areas = expected[:, 1] + slope_effects, self.rows.areas
        centres = beta[: self.of_rows] @ self.columns + expected[areas, 0]
        centres += slopes[areas] * self.within
        if self.clusters is not None:
            # Where an area has one cluster, that cluster and the level can only move together.
            scales, level_effects, of_clusters = self.clusters.draw(
                scales, outcome - centres, precisions, scales.level_variances(self.context), rng
            )
            centres += of_clusters
        centres += level_effects[areas]
        coupling = float(beta[self.of_rows])
        return Location(
            scales=scales,
            coefficients=Coefficients(
                covariates=beta[: self.of_rows - 1],
                curve=float(beta[self.of_rows - 1]),
                coupling=coupling,
                level=beta[self.level_part],
                slope=beta[self.slope_part],
            ),
            levels=expected[:, 0] + level_effects,
            slopes=slopes,
            unexplained=level_effects + coupling * spreads,
            centres=centres,
        )

    def _cross_products(
        self, precisions: FloatArray, scales: Scales
    ) -> tuple[FloatArray, FloatArray]:
        """Of the regressors and the outcome, with the clusters' effects integrated out.

        And by area: of the two columns that carry its effects, with themselves and with those.
        """
        weighted = precisions * self.others[-1]
        products = np.empty((self.of_rows + 1, self.of_rows + 1))
        products[:-1, :-1] = cross_products(self.columns, precisions)
        products[-1] = products[:, -1] = np.append(
            self.columns @ weighted, self.others[-1] @ weighted
        )
        by_area = self._group_sums(precisions, self.rows.area_bounds)
        if (clusters := self.clusters) is not None:
            sums = self._group_sums(precisions, clusters.bounds)[:, 0]
            sums = np.ascontiguousarray(sums.T)
            variances = scales.cluster_variances(clusters.relative_sizes)
            shrinkage = variances / (1 + variances * sums[0])
            products -= cross_products(sums[2:], shrinkage)
            of_areas = np.append(clusters.area_starts, shrinkage.size)
            # A cluster's two leading sums are its weight and its weight times its mean `within`.
            by_area -= group_sums(sums, shrinkage * sums[0], sums[1] / sums[0], of_areas)
        return products, by_area

    def _group_sums(self, precisions: FloatArray, bounds: IntArray) -> FloatArray:
        """Of the effects' two columns, the regressors, and the outcome."""
        of_columns = group_sums(self.columns, precisions, self.within, bounds)
        of_others = group_sums(self.others, precisions, self.within, bounds)
        return np.concatenate([of_others[..., :2], of_columns, of_others[..., 2:]], axis=2)

    def _without_effects(
        self, products: FloatArray, by_area: FloatArray, evidence: _Evidence, scales: Scales
    ) -> tuple[FloatArray, FloatArray]:
        """The precision and score of all coefficients, with the areas' effects integrated out."""
        level, both, slope = evidence.covariance(
            scales.level_variances(self.context), scales.slope**2
        )
        covariances = np.stack([level, both, both, slope], axis=1).reshape(-1, 2, 2)
        information, of_rows = by_area[:, :, :2].copy(), by_area[:, :, 2:].copy()
        # What is left of an area's sums once its effects have taken their part.
        left = np.eye(2) - pair_products(information, covariances)

        def summed(first: FloatArray, second: FloatArray) -> FloatArray:
            return first.reshape(-1, first.shape[2]).T @ second.reshape(-1, second.shape[2])

        rows_by_rows = products - summed(of_rows, pair_products(covariances, of_rows))
        areas_by_rows = summed(self.of_areas, pair_products(left, of_rows))
        areas_by_areas = summed(
            self.of_areas, pair_products(pair_products(left, information), self.of_areas)
        )
        precision = np.vstack(
            [
                np.hstack([rows_by_rows[:-1, :-1], areas_by_rows[:, :-1].T]),
                np.hstack([areas_by_rows[:, :-1], areas_by_areas]),
            ]
        )
        return precision, np.append(rows_by_rows[:-1, -1], areas_by_rows[:, -1])

    def _prior(self, scales: Scales) -> FloatArray:
        """Each coefficient's prior precision. A covariate's is that of one row."""
        prior = np.ones(self.of_rows + self.of_areas.shape[2])
        prior[self.of_rows] = COUPLING_PRIOR**-2
        prior[self.level_context] = scales.level_context**-2
        prior[self.slope_part] = scales.slope_context**-2
        return prior

    def _draw_context_scale(
        self, scales: Scales, precision: FloatArray, score: FloatArray, rng: np.random.Generator
    ) -> Scales:
        """One of the two at a time, which is enough for scales that the data say so little of."""
        is_levels = rng.random() < 0.5
        shrunk = self.level_context if is_levels else self.slope_part
        prior = self._prior(scales)
        prior[shrunk] = 0
        drawn = draw_ridge_scale(
            scales.level_context if is_levels else scales.slope_context,
            precision=precision + np.diag(prior),
            score=score,
            shrunk=shrunk,
            width=1.0 if is_levels else self.width,
            rng=rng,
        )
        if is_levels:
            return replace(scales, level_context=drawn)
        return replace(scales, slope_context=drawn)

    def _draw_area_scales(
        self, scales: Scales, evidence: _Evidence, scores: FloatArray, rng: np.random.Generator
    ) -> Scales:
        traits, by_traits = self.context.traits, scales.by_traits.copy()
        relative = np.exp(traits @ by_traits)
        by_effect = np.ascontiguousarray(scores.T)

        def likelihood(level_variances: FloatArray, slopes: FloatArray | float) -> FloatArray:
            slope_variances = np.full(len(level_variances), slopes**2)
            return _area_likelihood(evidence, by_effect, level_variances, slope_variances)

        def of_level(values: FloatArray) -> FloatArray:
            return likelihood(values[:, None] ** 2 * relative, scales.slope)

        level = draw_scale(scales.level, of_level, LEVEL_PRIOR, rng)

        def of_slope(values: FloatArray) -> FloatArray:
            return likelihood(np.tile(level**2 * relative, (values.size, 1)), values)

        slope = draw_scale(scales.slope, of_slope, self.width * SLOPE_PRIOR, rng)
        trait = rng.integers(by_traits.size)

        def of_trait(values: FloatArray) -> FloatArray:
            moved = np.exp(np.outer(values - by_traits[trait], traits[:, trait]))
            prior = -((values / TRAIT_PRIOR) ** 2) / 2
            return likelihood(level**2 * relative * moved, slope) + prior

        by_traits[trait] = draw_near(by_traits[trait], of_trait, rng)
        return replace(scales, level=level, slope=slope, by_traits=by_traits)

    def _draw_effects(
        self, scales: Scales, evidence: _Evidence, scores: FloatArray, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        level, both, slope = evidence.covariance(
            scales.level_variances(self.context), scales.slope**2
        )
        of_level, of_slope = scores.T
        first, second = rng.standard_normal((2, level.size))
        moves = np.sqrt(level) * first
        slope_moves = (
            both / level * moves + np.sqrt(np.maximum(slope - both**2 / level, 0)) * second
        )
        return (
            level * of_level + both * of_slope + moves,
            both * of_level + slope * of_slope + slope_moves,
        )
