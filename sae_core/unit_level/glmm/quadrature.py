"""The likelihood of the mixed model by adaptive quadrature, with its first two derivatives.

Effects are written as a deviation times a standard normal z, so a deviation is one more coefficient,
and 0 is an ordinary value of it. Each area's nodes are centred on the mode of its integrand and scaled
by the curvature there; each cluster has nodes of its own at every node of its area (Rabe-Hesketh,
Skrondal and Pickles 2005). The Hessian is Louis's (1982): the expected one given the effects, plus the
variance of the score over them.

Within a cluster, node `k * width + l` is the l-th of the cluster at the k-th of the area.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from sae_core.arrays import FloatArray
from sae_core.compiling import kernel, summing_kernel
from sae_core.unit_level.glmm.exponentials import LARGEST_PREDICTOR
from sae_core.unit_level.glmm.nodes import EffectNodes, Rule, normal_rule
from sae_core.unit_level.glmm.rows import FitRows, Nesting

MOST_MODE_STEPS = 300
# Newton's error is about the square of its last step, and nodes need not be centred exactly.
MODE_TOLERANCE = 1e-3
# The logarithm of a product that is still far from overflow.
LARGEST_LOG_PRODUCT = 300.0


class _Model(NamedTuple):
    """The survey at one value of the parameters. `odds` is the exponential of `predictors`."""

    is_count: bool
    x: FloatArray
    y: FloatArray
    weights: FloatArray
    predictors: FloatArray
    odds: FloatArray
    nesting: Nesting
    area_sd: float
    cluster_sd: float


class _Mode(NamedTuple):
    """An area's most likely z and its clusters', their spreads, and how the latter follow the first."""

    area: float
    area_scale: float
    clusters: FloatArray
    cluster_scales: FloatArray
    cluster_slopes: FloatArray


class _Sums(NamedTuple):
    """What the kernel adds up. The parameters are the coefficients, and then both deviations.

    Attributes:
        log_likelihoods: By area.
        modes: Each area's most likely z.
        effects: The law of each area's z given the survey.
        score: The first derivatives.
        hessian: The second, but for the terms that the next two fields give.
        row_information: Each row's expected weight * variance; and the same times its area's z, and
            times its cluster's.
        effect_information: The same summed over the rows, times each product of the two z.
        fitted: Each row's expected mean.
    """

    log_likelihoods: FloatArray
    modes: FloatArray
    effects: EffectNodes
    score: FloatArray
    hessian: FloatArray
    row_information: FloatArray
    effect_information: FloatArray
    fitted: FloatArray


@register_jitable(inline="always")
def _mean_and_variance(odds: float, is_count: bool) -> tuple[float, float]:
    no = 1.0 if is_count else 1 / (1 + odds)
    return odds * no, odds * no * no


@register_jitable(inline="always")
def _exponential(shift: float) -> float:
    return math.exp(min(shift, LARGEST_PREDICTOR))


@kernel
def _mode_of(model: _Model, first: int, count: int) -> _Mode:
    """Newton's method for an area's z and those of its `count` clusters, from the `first` on."""
    area_sd, cluster_sd, bounds = model.area_sd, model.cluster_sd, model.nesting.cluster_bounds
    area, area_curvature = 0.0, 1.0
    clusters, curvatures = np.zeros(count), np.ones(count)
    slopes, own_steps = np.zeros(count), np.zeros(count)
    for _ in range(MOST_MODE_STEPS):
        area_score, area_curvature = -area, 1.0
        for c in range(count):
            factor = _exponential(area_sd * area + cluster_sd * clusters[c])
            score = information = 0.0
            for row in range(bounds[first + c], bounds[first + c + 1]):
                mean, variance = _mean_and_variance(model.odds[row] * factor, model.is_count)
                score += model.weights[row] * (model.y[row] - mean)
                information += model.weights[row] * variance
            curvatures[c] = 1 + cluster_sd**2 * information
            own_steps[c] = (cluster_sd * score - clusters[c]) / curvatures[c]
            slopes[c] = -area_sd * cluster_sd * information / curvatures[c]
            weight = model.nesting.cluster_weights[first + c]
            # What is left of the score once the cluster has taken its own step.
            left = (score + cluster_sd * information * clusters[c]) / curvatures[c]
            area_score += weight * area_sd * left
            area_curvature += weight * area_sd**2 * information / curvatures[c]
        area_step = area_score / area_curvature
        longest = 0.0
        for c in range(count):
            own_steps[c] += slopes[c] * area_step
            longest = max(longest, abs(area_sd * area_step + cluster_sd * own_steps[c]))
        # A step of over 1 on the link's scale may overshoot, and never return.
        damping = 1 / max(longest, 1.0)
        area += damping * area_step
        for c in range(count):
            clusters[c] += damping * own_steps[c]
        if longest < MODE_TOLERANCE:
            break
    return _Mode(area, area_curvature**-0.5, clusters, curvatures**-0.5, slopes)


@summing_kernel
def _cluster_log_likelihoods(
    model: _Model, cluster: int, shifts: FloatArray, factors: FloatArray, out: FloatArray
) -> None:
    """At each shift of the linear predictor. `factors` are their exponentials."""
    start, stop = model.nesting.cluster_bounds[cluster : cluster + 2]
    cases = linear = expected = 0.0
    for row in range(start, stop):
        cases += model.weights[row] * model.y[row]
        linear += model.weights[row] * model.y[row] * model.predictors[row]
        expected += model.weights[row] * model.odds[row]
    for node in range(out.size):
        out[node] = linear + cases * shifts[node]
    if model.is_count:
        for node in range(out.size):
            out[node] -= expected * factors[node]
        return
    # Logarithms are most of the cost, so rows of one weight share that of their product.
    products = np.ones(out.size)
    highest, log_bound = min(shifts.max(), LARGEST_PREDICTOR), 0.0
    for row in range(start, stop):
        odds = model.odds[row]
        for node in range(out.size):
            products[node] *= 1 + odds * factors[node]
        log_bound += max(model.predictors[row] + highest, 0) + 1
        is_last = row + 1 == stop or model.weights[row + 1] != model.weights[row]
        if is_last or log_bound > LARGEST_LOG_PRODUCT:
            for node in range(out.size):
                out[node] -= model.weights[row] * math.log(products[node])
                products[node] = 1
            log_bound = 0.0


@kernel
def _integrated(logs: FloatArray, nodes: FloatArray, scale: float, rule: Rule) -> float:
    """The log of the mean of exp(logs) over a standard normal z, from the rule moved to `nodes`.

    `logs` become each node's share of that mean.
    """
    highest = -np.inf
    for k in range(logs.size):
        logs[k] += (rule.nodes[k] ** 2 - nodes[k] ** 2) / 2
        highest = max(highest, logs[k])
    total = 0.0
    for k in range(logs.size):
        logs[k] = rule.chances[k] * math.exp(logs[k] - highest)
        total += logs[k]
    for k in range(logs.size):
        logs[k] /= total
    return highest + math.log(scale * total)


@summing_kernel
def _cluster_scores(
    model: _Model,
    cluster: int,
    area_z: FloatArray,
    cluster_z: FloatArray,
    factors: FloatArray,
    chances: FloatArray,
    scores: FloatArray,
    sums: _Sums,
) -> None:
    """Write the score at each node, as parameters by nodes; and add the expected information."""
    width, nodes = model.x.shape[1], factors.size
    cluster_weight = model.nesting.cluster_weights[cluster]
    residuals, variances = np.empty(nodes), np.zeros(nodes)
    scores[:] = 0
    total_residuals = scores[width]
    start, stop = model.nesting.cluster_bounds[cluster : cluster + 2]
    for row in range(start, stop):
        odds, y, weight = model.odds[row], model.y[row], model.weights[row]
        fitted = plain = by_area = by_cluster = 0.0
        for node in range(nodes):
            mean, variance = _mean_and_variance(odds * factors[node], model.is_count)
            residuals[node] = weight * (y - mean)
            information = chances[node] * cluster_weight * weight * variance
            variances[node] += information
            fitted += chances[node] * mean
            plain += information
            by_area += information * area_z[node]
            by_cluster += information * cluster_z[node]
        sums.fitted[row] = fitted
        sums.row_information[0, row] = plain
        sums.row_information[1, row] = by_area
        sums.row_information[2, row] = by_cluster
        for column in range(width):
            value, own = model.x[row, column], scores[column]
            for node in range(nodes):
                own[node] += value * residuals[node]
        for node in range(nodes):
            total_residuals[node] += residuals[node]
    for node in range(nodes):
        scores[width + 1, node] = total_residuals[node] * cluster_z[node]
        scores[width, node] = total_residuals[node] * area_z[node]
        sums.effect_information[0, 0] += variances[node] * area_z[node] ** 2
        sums.effect_information[1, 0] += variances[node] * area_z[node] * cluster_z[node]
        sums.effect_information[1, 1] += variances[node] * cluster_z[node] ** 2


@summing_kernel
def _add_products(deviations: FloatArray, chances: FloatArray, out: FloatArray) -> None:
    """Add the mean products of these deviations, parameters by nodes, to a lower triangle."""
    for i in range(len(deviations)):
        for j in range(i + 1):
            one, other, total = deviations[i], deviations[j], 0.0
            for node in range(chances.size):
                total += chances[node] * one[node] * other[node]
            out[i, j] += total


@kernel
def _add_derivatives(
    model: _Model,
    area: int,
    cluster_z: FloatArray,
    factors: FloatArray,
    shares: FloatArray,
    sums: _Sums,
) -> None:
    """The three arrays are the area's clusters by nodes. `shares` are given the area's node."""
    area_chances = sums.effects.chances[area]
    parameters, width = sums.score.size, shares.shape[1] // area_chances.size
    area_z = np.repeat(sums.effects.values[area], width)
    scores = np.empty((parameters, area_z.size))
    area_scores = np.zeros((parameters, area_chances.size))
    chances = np.empty(area_z.size)
    for c in range(len(shares)):
        cluster = model.nesting.area_bounds[area] + c
        weight = model.nesting.cluster_weights[cluster]
        for node in range(chances.size):
            chances[node] = area_chances[node // width] * shares[c, node]
        _cluster_scores(model, cluster, area_z, cluster_z[c], factors[c], chances, scores, sums)
        for parameter in range(parameters):
            for k in range(area_chances.size):
                mean = 0.0
                for node in range(k * width, (k + 1) * width):
                    mean += shares[c, node] * scores[parameter, node]
                for node in range(k * width, (k + 1) * width):
                    scores[parameter, node] -= mean
                area_scores[parameter, k] += weight * mean
        if width > 1:
            for node in range(chances.size):
                chances[node] *= weight
            _add_products(scores, chances, sums.hessian)
    for parameter in range(parameters):
        mean = 0.0
        for k in range(area_chances.size):
            mean += area_chances[k] * area_scores[parameter, k]
        for k in range(area_chances.size):
            area_scores[parameter, k] -= mean
        sums.score[parameter] += mean
    _add_products(area_scores, area_chances, sums.hessian)


@kernel
def _integrate(model: _Model, outer: Rule, inner: Rule, derivatives: bool, sums: _Sums) -> None:
    width = inner.nodes.size
    nodes = outer.nodes.size * width
    shifts = np.empty(nodes)
    for area in range(sums.modes.size):
        first = model.nesting.area_bounds[area]
        count = model.nesting.area_bounds[area + 1] - first
        mode = _mode_of(model, first, count)
        sums.modes[area] = mode.area
        area_z, logs = sums.effects.values[area], sums.effects.chances[area]
        for k in range(area_z.size):
            area_z[k] = mode.area + mode.area_scale * outer.nodes[k]
            logs[k] = 0
        cluster_z, factors = np.empty((count, nodes)), np.empty((count, nodes))
        shares = np.empty((count, nodes))
        for c in range(count):
            scale = mode.cluster_scales[c]
            for node in range(nodes):
                z = area_z[node // width]
                centre = mode.clusters[c] + mode.cluster_slopes[c] * (z - mode.area)
                cluster_z[c, node] = centre + scale * inner.nodes[node % width]
                shifts[node] = model.area_sd * z + model.cluster_sd * cluster_z[c, node]
                factors[c, node] = _exponential(shifts[node])
            _cluster_log_likelihoods(model, first + c, shifts, factors[c], shares[c])
            for k in range(area_z.size):
                if width == 1:
                    own, shares[c, k] = shares[c, k], 1.0
                else:
                    start, stop = k * width, (k + 1) * width
                    own = _integrated(shares[c, start:stop], cluster_z[c, start:stop], scale, inner)
                logs[k] += model.nesting.cluster_weights[first + c] * own
        sums.log_likelihoods[area] = _integrated(logs, area_z, mode.area_scale, outer)
        if derivatives:
            _add_derivatives(model, area, cluster_z, factors, shares, sums)


@dataclass(frozen=True, kw_only=True)
class Likelihood:
    """At one value of the parameters: the coefficients of `FitRows.x`, and then the deviations.

    Attributes:
        value: The log-likelihood, without the terms that no parameter enters.
        score: Its first derivatives.
        information: Minus its second.
        fitted: Each row's expected mean, given the survey.
        effects: The law of each area's effect, given the survey.
        modes: Each area's most likely effect.
    """

    value: float
    score: FloatArray
    information: FloatArray
    fitted: FloatArray
    effects: EffectNodes
    modes: FloatArray


def _summed(rows: FitRows, parameters: FloatArray, *, derivatives: bool) -> _Sums:
    width, areas = rows.x.shape[1], rows.nesting.area_bounds.size - 1
    predictors = rows.x @ parameters[:width] + rows.offset
    predictors = predictors.clip(-LARGEST_PREDICTOR, LARGEST_PREDICTOR)
    model = _Model(
        is_count=rows.family.is_count,
        x=rows.x,
        y=rows.y,
        weights=rows.weights,
        predictors=predictors,
        odds=np.exp(predictors),
        nesting=rows.nesting,
        area_sd=rows.area_sd(parameters),
        cluster_sd=rows.cluster_sd(parameters),
    )
    outer = normal_rule(rows.accuracy.area_nodes)
    inner = normal_rule(rows.accuracy.cluster_nodes)
    shape = (areas, outer.nodes.size)
    sums = _Sums(
        log_likelihoods=np.empty(areas),
        modes=np.empty(areas),
        effects=EffectNodes(values=np.empty(shape), chances=np.empty(shape)),
        score=np.zeros(width + 2),
        hessian=np.zeros((width + 2, width + 2)),
        row_information=np.empty((3, rows.y.size)),
        effect_information=np.zeros((2, 2)),
        fitted=np.empty(rows.y.size),
    )
    _integrate(model, outer, inner, derivatives, sums)
    sums.effects.values[:] *= model.area_sd
    sums.modes[:] *= model.area_sd
    return sums


def effects_given_survey(rows: FitRows, parameters: FloatArray) -> EffectNodes:
    """The law of each area's effect."""
    return _summed(rows, parameters, derivatives=False).effects


def likelihood_at(rows: FitRows, parameters: FloatArray) -> Likelihood:
    """The log-likelihood with its derivatives."""
    sums = _summed(rows, parameters, derivatives=True)
    width, count = rows.x.shape[1], parameters.size
    lower = -sums.hessian
    lower[:width, :width] += np.tril((rows.x.T * sums.row_information[0]) @ rows.x)
    lower[width:, :width] += sums.row_information[1:] @ rows.x
    lower[width:, width:] += sums.effect_information
    return Likelihood(
        value=float(sums.log_likelihoods.sum()),
        score=sums.score[:count],
        information=(lower + np.tril(lower, -1).T)[:count, :count],
        fitted=sums.fitted,
        effects=sums.effects,
        modes=sums.modes,
    )
