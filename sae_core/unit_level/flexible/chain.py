"""One chain of the Gibbs sampler. It needs the survey alone, and its stream is keyed by its number."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from sae_core.arrays import FloatArray, SingleArray
from sae_core.parallel import one_thread
from sae_core.streams import generator
from sae_core.unit_level.flexible.errors import Mixture, RowErrors, classes_of, draw_mixture
from sae_core.unit_level.flexible.incomes import LearntIncomes, Quantiles, learnt_incomes
from sae_core.unit_level.flexible.location import Coefficients, LocationStep
from sae_core.unit_level.flexible.regressors import Regressors
from sae_core.unit_level.flexible.rows import Heaps, SurveyRows
from sae_core.unit_level.flexible.scales import Scales
from sae_core.unit_level.flexible.spread import Spread, SpreadStep

CHAINS = 2
SWEEPS_PER_DRAW = 2
# However few draws are asked for, they are spread over so many sweeps.
FEWEST_SWEEPS = 100
FEWEST_WARM_UP = 80


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """What every chain is given. `draws` counts those of all chains together."""

    rows: SurveyRows
    regressors: Regressors
    quantiles: Quantiles
    prior_width: float
    draws: int
    seed: int

    def multipliers(self, draw: int) -> FloatArray:
        """A draw's factors on the survey's weights: the same for its incomes and its targets."""
        return self.rows.multipliers(generator(self.seed, "survey weights", draw))


@dataclass(frozen=True, kw_only=True)
class Draw:
    """One draw of all the parameters.

    All draws are held at once, so what they have for each area is in single precision, as the
    simulated censuses are.

    Attributes:
        spread_by_index: The `Spread`'s `by_index`; likewise its `by_context` and its `scale`.
        spread_deviation: The standard deviation of the areas' own spreads.
        levels: Each surveyed area's whole level, `slopes` its slope, and `log_variances` its part
            of its rows' log variances.
        deviation: The root mean square of the rows' error units.
        steepness: 1 over the top incomes' Pareto index.
    """

    coefficients: Coefficients
    scales: Scales
    spread_by_index: FloatArray
    spread_by_context: FloatArray
    spread_scale: float
    spread_deviation: float
    mixture: Mixture
    levels: SingleArray
    slopes: SingleArray
    log_variances: SingleArray
    deviation: float
    steepness: float
    incomes: LearntIncomes


def _within_heaps(
    heaps: Heaps, means: FloatArray, deviations: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """The scores of tied incomes, drawn within their ranks (Hoff 2007).

    One score for all would be a spike that the errors' law tries to fit, at the covariates' cost.
    """
    low, high = (heaps.low - means) / deviations, (heaps.high - means) / deviations
    # The normal distribution function keeps its digits in the lower tail alone.
    signs = np.where(low + high > 0, -1.0, 1.0)
    first, last = ndtr(signs * low), ndtr(signs * high)
    drawn = signs * ndtri((first + rng.random(first.size) * (last - first)).clip(1e-300, 1 - 1e-16))
    return np.asarray(means + deviations * drawn.clip(low, high))


def run_chain(chain: int, sampling: Sampling) -> list[Draw]:
    """This chain's draws: those whose number leaves it as the remainder by `CHAINS`."""
    rows, regressors = sampling.rows, sampling.regressors
    numbers = range(chain, sampling.draws, CHAINS)
    spacing = max(SWEEPS_PER_DRAW, math.ceil(FEWEST_SWEEPS / len(numbers)))
    warm_up = max(FEWEST_WARM_UP, spacing * len(numbers) // 4)
    number_at_sweep = {warm_up + spacing * (k + 1): number for k, number in enumerate(numbers)}
    rng = generator(sampling.seed, "chain", chain)
    draws = []
    with one_thread():
        location_step = LocationStep(rows, regressors, sampling.prior_width)
        spread_step = SpreadStep(rows, regressors, sampling.prior_width)
        classes, heaps = classes_of(regressors.row_index), rows.heaps
        scores = rows.scores.copy()
        scales, spread, mixture = Scales.first(rng), Spread.first(regressors, rng), Mixture.first()
        components = RowErrors(means=np.zeros(scores.size), variances=np.ones(scores.size))
        deviations = spread_step.deviations(spread)
        for sweep in range(max(number_at_sweep) + 1):
            location = location_step.draw(
                scales,
                scores - deviations * components.means,
                precisions=rows.weights / (deviations**2 * components.variances),
                spreads=spread.own,
                rng=rng,
            )
            scales = location.scales
            if heaps.rows.size:
                units = deviations[heaps.rows]
                scores[heaps.rows] = _within_heaps(
                    heaps,
                    means=location.centres[heaps.rows] + units * components.means[heaps.rows],
                    deviations=units * np.sqrt(components.variances[heaps.rows]),
                    rng=rng,
                )
            errors = (scores - location.centres) / deviations
            mixture, components = draw_mixture(
                mixture, errors, classes=classes, weights=rows.weights, rng=rng
            )
            spread = spread_step.draw(
                spread, errors, components=components, mixture=mixture, location=location, rng=rng
            )
            deviations = spread_step.deviations(spread)
            if sweep not in number_at_sweep:
                continue
            steepness = sampling.quantiles.drawn_steepness(rng)
            incomes = learnt_incomes(
                sampling.quantiles,
                centres=location.centres,
                deviations=deviations,
                classes=classes,
                mixture=mixture,
                weights=rows.counted * sampling.multipliers(number_at_sweep[sweep]),
                steepness=steepness,
            )
            draws.append(
                Draw(
                    coefficients=location.coefficients,
                    scales=scales,
                    spread_by_index=spread.by_index,
                    spread_by_context=spread.by_context,
                    spread_scale=spread.scale,
                    spread_deviation=float(spread.own.std()),
                    mixture=mixture,
                    levels=location.levels.astype(np.float32),
                    slopes=location.slopes.astype(np.float32),
                    log_variances=spread_step.of_whole_areas(spread).astype(np.float32),
                    deviation=float(np.sqrt(np.mean(deviations**2))),
                    steepness=steepness,
                    incomes=incomes,
                )
            )
    return draws
