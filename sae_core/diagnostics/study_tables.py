"""A validation's census and survey, read as a run of the same model would read them."""

from collections.abc import Mapping
from typing import Any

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
from sae_core.diagnostics.trials import COUNTED, DOMAIN, WEIGHT
from sae_core.errors import counted, warn
from sae_core.formulas.syntax import area_mean_parts
from sae_core.formulas.terms import Formula


def _labelled(
    data: pd.DataFrame | None, argument: str, domains: Columns | None, used: list[str], na_rm: bool
) -> pd.DataFrame:
    table = complete_rows(as_table(data, argument), [*column_list(domains), *used], na_rm=na_rm)
    codes, labels = encode(table, column_list(domains))
    return table.assign(**{DOMAIN: np.array(labels.texts, dtype=object)[codes]})


def census_table(
    data: pd.DataFrame | None, domains: Columns | None, formula: Formula, model: Mapping[str, Any]
) -> pd.DataFrame:
    """A row per household, with `DOMAIN`. `model` holds further arguments of `ebp`."""
    counts = model.get("pop_counts")
    used = [name for x in formula.variables for name in area_mean_parts(x) or [x]]
    used += [*column_list(counts), *column_list(model.get("pop_weights"))]
    table = _labelled(data, "pop_data", domains, used, model.get("na_rm", False))
    if counts is None:
        return table
    return table.iloc[np.repeat(np.arange(len(table)), household_counts(table, counts))]


def survey_table(
    data: pd.DataFrame,
    domains: Columns | None,
    formula: Formula,
    model: Mapping[str, Any],
    weights: str | None,
    census: pd.DataFrame | None,
    *,
    drawn_anew: bool,
) -> pd.DataFrame:
    """The survey under the census's labels, with `WEIGHT` and `COUNTED`.

    If surveys are `drawn_anew`, this one gives only their sizes.
    """
    persons = model.get("pop_weights")
    used = [x for x in formula.variables if not area_mean_parts(x)]
    used += [str(formula.response), *column_list(weights)]
    used += [x for x in column_list(persons) if has_column(as_table(data, "smp_data"), x)]
    table = _labelled(
        data, "smp_data", domains, [] if drawn_anew else used, model.get("na_rm", False)
    )
    if census is not None:
        codes, labels = encode(table, DOMAIN)
        theirs = encode(census, DOMAIN)[1]
        at = theirs.locate(labels)
        if model.get("unmatched_domains") != "drop":
            theirs.require(
                labels, "A validation needs each in the census, or unmatched_domains='drop'."
            )
        elif lost := int((at[codes] < 0).sum()):
            warn(f"{labels.source}: dropped {counted(lost, 'row')} whose domain the census lacks.")
        table = table.assign(**{DOMAIN: theirs.values[at][codes]})[at[codes] >= 0]
    if drawn_anew:
        return table
    y = numbers(table, str(formula.response))
    of_persons = SurveyDesign(weights=weights, persons=persons).counted_weights(table, y, DOMAIN)
    return table.assign(**{WEIGHT: weights_of(table, weights), COUNTED: of_persons})


def with_area_means(
    formula: Formula, census: pd.DataFrame, survey: Any, *, for_survey: bool
) -> tuple[pd.DataFrame, Any]:
    """Each `area_mean` of the formula as a column, since not every estimator can work them out."""
    for name in formula.variables:
        if parts := area_mean_parts(name):
            places = [DOMAIN, *parts[1:]]
            codes, labels = encode(census, places)
            means = np.bincount(codes, numbers(census, parts[0])) / np.bincount(codes)
            census = census.assign(**{name: means[codes]})
            if for_survey:
                own_codes, own = encode(survey, places)
                survey = survey.assign(**{name: means[labels.require(own)][own_codes]})
    return census, survey
