"""Columns that number rows, clusters or households, and the signs of a file of persons."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from sae_core.arrays import IntArray
from sae_flows.config.guessing.columns import (
    FEWEST_FOR_SHAPE,
    Column,
    Table,
    group_count,
    joint_codes,
    twin_of,
)
from sae_flows.config.guessing.names import Hint

NOT_HOUSEHOLDS = (Hint.AGE, Hint.OUTCOME, Hint.STRATUM, Hint.SMALL_AREA, Hint.LARGE_AREA)
# The mean size of households lies between these in any country.
SMALLEST_MEAN, LARGEST_MEAN = 1.5, 10


def serial_numbers(survey: Table, census: Table) -> list[str]:
    """The shared columns that number rows, in either file."""
    return [
        column.name
        for column in survey.others()
        if (twin := twin_of(column, census))
        and not column.hints(Hint.OUTCOME)
        and (twin.is_serial or (column.is_serial and twin.comes_in_runs))
    ]


def codes_within_domains(table: Table, domain: Sequence[str]) -> list[str]:
    """The columns whose repeated values never cross a domain's border, as a village's code."""
    if not domain:
        return []
    areas = table.groups(domain)
    area_count = group_count(areas)
    names = []
    for column in table.others(domain):
        values = len(column.counts)
        repeats = column.counts.sum() - values
        if column.can_label and 1 < area_count < values and repeats >= FEWEST_FOR_SHAPE:
            crossings = group_count(joint_codes([areas, column.codes])) - values
            if crossings < 0.05 * min(repeats, values):
                names.append(column.name)
    return names


def person_columns(
    table: Table, domain: Sequence[str], outcome: str | None = None, taken: Collection[str] = ()
) -> list[str]:
    """In a file of persons, its household key, and then any column that numbers the members."""
    # Households may be numbered anew in each area or cluster.
    within = [*domain, *(x.name for x in table.others() if x.can_label and x.hints(Hint.PSU))]
    candidates = [
        x
        for x in table.others([*within, *taken])
        if x.can_label and x.distinct > 2 and x.name != outcome and not x.hints(*NOT_HOUSEHOLDS)
    ]
    for key in sorted(candidates, key=lambda x: not x.hints(Hint.HOUSEHOLD)):
        households = table.groups([*within, key.name])
        sizes = np.bincount(households)
        if sizes.size < FEWEST_FOR_SHAPE or not SMALLEST_MEAN <= sizes.mean() <= LARGEST_MEAN:
            continue
        # Age and rooms also split an area into small groups, but of scattered rows.
        stand_together = np.mean(np.diff(households) == 0) > 0.5 * (1 - 1 / sizes.mean())
        is_key = stand_together or sizes.size < 1.1 * len(key.counts)
        is_named = key.hints(Hint.HOUSEHOLD)
        if not (is_key or is_named):
            continue
        counters = [x.name for x in table.others([key.name]) if _numbers_members(x, households)]
        # A cluster's households are numbered too, but few clusters have only one or two.
        has_members = bool(counters) and (is_named or np.mean(sizes <= 2) > 0.1)
        shares_outcome = outcome and table.columns[outcome].is_constant_within(households)
        if has_members or shares_outcome or (is_named and is_key):
            return [key.name, *counters]
    return []


def _numbers_members(column: Column, households: IntArray) -> bool:
    """Whether it goes 1, 2, 3 in nearly every household."""
    if not column.is_whole or column.present.min() != 1 or column.distinct > 50:
        return False
    places = pd.Series(column.numbers).groupby(households).rank(method="first")
    return bool(np.mean(places.to_numpy() == column.numbers) > 0.95)
