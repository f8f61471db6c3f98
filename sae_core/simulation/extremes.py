"""How far out a model puts the census's households: what an estimator may want to warn of."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from sae_core.arrays import FloatArray
from sae_core.simulation.households import Households
from sae_core.simulation.lattice import STEPS
from sae_core.simulation.normals import REACH
from sae_core.simulation.scenario import Scenario

# A centre this many error deviations beyond the survey's points to a fault in the data.
UNUSUAL_DEVIATIONS = 10


@dataclass(frozen=True, kw_only=True)
class Tails:
    """The expected number of households in one census whose incomes are extreme.

    All errors are taken to have the scenario's `error_variance`, which is near enough for a warning.

    Attributes:
        not_positive: At 0 or below. It is counted only where entropy indices leave those out.
        below_range: Below the transformation's limits.
        above_range: Above them.
    """

    not_positive: float
    below_range: float
    above_range: float

    def __add__(self, other: "Tails") -> "Tails":
        return Tails(
            not_positive=self.not_positive + other.not_positive,
            below_range=self.below_range + other.below_range,
            above_range=self.above_range + other.above_range,
        )


@dataclass(frozen=True, kw_only=True)
class Extremes:
    """What some blocks showed.

    Attributes:
        lowest_centre: On the working scale.
        highest_centre: Likewise.
        far_out: The households whose centres lie far outside the survey's.
        tails: None unless the scenario is normal.
    """

    lowest_centre: float
    highest_centre: float
    far_out: int
    tails: Tails | None

    def __add__(self, other: "Extremes") -> "Extremes":
        return Extremes(
            lowest_centre=min(self.lowest_centre, other.lowest_centre),
            highest_centre=max(self.highest_centre, other.highest_centre),
            far_out=self.far_out + other.far_out,
            tails=self.tails + other.tails if self.tails and other.tails else None,
        )


def _tails(
    households: Households, scenario: Scenario, centres: FloatArray, counts_zeros: bool
) -> Tails:
    effects = scenario.effects(households.areas, households.subareas).in_steps(scenario.step)
    deviations = np.sqrt(STEPS**2 + effects.variance)
    reach = REACH * deviations.max() + np.abs(effects.mean).max()

    def beyond(mark: float, side: int) -> float:
        """Above the mark for side 1, and below it for -1. Mostly no row is near enough to count."""
        near = np.flatnonzero(side * (mark - centres) < reach)
        run = np.searchsorted(households.bounds, near, "right") - 1
        return float(
            ndtr(side * (centres[near] + effects.mean[run] - mark) / deviations[run]).sum()
        )

    lowest, highest = scenario.positions(np.array(scenario.transformation.limits))
    zero = scenario.position_of(np.zeros(1))[0]
    return Tails(
        not_positive=beyond(zero, side=-1) if counts_zeros else 0.0,
        below_range=beyond(lowest, side=-1),
        above_range=beyond(highest, side=1),
    )


def extremes_of(
    households: Households,
    scenario: Scenario,
    centres: FloatArray,
    *,
    surveyed_range: tuple[float, float],
    counts_zeros: bool,
) -> Extremes:
    """`centres` are positions; `surveyed_range`, of the survey's centres, is on the working scale."""
    low, high = scenario.positions(np.array(surveyed_range))
    margin = UNUSUAL_DEVIATIONS * STEPS
    lowest, highest = scenario.working(np.array([centres.min(), centres.max()]))
    return Extremes(
        lowest_centre=float(lowest),
        highest_centre=float(highest),
        far_out=int(((centres < low - margin) | (centres > high + margin)).sum()),
        tails=_tails(households, scenario, centres, counts_zeros) if scenario.is_normal else None,
    )
