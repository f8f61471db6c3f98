"""The direct estimates that a run publishes beside its model's, and that an area model is fitted to."""

from collections.abc import Mapping
from dataclasses import replace

import sae_core as sae
from sae_core.data.census import EVERYONE
from sae_core.data.columns import Columns, column_list, has_column
from sae_core.data.labels import JOINT
from sae_core.design_based.result import DirectResult
from sae_core.errors import warn
from sae_core.unit_level.ingestion import Ingested
from sae_flows.config.inputs import Inputs
from sae_flows.config.model_section import call_with
from sae_flows.config.wiring import Work, design_of


def direct_estimates(inputs: Inputs, work: Work, data: Ingested | None) -> tuple[DirectResult, ...]:
    """For each reported level that the survey has.

    `data` is what a model of a survey and a census has ingested. It knows the levels, the design
    and the poverty line better than the config does.
    """
    if work.outcome is None:
        return ()
    section, survey = inputs.survey_section, inputs.survey
    options = design_of(inputs) | dict(work.direct_options)
    options |= {"var": True, "var_type": section.var_type, "seed": inputs.config.seed}
    levels: Mapping[str, Columns] = {JOINT.join(column_list(section.domain)): section.domain}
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
    options |= {"y": work.outcome, "smp_data": survey}
    return tuple(
        replace(call_with(sae.direct, options | {"smp_domains": columns}), level=name)
        for name, columns in levels.items()
    )


def _options_of_model(data: Ingested) -> dict[str, object]:
    design = data.options.survey
    return {
        "weights": design.weights,
        "strata": design.strata,
        "psu": design.psu,
        "threshold": data.threshold.shown(data.poverty_lines()),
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
        JOINT.join(columns) or EVERYONE: list(in_survey.get(columns, columns))
        for columns in options.census.levels
    }
