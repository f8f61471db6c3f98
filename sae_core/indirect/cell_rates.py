"""Which survey rows stand behind the rate of each cell. A cell is a class within a broad area."""

from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.labels import Labels, combine
from sae_core.design_based.survey import Survey
from sae_core.errors import DataError, counted, listing, warn


@dataclass(frozen=True)
class Classification:
    """The broad areas, or the classes: with each survey row's code, and each population part's.

    A part is the population of one domain in one cell.
    """

    labels: Labels
    of_row: IntArray
    of_part: IntArray


@dataclass(frozen=True)
class RateSources:
    """There is a rate for each cell, and after those one for each class over the whole sample.

    Attributes:
        rows: The survey rows that serve a rate. One that serves both kinds stands here twice.
        rate_of_row: The rate that each of `rows` serves.
        rate_of_part: The rate that each part of the population takes.
        amounts: For each rate, the known amount in the population that its rows were drawn from.
    """

    rows: IntArray
    rate_of_row: IntArray
    rate_of_part: IntArray
    amounts: FloatArray


def rate_sources(
    survey: Survey, areas: Classification, classes: Classification, amounts: FloatArray
) -> RateSources:
    """A cell without sample takes its class's rate over the whole sample.

    `amounts` are those of the population's parts.
    """
    rows = np.arange(survey.y.size)[survey.rows]
    class_of_row = classes.of_row[rows]
    # Rows and parts are numbered together, so that a cell has one number in both.
    cells, _ = combine(
        [
            np.concatenate([areas.of_row[rows], areas.of_part]),
            np.concatenate([class_of_row, classes.of_part]),
        ]
    )
    cell_of_row = cells[: rows.size]
    cell_of_part = cells[rows.size :]
    unsampled = ~np.isin(cell_of_part, cell_of_row) & (amounts > 0)
    borrowing = classes.of_part[unsampled]
    if (unseen := np.setdiff1d(borrowing, class_of_row)).size:
        raise DataError(
            f"{survey.labels.source} has no row of the class "
            f"{listing(classes.labels.values[unseen])}, which the population has. Merge it with another."
        )
    if unsampled.any():
        names = dict.fromkeys(
            f"{classes.labels.values[own_class]} in {areas.labels.values[area]}"
            for area, own_class in zip(areas.of_part[unsampled], borrowing, strict=True)
        )
        warn(
            f"No survey row in {counted(len(names), 'cell')} ({listing(names)}): the whole sample's "
            "rate stands in."
        )
    first_class_rate = int(cells.max()) + 1
    class_rate_of_part = first_class_rate + classes.of_part
    lent = np.isin(class_of_row, borrowing)
    known = np.bincount(
        np.concatenate([cell_of_part, class_rate_of_part]),
        np.tile(amounts, 2),
        minlength=first_class_rate + len(classes.labels),
    )
    return RateSources(
        rows=np.concatenate([rows, rows[lent]]),
        rate_of_row=np.concatenate([cell_of_row, first_class_rate + class_of_row[lent]]),
        rate_of_part=np.where(unsampled, class_rate_of_part, cell_of_part),
        amounts=known.astype(float),
    )
