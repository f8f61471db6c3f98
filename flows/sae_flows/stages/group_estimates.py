"""The survey's direct estimates of the groups that an area model reports."""

from dataclasses import replace

import numpy as np

from sae_core.area_level.fh_stages import Ingested
from sae_core.data.columns import as_table, column_list, has_column, missing_rows
from sae_core.data.labels import encode
from sae_core.design_based.result import DirectResult
from sae_flows.config.inputs import Inputs
from sae_flows.config.wiring import Work
from sae_flows.stages.direct_estimates import direct_estimates_of_levels


def with_groups(
    inputs: Inputs, work: Work, of_areas: DirectResult, data: Ingested
) -> tuple[DirectResult, ...]:
    """The areas' direct estimates under the model's name for them, and then each larger level's.

    A row lies in its area's group, so the survey need not have the levels' columns.
    """
    areas = data.areas.labels
    named = replace(of_areas, level=areas.column)
    larger = [groups for groups in data.levels if not groups.are_areas]
    if not larger:
        return (named,)

    survey = as_table(inputs.survey, "survey")
    domain = column_list(inputs.survey_section.domain)
    has_domain = ~missing_rows(survey, domain, na_rm=True)
    codes, surveyed = encode(survey[has_domain], domain)
    area_of_row = np.full(len(survey), -1)
    area_of_row[has_domain] = areas.locate(surveyed)[codes]

    levels = {}
    for groups in larger:
        name = groups.labels.column
        # The survey's own column may be its strata, and must stay as it is.
        levels[name] = f"{name} (of the area)" if has_column(survey, name) else name
        texts = np.array([*groups.labels.texts, None], dtype=object)
        group_of_row = np.where(area_of_row >= 0, groups.of_area[area_of_row], -1)
        survey[levels[name]] = texts[group_of_row]
    return (named, *direct_estimates_of_levels(inputs, work, survey, levels))
