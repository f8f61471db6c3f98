"""Results that keep joint draws of their true values, from which limits and chances come."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, SingleArray
from sae_core.errors import OptionError
from sae_core.options import choose, is_number
from sae_core.results import Limits
from sae_core.unit_level.results import CensusResult


def chance_above(draws: FloatArray, value: float) -> FloatArray:
    """For each column of draws, among those that have a value."""
    counts = np.isfinite(draws).sum(axis=0)
    return np.asarray((draws > np.float32(value)).sum(axis=0) / np.where(counts, counts, np.nan))


def quantiles_of(draws: FloatArray, shares: tuple[float, ...]) -> list[FloatArray]:
    """For each column of draws, leaving out the missing ones.

    A further draw falls below the k-th of n with the chance k / (n + 1), so limits at that place
    cover what they claim however few the draws are.
    """
    ordered = np.sort(draws, axis=0)
    counts = (~np.isnan(ordered)).sum(axis=0)
    last, columns = np.maximum(counts - 1, 0), np.arange(counts.size)
    found = []
    for share in shares:
        place = np.clip(share * (counts + 1) - 1, 0, last)
        below = place.astype(int)
        low = ordered[below, columns].astype(float)
        high = ordered[np.minimum(below + 1, last), columns].astype(float)
        found.append(low + (place - below) * (high - low))
    return found


@dataclass(frozen=True, repr=False, kw_only=True)
class DrawnResult(CensusResult):
    """A result whose limits are quantiles of draws.

    Attributes:
        draws: By level and column: the value in each simulated census, as draws by areas.
    """

    draws: Mapping[str, Mapping[str, SingleArray]]

    def joint_draws(self, column: str) -> pd.DataFrame | None:
        """Draws by areas. A row is one simulated census, so it keeps what the areas share."""
        draws = self.draws[self.levels[0].name].get(column)
        return None if draws is None else pd.DataFrame(draws, columns=self.estimates.index)

    def exceedance(self, indicator: str, value: float) -> pd.Series:
        """Each area's chance that its true indicator lies above a value."""
        if not is_number(value):
            raise OptionError(f"value must be a number, not {value!r}.")
        draws = choose("indicator", indicator, self.draws[self.levels[0].name])
        return pd.Series(chance_above(draws, value), self.estimates.index, name="chance")

    def _own_limits(self, confidence: float) -> Mapping[str, Limits]:
        if self.mse is None:
            return {}
        limits = {}
        for column, draws in self.draws[self.levels[0].name].items():
            lower, upper = quantiles_of(draws, (0.5 - confidence / 2, 0.5 + confidence / 2))
            # A few extreme draws can carry a mean beyond its own quantiles.
            estimates = self.estimates[column].to_numpy()
            limits[column] = Limits(np.minimum(lower, estimates), np.maximum(upper, estimates))
        return limits
