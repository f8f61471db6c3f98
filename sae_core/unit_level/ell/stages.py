"""The stages of `ell`. Each draw is a scenario of its own, with drawn parameters."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.errors import phrase
from sae_core.indicators.catalogue import facts_for_outcome
from sae_core.parallel import batches, one_thread
from sae_core.results import blank_without_line, within_range
from sae_core.simulation.laws import Normal
from sae_core.simulation.normals import draw_keys
from sae_core.simulation.replication import ErrorSums, Replicate, Round, round_size, run_round
from sae_core.simulation.scenario import Scenario
from sae_core.streams import generator
from sae_core.unit_level.aggregation import Aggregated
from sae_core.unit_level.checks.model_checks import Checked, check_model
from sae_core.unit_level.ell.model import EllFit, fit_ell
from sae_core.unit_level.nested_error.fitting import Fitter
from sae_core.unit_level.nested_error.unit_fit import UnitFit
from sae_core.unit_level.options import CensusSpec, FitOptions
from sae_core.unit_level.resampling import standard_pool
from sae_core.unit_level.results import EllResult

ErrorLaw = Literal["normal", "resampled"]

MOST_DRAWS_PER_ROUND = 1000
NOT_AN_MSE = phrase(
    "ELL is for comparison with old maps. The column mse holds its variance between draws, which is "
    "not an MSE: it is too small wherever areas have effects of their own."
)


@dataclass(frozen=True, kw_only=True)
class EllSpec(CensusSpec):
    """`fit` chooses the transformation, and `draws` is the argument `L`."""

    fit: FitOptions
    errors: ErrorLaw
    draws: int
    seed: int


@dataclass(frozen=True, repr=False)
class EllModel:
    """The fit, and the scenario whose parameters each draw replaces."""

    aggregated: Aggregated
    fitter: Fitter
    fit: EllFit
    scenario: Scenario


@dataclass(frozen=True, repr=False)
class EllEstimates:
    """A row per group: the mean and the variance over the draws."""

    model: EllModel
    values: FloatArray
    variances: FloatArray
    checked: Checked


def fit(spec: EllSpec, aggregated: Aggregated) -> EllModel:
    """Fit the survey."""
    sample = aggregated.data.sample
    with one_thread():
        fitter = Fitter(sample, spec.fit)
        fitted = fit_ell(sample, fitter)
    fitted.found.warn_of_edges()
    scenario = fitted.found.scenario(aggregated.data.poverty_lines())
    if spec.errors == "resampled":
        scenario = replace(
            scenario,
            area_law=standard_pool(fitted.cluster_means) or Normal(),
            errors=standard_pool(fitted.standardised_errors) or Normal(),
        )
    return EllModel(aggregated=aggregated, fitter=fitter, fit=fitted, scenario=scenario)


def simulate(spec: EllSpec, model: EllModel) -> EllEstimates:
    """The mean and variance of every indicator over the draws."""
    aggregated, scenario = model.aggregated, model.scenario
    plan = aggregated.plan()
    sums = ErrorSums.empty(plan.groups.rows.size, len(plan.measures.columns))
    for numbers in batches(spec.draws, min(round_size(plan, scenario), MOST_DRAWS_PER_ROUND)):
        draws = [
            Replicate(
                scenario=model.fit.drawn(scenario, generator(spec.seed, "ell", number)),
                keys=draw_keys(1, spec.seed, "ell", number),
            )
            for number in numbers
        ]
        # Without a true census, the "errors" that are summed are the draws' own values.
        order = Round(plan=plan, replicates=draws)
        run_round(aggregated.tasks, order, sums, "simulate")
    values = sums.mean
    counts = np.maximum(sums.counts, 2)
    return EllEstimates(
        model=model,
        values=values,
        variances=np.maximum(sums.mean_square - values**2, 0) * counts / (counts - 1),
        checked=check_model(
            aggregated, values, scenario.lines, scenario.transformation, model.fit.found.model.beta
        ),
    )


def result_of(spec: EllSpec, estimates: EllEstimates) -> EllResult:
    """Put the labels back on."""
    model, names = estimates.model, spec.measures.names
    aggregated, data, found = model.aggregated, model.aggregated.data, model.fit.found
    doubt = model.fit.cluster_variance.sampling_variance * found.transformation.scale**4
    result = EllResult(
        estimator="ell",
        levels=aggregated.levels(names, estimates.values, estimates.variances),
        fit=UnitFit(
            sample=data.sample,
            fitter=model.fitter,
            found=found,
            method="ell",
            extras={"var_sigma2_u": doubt},
        ),
        threshold=data.threshold.shown(model.scenario.lines),
        notes=(NOT_AN_MSE, *estimates.checked.notes),
        column_facts=facts_for_outcome(names, data.sample.y),
        labels=aggregated.first_labels,
        against_survey=estimates.checked.table,
        alerts=estimates.checked.alerts,
        survey=data.table,
        data_options=spec.data,
        domain_level=data.census.domains.column,
    )
    return blank_without_line(within_range(result))
