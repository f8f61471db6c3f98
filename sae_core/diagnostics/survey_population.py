"""A survey's large areas as a population, and the smaller surveys that are drawn from it.

The population is the survey's households, once each. Its weights would make one household stand
for many with the very same income, which no real area has and no estimator's MSE expects.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from sae_core.arrays import BoolArray, FloatArray, IntArray
from sae_core.data.columns import (
    Columns,
    as_table,
    column_list,
    has_column,
    numbers,
    source_of,
    weights_of,
)
from sae_core.data.labels import combine, encode
from sae_core.data.persons import household_sizes
from sae_core.data.survey_design import SurveyDesign
from sae_core.diagnostics.populations import simple_random_sample
from sae_core.diagnostics.study_tables import covariate_columns, labelled, without_weightless
from sae_core.diagnostics.truths import TrueValues
from sae_core.errors import DataError, counted, listing, warn
from sae_core.formulas.terms import Formula
from sae_core.options import whole_number
from sae_core.streams import generator
from sae_core.trials.trial import COUNTED, DOMAIN, WEIGHT, Trial

# Columns of the population: whom a row counts; the unit that is drawn, which is its PSU or else the
# row itself; and how many of those its area has.
PERSONS, UNIT, UNITS_IN_AREA = "(persons)", "(unit)", "(units in area)"

USUAL_HOUSEHOLDS = 20
SAMPLED_SHARE = 0.8
# An area is at least so many times its sample; or its true values would mostly be the sample's own.
AREA_OVER_SAMPLE = 4
# With fewer, a model cannot learn how areas differ, and under two would be left unsampled.
FEWEST_AREAS = 10


def households_to_draw(households: int | None) -> int:
    """How many are drawn in a sampled area."""
    return (
        USUAL_HOUSEHOLDS if households is None else whole_number("households", households, least=2)
    )


def survey_population(
    data: pd.DataFrame | None,
    domains: Columns | None,
    formula: Formula,
    design: SurveyDesign,
    *,
    households: int,
    na_rm: bool,
    more: Sequence[str] = (),
) -> pd.DataFrame:
    """The rows of the areas that are large enough, with `DOMAIN` and this module's columns.

    `more` are the columns that the model reads beside its formula's, such as an exposure.
    """
    whole = as_table(data, "smp_data")
    if design.persons and not has_column(whole, design.persons):
        warn(
            f"{source_of(whole)} lacks {design.persons!r}, the model's pop_weights, so each of its "
            "rows counts once. To count persons, give the survey's household size that name."
        )
        design = replace(design, persons=None)
    response = str(formula.response)
    used = [response, *covariate_columns(formula), *more, *design.columns]
    table = labelled(whole, "smp_data", domains, used, na_rm=na_rm)
    weights = weights_of(table, design.weights)
    persons: FloatArray = np.ones(len(table))
    if design.persons:
        places = [*column_list(domains), *design.strata, *design.psu]
        y = numbers(table, response)
        persons = household_sizes(
            table, y, weights, whole=whole, persons=design.persons, places=places
        )
    table = table.assign(**{PERSONS: persons})
    table = without_weightless(table, weights)
    table = _with_units(table, design)
    return table[_in_large_area(table, households, clustered=bool(design.psu))]


def _with_units(table: pd.DataFrame, design: SurveyDesign) -> pd.DataFrame:
    areas, _ = encode(table, DOMAIN)
    units = first_rows = np.arange(len(table))
    if design.psu:
        # PSUs may be numbered anew in each stratum, and one that spans areas is cut at their border.
        parts = [encode(table, column)[0] for column in (*design.strata, *design.psu)]
        units, first_rows = combine([areas, *parts])
    return table.assign(**{UNIT: units, UNITS_IN_AREA: np.bincount(areas[first_rows])[areas]})


def _in_large_area(table: pd.DataFrame, households: int, *, clustered: bool) -> BoolArray:
    """Mark the rows that serve. The others are counted in a warning, or refused if they are most."""
    areas, labels = encode(table, DOMAIN)
    fewest_rows = AREA_OVER_SAMPLE * households
    serves = (np.bincount(areas)[areas] >= fewest_rows) & (
        table[UNITS_IN_AREA].to_numpy() >= AREA_OVER_SAMPLE
    )
    small = np.unique(areas[~serves])
    large_count = len(labels) - small.size
    enough = f"{fewest_rows} rows" + (f" and {AREA_OVER_SAMPLE} PSUs" if clustered else "")
    if large_count < FEWEST_AREAS:
        raise DataError(
            f"{source_of(table)}: the design 'survey' needs {FEWEST_AREAS} areas with at least "
            f"{enough}, to draw {households} households from each, and finds {large_count} among "
            f"{len(labels):,}. Give the survey a coarser domain, such as provinces for districts, "
            "or draw fewer households."
        )
    if small.size:
        warn(
            f"{source_of(table)}: left out {small.size:,} of {counted(len(labels), 'area')}, with "
            f"{counted(int((~serves).sum()), 'row')}, since an area needs {enough} to serve as a "
            f"population: {listing(labels.values[small])}."
        )
    return np.asarray(serves)


@dataclass(frozen=True)
class FromSurvey:
    """A random share of the areas, and in each a simple random sample of its units.

    Attributes:
        units: Each row's PSU; without PSUs, each row is a unit.
        area_of_unit: Each unit's area.
        units_drawn: How many are drawn in each area, if it is sampled.
    """

    units: IntArray
    area_of_unit: IntArray
    units_drawn: IntArray
    truth: TrueValues

    @classmethod
    def of(cls, population: pd.DataFrame, households: int, truth: TrueValues) -> Self:
        """An area gives as many units as hold, on average, the nearest to `households` rows."""
        areas, _ = encode(population, DOMAIN)
        units, first_rows = combine([population[UNIT].to_numpy()])
        area_of_unit = areas[first_rows]
        wanted = np.rint(households * np.bincount(area_of_unit) / np.bincount(areas))
        # A few such areas are usual, and borrow a variance from the others.
        if (lone := int((wanted <= 1).sum())) > wanted.size / 2:
            warn(
                f"In {lone:,} of {counted(wanted.size, 'area')}, {households} households are one "
                "PSU, which gives no direct variance. That tells against direct and fh; to judge "
                "them, draw more households."
            )
        return cls(
            units=units,
            area_of_unit=area_of_unit,
            units_drawn=np.maximum(wanted, 1).astype(np.int64),
            truth=truth,
        )

    def __call__(self, trial: Trial, number: int) -> tuple[Trial, TrueValues]:
        rng = generator(trial.seed, "survey")
        population = trial.survey
        count = self.units_drawn.size
        areas = simple_random_sample(
            np.zeros(count, dtype=np.int64), round(SAMPLED_SHARE * count), rng
        )
        units = simple_random_sample(self.area_of_unit, self.units_drawn, rng)
        is_drawn = (areas.is_drawn[self.area_of_unit] & units.is_drawn)[self.units]
        weights = (areas.weights[self.area_of_unit] * units.weights)[self.units]
        weighted = population.assign(**{WEIGHT: weights, COUNTED: weights * population[PERSONS]})
        return replace(trial, survey=weighted[is_drawn]), self.truth
