"""The stages from ingest to benchmark. Each returns a new value, so a failed one may be run again."""

from dataclasses import replace
from typing import Any

from sae_core.area_level import fh_stages
from sae_core.errors import phrase
from sae_core.stages import STAGE_NAMES, StagedCall, StageName
from sae_core.summary import Section
from sae_core.unit_level.glmm.ingestion import IngestedOutcomes
from sae_core.unit_level.ingestion import Ingested
from sae_flows.config.area_names import read_names
from sae_flows.config.inputs import Inputs
from sae_flows.config.office import Office, presentation_of
from sae_flows.config.wiring import Pending, work_of
from sae_flows.stages.direct_estimates import direct_estimates, direct_estimates_of_outcomes
from sae_flows.stages.group_estimates import with_groups
from sae_flows.stages.state import CheckedInputs, Estimation
from sae_flows.storage import filesystem
from sae_flows.versions import versions

# Those that `advance` runs.
LATER_STAGES: tuple[StageName, ...] = STAGE_NAMES[STAGE_NAMES.index("fit") :]
KEYED_SECTIONS = {"seed", "model", "benchmark", "survey", "census"}
AGAINST_CENSUS = phrase("Survey against census")
SHOWN_OF_COVARIATES = ["survey_mean", "census_mean", "difference", "p_value"]


def ingest(inputs: Inputs) -> CheckedInputs:
    """Read and check the inputs, partition the census, and key the run by what they hold."""
    presentation = presentation_of(inputs.config)
    # Boundaries and survey are read now, even where only a later stage needs them: a bad file must
    # stop the run before its long work, and the key must cover the survey.
    if inputs.config.boundaries is not None:
        _ = inputs.boundaries
    work = work_of(inputs)
    call: StagedCall[Any] | Pending
    if isinstance(work.call, Pending):
        # The estimator's own ingest must wait until its table is built.
        table = work.call.table.ingest(inputs)
        call = replace(work.call, table=table)
    else:
        call = work.call.after("ingest")
    if work.outcome is not None:
        _ = inputs.survey
    census = inputs.read_census
    key = filesystem.digest_of(
        inputs.config.model_dump(include=KEYED_SECTIONS),
        inputs.contents,
        census.content if census else None,
        versions(),
    )
    # After the key, which no name may change. A region is handed the country's.
    office = Office(presentation, read_names(inputs) if inputs.region is None else ())
    inputs.warn_of_unread()
    return CheckedInputs(inputs=inputs, work=work, call=call, key=key, office=office)


def has_aggregate(checked: CheckedInputs) -> bool:
    """Whether there is anything to add up."""
    call = checked.call
    return checked.work.outcome is not None or isinstance(call, Pending) or call.has("aggregate")


def aggregate(checked: CheckedInputs) -> Estimation:
    """Direct estimates from the survey, and totals from the census."""
    inputs, call = checked.inputs, checked.call
    data = None if isinstance(call, Pending) else call.value
    if isinstance(data, IngestedOutcomes):
        direct = direct_estimates_of_outcomes(inputs, checked.work, data)
    else:
        direct = direct_estimates(
            inputs, checked.work, data if isinstance(data, Ingested) else None
        )
    shares: dict[str, str] = {}
    if isinstance(call, Pending):
        built = call.table.build(inputs, direct)
        shares = dict(built.shares)
        call = call.call_with(built.arguments).after("ingest")
        if isinstance(call.value, fh_stages.Ingested):
            direct = with_groups(inputs, checked.work, direct[0], call.value)
    call = call.after("aggregate")
    # A national model's survey is the whole country's, and a region's census is no match for it.
    sections = {} if inputs.national_model else _against_census(data)
    return Estimation(
        inputs=inputs,
        work=checked.work,
        call=call,
        key=checked.key,
        office=checked.office,
        direct=direct,
        sections=sections,
        shares=shares,
    )


def _against_census(data: object) -> dict[str, Section]:
    """The covariates' means in both files, from what a model has ingested."""
    by_title = {AGAINST_CENSUS: data} if isinstance(data, Ingested) else {}
    if isinstance(data, IngestedOutcomes):
        by_title = {
            f"{AGAINST_CENSUS}: {own.name}" if own.suffix else AGAINST_CENSUS: own.data
            for own in data.outcomes
        }
    return {title: own.covariate_means()[SHOWN_OF_COVARIATES] for title, own in by_title.items()}


def has_stage(estimation: Estimation, name: StageName) -> bool:
    """Whether the model has work in one of the later stages."""
    return estimation.call.has(name) or (name == "benchmark" and estimation.work.adjust is not None)


def advance(estimation: Estimation, name: StageName) -> Estimation:
    """Fit, simulate, bootstrap or benchmark."""
    call, adjust = estimation.call.after(name), estimation.work.adjust
    if name == "benchmark" and adjust is not None:
        return replace(estimation, call=call, adjusted=adjust(call.result()))
    return replace(estimation, call=call)


def estimate(inputs: Inputs, *, through: StageName = "benchmark") -> Estimation:
    """The stages up to and with one, in a row: unwatched, and without checkpoints."""
    estimation = aggregate(ingest(inputs))
    for name in LATER_STAGES:
        if STAGE_NAMES.index(name) <= STAGE_NAMES.index(through):
            estimation = advance(estimation, name)
    return estimation
