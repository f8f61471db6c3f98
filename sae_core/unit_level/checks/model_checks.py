"""The checks that every model of a survey and a census makes once it has its estimates."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.census import DOMAIN, EVERYONE
from sae_core.data.columns import has_column, numbers
from sae_core.data.labels import Labels
from sae_core.errors import warn
from sae_core.indicators.measures import Measures
from sae_core.results import Result
from sae_core.transformations import Transformation
from sae_core.unit_level.census_job import CensusJob
from sae_core.unit_level.checks.agreement import (
    Coarser,
    Figures,
    compare_with_survey,
    disagreements,
)
from sae_core.unit_level.checks.dependence import design_note, warn_of_dependence
from sae_core.unit_level.checks.extrapolation import SurveyedRange, warn_of_driving_rows
from sae_core.unit_level.checks.likely_causes import likely_causes
from sae_core.unit_level.nested_error.likelihood import group_means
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
        return cls(table, alerts, design_note(surveyed))

    def added_to(self, result: Result) -> Result:
        """The result with `against_survey` and `alerts`."""
        details = {**result.details, "against_survey": self.table, "alerts": self.alerts}
        return replace(result, details=details, notes=(*result.notes, *self.notes))


def whole_country(finest: Figures) -> Coarser:
    """The national means and rates of these figures."""
    parents = np.zeros(len(finest.labels), dtype=np.int64)
    return Coarser(
        finest.merged(COUNTRY, parents, np.zeros(finest.of_row.size, dtype=np.int64)), parents
    )


def check_model(
    job: CensusJob,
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
    sample, surveyed, data = job.sample, job.surveyed, job.options.data
    residuals = transformation.forward(sample.y) - sample.x @ beta
    warn_of_dependence(sample, surveyed, residuals)
    vouched = SurveyedRange.of(sample.x, beta)
    if census_extent is None or not vouched.holds(*census_extent):
        warn_of_driving_rows(
            job.census, job.design, vouched, transformation, job.groups.fields, data.census.persons
        )

    def cause() -> str:
        means = group_means(residuals, sample.areas, np.ones(residuals.size))
        text = likely_causes(
            sample.y,
            residuals - means[sample.areas],
            transformation,
            unused_weights=None if data.weights else surveyed.in_fit(surveyed.row_weights),
            covariates=job.covariate_means(),
        )
        if job.lacks_persons:
            text += f" The survey lacks {data.census.persons!r}, so it may count other people than the model."
        return text

    return Checked.of(_comparison(job, values, lines), surveyed, cause)


def _comparison(job: CensusJob, values: FloatArray, lines: FloatArray) -> pd.DataFrame:
    threshold, measures = job.options.threshold, job.options.measures
    has_line = not threshold.absent
    if threshold.column:
        has_line = has_column(job.surveyed.table, threshold.column)
        if has_line:
            lines = numbers(job.surveyed.table, threshold.column, allow_missing=True)[None]
            has_line = bool((lines > 0).all())
    known = tuple(x for x in measures.indicators if has_line or not x.facts.needs_line)
    compared = Measures(known, measures.line_suffixes)
    values = values[:, [measures.names.index(name) for name in compared.names]]
    survey = job.surveyed.as_survey(threshold, lines if has_line else np.ones(lines.shape[0]))
    reported = _reported(job, values)
    field, finest = _finest(job, reported, values)
    levels = [
        Coarser(figures, job.parent_of(field, name) if field else None)
        for name, figures in reported.items()
        if len(figures.labels) < len(job.census.domains)
    ]
    if not any(x.figures.labels.column == EVERYONE for x in levels):
        country = whole_country(finest)
        additive = np.where([x.additive for x in compared.columns], country.figures.values, np.nan)
        levels.insert(0, replace(country, figures=replace(country.figures, values=additive)))
    is_weighted = job.surveyed.design.weights is not None
    # A census that is a sample has sampling error too: at most that of incomes in as many rows.
    inflation = 1.0
    if job.options.data.census.persons is not None:
        inflation += (finest.of_row >= 0).sum() / job.census.sizes.sum()
    return compare_with_survey(
        survey, compared, finest, levels, is_weighted=is_weighted, inflation=inflation
    )


def _reported(job: CensusJob, values: FloatArray) -> dict[str, Figures]:
    """By field: the reported levels in whose groups the survey's rows can be placed."""
    found = {}
    for k, columns in enumerate(job.options.data.census.levels):
        of_row, rows, field = (
            job.surveyed_groups(columns),
            job.groups.level(k),
            job.field_of(columns),
        )
        if of_row is not None and (of_row >= 0).any():
            found[field] = Figures(
                job.census.labels[field], values[rows], job.groups.weight[rows], of_row
            )
    return found


def _finest(
    job: CensusJob, reported: dict[str, Figures], values: FloatArray
) -> tuple[str | None, Figures]:
    """The domains' figures, if a level adds up to them; else the finest that place the survey's rows."""
    domains = job.surveyed_domains()

    def of_level(k: int) -> Figures:
        rows = job.groups.level(k)
        return Figures(
            job.census.labels[job.groups.fields[k]], values[rows], job.groups.weight[rows], domains
        )

    for k, field in enumerate(job.groups.fields if job.matches_domains else ()):
        if (parents := job.parent_of(field, DOMAIN)) is not None:
            return DOMAIN, replace(
                of_level(k).merged(job.census.domains, parents, domains), within_domains=True
            )
    if reported:
        return max(reported.items(), key=lambda x: ((x[1].of_row >= 0).sum(), len(x[1].labels)))
    country = whole_country(of_level(0)).figures
    elsewhere = (domains < 0) & (job.matches_domains or job.census.is_region)
    return None, replace(country, of_row=np.where(elsewhere, -1, 0))
