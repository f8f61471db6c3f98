"""The direct estimates that a run publishes beside its model's, and that an area model is fitted to."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

import sae_core as sae
from sae_core.data.census import EVERYONE
from sae_core.data.columns import Columns, column_list, has_column
from sae_core.data.labels import JOINT
from sae_core.design_based.direct import ZERO_VARIANCE
from sae_core.design_based.result import DirectResult
from sae_core.errors import counted, listing, phrase, recording, warn
from sae_core.unit_level.glmm.ingestion import IngestedOutcomes
from sae_core.unit_level.ingestion import Ingested
from sae_flows.config.inputs import Inputs
from sae_flows.config.model_section import call_with
from sae_flows.config.wiring import Work, design_of, var_type_of


def direct_estimates(inputs: Inputs, work: Work, data: Ingested | None) -> tuple[DirectResult, ...]:
    """For each reported level that the survey has.

    `data` is what a model of a survey and a census has ingested. It knows the levels, the design
    and the poverty line better than the config does.
    """
    if work.outcome is None:
        return ()
    return _of_column(inputs, work, data, inputs.survey, work.outcome)


def direct_estimates_of_levels(
    inputs: Inputs, work: Work, survey: pd.DataFrame, levels: Mapping[str, Columns]
) -> tuple[DirectResult, ...]:
    """For these levels, each by its name and its columns in this `survey`."""
    return _of_column(inputs, work, None, survey, str(work.outcome), levels)


def direct_estimates_of_outcomes(
    inputs: Inputs, work: Work, data: IngestedOutcomes
) -> tuple[DirectResult, ...]:
    """For each outcome as the model has coded it, and under the model's names for its columns."""
    found: list[DirectResult] = []
    messages: dict[str, list[str]] = {}
    zeros = []
    for outcome in data.outcomes:
        with recording(private=True) as messages[outcome.name]:
            by_level = _of_column(inputs, work, outcome.data, outcome.survey, outcome.name)
        if count := sum(map(_areas_without_variance, by_level)):
            zeros.append(phrase(f"{counted(count, 'area')} for {outcome.name!r}"))
        found += [_with_suffix(estimates, outcome.suffix) for estimates in by_level]
    for name, own in messages.items():
        for message in (x for x in own if not x.startswith(ZERO_VARIANCE)):
            is_of_all = all(message in others for others in messages.values())
            warn(message if is_of_all else f"{name!r}: {message}")
    if zeros:
        # Said once, and without the areas' names: it tells that an area's few rows answered alike.
        areas = phrase(listing(zeros, quote=False))
        warn(
            f"A direct variance is 0 in {areas}, as where all rows answer alike or lie in one PSU. "
            "It says nothing about precision, so the direct limits there are from a variance "
            "smoothed over all areas, or left empty."
        )
    return tuple(found)


def _areas_without_variance(direct: DirectResult) -> int:
    """An area that was surveyed whole truly has none, and is not counted."""
    variances = direct.levels[0].mse_without_noise
    if variances is None or direct.pooled is None:
        return 0
    return int(((variances == 0).any(axis=1) & ~direct.pooled.complete).sum())


def _with_suffix(direct: DirectResult, suffix: str) -> DirectResult:
    def renamed(table: pd.DataFrame | None) -> pd.DataFrame | None:
        return None if table is None else table.add_suffix(suffix)

    (own,) = direct.levels
    level = replace(
        own,
        estimates=own.estimates.add_suffix(suffix),
        mse=renamed(own.mse),
        stand_in_mse=renamed(own.stand_in_mse),
        is_noise=renamed(own.is_noise),
    )
    facts = {name + suffix: known for name, known in direct.column_facts.items()}
    return replace(direct, levels=(level,), column_facts=facts)


def _of_column(
    inputs: Inputs,
    work: Work,
    data: Ingested | None,
    survey: pd.DataFrame,
    outcome: str,
    levels: Mapping[str, Columns] | None = None,
) -> tuple[DirectResult, ...]:
    section = inputs.survey_section
    options = design_of(inputs) | dict(work.direct_options)
    var_type = var_type_of(inputs, work.direct_options)
    options |= {"var": True, "var_type": var_type, "seed": inputs.config.seed}
    levels = levels or {JOINT.join(column_list(section.domain)): section.domain}
    if data is not None:
        if (line := data.threshold.column) and line not in survey:
            warn(f"No direct estimates: the survey lacks the column of poverty lines, {line!r}.")
            return ()
        options |= _options_of_model(data)
        survey = survey.assign(**{EVERYONE: EVERYONE})
        levels = {name: x for name, x in _levels_of_model(data).items() if set(x) <= set(survey)}
    persons = options.get("pop_weights")
    if persons and not has_column(survey, str(persons)):
        del options["pop_weights"]
        warn(
            f"The direct estimates count what the survey's weights do, since it lacks {persons!r}, the "
            "model's pop_weights. If that is a household size, they count households and the model persons."
        )
    options |= {"y": outcome, "smp_data": survey}
    return tuple(
        replace(call_with(sae.direct, options | {"smp_domains": columns}), level=name)
        for name, columns in levels.items()
    )


def _options_of_model(data: Ingested) -> dict[str, object]:
    design = data.options.survey
    line: object = data.threshold.shown(data.poverty_lines())
    if design.replicates and data.threshold.takes_weights:
        # It gives the model's line from the same rows and weights, and is redone in each replicate.
        line = data.threshold.function
    return {
        "weights": design.weights,
        "strata": design.strata,
        "psu": design.psu,
        "threshold": line,
        "indicators": [indicator.name for indicator in data.measures.indicators],
    }


def _levels_of_model(data: Ingested) -> dict[str, list[str]]:
    """By each level's name: its columns, as the survey calls them."""
    options = data.options
    in_survey = {
        options.census.domains: options.smp_domains,
        options.census.subdomains: options.smp_subdomains,
        (): (EVERYONE,),
    }
    return {
        JOINT.join(columns) or EVERYONE: list(in_survey.get(columns) or options.in_survey(columns))
        for columns in options.census.levels
    }
