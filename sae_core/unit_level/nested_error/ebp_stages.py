"""The stages of the empirical best predictor, from the census's groups to the result."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.errors import counted, listing, phrase, warn
from sae_core.indicators.catalogue import facts_for_outcome
from sae_core.parallel import one_thread
from sae_core.results import blank_without_line, within_range
from sae_core.simulation.choice import with_predictor
from sae_core.simulation.normals import draw_keys
from sae_core.simulation.plan import Plan
from sae_core.simulation.scenario import Scenario
from sae_core.unit_level import aggregation
from sae_core.unit_level.aggregation import Aggregated
from sae_core.unit_level.checks.misfit import Misfit, misfit_of
from sae_core.unit_level.checks.model_checks import Checked, check_model
from sae_core.unit_level.ingestion import Ingested
from sae_core.unit_level.nested_error.bootstrap import Refitting, bootstrap_mse
from sae_core.unit_level.nested_error.census_prediction import predict_census
from sae_core.unit_level.nested_error.ebp_spec import EbpSpec
from sae_core.unit_level.nested_error.fitting import Fitted, Fitter
from sae_core.unit_level.nested_error.unit_fit import UnitFit
from sae_core.unit_level.results import EbpResult
from sae_core.unit_level.targets import Benchmarker


@dataclass(frozen=True, repr=False)
class EbpGroups:
    """The groups that get an estimate, and what adjusts them to a benchmark."""

    aggregated: Aggregated
    benchmarker: Benchmarker | None


@dataclass(frozen=True, repr=False)
class EbpModel:
    """The fit, what it says of each census household, and the plan of the work on the census."""

    aggregated: Aggregated
    benchmarker: Benchmarker | None
    fitter: Fitter
    found: Fitted
    misfit: Misfit | None
    scenario: Scenario
    plan: Plan


@dataclass(frozen=True, repr=False)
class Benchmarked:
    """The adjusted columns of every group, and the targets that they meet."""

    values: FloatArray
    targets: pd.DataFrame


@dataclass(frozen=True, repr=False)
class EbpEstimates:
    """A row per group. `mse` has the columns of `values`, and then the benchmarked ones."""

    model: EbpModel
    values: FloatArray
    checked: Checked
    mse: FloatArray | None = None
    benchmarked: Benchmarked | None = None


def aggregate(spec: EbpSpec, data: Ingested) -> EbpGroups:
    """Lay the groups out. A benchmark that cannot be met is refused here, before the long work."""
    aggregated = aggregation.aggregate(spec, data)
    aggregation.warn_of_levels(aggregated)
    benchmarker = Benchmarker.of(aggregated, spec.benchmark) if spec.benchmark else None
    return EbpGroups(aggregated, benchmarker)


def fit(spec: EbpSpec, groups: EbpGroups) -> EbpModel:
    """Fit the survey, and plan the work on the census."""
    aggregated = groups.aggregated
    sample = aggregated.data.sample
    with one_thread():
        fitter = Fitter(sample, spec.fit)
        found = fitter.fit(sample.y, spec.fit.interval)
        misfit = misfit_of(sample, aggregated.data.surveyed, found)
    found.warn_of_edges()
    if misfit is not None:
        warn(misfit.warning(spec.measures.names))
    if sample.is_unit_context:
        warn(
            "Every covariate is constant within areas: a unit-context model. It cannot show "
            "the spread of incomes inside an area, so poverty rates are biased, and the MSE "
            "does not see that bias. Prefer household covariates, or a Fay-Herriot model."
        )
    scenario = found.scenario(aggregated.data.poverty_lines())
    if spec.data.link:
        scenario = replace(scenario, observed=sample.y)
    if spec.predictor == "integration" and len(spec.measures.entropies):
        warn(
            "Integrated entropy and Atkinson indices are those of an endless population, and "
            "too high for a small area with unequal incomes. predictor='auto' draws them."
        )
    plan = with_predictor(
        aggregated.plan(draws=spec.draws),
        spec.predictor,
        scenario,
        cells=aggregated.cells,
        surveyed_centres=scenario.centres.at(aggregated.data.sample_households()),
    )
    return EbpModel(
        aggregated=aggregated,
        benchmarker=groups.benchmarker,
        fitter=fitter,
        found=found,
        misfit=misfit,
        scenario=scenario,
        plan=plan,
    )


def simulate(spec: EbpSpec, model: EbpModel) -> EbpEstimates:
    """Predict every group's indicators, and hold them against the survey's own."""
    scenario = model.scenario
    keys = draw_keys(spec.draws, spec.seed, "predict")
    prediction = predict_census(model.aggregated, model.plan, scenario, keys)
    checked = check_model(
        model.aggregated,
        prediction.values,
        scenario.lines,
        scenario.transformation,
        model.found.model.beta,
        census_extent=(prediction.extremes.lowest_centre, prediction.extremes.highest_centre),
    )
    return EbpEstimates(model=model, values=prediction.values, checked=checked)


def bootstrap(spec: EbpSpec, estimates: EbpEstimates) -> EbpEstimates:
    """Add the MSE of every estimate, benchmarked ones too, if it was asked for."""
    if not spec.replicates:
        return estimates
    model = estimates.model
    refitting = Refitting.of(
        spec,
        model.aggregated.data,
        fitter=model.fitter,
        found=model.found,
        scenario=model.scenario,
        targets=model.benchmarker.targets if model.benchmarker else None,
    )
    mse, counts = bootstrap_mse(
        model.aggregated,
        model.plan,
        estimates.values,
        refitting,
        spec.replicates,
        model.benchmarker,
    )
    names = model.plan.measures.names
    fewer = (counts[:, : len(names)] < counts.max()) & np.isfinite(estimates.values)
    if fewer.any():
        warn(
            f"{listing(np.array(names)[fewer.any(axis=0)])} had no value in some bootstrap "
            f"replicates, in {counted(int(fewer.any(axis=1).sum()), 'area')}; the MSE there is of "
            "the others."
        )
    return replace(estimates, mse=mse)


def benchmark(spec: EbpSpec, estimates: EbpEstimates) -> EbpEstimates:
    """Add the estimates that are adjusted to their targets, if there are any."""
    model, benchmarker = estimates.model, estimates.model.benchmarker
    if benchmarker is None:
        return estimates
    targets = benchmarker.targets.under(model.aggregated.data.surveyed.y, model.scenario.lines)
    values = benchmarker(estimates.values[:, benchmarker.kept], targets)
    benchmarker.warn_of(values)
    table = pd.DataFrame(targets.T, benchmarker.labels.values, benchmarker.names)
    return replace(estimates, benchmarked=Benchmarked(values=values, targets=table))


def result_of(spec: EbpSpec, estimates: EbpEstimates) -> EbpResult:
    """Put the labels back on."""
    model, benchmarked = estimates.model, estimates.benchmarked
    aggregated, data = model.aggregated, model.aggregated.data
    names, values = spec.measures.names, estimates.values
    if benchmarked is not None:
        names = [*names, *benchmarked.targets.columns]
        values = np.hstack([values, benchmarked.values])
    mse = None if estimates.mse is None else np.where(np.isnan(values), np.nan, estimates.mse)
    levels = aggregated.levels(names, values, mse)
    integrated = np.transpose(
        [model.plan.integrates(column) for column in model.plan.measures.columns]
    )
    predictors = np.where(integrated, "integration", "monte_carlo")
    of_misfit = () if model.misfit is None else (model.misfit.warning(spec.measures.names),)
    result = EbpResult(
        estimator="ebp",
        levels=levels,
        fit=UnitFit(
            sample=data.sample,
            fitter=model.fitter,
            found=model.found,
            method=spec.fit.method,
            census_sizes=data.census.sizes,
            sampled_domains=int((data.matching.geography.area_of_domain >= 0).sum()),
        ),
        threshold=data.threshold.shown(model.scenario.lines),
        notes=(*_notes(spec, model, float(integrated.mean())), *estimates.checked.notes),
        column_facts=facts_for_outcome(names, data.sample.y),
        labels=aggregated.first_labels,
        against_survey=estimates.checked.table,
        alerts=(*estimates.checked.alerts, *of_misfit),
        misfit=model.misfit,
        survey=data.table,
        data_options=spec.data,
        domain_level=data.census.domains.column,
        predictor={
            level.name: pd.DataFrame(
                predictors[aggregated.groups.level(number)],
                level.estimates.index,
                spec.measures.names,
            )
            for number, level in enumerate(levels)
        },
        benchmark_targets=benchmarked.targets if benchmarked else None,
    )
    return blank_without_line(within_range(result))


def _notes(spec: EbpSpec, model: EbpModel, share_integrated: float) -> list[str]:
    drawn = f"the mean of {counted(spec.draws, 'simulated census', 'simulated censuses')}"
    if share_integrated == 0:
        notes = [phrase(f"The estimates are {drawn}.")]
    elif share_integrated < 1:
        notes = [
            phrase(
                f"{share_integrated:.1%} of the estimates are integrated; the others are {drawn}."
            )
        ]
    else:
        notes = [phrase("The estimates are integrated, without draws.")]
        if spec.draws_were_given:
            notes.append(phrase("L is not used, since no estimate needed draws."))
    if spec.replicates:
        kind = "wild" if spec.boot_type == "wild" else "parametric"
        notes.append(
            phrase(f"The MSE is from a {kind} bootstrap of {spec.replicates:d} replicates.")
        )
    if model.aggregated.data.threshold.is_default:
        notes.append(
            phrase("The poverty line is the default: 60% of the survey's unweighted median.")
        )
    if model.found.model.diagnosed is not None:
        notes.append(phrase("Tests and diagnostics are those of the unweighted fit."))
    return notes
