"""A validation's census and survey, read as a run of the same model would read them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sae_core.data.census import household_counts
from sae_core.data.columns import (
    Columns,
    as_table,
    column_list,
    complete_rows,
    has_column,
    numbers,
    weights_of,
)
from sae_core.data.labels import encode
from sae_core.data.survey_design import SurveyDesign
from sae_core.errors import counted, warn
from sae_core.formulas.syntax import area_mean_parts
from sae_core.formulas.terms import Formula
from sae_core.trials.trial import COUNTED, DOMAIN, WEIGHT


def labelled(
    data: pd.DataFrame | None,
    argument: str,
    domains: Columns | None,
    used: list[str],
    *,
    na_rm: bool,
) -> pd.DataFrame:
    """The rows that have their domain and the `used` columns, with `DOMAIN`."""
    table = complete_rows(as_table(data, argument), [*column_list(domains), *used], na_rm=na_rm)
    codes, labels = encode(table, column_list(domains))
    return table.assign(**{DOMAIN: np.array(labels.texts, dtype=object)[codes]})


def covariate_columns(formula: Formula) -> list[str]:
    """What a census must have for this formula: for `area_mean`, the columns that it is made from."""
    return [column for name in formula.variables for column in area_mean_parts(name) or [name]]


def census_table(
    data: pd.DataFrame | None,
    domains: Columns | None,
    formula: Formula,
    *,
    counts: str | None,
    persons: str | None,
    na_rm: bool,
    more: Sequence[str] = (),
) -> pd.DataFrame:
    """A row per household, with `DOMAIN`. `counts` and `persons` are `pop_counts` and `pop_weights`.

    `more` are the columns that the model reads beside its formula's, such as an exposure.
    """
    used = [*covariate_columns(formula), *more, *column_list(counts), *column_list(persons)]
    table = labelled(data, "pop_data", domains, used, na_rm=na_rm)
    if counts is None:
        return table
    # A validation draws an income for each household, so a cell is listed as its households.
    return table.iloc[np.repeat(np.arange(len(table)), household_counts(table, counts))]


def survey_table(
    data: pd.DataFrame,
    domains: Columns | None,
    formula: Formula,
    census: pd.DataFrame | None,
    *,
    weights: str | None,
    persons: str | None,
    na_rm: bool,
    drop_unmatched: bool,
    drawn_anew: bool,
    more: Sequence[str] = (),
) -> pd.DataFrame:
    """The survey under the census's labels, with `WEIGHT` and `COUNTED`.

    If surveys are `drawn_anew`, this one gives only their sizes, and needs only its domains.
    """
    response = str(formula.response)
    used: list[str] = []
    if not drawn_anew:
        used += [name for name in formula.variables if not area_mean_parts(name)]
        used += [response, *more, *column_list(weights)]
        # It names a column of the census, which the survey need not have.
        used += [x for x in column_list(persons) if has_column(as_table(data, "smp_data"), x)]
    table = labelled(data, "smp_data", domains, used, na_rm=na_rm)
    if census is not None:
        table = _under_census_labels(table, census, drop_unmatched=drop_unmatched)
    if drawn_anew:
        return table
    design = SurveyDesign(weights=weights, persons=persons)
    counted_weights = design.counted_weights(table, numbers(table, response), DOMAIN)
    return table.assign(**{WEIGHT: weights_of(table, weights), COUNTED: counted_weights})


def _under_census_labels(
    survey: pd.DataFrame, census: pd.DataFrame, *, drop_unmatched: bool
) -> pd.DataFrame:
    """Estimates and true values are joined by label, so both must spell a domain alike."""
    codes, labels = encode(survey, DOMAIN)
    _, census_labels = encode(census, DOMAIN)
    in_census = census_labels.locate(labels)[codes]
    if not drop_unmatched:
        census_labels.require(
            labels, "A validation needs each in the census, or unmatched_domains='drop'."
        )
    elif lost := int((in_census < 0).sum()):
        warn(f"{labels.source}: dropped {counted(lost, 'row')} whose domain the census lacks.")
    return survey.assign(**{DOMAIN: census_labels.values[in_census]})[in_census >= 0]


def with_area_means(table: pd.DataFrame, formula: Formula, census: pd.DataFrame) -> pd.DataFrame:
    """A survey, or the census itself, with each `area_mean` of the formula as a column.

    Not every estimator can work those means out.
    """
    columns = {}
    for name in formula.variables:
        if parts := area_mean_parts(name):
            column, *within = parts
            codes, places = encode(census, [DOMAIN, *within])
            means = np.bincount(codes, numbers(census, column)) / np.bincount(codes)
            if table is not census:
                own_codes, own_places = encode(table, [DOMAIN, *within])
                codes = places.require(own_places)[own_codes]
            columns[name] = means[codes]
    return table.assign(**columns)
