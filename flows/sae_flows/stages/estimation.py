"""The stages from ingest to benchmark."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import sae_core as sae
from sae_core.data.columns import column_list, has_column
from sae_core.errors import warn
from sae_core.results import Result
from sae_core.unit_level.census_job import CensusJob
from sae_core.unit_level.nested_error.eblup import EblupJob
from sae_flows.config.model_section import design_of, work_of
from sae_flows.stages.state import Run
from sae_flows.storage import filesystem
from sae_flows.versions import versions

SHARED_WITH_DIRECT = ("threshold", "indicators", "na_rm", "add_totals")


def _step(run: Run, stage: str) -> None:
    if run.work.job.needs(stage):
        getattr(run.work.job, stage)()


def ingest(run: Run) -> None:
    """Read and check the inputs, partition the census, and key the run by what they hold."""
    config, inputs = run.config, run.inputs
    if config.boundaries is not None:
        _ = inputs.boundaries
    run.work = work_of(inputs)
    _step(run, "ingest")
    if run.work.outcome is not None:
        _ = inputs.survey
    inputs.warn_of_unread()
    census = inputs.read_census
    sections = config.model_dump(include={"seed", "model", "benchmark", "survey", "census"})
    run.key = filesystem.digest_of(sections, inputs.contents, census and census.content, versions())


def aggregate(run: Run) -> None:
    """Direct estimates from the survey, and totals from the census."""
    if run.work.outcome is not None:
        run.work.direct[:] = _direct_estimates(run)
    _step(run, "aggregate")
    if isinstance(job := run.work.job, CensusJob) and not run.inputs.national_model:
        means = job.covariate_means()
        run.sections["Survey against census"] = means[
            ["survey_mean", "census_mean", "difference", "p_value"]
        ]


def _direct_estimates(run: Run) -> list[Result]:
    """For each reported level that the survey has, at the model's own poverty line."""
    inputs, work, job = run.inputs, run.work, run.work.job
    section = inputs.section("survey")
    survey = inputs.survey
    design = design_of(inputs)
    options: dict[str, Any] = {
        name: work.keys[name] for name in SHARED_WITH_DIRECT if name in work.keys
    }
    if isinstance(job, CensusJob | EblupJob):
        own_design = job.options.data.survey
        design |= {
            "weights": own_design.weights,
            "strata": own_design.strata,
            "psu": own_design.psu,
        }
    else:
        design |= {name: work.keys[name] for name in design if name in work.keys}
    levels = {" / ".join(column_list(section.domain)): section.domain}
    persons = work.keys.get("pop_weights")
    if isinstance(job, CensusJob):
        data, threshold = job.options.data, job.options.threshold
        options["threshold"] = threshold.shown(job.poverty_lines())
        options["indicators"] = [indicator.name for indicator in job.options.measures.indicators]
        own = {
            data.census.domains: data.smp_domains,
            data.census.subdomains: data.smp_subdomains,
            (): ("(all)",),
        }
        survey = survey.assign(**{"(all)": "(all)"})
        levels = {" / ".join(x) or "(all)": list(own.get(x, x)) for x in data.census.levels}
        if threshold.column and threshold.column not in survey:
            warn(
                f"No direct estimates: the survey lacks the column of poverty lines, {threshold.column!r}."
            )
            return []
    if persons and has_column(survey, persons):
        options["pop_weights"] = persons
    elif persons:
        warn(
            f"The direct estimates count what the survey's weights do, since it lacks {persons!r}, the "
            "model's pop_weights. If that is a household size, they count households and the model persons."
        )
    options |= design | {"var": True, "var_type": section.var_type, "seed": run.config.seed}
    found = []
    for name, columns in levels.items():
        if isinstance(job, CensusJob) and not set(columns) <= set(survey):
            continue
        result = sae.direct(str(work.outcome), survey, columns, **options)
        found.append(replace(result, details={**result.details, "level": name}))
    return found


def fit(run: Run) -> None:
    """Fit the model, in memory."""
    _step(run, "fit")


def simulate(run: Run) -> None:
    """Predict every group's indicators, one census block per task."""
    _step(run, "simulate")


def bootstrap(run: Run) -> None:
    """Refit, then visit each block once for a round of replicates."""
    _step(run, "bootstrap")


def benchmark(run: Run) -> None:
    """Adjust the estimates to their targets."""
    _step(run, "benchmark")
    if run.work.adjust is not None:
        run.result = run.work.adjust(run.work.job.result())


def is_needed(run: Run, stage: str) -> bool:
    """Whether the model has work in a stage."""
    if stage in ("ingest", "report"):
        return True
    extra = {"aggregate": run.work.outcome, "benchmark": run.work.adjust}
    return run.work.job.needs(stage) or extra.get(stage) is not None


ESTIMATION: tuple[Callable[[Run], None], ...] = (
    ingest,
    aggregate,
    fit,
    simulate,
    bootstrap,
    benchmark,
)
