"""What `flexible_ebp` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.indicators.catalogue import indicator_of
from sae_core.indicators.chances import chance_of
from sae_core.results import CV_CUTOFFS, Limits, WidthCutoffs
from sae_core.summary import Section
from sae_core.unit_level.drawn_results import DrawnResult
from sae_core.unit_level.flexible.distribution_check import distribution_sections
from sae_core.unit_level.flexible.summary import FlexibleFit

# A quantile's limits are rounded to a power of ten, at least so many of which fit between them.
STEPS_IN_INTERVAL = 30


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
class FlexibleResult(DrawnResult):
    """The result of `flexible_ebp`. Its limits are quantiles of the draws.

    Attributes:
        distribution: The share below each of some round values of `income`, in the `survey` and
            under the `model`; and the total weights behind them, `survey_total` and `census_total`.
        benchmark_targets: A row per group of the benchmark's level, if there is a benchmark.
    """

    fit: FlexibleFit = field(kw_only=False)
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

    def reliability(
        self, cutoffs: tuple[float, float] = CV_CUTOFFS, *, width_cutoffs: WidthCutoffs = None
    ) -> pd.DataFrame:
        """Band each estimate as any result does. A column of chances is no estimate, and gets no band."""
        bands = super().reliability(cutoffs, width_cutoffs=width_cutoffs)
        return bands.assign(**{name: None for name in bands.columns if chance_of(name)})

    def _own_limits(self, confidence: float) -> Mapping[str, Limits]:
        limits = dict(super()._own_limits(confidence))
        for column, own in limits.items():
            indicator = indicator_of(column)
            if indicator is not None and indicator.group == "quantiles":
                limits[column] = rounded_outwards(np.asarray(own.lower), np.asarray(own.upper))
        return limits

    def _own_sections(self) -> Mapping[str, Section]:
        return {**distribution_sections(self.distribution), **super()._own_sections()}
