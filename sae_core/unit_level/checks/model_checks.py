"""The checks that every model of a survey and a census makes once it has its estimates."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.census import DOMAIN, EVERYONE
from sae_core.data.columns import has_column, numbers
from sae_core.data.labels import Labels
from sae_core.errors import phrase, warn
from sae_core.indicators.measures import Measures
from sae_core.transformations import Transformation
from sae_core.unit_level.aggregation import Aggregated
from sae_core.unit_level.checks.agreement import Coarser, Figures, compare_with_survey
from sae_core.unit_level.checks.alerts import disagreements
from sae_core.unit_level.checks.dependence import design_note, warn_of_dependence
from sae_core.unit_level.checks.extrapolation import SurveyedRange, warn_of_driving_rows
from sae_core.unit_level.checks.likely_causes import covariate_causes, likely_causes
from sae_core.unit_level.ingestion import Ingested
from sae_core.unit_level.nested_error.group_sums import group_means
from sae_core.unit_level.surveyed import Surveyed

COUNTRY = Labels.of([EVERYONE], column=EVERYONE, source="")


@dataclass(frozen=True)
class Checked:
    """The comparison with the survey, and the warnings that belong at the top of a report."""

    table: pd.DataFrame
    alerts: tuple[str, ...]
    notes: tuple[str, ...]

    @classmethod
    def of(cls, table: pd.DataFrame, surveyed: Surveyed, cause: Callable[[], str]) -> "Checked":
        """Gives the warnings too."""
        alerts = disagreements(table, cause)
        for alert in alerts:
            warn(alert)
        return cls(table=table, alerts=alerts, notes=design_note(surveyed))


def whole_country(finest: Figures) -> Coarser:
    """The national means and rates of these figures."""
    parents = np.zeros(len(finest.labels), dtype=np.int64)
    return Coarser(
        finest.merged(COUNTRY, parents, np.zeros(finest.of_row.size, dtype=np.int64)), parents
    )


def causes_in_the_data(data: Ingested) -> list[str]:
    """Why a model of any shape may disagree with its survey: the two files differ."""
    causes = covariate_causes(data.covariate_means())
    if data.lacks_persons:
        persons = data.options.census.persons
        causes.append(
            phrase(f"the survey lacks {persons!r}, so it may count other people than the model")
        )
    return causes


def check_model(
    aggregated: Aggregated,
    values: FloatArray,
    lines: FloatArray,
    transformation: Transformation,
    beta: FloatArray,
    *,
    census_extent: tuple[float, float] | None = None,
) -> Checked:
    """`values` has a row of columns per group.

    `census_extent` is the range of x'beta in the census, if known: it can spare a pass over it.
    """
    data = aggregated.data
    sample, surveyed, persons = data.sample, data.surveyed, data.options.census.persons
    residuals = transformation.forward(sample.y) - sample.x @ beta
    warn_of_dependence(sample, surveyed, residuals)
    vouched = SurveyedRange.of(sample.x, beta)
    if census_extent is None or not vouched.holds(*census_extent):
        warn_of_driving_rows(
            data.census,
            data.design,
            vouched,
            transformation.inverse,
            aggregated.groups.fields,
            persons,
        )

    # A function, since it takes a pass over the census that a model which agrees does not need.
    def cause() -> str:
        means = group_means(residuals, sample.areas, np.ones(residuals.size))
        text = likely_causes(
            sample.y,
            residuals - means[sample.areas],
            transformation,
            unused_weights=None if data.options.weights else surveyed.in_fit(surveyed.row_weights),
            covariates=data.covariate_means(),
        )
        if data.lacks_persons:
            text += phrase(
                f" The survey lacks {persons!r}, so it may count other people than the model."
            )
        return text

    return Checked.of(against_survey(aggregated, values, lines), surveyed, cause)


def against_survey(aggregated: Aggregated, values: FloatArray, lines: FloatArray) -> pd.DataFrame:
    """The model's figures beside the survey's, for the country and each level above the domains."""
    data = aggregated.data
    own_lines = _lines_of_survey(data, lines)
    indicators = data.measures.indicators
    if own_lines is None:
        indicators = tuple(x for x in indicators if not x.facts.needs_line)
        own_lines = np.ones(lines.shape[0])
    compared = Measures(indicators, data.measures.line_suffixes)
    values = values[:, [data.measures.names.index(name) for name in compared.names]]

    reported = _reported(aggregated, values)
    finest_field, finest = _finest(aggregated, reported, values)
    levels = [
        Coarser(figures, aggregated.parent_of(finest_field, field) if finest_field else None)
        for field, figures in reported.items()
        if len(figures.labels) < len(data.census.domains)
    ]
    if not any(level.figures.labels.column == EVERYONE for level in levels):
        # Only means and rates add up to the country's: a mean of Ginis is no Gini.
        country = whole_country(finest)
        additive = np.where([x.additive for x in compared.columns], country.figures.values, np.nan)
        levels.insert(0, replace(country, figures=replace(country.figures, values=additive)))
    # A census that is a sample has sampling error too: at most that of incomes in as many rows.
    inflation = 1.0
    if data.options.census.persons is not None:
        inflation += (finest.of_row >= 0).sum() / data.census.sizes.sum()
    return compare_with_survey(
        data.surveyed.as_survey(data.threshold, own_lines),
        compared,
        finest,
        levels,
        is_weighted=data.surveyed.design.weights is not None,
        inflation=inflation,
    )


def _lines_of_survey(data: Ingested, lines: FloatArray) -> FloatArray | None:
    """The poverty lines for the survey's own figures; None if it cannot have any."""
    column, table = data.threshold.column, data.surveyed.table
    if not column:
        return None if data.threshold.absent else lines
    if not has_column(table, column):
        return None
    own = numbers(table, column, allow_missing=True)
    return own[None] if (own > 0).all() else None


def _reported(aggregated: Aggregated, values: FloatArray) -> dict[str, Figures]:
    """By field: the reported levels in whose groups the survey's rows can be placed."""
    found = {}
    for number, columns in enumerate(aggregated.data.options.census.levels):
        of_row = aggregated.surveyed_groups(columns)
        if of_row is not None and (of_row >= 0).any():
            found[aggregated.field_of(columns)] = _figures(aggregated, number, values, of_row)
    return found


def _figures(aggregated: Aggregated, level: int, values: FloatArray, of_row: IntArray) -> Figures:
    groups = aggregated.groups
    rows = groups.level(level)
    labels = aggregated.data.census.labels[groups.fields[level]]
    return Figures(labels, values[rows], groups.weight[rows], of_row)


def _finest(
    aggregated: Aggregated, reported: dict[str, Figures], values: FloatArray
) -> tuple[str | None, Figures]:
    """The field and figures of the domains, if a level adds up to them.

    Else those of the level that places most of the survey's rows, or at last the whole country's.
    """
    data = aggregated.data
    domains = data.surveyed_domains()
    if data.options.matches_domains:
        for number, field in enumerate(aggregated.groups.fields):
            if (parents := aggregated.parent_of(field, DOMAIN)) is not None:
                level = _figures(aggregated, number, values, domains)
                merged = level.merged(data.census.domains, parents, domains)
                return DOMAIN, replace(merged, within_domains=True)
    if reported:
        best = max(
            reported, key=lambda x: ((reported[x].of_row >= 0).sum(), len(reported[x].labels))
        )
        return best, reported[best]
    country = whole_country(_figures(aggregated, 0, values, domains)).figures
    elsewhere = (domains < 0) & (data.options.matches_domains or data.census.is_region)
    return None, replace(country, of_row=np.where(elsewhere, -1, 0))
