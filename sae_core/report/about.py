"""What a reader must know beside a run's figures, as report.json holds it."""

from collections.abc import Mapping, Sequence
from typing import NotRequired, TypedDict

from sae_core.area_level.descriptions import description_of
from sae_core.area_level.results import FhResult
from sae_core.data.census import EVERYONE
from sae_core.design_based.result import DirectResult
from sae_core.errors import phrase
from sae_core.indicators.facts import PoorEnd
from sae_core.json_values import Json
from sae_core.report.json_text import json_value
from sae_core.report.outcomes import OfOutcomes, leading_columns
from sae_core.report.populations import Populations, populations_of
from sae_core.results import Result
from sae_core.unit_level.results import (
    UnitLevelResult,
)


class Nesting(TypedDict):
    """The name of the `areas`' own level; and by each larger level, each area's group."""

    areas: str
    groups: dict[str, dict[str, str]]


class About(TypedDict):
    """What a reader must know beside the figures.

    Attributes:
        threshold: The poverty line or lines, or words for them.
        notes: Sentences on the method.
        response: What an area-level model's columns estimate.
        shares: The columns that are shown as percentages.
        poorest_is: Each column's poor end, where it is known.
        alerts: The warnings that a reader must see first.
        against_survey: The comparison of model and survey over the whole census, by indicator.
        titles: Words for the columns, if they speak of named outcomes and not of income.
        leading: With those, the main column of each outcome.
        fit_sections: With those, the titles of the sections that describe the fitted models.
        description: Sentences on the method, if its options say more than the estimator's name.
        money: The columns that are in the unit of incomes.
        nesting: How an area model's levels are made of its areas, if it has levels.
        populations: What each area's rates are of. Earlier releases stored none.
    """

    threshold: Json
    notes: list[str]
    response: str | None
    shares: list[str]
    poorest_is: Mapping[str, PoorEnd | None]
    alerts: list[str]
    against_survey: list[dict[str, Json]]
    titles: NotRequired[dict[str, str]]
    leading: NotRequired[list[str]]
    fit_sections: NotRequired[list[str]]
    description: NotRequired[str]
    money: NotRequired[list[str]]
    nesting: NotRequired[Nesting]
    populations: NotRequired[Populations]


def _notes_of_direct(direct: Sequence[Result]) -> list[str]:
    """Where a model's direct estimates have their variances from, if from replicate weights."""
    used = {x.replicates_used for x in direct if isinstance(x, DirectResult)}
    return [
        phrase(f"The variances of the direct estimates come from {words}.")
        for words in used
        if words
    ]


def about_of(result: Result, direct: Sequence[Result]) -> About:
    """From a model's result, and the direct estimates of its levels."""
    facts = {name: result.facts_of(name) for name in result.estimates.columns}
    alerts: list[str] = []
    national = []
    if isinstance(result, UnitLevelResult):
        alerts = list(result.alerts)
        comparison = result.against_survey
        national = comparison[comparison["level"] == EVERYONE].to_dict("records")
    about = About(
        threshold=json_value(result.threshold),
        notes=[*result.notes, *_notes_of_direct(direct)],
        response=result.response,
        shares=[name for name, known in facts.items() if known.unit == "share"],
        poorest_is={name: known.poorest_is for name, known in facts.items()},
        money=[name for name, known in facts.items() if known.unit == "income"],
        alerts=alerts,
        against_survey=[{str(k): json_value(v) for k, v in row.items()} for row in national],
        populations=populations_of(result),
    )
    if isinstance(result, OfOutcomes):
        about["titles"] = dict(result.titles)
        about["leading"] = leading_columns(result)
        about["fit_sections"] = list(result.fit.sections()) if result.fit else []
    if isinstance(result, FhResult):
        if description := description_of(result):
            about["description"] = description
        if result.groupings:
            about["nesting"] = _nesting(result)
    return about


def _nesting(result: FhResult) -> Nesting:
    areas = result.areas.labels
    groups = {
        name: {area: own.labels.texts[k] for area, k in zip(areas.texts, own.of_area, strict=True)}
        for name, own in (result.groupings or {}).items()
        if not own.are_areas and name != EVERYONE
    }
    return Nesting(areas=areas.column, groups=groups)
