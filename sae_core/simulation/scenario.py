"""What a fitted model says about every census household.

On the working scale a household's income is x'beta + its area's effect + its sub-area's effect +
an error. Kernels measure that scale in steps of 1/128 of the error's standard deviation, from
`centre`, and read incomes from a table; so they need no code of any transformation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numba.extending import register_jitable
from scipy.special import ndtr

from sae_core.arrays import FloatArray, IntArray, SingleArray
from sae_core.errors import DataError
from sae_core.transformations import Transformation

STEPS = 128
FARTHEST = 4_000
LARGEST_INCOME = 1e30
# On each side of a tied fitted value, for the wild bootstrap's pool.
NEIGHBOURS_PER_TIE, MOST_NEIGHBOURS = 10, 150

ErrorVariances: TypeAlias = Callable[[FloatArray, FloatArray], FloatArray]


@dataclass(frozen=True)
class Effects:
    """A normal law per sampled area or sub-area; the last entry serves all unsampled ones.

    A sub-area's effect is `mean` + `loading` * (its area's deviation) + a deviation of its own.
    """

    mean: FloatArray
    variance: FloatArray
    loading: FloatArray | None = None

    @classmethod
    def given(
        cls, mean: FloatArray, variance: FloatArray, prior: float, loading: FloatArray | None = None
    ) -> "Effects":
        """The laws given the survey; an unsampled area keeps the prior variance."""
        loadings = None if loading is None else np.append(loading, 1.0)
        return cls(np.append(mean, 0.0), np.append(variance, prior), loadings)

    def unconditional(self) -> "Effects":
        """The laws before the survey is seen."""
        return Effects(np.zeros(self.mean.size), np.full(self.mean.size, self.variance[-1]))


class Law(Protocol):
    """Errors that are not normal."""

    @property
    def reach(self) -> float:
        """The largest error, in standard deviations."""

    def __call__(self, normals: Any, means: Any) -> Any:
        """Errors in standard deviations, from normal draws and the rows' means."""


@dataclass(frozen=True)
class Wild:
    """The residual of the surveyed household with the nearest fitted value, with a fair sign.

    With categories for covariates many households tie, and so do the census rows that they serve. A
    whole area would then draw on a handful of residuals, whose chance spread would pass for error of
    the estimate. So tied households share a pool with their neighbours: that of the k-th fitted value
    is `pool_sizes[k]` of the `sizes`, from `pool_starts[k]`.
    """

    midpoints: FloatArray
    pool_starts: IntArray
    pool_sizes: IntArray
    sizes: FloatArray

    @classmethod
    def of(cls, fitted: FloatArray, sizes: FloatArray) -> "Wild":
        """The order of the households does not matter."""
        order = np.argsort(fitted)
        # Equal covariates may give fitted values that differ by rounding.
        is_new = np.diff(fitted[order], prepend=-np.inf) > 1e-9 * fitted.std()
        distinct, value = fitted[order][is_new], np.cumsum(is_new) - 1
        bounds = np.append(np.flatnonzero(is_new), fitted.size)
        reach = np.minimum(NEIGHBOURS_PER_TIE * (np.diff(bounds) - 1), MOST_NEIGHBOURS)
        starts = bounds[value[np.maximum(bounds[:-1] - reach, 0)]]
        stops = bounds[value[np.minimum(bounds[1:] + reach, fitted.size) - 1] + 1]
        return cls(
            midpoints=(distinct[1:] + distinct[:-1]) / 2,
            pool_starts=starts,
            pool_sizes=stops - starts,
            sizes=sizes[order][np.lexsort((sizes[order], value))],
        )

    @property
    def has_ties(self) -> bool:
        """Whether some households share a fitted value."""
        return self.pool_starts.size < self.sizes.size

    @property
    def reach(self) -> float:
        return float(self.sizes.max())

    def __call__(self, normals: Any, means: Any) -> Any:
        nearest = np.searchsorted(self.midpoints, means)
        if not self.has_ties:
            return np.copysign(self.sizes[nearest], normals)
        chosen, tied = self.pool_starts[nearest], self.pool_sizes[nearest]
        # A normal draw's sign and size are independent, so one draw gives both choices.
        several = tied > 1
        uniforms = 2 * ndtr(-np.abs(normals[several].astype(float)))
        chosen[several] += np.minimum((uniforms * tied[several]).astype(int), tied[several] - 1)
        return np.copysign(self.sizes[chosen], normals)


@dataclass(frozen=True)
class Resampled:
    """Draws with replacement from standardised residuals."""

    pool: FloatArray

    @property
    def reach(self) -> float:
        return float(np.abs(self.pool).max())

    def __call__(self, normals: Any, means: Any) -> Any:
        return self.pool.take(
            (ndtr(normals.astype(float)) * self.pool.size).astype(int), mode="clip"
        )


@dataclass(frozen=True)
class Scenario:
    """One fitted model. `observed` holds the survey's incomes, for linked households.

    `mixing` has, for each group with several effects, the variance of their weighted mean and the
    mean of their variances.
    """

    transformation: Transformation
    centre: float
    beta: FloatArray
    sigma2_e: float
    areas: Effects
    lines: FloatArray
    subareas: Effects | None = None
    variances: ErrorVariances | None = None
    errors: Law | None = None
    area_law: Law | None = None
    observed: FloatArray | None = None
    mixing: FloatArray | None = None

    @property
    def step(self) -> float:
        """The lattice's step on the working scale."""
        return float(np.sqrt(self.sigma2_e)) / STEPS

    def effects(self, areas: Any, subareas: Any) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For each cell, in steps: its effect's mean, and the deviations shared and its own."""
        mean = self.areas.mean[areas]
        shared = np.sqrt(self.areas.variance[areas])
        own = np.zeros(mean.size)
        if self.subareas is not None:
            mean = mean + self.subareas.mean[subareas]
            own = np.sqrt(self.subareas.variance[subareas])
            if self.subareas.loading is not None:
                shared = shared * self.subareas.loading[subareas]
        return mean / self.step, shared / self.step, own / self.step

    def position_of(self, y: Any) -> Any:
        """Incomes as positions on the lattice."""
        return (self.transformation.position_of(y) - self.centre) / self.step

    def incomes(self, positions: FloatArray) -> FloatArray:
        """Positions on the lattice as incomes."""
        with np.errstate(over="ignore", divide="ignore"):
            y = self.transformation.inverse(self.centre + self.step * positions)
        return np.clip(y, -LARGEST_INCOME, LARGEST_INCOME)

    def table(self, low: float, high: float, ceiling: float = np.inf) -> tuple[SingleArray, int]:
        """The income at each step from below `low` to above `high`, and the first one's position."""
        first = (int(low) - 8) // 4 * 4
        y = self.incomes(np.arange(first, int(high) + 12, dtype=float))
        return np.minimum(y, ceiling).astype(np.float32), first


@register_jitable(inline="always")
def income_at(table: SingleArray, first: int, position: Any) -> Any:
    """Interpolate a table of incomes."""
    floor = np.floor(position)
    k = np.uint32(np.int32(floor) - first)
    return table[k] + (position - floor) * (table[k + np.uint32(1)] - table[k])


def checked_extent(positions: Any) -> tuple[float, float]:
    """The lowest and highest position; refused where no table could span them."""
    low, high = float(positions.min()), float(positions.max())
    if not -FARTHEST * STEPS < low <= high < FARTHEST * STEPS:
        raise DataError(
            f"The model puts some census households more than {FARTHEST:,} error deviations from "
            "the survey's mean. Look for a covariate in another unit, a code such as 999999, or "
            "one that was computed from the outcome; `sae check` compares the two files."
        )
    return low, high
