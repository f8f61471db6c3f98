"""Workbooks for people: a summary, and estimates with a row per area."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd

from sae_core.arrays import BoolArray
from sae_core.data.census import EVERYONE
from sae_core.errors import DataError
from sae_core.indicators.chances import chance_of
from sae_core.report import sheet_headings
from sae_core.report.json_text import Rows
from sae_core.report.names import distinct_names
from sae_core.report.ods import save_ods
from sae_core.report.outcomes import outcome_of
from sae_core.report.publication import Publication
from sae_core.report.selecting import chosen_columns, require_mse
from sae_core.report.settings import Settings
from sae_core.report.summary_sheet import summary_sheet
from sae_core.report.withholding import WITHHELD
from sae_core.report.worksheet import PERCENT, SHARE, Cells, NumberFormat, Worksheet, format_of
from sae_core.report.xlsx import save_xlsx
from sae_core.results import Result

# Excel's limit to the rows below a header.
MOST_ROWS = 1_048_575
LABEL_COLUMNS = ("domain", "level", "estimator")
# It follows the first of those, if the office has given names.
NAME_COLUMN = "name"
SIZE_COLUMNS = ("n_sample", "n_population")
# In characters.
NUMBER_WIDTH = 12
WIDEST_COLUMN = 50


@dataclass(frozen=True)
class _Estimates:
    """Those of one level and estimator, with a row per area. `withheld` marks cells of `table`."""

    title: str
    table: pd.DataFrame
    withheld: Mapping[str, BoolArray]

    def marks(self, column: str) -> BoolArray:
        """There are none for sizes, and for indicators that only other parts have."""
        return self.withheld.get(column, np.zeros(len(self.table), dtype=bool))


def _label_columns(publication: Publication) -> tuple[str, ...]:
    first, *others = LABEL_COLUMNS
    return (first, NAME_COLUMN, *others) if publication.presentation.names else LABEL_COLUMNS


def _headings(publication: Publication) -> dict[str, str]:
    """By indicator. They are the same in every part, since those may share a sheet."""
    return distinct_names(
        publication.table["indicator"].unique(),
        taken=(*_label_columns(publication), *SIZE_COLUMNS),
        endings=("", "_MSE", "_CV"),
    )


def _column(heading: str, value: str) -> str:
    return heading if value == "estimate" else f"{heading}_{value.upper()}"


def _labels(publication: Publication, level: str, estimator: str) -> dict[str, object]:
    """The cells of one part's `_label_columns`."""
    language, domains = publication.language, publication.grids[level, estimator].domains
    labels: dict[str, object] = {"domain": domains, "level": level, "estimator": estimator}
    if publication.presentation.names:
        names = publication.presentation.names.get(level, {})
        labels[NAME_COLUMN] = pd.array([names.get(x) for x in domains.tolist()], dtype="string")
    if not language.is_english:
        word = publication.presentation.level_word(level)
        labels["level"] = sheet_headings.label_in_words(language, word)
        labels["estimator"] = sheet_headings.estimator_in_words(language, estimator)
        if level == EVERYONE:
            labels["domain"] = labels["level"]
    return {name: labels[name] for name in _label_columns(publication)}


def _first_known(columns: Iterable[pd.Series]) -> pd.Series:
    return reduce(lambda first, other: first.fillna(other) if first.hasnans else first, columns)


def _sizes(publication: Publication, level: str, estimator: str) -> dict[str, pd.Series]:
    """By area. Each of several outcomes has its own complete rows, and so a column of its own."""
    has_several = publication.titles and len(publication.leading) > 1
    alike: dict[str, list[pd.Series]] = {}
    for size in SIZE_COLUMNS:
        for indicator, column in publication.wide(level, estimator, size).items():
            is_own = has_several and size == "n_sample"
            name = f"{size}@{outcome_of(str(indicator))}" if is_own else size
            alike.setdefault(name, []).append(column)
    return {name: _first_known(columns) for name, columns in alike.items()}


def _estimates(
    publication: Publication,
    level: str,
    estimator: str,
    *,
    values: Sequence[str],
    headings: Mapping[str, str],
) -> _Estimates:
    """Each indicator gets a column for each of `values`, such as its estimate and its CV."""
    wide = {value: publication.wide(level, estimator, value) for value in values}
    grid = publication.grids[level, estimator]
    is_withheld = grid.wide(publication.table["reliability"] == WITHHELD).eq(True)
    figures = {}
    withheld = {}
    for indicator in grid.indicators:
        for value in ["estimate"] if chance_of(indicator) else values:
            name = _column(headings[indicator], value)
            figures[name] = wide[value][indicator]
            withheld[name] = is_withheld[indicator].to_numpy()
    labels = _labels(publication, level, estimator)
    columns = labels | _sizes(publication, level, estimator) | figures
    return _Estimates(
        title=f"{labels['estimator']} {labels['level']}",
        table=pd.DataFrame(columns, index=grid.domains, copy=False),
        withheld=withheld,
    )


def _width(heading: str, labels: pd.Series | None) -> int:
    longest = NUMBER_WIDTH if labels is None else int(labels.fillna("").astype(str).str.len().max())
    return min(max(longest, len(heading)) + 3, WIDEST_COLUMN)


def _format(name: str, values: pd.Series, percentages: Collection[str]) -> NumberFormat | None:
    if name in percentages:
        return PERCENT
    # Most chances may be 0, which says nothing of the digits that the others need.
    return SHARE if chance_of(name) else format_of(values)


def _in_words(
    publication: Publication, headings: Mapping[str, str], parts: Sequence[_Estimates]
) -> dict[str, str]:
    """Every column's heading in the report's language, by the one that it has in English."""
    columns = dict.fromkeys(str(column) for part in parts for column in part.table.columns)
    if publication.language.is_english:
        return {column: column for column in columns}
    words = {}
    for indicator, title in sheet_headings.indicator_headings(publication).items():
        for value in ("estimate", "mse", "cv"):
            if (column := _column(headings[indicator], value)) in columns:
                words[column] = sheet_headings.figure_heading(publication, indicator, title, value)
    return sheet_headings.kept_apart(
        {
            x: words[x] if x in words else sheet_headings.fixed_heading(publication, x)
            for x in columns
        }
    )


def _estimates_sheet(
    publication: Publication,
    name: str,
    parts: Sequence[_Estimates],
    *,
    words: Mapping[str, str],
    percentages: Collection[str],
) -> Worksheet:
    table = pd.concat([part.table for part in parts], ignore_index=True)
    if len(table) > MOST_ROWS:
        raise DataError(
            f"A sheet holds {MOST_ROWS:,} rows, and the estimates have {len(table):,}. Split them."
        )
    labels = {column: table[column] for column in _label_columns(publication)}
    mark = publication.language.text("withheld")

    def cells(column: str) -> Cells:
        if column in labels:
            return Cells.of_labels(labels[column])
        marks = np.concatenate([part.marks(column) for part in parts])
        return Cells.of_figures(table[column], marks, mark)

    return Worksheet(
        name=name,
        rows=[[words[column] for column in table.columns]],
        table=[cells(column) for column in table.columns],
        widths=[_width(words[column], labels.get(column)) for column in table.columns],
        formats=[_format(column, table[column], percentages) for column in table.columns],
        frozen_columns=2 if NAME_COLUMN in labels else 1,
    )


def _key(publication: Publication, headings: Mapping[str, str], words: Mapping[str, str]) -> Rows:
    """Beside an English heading, its title; and beside one in words, its name in estimates.csv."""
    if not publication.language.is_english:
        return [[words[headings[name]], name] for name in publication.indicators]
    if publication.titles or publication.presentation.outcomes:
        return [[headings[name], publication.shown_title(name)] for name in publication.indicators]
    return []


def _sheet_names(publication: Publication, parts: Sequence[_Estimates]) -> list[str]:
    """A part's number keeps apart titles that are alike once they are cleaned and cut."""
    language = publication.language
    if not publication.settings.split:
        titles = [language.text("Estimates")]
    elif language.is_english:
        cleaned = (re.sub(r"[^A-Za-z0-9_ ]", "", part.title) for part in parts)
        # Cut as they always were, so that a program finds each by its name.
        names = (
            f"{k} {x}"[: sheet_headings.LONGEST_NAME].strip() for k, x in enumerate(cleaned, 1)
        )
        return [*sheet_headings.sheet_names([language.text("Summary")]), *names]
    else:
        titles = [f"{number} {part.title}" for number, part in enumerate(parts, 1)]
    return sheet_headings.sheet_names([language.text("Summary"), *titles])


def worksheets_of(
    publication: Publication, *, mse: bool = True, cv: bool = True
) -> list[Worksheet]:
    """The summary, then the estimates: on one sheet, or on one per level and estimator."""
    has_mse = publication.table["mse"].notna().any()
    values = ["estimate"]
    if mse and has_mse:
        values.append("mse")
    if cv and has_mse:
        values.append("cv")
    headings = _headings(publication)
    parts = [
        _estimates(publication, level, estimator, values=values, headings=headings)
        for level, estimator in publication.grids
    ]
    is_in_words = not publication.language.is_english
    percentages = [
        heading
        for name, heading in headings.items()
        if name in publication.about["shares"] and (name in publication.titles or is_in_words)
    ]
    words = _in_words(publication, headings, parts)
    summary, *names = _sheet_names(publication, parts)
    by_sheet = [[part] for part in parts] if publication.settings.split else [parts]
    sheets = [
        _estimates_sheet(publication, name, own, words=words, percentages=percentages)
        for name, own in zip(names, by_sheet, strict=True)
    ]
    return [summary_sheet(publication, summary, _key(publication, headings, words)), *sheets]


def _chosen_worksheets(
    result: Result, indicator: str | Sequence[str], *, mse: bool, cv: bool, split: bool
) -> list[Worksheet]:
    names = chosen_columns(result, indicator)
    if mse or cv:
        require_mse(result)
    # The caller holds the result, and gets all its estimates.
    settings = Settings(title=f"Saeflow: {result.estimator}", min_sample=1, split=split)
    whole = Publication.of(result, (), settings)
    chosen = replace(whole, table=whole.table[whole.table["indicator"].isin(names)])
    return worksheets_of(chosen, mse=mse, cv=cv)


def write_excel(
    result: Result,
    file: str | Path,
    indicator: str | Sequence[str] = "all",
    mse: bool = False,
    cv: bool = False,
    split: bool = False,
) -> None:
    """Write the summary and the estimates to an Excel workbook.

    Args:
        result: Any estimator's result.
        file: The path to write.
        indicator: Names or groups, as in `estimators`.
        mse: Add each indicator's MSE.
        cv: Add its CV.
        split: Give each level and estimator a sheet of its own.

    Example:
        >>> import sae_core as sae
        >>> survey, census = sae.synthetic_country(sizes=[200] * 5).tables()
        >>> result = sae.direct("income", survey, "district", "weight", threshold=7000)
        >>> sae.write_excel(result, "estimates.xlsx", "Mean")
        >>> sae.read_table("estimates.xlsx", sheet="Estimates").columns.tolist()
        ['domain', 'level', 'estimator', 'n_sample', 'n_population', 'Mean']
    """
    save_xlsx(_chosen_worksheets(result, indicator, mse=mse, cv=cv, split=split), file)


def write_ods(
    result: Result,
    file: str | Path,
    indicator: str | Sequence[str] = "all",
    mse: bool = False,
    cv: bool = False,
    split: bool = False,
) -> None:
    """Write the summary and the estimates to an OpenDocument spreadsheet.

    Args:
        result: Any estimator's result.
        file: The path to write.
        indicator: Names or groups, as in `estimators`.
        mse: Add each indicator's MSE.
        cv: Add its CV.
        split: Give each level and estimator a sheet of its own.

    Example:
        >>> import sae_core as sae
        >>> survey, census = sae.synthetic_country(sizes=[200] * 5).tables()
        >>> result = sae.direct("income", survey, "district", "weight", threshold=7000)
        >>> sae.write_ods(result, "estimates.ods", "Mean")
        >>> sae.read_table("estimates.ods", sheet="Estimates").columns.tolist()
        ['domain', 'level', 'estimator', 'n_sample', 'n_population', 'Mean']
    """
    save_ods(_chosen_worksheets(result, indicator, mse=mse, cv=cv, split=split), file)
