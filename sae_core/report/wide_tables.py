"""The long table's columns as domains by indicators, which every file but the long ones needs."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sae_core.arrays import IntArray


@dataclass(frozen=True, kw_only=True)
class Grid:
    """The figures of one level and estimator. It is found once, and serves all columns.

    Attributes:
        domains: In the order in which the table first has them.
        indicators: Likewise.
        rows: By indicator and domain: the position of the table's row, or -1 if it has none.
    """

    domains: pd.Index
    indicators: pd.Index
    rows: IntArray

    @classmethod
    def of(cls, table: pd.DataFrame, positions: IntArray) -> Self:
        """From the positions of the level's and estimator's rows."""
        domain, domains = pd.factorize(table["domain"].take(positions))
        indicator, indicators = pd.factorize(table["indicator"].take(positions))
        rows = np.full((len(indicators), len(domains)), -1)
        rows[indicator, domain] = positions
        if np.count_nonzero(rows >= 0) < positions.size:
            raise ValueError("The table has two rows for one figure.")
        return cls(
            domains=pd.Index(domains, name="domain"),
            indicators=pd.Index(indicators, name="indicator"),
            rows=rows,
        )

    def wide(self, column: pd.Series) -> pd.DataFrame:
        """One of the table's columns, in its own type."""
        figures = column.array.take(self.rows.ravel(), allow_fill=True)
        count = len(self.domains)
        by_indicator = {
            name: figures[k * count : (k + 1) * count] for k, name in enumerate(self.indicators)
        }
        wide = pd.DataFrame(by_indicator, index=self.domains, copy=False)
        return wide.rename_axis(columns="indicator")


def grids_of(table: pd.DataFrame) -> dict[tuple[str, str], Grid]:
    """By level and estimator, in the table's order."""
    level, levels = pd.factorize(table["level"])
    estimator, estimators = pd.factorize(table["estimator"])
    pairs = level * len(estimators) + estimator
    grids = {}
    for pair in pd.unique(pairs):
        positions = np.flatnonzero(pairs == pair)
        first = positions[0]
        grids[levels[level[first]], estimators[estimator[first]]] = Grid.of(table, positions)
    return grids
