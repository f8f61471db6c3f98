"""Workbooks for people: a summary, and estimates with a row per area."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd

from sae_core.arrays import BoolArray
from sae_core.errors import DataError
from sae_core.indicators.chances import chance_of
from sae_core.report.json_text import Rows
from sae_core.report.names import distinct_names
from sae_core.report.ods import save_ods
from sae_core.report.outcomes import outcome_of
from sae_core.report.publication import Publication, Settings
from sae_core.report.selecting import chosen_columns, require_mse
from sae_core.report.withholding import WITHHELD
from sae_core.report.worksheet import PERCENT, SHARE, Cells, NumberFormat, Worksheet, format_of
from sae_core.report.xlsx import save_xlsx
from sae_core.results import Result

# Excel's limits: the rows below a header, and the characters of a sheet's name.
MOST_ROWS = 1_048_575
LONGEST_NAME = 31
LABEL_COLUMNS = ("domain", "level", "estimator")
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


def _headings(publication: Publication) -> dict[str, str]:
    """By indicator. They are the same in every part, since those may share a sheet."""
    return distinct_names(
        publication.table["indicator"].unique(),
        taken=(*LABEL_COLUMNS, *SIZE_COLUMNS),
        endings=("", "_MSE", "_CV"),
    )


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
            name = headings[indicator] + ("" if value == "estimate" else f"_{value.upper()}")
            figures[name] = wide[value][indicator]
            withheld[name] = is_withheld[indicator].to_numpy()
    labels = {"domain": grid.domains, "level": level, "estimator": estimator}
    columns = labels | _sizes(publication, level, estimator) | figures
    return _Estimates(
        title=f"{estimator} {level}",
        table=pd.DataFrame(columns, index=grid.domains, copy=False),
        withheld=withheld,
    )


def _width(name: str, values: pd.Series) -> int:
    longest = int(values.astype(str).str.len().max()) if name in LABEL_COLUMNS else NUMBER_WIDTH
    return min(max(longest, len(name)) + 3, WIDEST_COLUMN)


def _format(name: str, values: pd.Series, percentages: Collection[str]) -> NumberFormat | None:
    if name in percentages:
        return PERCENT
    # Most chances may be 0, which says nothing of the digits that the others need.
    return SHARE if chance_of(name) else format_of(values)


def _estimates_sheet(
    name: str, parts: Sequence[_Estimates], percentages: Collection[str]
) -> Worksheet:
    table = pd.concat([part.table for part in parts], ignore_index=True)
    if len(table) > MOST_ROWS:
        raise DataError(
            f"A sheet holds {MOST_ROWS:,} rows, and the estimates have {len(table):,}. Split them."
        )

    def cells(column: str) -> Cells:
        if column in LABEL_COLUMNS:
            return Cells.of_labels(table[column])
        marks = np.concatenate([part.marks(column) for part in parts])
        return Cells.of_figures(table[column], marks, WITHHELD)

    return Worksheet(
        name=name,
        rows=[list(table.columns)],
        table=[cells(column) for column in table.columns],
        widths=[_width(column, table[column]) for column in table.columns],
        formats=[_format(column, table[column], percentages) for column in table.columns],
        frozen_columns=1,
    )


def _summary_sheet(publication: Publication) -> Worksheet:
    sections = dict(publication.sections)
    if publication.titles:
        headings_of = _headings(publication)
        key: Rows = [[headings_of[x], publication.title_of(x)] for x in publication.indicators]
        sections = {"Columns": key, **sections}
    sentences = {"Notes": publication.about["notes"], "Warnings": publication.warnings}
    for title, lines in sentences.items():
        if lines:
            sections[title] = [[line] for line in lines]
    rows: list[Sequence[object]] = [[publication.settings.title]]
    headings = [0]
    for title, body in sections.items():
        rows.append([])
        headings.append(len(rows))
        rows += [[title], *body]
    return Worksheet(name="Summary", rows=rows, widths=[30] + [16] * 12, bold=headings)


def _sheet_name(number: int, title: str) -> str:
    """The number keeps apart titles that are alike once they are cleaned and cut."""
    return f"{number} {re.sub(r'[^A-Za-z0-9_ ]', '', title)}"[:LONGEST_NAME].strip()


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
    percentages = [
        heading
        for name, heading in headings.items()
        if name in publication.titles and name in publication.about["shares"]
    ]
    if publication.settings.split:
        sheets = [
            _estimates_sheet(_sheet_name(number, part.title), [part], percentages)
            for number, part in enumerate(parts, 1)
        ]
    else:
        sheets = [_estimates_sheet("Estimates", parts, percentages)]
    return [_summary_sheet(publication), *sheets]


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
