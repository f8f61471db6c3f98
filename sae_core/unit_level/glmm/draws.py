"""Joint draws of every group's true mean, given the survey: limits and ranks come from them.

A draw takes its own parameters, then each domain's effect given those and the survey, and then the
noise of the census's own outcomes. That noise is drawn for a group as a whole.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from sae_core.arrays import FloatArray, KeyArray, SingleArray
from sae_core.parallel import batches, even_batches, one_thread, spread
from sae_core.simulation.normals import draw_keys, effect_normals
from sae_core.simulation.scenario import Scenario
from sae_core.streams import generator
from sae_core.unit_level.glmm.fitting import Maximum
from sae_core.unit_level.glmm.parameter_draws import parameter_draws
from sae_core.unit_level.glmm.prediction import ConditionalVariance, Predicting, Visits
from sae_core.unit_level.glmm.quadrature import effects_given_survey
from sae_core.unit_level.glmm.rows import FitRows
from sae_core.unit_level.glmm.survey_targets import Resurveying

DRAWS_PER_TASK = 50
# The size of a group whose rows add no noise, as when none of them has any exposure.
ENDLESS = 1e15
NO_VARIANCE = 1e-30
# Draws are kept in single precision, and so are their totals.
LARGEST_MEAN = 1e25


class TrueMeans(NamedTuple):
    """Draws by groups; and by a benchmark's groups, the targets of each draw's own survey."""

    draws: SingleArray
    drawn_targets: FloatArray | None


@dataclass(frozen=True)
class _Order:
    rows: FitRows
    predicting: Predicting
    parameters: FloatArray
    seed: int


def _even_normals(order: _Order, numbers: range) -> FloatArray:
    """These draws' normals, by domain. Over all draws each domain has the same, evenly spread ones,
    in an order of its own; so its limits have far less noise than independent draws would give."""
    count = len(order.parameters)
    keyed = effect_normals(draw_keys(count, order.seed, "effects"), order.predicting.domain_keys)
    ranks = np.array([(keyed < keyed[number]).sum(axis=0) for number in numbers])
    return np.asarray(ndtri((ranks + 1) / (count + 1)))


def _scenarios(numbers: range, order: _Order) -> list[Scenario]:
    rows, predicting = order.rows, order.predicting
    scenarios = []
    for number, normals in zip(numbers, _even_normals(order, numbers), strict=True):
        parameters = order.parameters[number]
        with one_thread():
            sampled = effects_given_survey(rows, parameters)
        laws = predicting.effects(sampled, rows.area_sd(parameters))
        variances = laws.variances
        variances += predicting.uncancelled(rows, rows.cluster_sd(parameters))
        # Cornish and Fisher's expansion: the law of an area without cases leans to the low side.
        skews = laws.third_moments / variances * (normals**2 - 1) / 6
        effects = laws.means + np.sqrt(variances) * normals + skews
        if predicting.borrows_effects:
            # An unsampled area takes the effect of the sampled one at its place in their order.
            is_sampled = predicting.area_of_domain >= 0
            borrowed = np.quantile(sampled.means, ndtr(normals), method="inverted_cdf")
            effects = np.where(is_sampled, effects, borrowed)
        scenarios.append(predicting.scenario(rows, parameters, effects, np.zeros(effects.size)))
    return scenarios


def true_means(
    found: Maximum,
    visits: Visits,
    variance: ConditionalVariance,
    estimates: FloatArray,
    group_keys: KeyArray,
    *,
    count: int,
    seed: int,
    resurveying: Resurveying | None = None,
) -> TrueMeans:
    """`estimates` and `variance` are those of this fit."""
    family = found.rows.family
    with one_thread():
        parameters = parameter_draws(found, count, seed)
    order = _Order(found.rows.roughly(parameters.mean(axis=0)), visits.predicting, parameters, seed)
    # So many rows with the group's own mean would have its noise.
    of_one_row = family.variance(estimates) - (0 if family.is_count else variance.expected())
    is_certain = np.minimum(of_one_row, variance.noise) < NO_VARIANCE
    sizes = np.where(is_certain, ENDLESS, of_one_row / np.maximum(variance.noise, NO_VARIANCE))
    noise_keys = draw_keys(count, seed, "noise")
    draws = np.empty((count, estimates.size), dtype=np.float32)
    targets = []
    for numbers in even_batches(count, at_most=visits.round_size(_scenarios(range(1), order)[0])):
        tasks = [numbers[part.start : part.stop] for part in batches(len(numbers), DRAWS_PER_TASK)]
        scenarios = [x for batch in spread(_scenarios, tasks, order, "effects") for x in batch]
        if resurveying is not None:
            with one_thread():
                targets += [
                    resurveying.drawn_targets(
                        found.rows,
                        parameters[number],
                        x.areas.mean,
                        generator(seed, "targets", number),
                    )
                    for number, x in zip(numbers, scenarios, strict=True)
                ]
        for number, means in zip(numbers, visits.means(scenarios, "limits"), strict=True):
            normals = effect_normals(noise_keys[number : number + 1], group_keys)[0]
            draws[number] = family.realised_means(
                normals, means.clip(0, min(family.mean_facts.bounds[1], LARGEST_MEAN)), sizes
            )
    return TrueMeans(draws, drawn_targets=np.array(targets) if targets else None)
