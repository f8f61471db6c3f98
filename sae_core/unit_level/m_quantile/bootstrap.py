"""The M-quantile estimator's MSE.

A residual bootstrap resamples area effects and household errors apart, each scaled to its moment
estimate of variance.
"""

from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray, KeyArray
from sae_core.bootstrap import refits_in_rounds
from sae_core.errors import FitError
from sae_core.simulation.laws import Normal, Resampled
from sae_core.simulation.normals import draw_keys, effect_normals
from sae_core.simulation.scenario import Effects, LinearCentres, Scenario
from sae_core.streams import generator
from sae_core.unit_level.aggregation import Aggregated
from sae_core.unit_level.m_quantile.regression import area_lines
from sae_core.unit_level.m_quantile.smearing import Smearing, Visit, smear
from sae_core.unit_level.nested_error.fitting import Fitter
from sae_core.unit_level.nested_error.group_sums import group_means
from sae_core.unit_level.nested_error.searches import Valley
from sae_core.unit_level.resampling import standard_pool
from sae_core.unit_level.sample import Sample

# Each refit holds two copies of the survey's residuals.
REPLICATES_PER_ROUND = 25


@dataclass(frozen=True)
class _Truth:
    """The model that makes each replicate's survey and census, with its coefficients and errors."""

    scenario: Scenario
    beta: FloatArray
    errors: Resampled


@dataclass(frozen=True)
class _Refitting:
    sample: Sample
    fitter: Fitter
    valley: Valley | None
    truth: _Truth
    area_keys: KeyArray
    seed: int


@dataclass(frozen=True)
class _Refit:
    smearing: Smearing
    truth_key: KeyArray


def _truth_of(sample: Sample, smearing: Smearing) -> _Truth:
    """Split the residuals of the median's line into areas' means and households' errors."""
    t, beta = smearing.transformation.forward(sample.y), smearing.areas.betas[-1]
    sizes = np.bincount(sample.areas)
    residuals = t - sample.x @ beta
    means = group_means(residuals, sample.areas, np.ones(residuals.size))
    # Centring takes a share 1/n of the errors' variance, and all of a lone household's.
    restored = np.sqrt(sizes / np.maximum(sizes - 1, 1))
    errors = (residuals - means[sample.areas]) * restored[sample.areas]
    errors = errors[sizes[sample.areas] > 1]
    between = max(float(means.var(ddof=1) - errors.var() * np.mean(1 / sizes)), 0.0)
    error_pool = standard_pool(errors)
    if error_pool is None:
        raise FitError("The households of each area have one residual, so none can be resampled.")
    scenario = Scenario(
        transformation=smearing.transformation,
        origin=float(t.mean()),
        centres=LinearCentres(beta),
        error_variance=float(errors.var()),
        areas=Effects(mean=np.zeros(sizes.size + 1), variance=np.full(sizes.size + 1, between)),
        lines=smearing.lines,
        errors=error_pool,
        area_law=standard_pool(means) or Normal(),
    )
    return _Truth(scenario=scenario, beta=beta, errors=error_pool)


def _refit(number: int, refitting: _Refitting) -> _Refit:
    sample, fitter, truth = refitting.sample, refitting.fitter, refitting.truth
    scenario = truth.scenario
    truth_key = draw_keys(1, refitting.seed, "truth", number)
    (normals,) = effect_normals(truth_key, refitting.area_keys)
    effects = scenario.area_law.draw(normals, centres=np.zeros(normals.size))
    effects = np.sqrt(scenario.areas.variance[-1]) * effects
    errors = generator(refitting.seed, "survey", number).choice(truth.errors.pool, sample.y.size)
    errors = np.sqrt(scenario.error_variance) * errors
    y = scenario.transformation.inverse(sample.x @ truth.beta + effects[sample.areas] + errors)
    transformation, _ = fitter.transformation(y, fitter.options.interval, refitting.valley)
    areas = area_lines(sample.x, transformation.forward(y), sample.areas, exact=False)
    return _Refit(Smearing(transformation, scenario.lines, areas), truth_key)


def bootstrap_mse(
    aggregated: Aggregated, fitter: Fitter, smearing: Smearing, replicates: int, seed: int
) -> FloatArray:
    """Refit on resampled surveys, and compare with resampled censuses."""
    data, plan = aggregated.data, aggregated.plan()
    truth = _truth_of(data.sample, smearing)
    refitting = _Refitting(
        sample=data.sample,
        fitter=fitter,
        valley=fitter.valley(data.sample.y, smearing.transformation),
        truth=truth,
        area_keys=data.matching.area_keys,
        seed=seed,
    )
    total, count = np.zeros((plan.groups.rows.size, len(plan.measures.columns))), 0
    for refits in refits_in_rounds(
        _refit, refitting, replicates, per_round=REPLICATES_PER_ROUND, per_task=1
    ):
        visit = Visit(
            plan=plan,
            fits=[refit.smearing for refit in refits],
            truth=truth.scenario,
            truth_keys=[refit.truth_key for refit in refits],
        )
        estimates, true = np.split(smear(aggregated.tasks, visit, "bootstrap").values, 2)
        total += ((estimates - true) ** 2).sum(axis=0)
        count += len(refits)
    return total / count
