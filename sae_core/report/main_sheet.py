"""The workbooks' last sheet: the main indicators as an office would print them, with their intervals.

The other sheets keep the columns that programs read, which have no limits and no reliability.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.report import sheet_headings
from sae_core.report.boundaries import Shapes
from sae_core.report.figure_words import band_words, counted_words, level_title
from sae_core.report.populations import population_by_area
from sae_core.report.publication import Publication
from sae_core.report.withholding import WITHHELD
from sae_core.report.wording import BENCHMARKED
from sae_core.report.worksheet import PERCENT, WHOLE, Cells, NumberFormat, Worksheet, format_of

# In characters.
LEAST_WIDTH, MOST_WIDTH = 14, 50


@dataclass(frozen=True)
class _Column:
    """Its values are numbers, unless it `is_text`."""

    heading: str
    values: pd.Series
    number_format: NumberFormat | None = None
    is_text: bool = False

    @property
    def cells(self) -> Cells:
        if self.is_text:
            return Cells.of_labels(self.values)
        # None is marked as withheld, which the column of reliability says.
        return Cells.of_figures(self.values, np.zeros(len(self.values), dtype=bool), WITHHELD)

    @property
    def width(self) -> int:
        longest = self.values.dropna().str.len().max() if self.is_text else 0
        return int(np.clip(np.nanmax([len(self.heading), longest]) + 3, LEAST_WIDTH, MOST_WIDTH))


def _texts(heading: str, by_level: list[list[str | None]]) -> _Column:
    values = pd.Series([text for texts in by_level for text in texts], dtype="string")
    return _Column(heading, values, is_text=True)


def _of_areas(publication: Publication, shapes: Shapes | None) -> list[_Column]:
    language, names = publication.language, publication.presentation.names
    areas = {
        level: publication.grids[level, publication.estimator].domains.tolist()
        for level in publication.levels
    }

    def within(level: str) -> list[str | None]:
        larger = shapes.containing(level) if shapes else None
        if larger is None:
            return [None] * len(areas[level])
        words = names.get(larger.level, {})
        return [words.get(x, x) if x else None for x in map(larger.areas.get, areas[level])]

    columns = [
        _texts(language.text("Code"), list(areas.values())),
        _texts(
            language.text("Name"), [list(map(names.get(k, {}).get, x)) for k, x in areas.items()]
        ),
        _texts(
            language.text("Level"),
            [[level_title(publication, level)] * len(own) for level, own in areas.items()],
        ),
        _texts(language.text("Lies in"), list(map(within, areas))),
    ]
    return [column for column in columns if column.values.notna().any()]


def _populations(publication: Publication) -> pd.Series:
    def of_level(level: str) -> pd.Series:
        areas = publication.grids[level, publication.estimator].domains
        return pd.Series(population_by_area(publication, level), areas, dtype=float)

    return pd.concat(map(of_level, publication.levels), ignore_index=True)


def _of_indicator(publication: Publication, name: str, populations: pd.Series) -> list[_Column]:
    language, title = publication.language, publication.shown_title(name)

    def figures(value: str) -> pd.Series:
        wide = (publication.wide(x, publication.estimator, value)[name] for x in publication.levels)
        return pd.concat(wide, ignore_index=True)

    def headed(words: str) -> str:
        return language.text("{label}: {value}", label=title, value=words)

    estimates, lower, upper = map(figures, ("estimate", "lower", "upper"))
    style = PERCENT if publication.is_share(name) else format_of(estimates)
    bands = figures("reliability").map(band_words(language)).astype("string")
    columns = [
        _Column(
            sheet_headings.figure_heading(publication, name, title, "estimate"), estimates, style
        ),
        _Column(headed(language.text("Lower 95% limit")), lower, style),
        _Column(headed(language.text("Upper 95% limit")), upper, style),
        _Column(headed(language.text("Reliability")), bands, is_text=True),
    ]
    if (counted := counted_words(publication, name)) and populations.notna().any():
        columns.append(_Column(headed(counted), estimates * populations, WHOLE))
    return columns


def main_sheet(publication: Publication, shapes: Shapes | None, *, beside: list[str]) -> Worksheet:
    """A row for each area of each level. Its name differs from those of the sheets `beside` it."""
    language, populations = publication.language, _populations(publication)
    plain = dict.fromkeys(name.removesuffix(BENCHMARKED) for name in publication.leading)
    names = (name + ending for name in plain for ending in ("", BENCHMARKED))
    columns = _of_areas(publication, shapes)
    for name in filter(publication.indicators.__contains__, names):
        columns += _of_indicator(publication, name, populations)
    if populations.notna().any():
        columns.append(_Column(language.text("Population"), populations, WHOLE))
    headings = sheet_headings.kept_apart({k: column.heading for k, column in enumerate(columns)})
    return Worksheet(
        name=sheet_headings.sheet_names([*beside, language.text("Main figures")])[-1],
        rows=[list(headings.values())],
        table=[column.cells for column in columns],
        widths=[column.width for column in columns],
        formats=[column.number_format for column in columns],
        frozen_columns=2 if publication.presentation.names else 1,
    )
