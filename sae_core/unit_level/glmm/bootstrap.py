"""The MSE: a parametric bootstrap with refits, in the form that keeps each area's own sample.

    MSE = the variance of the true mean given the survey, at the fitted parameters
        + how far the estimate moves under the parameters of each refit.

This is Butar and Lahiri's (2003) estimator. On average it is the plain bootstrap's MSE, but it draws
no census, so it has far less noise; and an area with many cases gets a larger one than an area with
none. The first term is biased by the noise of the fit, and is corrected by a ratio, so that it stays
positive (Hall and Maiti 2006).
"""

from dataclasses import dataclass, replace

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.bootstrap import refits_in_rounds, refits_per_task
from sae_core.parallel import one_thread
from sae_core.simulation.scenario import Scenario
from sae_core.streams import generator
from sae_core.unit_level.glmm.fitting import Maximum, best_parameters
from sae_core.unit_level.glmm.prediction import ConditionalVariance, Predicting, Visits
from sae_core.unit_level.glmm.quadrature import effects_given_survey
from sae_core.unit_level.glmm.rows import FitRows

# If a few refits all find next to no variance between areas, the ratio is chance and may be any size.
LARGEST_CORRECTION = 2.0


@dataclass(frozen=True)
class _Refitting:
    rows: FitRows
    parameters: FloatArray
    predicting: Predicting
    seed: int

    def scenario(self, parameters: FloatArray) -> Scenario:
        """The real survey under these parameters. Only differences count, so normal effects do."""
        rows = self.rows
        sampled = effects_given_survey(rows, parameters)
        effects = self.predicting.effects(sampled, rows.area_sd(parameters))
        means, variances = effects.means, effects.variances
        if rows.family.is_count:
            # The normal law that multiplies a count's mean as much as the true one does.
            means = np.log(effects.mean_of(rows.family.inverse(effects.values))) - variances / 2
        return self.predicting.scenario(rows, parameters, means, variances)


def _refit(number: int, refitting: _Refitting) -> Scenario:
    rows, parameters = refitting.rows, refitting.parameters
    rng, width = generator(refitting.seed, "survey", number), rows.x.shape[1]
    predictors = rows.x @ parameters[:width] + rows.offset
    for deviation, units in zip(parameters[width:], (rows.areas, rows.clusters), strict=False):
        predictors += deviation * rng.standard_normal(units[-1] + 1)[units]
    y = rows.family.draw(rng.standard_normal(predictors.size), predictors, rows.dispersion)
    refitted, _ = best_parameters(replace(rows, y=y), near=parameters)
    return refitting.scenario(refitted)


def bootstrap_mse(
    found: Maximum, visits: Visits, variance: ConditionalVariance, *, replicates: int, seed: int
) -> FloatArray:
    """That of each group's mean."""
    refitting = _Refitting(
        rows=found.rows.roughly(found.parameters),
        parameters=found.parameters,
        predicting=visits.predicting,
        seed=seed,
    )
    with one_thread():
        # Refitted as roughly as the replicates are, so that their quadrature's error cancels.
        centre, _ = best_parameters(refitting.rows, near=found.parameters)
        fitted = refitting.scenario(centre)
    squares = np.zeros(variance.noise.size)
    effect_variances = np.zeros(fitted.areas.variance.size)
    count = 0
    for refits in refits_in_rounds(
        _refit,
        refitting,
        replicates,
        per_round=visits.round_size(fitted),
        per_task=refits_per_task(found.rows.y.size),
    ):
        means = visits.means([fitted, *refits], "bootstrap")
        squares += ((means[1:] - means[0]) ** 2).sum(axis=0)
        effect_variances += sum(refit.areas.variance for refit in refits)
        count += len(refits)
    corrections = np.ones(effect_variances.size)
    is_known = (effect_variances > 0) & (fitted.areas.variance > 0)
    np.divide(count * fitted.areas.variance, effect_variances, out=corrections, where=is_known)
    corrections = np.minimum(corrections, LARGEST_CORRECTION)
    return np.asarray(variance.expected(corrections) + variance.noise + squares / count)
