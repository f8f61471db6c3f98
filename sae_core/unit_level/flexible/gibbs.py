"""Drawing one parameter from a density that is known up to a constant, and the priors of scales."""

from collections.abc import Callable

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.unit_level.flexible.sums import sums_of_logs

LogDensity = Callable[[FloatArray], FloatArray]

POINTS = 16
# The spacing of the points varies, so that both a wide and a narrow density are resolved.
SPACINGS = (0.03, 0.35)
PRIOR_FREEDOM = 4
# On the working scale, for each standard deviation of a column of the context.
RIDGE_PRIOR = 0.05


def draw_among(log_weights: FloatArray, rng: np.random.Generator) -> int:
    """A position, with chances in proportion to the exponential of these."""
    chances = np.exp(log_weights - log_weights.max()).cumsum()
    return int(np.searchsorted(chances, rng.random() * chances[-1]))


def draw_near(current: float, log_density: LogDensity, rng: np.random.Generator) -> float:
    """A Gibbs step among evenly spaced points, of which the current value is a random one.

    Any of the points would have given the same set with the same chance, so the step leaves the
    density as it is: unlike a fixed grid, it neither rounds nor bounds the parameter.
    """
    points = current + rng.uniform(*SPACINGS) * (np.arange(POINTS) - rng.integers(POINTS))
    return float(points[draw_among(log_density(points), rng)])


def draw_scale(
    current: float, log_likelihood: LogDensity, prior_scale: float, rng: np.random.Generator
) -> float:
    """A standard deviation, under a half-t prior (Gelman 2006).

    The prior keeps it modest where the areas are few, and its tail lets many areas overrule it.
    """

    def log_density(logs: FloatArray) -> FloatArray:
        scales = np.exp(logs)
        prior = -(PRIOR_FREEDOM + 1) / 2 * np.log1p((scales / prior_scale) ** 2 / PRIOR_FREEDOM)
        return log_likelihood(scales) + prior + logs

    return float(np.exp(draw_near(np.log(current), log_density, rng)))


def draw_ridge_scale(
    current: float,
    *,
    precision: FloatArray,
    score: FloatArray,
    shrunk: slice,
    width: float,
    rng: np.random.Generator,
) -> float:
    """The prior standard deviation of some coefficients, with all coefficients integrated out.

    The log density of the coefficients is -b'(precision)b / 2 + b'(score), with the priors of all
    but the `shrunk` ones in it. Given the coefficients, a small scale could hardly move. `width` is a
    factor on the scale's own prior.
    """
    others = np.ones(score.size, dtype=bool)
    others[shrunk] = False
    between = precision[shrunk][:, others]
    solved = np.linalg.solve(
        precision[np.ix_(others, others)], np.column_stack([between.T, score[others]])
    )
    information, directions = np.linalg.eigh(precision[shrunk, shrunk] - between @ solved[:, :-1])
    information = np.maximum(information, 0)
    scores = directions.T @ (score[shrunk] - between @ solved[:, -1])

    def log_likelihood(scales: FloatArray) -> FloatArray:
        # The scale's own logarithm makes the prior vanish at 0: context is never taken to be idle.
        return effects_likelihood(scales[:, None] ** 2, information, scores) + np.log(scales)

    return draw_scale(current, log_likelihood, width * RIDGE_PRIOR, rng)


def effects_likelihood(
    variances: FloatArray, information: FloatArray, scores: FloatArray
) -> FloatArray:
    """The log-likelihood of each row of variances, for normal effects that are integrated out."""
    gains = 1 + variances * information
    return np.asarray(((variances / gains * scores**2).sum(axis=1) - sums_of_logs(gains)) / 2)


def draw_normal(precision: FloatArray, score: FloatArray, rng: np.random.Generator) -> FloatArray:
    """From the normal law whose log density is -b'(precision)b / 2 + b'(score)."""
    root = np.linalg.cholesky(precision)
    return np.linalg.solve(precision, score + root @ rng.standard_normal(score.size))
