"""Bootstrap variances of direct estimates: by row, by PSU (Rao and Wu 1988), and calibrated."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.design_based.linearisation import Variances
from sae_core.design_based.sampling import SampleDesign
from sae_core.design_based.survey import Survey
from sae_core.errors import DataError, OptionError, counted, listing, warn
from sae_core.indicators.measures import Measures
from sae_core.parallel import batches, one_thread, spread
from sae_core.streams import generator

ROWS_PER_TASK = 2_000_000


def raked(
    x: FloatArray, weights: FloatArray, totals: FloatArray, tolerance: float = 1e-6
) -> tuple[FloatArray | None, int]:
    """Weights times exp(x'L) that meet the totals (Deville and Särndal 1992), or None; and the
    column that is farthest from its total."""
    sizes = weights @ np.abs(x)
    units = np.where(sizes > 0, sizes / weights.sum(), 1)
    x, totals = x / units, totals / units
    scales = np.where(totals != 0, np.abs(totals), weights.sum())
    exponents, worst = np.zeros(len(x)), 0
    for _ in range(500):
        new = weights * np.exp(exponents)
        gaps = new @ x - totals
        worst = int(np.argmax(np.abs(gaps) / scales))
        if abs(gaps[worst]) < tolerance * scales[worst]:
            return new, worst
        step = x @ (np.linalg.pinv((x.T * new) @ x, hermitian=True) @ gaps)
        exponents -= step / max(np.abs(step).max() / 3, 1)
        if exponents.max() > 200 or np.abs(step).max() < 1e-15:
            break
    return None, worst


@dataclass(frozen=True)
class Calibration:
    """The variables whose totals each replicate must meet."""

    x: FloatArray
    totals: FloatArray

    @classmethod
    def of(cls, x: pd.DataFrame, totals: Any, weights: FloatArray) -> "Calibration":
        """The default totals are the sample's own. Refuses totals that no weights can meet."""
        values = x.to_numpy(dtype=float)
        names = [str(name) for name in x.columns]
        own = weights @ values
        if totals is None:
            return cls(values, own)
        if isinstance(totals, Mapping | pd.Series):
            totals = [totals[x] for x in names] if set(totals.keys()) == set(names) else []
        given = pd.to_numeric(np.ravel(np.array(totals, dtype=object)), errors="coerce").astype(
            float
        )
        if given.size != len(names) or not np.isfinite(given).all():
            raise OptionError(f"totals must hold a number for each of {listing(names, most=50)}.")
        met, worst = raked(values, weights, given)
        if met is None:
            raise DataError(
                f"totals: no positive weights meet them; {names[worst]!r} stays farthest off. "
                "Check the totals against the sample's range."
            )
        if (far := np.abs(own - given) > 0.01 * np.abs(given)).any():
            warn(
                f"The weights miss the totals of {listing(np.array(names)[far])} by over 1%. The "
                "estimates use the weights as they are; only the replicates are calibrated."
            )
        return cls(values, given)


@dataclass(frozen=True)
class Resampling:
    """A bootstrap's settings, and what its replicates share."""

    count: int
    seed: int
    calibration: Calibration | None

    def __call__(self, survey: Survey, measures: Measures, estimates: FloatArray) -> Variances:
        _warn_of_lonely_strata(survey.design)
        centre = np.nan_to_num(estimates)
        items = batches(self.count, min(max(ROWS_PER_TASK // survey.y.size, 1), 250))
        parts = list(spread(_moments, items, (self, survey, measures, centre), "bootstrap"))
        used, total, squares = np.sum([moments for moments, _ in parts], axis=0)
        if failed := sum(failures for _, failures in parts):
            warn(
                f"{counted(failed, 'replicate')} of {self.count} could not be calibrated, and were dropped."
            )
        if (short := ((used < self.count - failed) & np.isfinite(estimates)).any(axis=1)).any():
            warn(
                f"Some replicates gave no value in {counted(int(short.sum()), 'domain')} "
                f"({listing(survey.labels.values[short])}); see successful_bootstraps."
            )
        enough = np.where(used >= 2, used, np.nan)
        spread_out = squares - total**2 / enough
        variances = np.where(spread_out <= 1e-13 * squares + 1e-26 * centre**2, 0, spread_out) / (
            enough - 1
        )
        counts = pd.DataFrame(used.astype(int), survey.labels.values, measures.names)
        return variances, {"successful_bootstraps": counts}

    def replicate(self, survey: Survey, measures: Measures, number: int) -> FloatArray | None:
        """Every domain's columns in one replicate; None if it cannot be calibrated."""
        design, sizes = survey.design, survey.design.sizes
        stratum = np.repeat(np.arange(sizes.size), np.maximum(sizes - design.clustered, 1))
        picks = generator(self.seed, "direct", number).integers(sizes[stratum])
        times = np.bincount((np.cumsum(sizes) - sizes)[stratum] + picks, minlength=sizes.sum())
        weights, copies = survey.weights, times[design.psu_of_row]
        if design.clustered:
            growth = (sizes / np.maximum(sizes - 1, 1))[design.stratum_of_psu][design.psu_of_row]
            weights = weights * copies * growth
            copies = np.minimum(copies, 1)
        if self.calibration is not None:
            met = raked(self.calibration.x, weights * copies, self.calibration.totals)[0]
            if met is None:
                return None
            weights = met / np.maximum(copies, 1)
        lines = survey.lines
        if survey.threshold.function is not None:
            rows = np.repeat(np.arange(copies.size), copies * (weights > 0))
            lines = survey.threshold.lines(survey.y[rows], weights[rows])
        return survey.sorted.measure(weights, lines, measures, copies=copies)


def _warn_of_lonely_strata(design: SampleDesign) -> None:
    """A stratum's only PSU is in every replicate, whatever `lonely_psu` asks for."""
    lonely = design.lonely() if design.clustered else design.sizes == 1
    if lonely.any() and design.lonely_rule not in ("certainty", "remove"):
        warn(
            f"The bootstrap gets no variance from {counted(int(lonely.sum()), 'stratum', 'strata')} "
            f"with one PSU ({listing(design.strata.values[lonely])}). Only var_type='taylor' can "
            "follow lonely_psu='adjust' or 'average'."
        )


def _moments(
    numbers: range, shared: tuple[Resampling, Survey, Measures, FloatArray]
) -> tuple[Any, int]:
    """The count, sum and squares of the replicates about the estimates; and the failures."""
    resampling, survey, measures, centre = shared
    moments, failures = np.zeros((3, *centre.shape)), 0
    with one_thread():
        for number in numbers:
            values = resampling.replicate(survey, measures, number)
            if values is None:
                failures += 1
                continue
            deviations = np.where(np.isfinite(values), values - centre, 0)
            moments += np.array([np.isfinite(values), deviations, deviations**2])
    return moments, failures
