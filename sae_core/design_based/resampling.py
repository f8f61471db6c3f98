"""Bootstrap variances of direct estimates: by row, by PSU (Rao and Wu 1988), and calibrated.

This does not go through the driver in `sae_core.bootstrap`, whose policy is for refits: one fails as
a whole, and too many failures are refused. Here no model is fitted, and a replicate may give a value
in one domain and none in the next, so each value has its own count. Replicates that cannot be
calibrated are dropped with a warning however many they are, since the estimates stand without them.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.design_based.calibration import Calibration, rake
from sae_core.design_based.sampling import SampleDesign
from sae_core.design_based.survey import Survey
from sae_core.design_based.variances import Variances
from sae_core.errors import counted, listing, warn
from sae_core.indicators.measures import Measures
from sae_core.parallel import even_batches, one_thread, spread
from sae_core.streams import generator

ROWS_PER_TASK = 2_000_000
MOST_REPLICATES_PER_TASK = 250


@dataclass(frozen=True)
class BootstrapVariances(Variances):
    """`successes` counts the replicates that gave each value."""

    successes: pd.DataFrame


@dataclass(frozen=True)
class Resampling:
    """A bootstrap's settings. It is a `VarianceMethod`."""

    replicates: int
    seed: int
    calibration: Calibration | None = None

    def __call__(
        self, survey: Survey, measures: Measures, estimates: FloatArray
    ) -> BootstrapVariances:
        _warn_of_lonely_strata(survey.design)
        centre = np.nan_to_num(estimates)
        order = _Order(resampling=self, survey=survey, measures=measures, centre=centre)
        per_task = min(max(ROWS_PER_TASK // survey.y.size, 1), MOST_REPLICATES_PER_TASK)
        tasks = even_batches(self.replicates, at_most=per_task)
        parts = list(spread(_moments, tasks, order, "bootstrap"))
        moments = _Moments(
            counts=np.sum([part.counts for part in parts], axis=0),
            sums=np.sum([part.sums for part in parts], axis=0),
            squares=np.sum([part.squares for part in parts], axis=0),
            failures=sum(part.failures for part in parts),
        )
        self._warn_of_lost_replicates(survey, moments, estimates)
        return BootstrapVariances(
            values=_variances(moments, centre),
            successes=pd.DataFrame(moments.counts, survey.labels.values, measures.names),
        )

    def replicate(self, survey: Survey, measures: Measures, number: int) -> FloatArray | None:
        """Every domain's columns in one replicate; None if it cannot be calibrated."""
        design = survey.design
        weights = survey.weights
        copies = times_drawn(design, generator(self.seed, "direct", number))[design.psu_of_row]
        if design.clustered:
            # A PSU that is drawn twice gets twice the weight. m / (m - 1) makes up for the one
            # draw that each stratum is short.
            growth = design.sizes / np.maximum(design.sizes - 1, 1)
            weights = weights * copies * growth[design.stratum_of_psu][design.psu_of_row]
            copies = np.minimum(copies, 1)
        if self.calibration is not None:
            raked = rake(self.calibration.x, weights * copies, self.calibration.totals).weights
            if raked is None:
                return None
            weights = raked / np.maximum(copies, 1)
        lines = survey.lines
        if survey.threshold.function is not None:
            # A line that is estimated from the survey adds to the variance, so it is found anew.
            rows = np.repeat(np.arange(copies.size), np.where(weights > 0, copies, 0))
            lines = survey.threshold.lines(survey.y[rows], weights[rows])
        return survey.sorted.measure(weights, lines, measures, copies=copies)

    def _warn_of_lost_replicates(
        self, survey: Survey, moments: "_Moments", estimates: FloatArray
    ) -> None:
        if moments.failures:
            warn(
                f"{counted(moments.failures, 'replicate')} of {self.replicates} could not be "
                "calibrated, and were dropped."
            )
        lacking = (moments.counts < self.replicates - moments.failures) & np.isfinite(estimates)
        if (short := np.flatnonzero(lacking.any(axis=1))).size:
            warn(
                f"Some replicates gave no value in {counted(short.size, 'domain')} "
                f"({listing(survey.labels.values[short])}); see successful_bootstraps."
            )


def times_drawn(design: SampleDesign, random: np.random.Generator) -> IntArray:
    """How often each PSU is in one replicate, drawn with replacement within its stratum.

    Of a stratum's m PSUs, m - 1 are drawn: with m, the variance would be too low by a factor of
    (m - 1) / m. Where each row is its own PSU, all m are drawn, as in emdi.
    """
    sizes = design.sizes
    draws = np.maximum(sizes - 1 if design.clustered else sizes, 1)
    stratum = np.repeat(np.arange(sizes.size), draws)
    first_psu = np.cumsum(sizes) - sizes
    return np.bincount(first_psu[stratum] + random.integers(sizes[stratum]), minlength=sizes.sum())


def _warn_of_lonely_strata(design: SampleDesign) -> None:
    """A stratum's only PSU is in every replicate, whatever `lonely_psu` asks for."""
    lonely = design.lonely() if design.clustered else design.sizes == 1
    if lonely.any() and design.lonely_rule not in ("certainty", "remove"):
        warn(
            f"The bootstrap gets no variance from {counted(int(lonely.sum()), 'stratum', 'strata')} "
            f"with one PSU ({listing(design.strata.values[lonely])}). Only var_type='taylor' can "
            "follow lonely_psu='adjust' or 'average'."
        )


@dataclass(frozen=True)
class _Order:
    """What each worker is sent once."""

    resampling: Resampling
    survey: Survey
    measures: Measures
    centre: FloatArray


@dataclass(frozen=True)
class _Moments:
    """Of some replicates' deviations from the estimates, which are small and so keep their digits.

    `failures` counts the replicates that could not be calibrated.
    """

    counts: IntArray
    sums: FloatArray
    squares: FloatArray
    failures: int


def _moments(numbers: range, order: _Order) -> _Moments:
    counts = np.zeros(order.centre.shape, dtype=np.int64)
    sums = np.zeros(order.centre.shape)
    squares = np.zeros(order.centre.shape)
    failures = 0
    with one_thread():
        for number in numbers:
            values = order.resampling.replicate(order.survey, order.measures, number)
            if values is None:
                failures += 1
                continue
            deviations = np.where(np.isfinite(values), values - order.centre, 0)
            counts += np.isfinite(values)
            sums += deviations
            squares += deviations**2
    return _Moments(counts=counts, sums=sums, squares=squares, failures=failures)


def _variances(moments: _Moments, centre: FloatArray) -> FloatArray:
    """About the replicates' own mean; missing where fewer than two gave a value."""
    counts = np.where(moments.counts >= 2, moments.counts, np.nan)
    squares = moments.squares - moments.sums**2 / counts
    # Replicates that are all equal must give exactly 0, which marks a variance as unknown.
    is_rounding = squares <= 1e-13 * moments.squares + 1e-26 * centre**2
    return np.where(is_rounding, 0, squares) / (counts - 1)
