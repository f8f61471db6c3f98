"""Areas in larger groups, whose figures are weighted sums of theirs."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.areas import Areas
from sae_core.data.census import EVERYONE
from sae_core.data.columns import missing_rows, numbers
from sae_core.data.labels import Labels, encode
from sae_core.errors import DataError, OptionError, listing
from sae_core.indicators.catalogue import indicator_of


@dataclass(frozen=True, kw_only=True)
class Grouping:
    """`of_area` is each area's place among `labels`, and `weights` its weight in that group's figure.

    `are_areas` marks the level of the areas themselves.
    """

    labels: Labels
    of_area: IntArray
    weights: FloatArray
    are_areas: bool = False

    @classmethod
    def of(cls, areas: Areas, columns: tuple[str, ...], populations: FloatArray | None) -> Self:
        """By these columns of the table, or as one country. Without `populations`, figures add up."""
        if columns:
            if (gaps := missing_rows(areas.table, columns, na_rm=True)).any():
                raise DataError(
                    f"{areas.labels.source}: {listing(columns)} is missing for "
                    f"{listing(areas.labels.values[gaps])}. Give every area its group."
                )
            of_area, labels = encode(areas.table, columns)
        else:
            of_area = np.zeros(areas.sampled.size, dtype=np.int64)
            labels = Labels.of([EVERYONE], column=EVERYONE, source=areas.labels.source)
        if populations is None:
            return cls(labels=labels, of_area=of_area, weights=np.ones(of_area.size))
        totals = np.bincount(of_area, populations)
        if not totals.all():
            raise DataError(
                f"{labels.source}: {listing(labels.values[totals == 0])} of {labels.column!r} has a "
                "population of 0, and so no figure. Correct it, or take its areas out."
            )
        return cls(labels=labels, of_area=of_area, weights=populations / totals[of_area])

    @classmethod
    def of_areas(cls, areas: Areas) -> Self:
        """Each area alone."""
        count = areas.sampled.size
        return cls(
            labels=areas.labels, of_area=np.arange(count), weights=np.ones(count), are_areas=True
        )

    def matrix_of(self, weights: FloatArray) -> sparse.csr_array:
        """Groups by areas, with these weights."""
        places = (self.of_area, np.arange(self.of_area.size))
        return sparse.csr_array((weights, places), shape=(len(self.labels), self.of_area.size))

    @property
    def matrix(self) -> sparse.csr_array:
        """Groups by areas."""
        return self.matrix_of(self.weights)

    def figures(self, by_area: FloatArray) -> FloatArray:
        """The groups', along the last axis. An area's missing figure makes its group's missing."""
        return np.asarray((self.matrix @ by_area.T).T)

    def counts(self, by_area: pd.Series | None) -> pd.Series | None:
        """Plain sums, such as of sample sizes."""
        if by_area is None:
            return None
        return pd.Series(np.bincount(self.of_area, by_area.to_numpy(float)), self.labels.values)


def is_total(areas: Areas) -> bool:
    """Whether the response adds up over areas as it is. One that does not add up at all is refused."""
    indicator = indicator_of(areas.response)
    if indicator is not None and indicator.term is None:
        raise OptionError(
            f"A region's {areas.response} is no mean of its areas', so an area model cannot give it. "
            "Fit the regions' own direct estimates, or use a unit-level model."
        )
    return indicator is not None and indicator.total


def populations_of(areas: Areas, column: str | None) -> FloatArray | None:
    """What weights the areas; None for a total. The default is what `area_means` has counted."""
    if is_total(areas):
        return None
    column = column or next((x for x in ("n_persons", "n_population") if x in areas.table), None)
    if column is None:
        raise OptionError("Name `population`, the column of each area's population.")
    populations = numbers(areas.table, column, allow_missing=True)
    # Written so, the comparison also catches missing values.
    if (wrong := ~(populations >= 0)).any():
        raise DataError(
            f"{areas.labels.source}: the population {column!r} is missing or negative for "
            f"{listing(areas.labels.values[wrong])}. Every area needs one."
        )
    return populations
