"""Results that keep joint draws of their true values, from which limits and chances come."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import SingleArray
from sae_core.draws import chance_above, quantiles_of
from sae_core.errors import OptionError
from sae_core.options import choose, is_number
from sae_core.results import Limits
from sae_core.unit_level.results import CensusResult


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
