"""A first config from a look at the user's files. It is a starting point, to be read through."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

import sae_core as sae
from sae_core.data.columns import column_key
from sae_core.data.labels import label_key
from sae_core.files.folders import locate
from sae_core.files.paths import is_url
from sae_core.files.reading import first_rows, open_sheet
from sae_core.files.sheet import ReadOptions
from sae_core.formulas.terms import quoted
from sae_flows.config.template import Template

# Parts of a column's name that tell its role, the most telling first.
DOMAIN_HINTS = ("district", "domain", "municipal", "commune", "county", "area")
WEIGHT_HINTS = ("weight", "wgt", "wght", "pond", "poids", "peso")
OUTCOME_HINTS = ("income", "consum", "expend", "welfare", "revenu", "ingreso")
IDENTIFIER = re.compile(r"(^|_|hh)id$|psu|cluster|village", re.IGNORECASE)
# Text with more values than this is taken for a place or a code, not for a category.
MOST_LEVELS = 12


def guessed_template(
    folder: Path, *, survey: str | None, census: str | None, boundaries: str | None
) -> Template:
    """What the files show, with their paths relative to the config's `folder`."""
    template = Template()
    census_rows = _first_rows(census) if census else pd.DataFrame()
    if census:
        template = replace(
            template, census=_relative(census, folder), census_columns=list(census_rows.columns)
        )
    census_domain = None
    if survey:
        table = sae.read_table(survey)
        in_census = _in_census(table, census_rows)
        domain = _domain(table, list(in_census))
        census_domain = None if domain is None else in_census[domain]
        weights = _hinted(WEIGHT_HINTS, _numeric(table))
        template = replace(
            template,
            survey=_relative(survey, folder),
            survey_columns=list(table.columns),
            survey_domain=domain or template.survey_domain,
            census_domain=census_domain or template.census_domain,
            weights=weights,
        )
        if len(census_rows.columns):
            formula = _formula(table, list(in_census), domain=domain, weights=weights)
            template = replace(template, formula=formula)
    if boundaries:
        labels = census_rows[census_domain].dropna().unique() if census_domain else []
        template = replace(
            template,
            boundaries=_relative(boundaries, folder),
            boundaries_domain=_column_with_most(boundaries, set(map(label_key, labels))),
        )
    return template


def _relative(path: str, folder: Path) -> str:
    return path if is_url(path) else Path(os.path.relpath(path, folder)).as_posix()


def _first_rows(path: str) -> pd.DataFrame:
    """The first chunk of a census, as labels: the whole may not fit in memory."""
    return first_rows(open_sheet(location, ReadOptions()) for location in locate(path))


def _in_census(survey: pd.DataFrame, census: pd.DataFrame) -> dict[str, str]:
    """The survey's columns that the census has too, each with the census's spelling."""
    spellings = {column_key(name): name for name in census.columns}
    return {
        name: spellings[column_key(name)]
        for name in survey.columns
        if column_key(name) in spellings
    }


def _numeric(table: pd.DataFrame) -> list[str]:
    return [name for name in table.columns if pd.api.types.is_numeric_dtype(table[name])]


def _hinted(hints: Sequence[str], names: Sequence[str]) -> str | None:
    matches = (name for hint in hints for name in names if re.search(hint, name, re.IGNORECASE))
    return next(matches, None)


def _domain(survey: pd.DataFrame, shared: Sequence[str]) -> str | None:
    """A shared column that is named like a domain, or else the text with the most values."""
    numeric = _numeric(survey)
    texts = [name for name in shared if name not in numeric]
    finest = max(texts, key=lambda name: survey[name].nunique(), default=None)
    return _hinted(DOMAIN_HINTS, shared) or finest


def _formula(
    survey: pd.DataFrame, shared: Sequence[str], *, domain: str | None, weights: str | None
) -> str:
    """The shared columns are covariates, but for the domain and its like."""
    numeric = _numeric(survey)
    survey_only = (name for name in numeric if name not in shared and name != weights)
    outcome = _hinted(OUTCOME_HINTS, numeric) or next(survey_only, "income")

    def varies_within_domains(name: str) -> bool:
        return domain is None or survey.groupby(domain, observed=True)[name].nunique().max() > 1

    covariates = [
        name
        for name in shared
        if name not in (domain, weights, outcome)
        and (name in numeric or survey[name].nunique() <= MOST_LEVELS)
        and varies_within_domains(name)
        and not IDENTIFIER.search(name)
    ]
    return f"{quoted(outcome)} ~ {' + '.join(map(quoted, covariates)) or '1'}"


def _column_with_most(boundaries: str, keys: set[str]) -> str:
    """The boundaries' column that holds the most of these labels."""
    shapes = sae.read_boundaries(boundaries)
    names = [name for name in shapes.columns if name != shapes.geometry.name]
    return max(
        names, key=lambda name: len(keys & set(map(label_key, shapes[name]))), default="district"
    )
