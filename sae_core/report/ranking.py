"""The content of ranks.csv: how sure each area's rank is, level by level."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.diagnostics.ranks import default_k, rank_table, rank_table_of_draws
from sae_core.indicators.facts import PoorEnd
from sae_core.report.joint_draws import HeadlineDraws

RANK_COLUMNS = [
    "level",
    "domain",
    "indicator",
    "rank",
    "rank_lower",
    "rank_upper",
    "k",
    "probability",
]


def no_ranks() -> pd.DataFrame:
    """The table of a publication that ranks nothing."""
    return pd.DataFrame(columns=RANK_COLUMNS)


@dataclass(frozen=True, kw_only=True)
class Ranking:
    """How areas are ranked.

    Attributes:
        indicator: The column that they are ranked by.
        poorest_is: The end of it that gets rank 1.
        poorest: Each area's chance is given of being among so many first. None is the default.
        draws: The indicator's joint draws. Without them, each area has a normal law of its own.
    """

    indicator: str
    poorest_is: PoorEnd
    poorest: int | None
    draws: HeadlineDraws | None

    def table(self, levels: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        """From each level's `estimate` and `mse` by domain."""
        by_level = (self._of_level(level, figures) for level, figures in levels.items())
        parts = [part for part in by_level if part is not None]
        return pd.concat(parts, ignore_index=True)[RANK_COLUMNS] if parts else no_ranks()

    def _of_level(self, level: str, figures: pd.DataFrame) -> pd.DataFrame | None:
        """None unless two areas have an estimate with an MSE."""
        known = figures[figures["estimate"].notna() & (figures["mse"] >= 0)]
        areas = len(known)
        if areas < 2:
            return None
        k = min(self.poorest or default_k(areas), areas)
        sign = 1 if self.poorest_is == "high" else -1
        poverty = sign * known["estimate"]
        if self.draws is None:
            table = rank_table(poverty, np.sqrt(known["mse"].to_numpy()), k)
        else:
            # Exact ties go by position, which must not depend on the order of a country's regions.
            by_label = poverty.sort_index()
            drawn = sign * self.draws.of_areas(level, by_label.index)
            table = rank_table_of_draws(by_label, drawn, k).loc[poverty.index]
        return table.reset_index().assign(level=level, indicator=self.indicator, k=k)
