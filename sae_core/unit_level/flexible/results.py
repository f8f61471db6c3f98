"""What `flexible_ebp` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, SingleArray
from sae_core.errors import OptionError
from sae_core.indicators.catalogue import indicator_of
from sae_core.indicators.chances import chance_of
from sae_core.options import choose, is_number
from sae_core.results import CV_CUTOFFS, Limits
from sae_core.summary import Section
from sae_core.unit_level.flexible.distribution_check import distribution_sections
from sae_core.unit_level.flexible.summary import FlexibleFit
from sae_core.unit_level.results import CensusResult

# A quantile's limits are rounded to a power of ten, at least so many of which fit between them.
STEPS_IN_INTERVAL = 30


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


def rounded_outwards(lower: FloatArray, upper: FloatArray) -> Limits:
    """A quantile of a simulated census may be one surveyed household's income, to the last digit."""
    widths = upper - lower
    has_width = np.isfinite(widths) & (widths > 0)
    steps = 10.0 ** np.floor(np.log10(np.where(has_width, widths, 1) / STEPS_IN_INTERVAL))
    return Limits(
        np.where(has_width, np.minimum(np.floor(lower / steps) * steps, lower), lower),
        np.where(has_width, np.maximum(np.ceil(upper / steps) * steps, upper), upper),
    )


@dataclass(frozen=True, repr=False, kw_only=True)
class FlexibleResult(CensusResult):
    """The result of `flexible_ebp`. Its limits are quantiles of the draws.

    Attributes:
        draws: By level and column: the value in each simulated census, as draws by areas.
        distribution: The share below each of some round values of `income`, in the `survey` and
            under the `model`; and the total weights behind them, `survey_total` and `census_total`.
        benchmark_targets: A row per group of the benchmark's level, if there is a benchmark.
    """

    fit: FlexibleFit = field(kw_only=False)
    draws: Mapping[str, Mapping[str, SingleArray]]
    distribution: pd.DataFrame
    benchmark_targets: pd.DataFrame | None = None

    @property
    def coefficients(self) -> pd.Series:
        """Each covariate's effect within an area, on the scale of the incomes' normal scores."""
        return self.fit.coefficients

    @property
    def coefficient_table(self) -> pd.DataFrame:
        """The same, with standard errors and 95% limits."""
        return self.fit.coefficient_table

    @property
    def variation(self) -> Mapping[str, float]:
        """How much areas' levels, slopes and log variances, clusters and households vary."""
        return self.fit.variation

    @property
    def r_hats(self) -> Mapping[str, float]:
        """The checks of the sampler's convergence. Each is near 1 if its chains agree."""
        return self.fit.r_hats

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

    def reliability(self, cutoffs: tuple[float, float] = CV_CUTOFFS) -> pd.DataFrame:
        """Band each estimate by its CV. A column of chances is no estimate, and gets no band."""
        bands = super().reliability(cutoffs)
        return bands.assign(**{name: None for name in bands.columns if chance_of(name)})

    def _own_limits(self, confidence: float) -> Mapping[str, Limits]:
        if self.mse is None:
            return {}
        limits = {}
        for column, draws in self.draws[self.levels[0].name].items():
            lower, upper = quantiles_of(draws, (0.5 - confidence / 2, 0.5 + confidence / 2))
            # A few extreme draws can carry a mean beyond its own quantiles.
            estimates = self.estimates[column].to_numpy()
            lower, upper = np.minimum(lower, estimates), np.maximum(upper, estimates)
            indicator = indicator_of(column)
            is_quantile = indicator is not None and indicator.group == "quantiles"
            limits[column] = rounded_outwards(lower, upper) if is_quantile else Limits(lower, upper)
        return limits

    def _own_sections(self) -> Mapping[str, Section]:
        return {**distribution_sections(self.distribution), **super()._own_sections()}
