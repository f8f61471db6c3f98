"""The laws of errors, effects and outcomes.

Every law makes its draws from standard normal ones, which are keyed by household. So a law has no
random stream of its own, and its results depend on blocks and workers as little as the normal's.
`ndtr(normals)` gives uniform draws, for a law that has a quantile function.

A law's class says whether it can be integrated. The engine's own integrals serve `Normal` alone; an
`Integrable` law brings its own; every other one is drawn.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, final

import numpy as np
from scipy.special import ndtr

from sae_core.arrays import CodeArray, FloatArray, IntArray, SingleArray
from sae_core.compiling import kernel
from sae_core.indicators.measures import Column, Lines
from sae_core.simulation.households import Households
from sae_core.simulation.normals import REACH
from sae_core.simulation.searching import Guide, count_below

if TYPE_CHECKING:
    from sae_core.simulation.scenario import Scenario

# On each side of a tied fitted value, for the wild bootstrap's pool.
NEIGHBOURS_PER_TIE = 10
MOST_NEIGHBOURS = 150


class Law(ABC):
    """How a household varies about its centre. Subclass `ErrorLaw` or `OutcomeLaw`.

    Attributes:
        name: What messages call it.
    """

    name: ClassVar[str]

    @abstractmethod
    def draw(self, normals: FloatArray, centres: FloatArray) -> FloatArray:
        """A value for each standard normal draw, which depends on that draw and its centre alone.

        `centres` has the shape of `normals`. They are on the working scale, with the drawn effects.
        """

    def draw_surveyed(self, normals: FloatArray, centres: FloatArray) -> FloatArray:
        """As `draw`, for the rows of a bootstrap's survey, in their order."""
        return self.draw(normals, centres)


class ErrorLaw(Law):
    """A law whose draws are errors, or effects, in units of their standard deviation."""

    @property
    @abstractmethod
    def reach(self) -> float:
        """The size that no draw exceeds. The table of incomes is made that wide."""

    def draw_block(
        self, normals: SingleArray, households: Households, centres: Callable[[], FloatArray]
    ) -> None:
        """Turn a block's normal draws into errors, in place: censuses by rows.

        A law overrides this if it depends on the rows' covariates, or can spare the centres.
        """
        normals[:] = self.draw(normals, centres())


class OutcomeLaw(Law):
    """A law whose draws are the outcomes themselves, such as yes or no, or a count.

    Such an outcome is not a smooth map of centre plus error. So the scenario's transformation and
    spread take no part, and only additive and custom indicators can be had.
    """


@dataclass(frozen=True, kw_only=True)
class Integrand:
    """The sums that an `Integrable` law is asked for.

    Attributes:
        households: The rows, in runs.
        scenario: The model. Its `effects` gives the normal law of each run's effects.
        centres: Each row's centre on the working scale, without effects.
        weights: Each row's weight, or None for 1.
        columns: The additive columns; `column.terms(y, lines)` is the term of each outcome.
        lines: The poverty lines.
    """

    households: Households
    scenario: "Scenario"
    centres: FloatArray
    weights: FloatArray | None
    columns: tuple[Column, ...]
    lines: Lines

    def run_sums(self, by_row: FloatArray) -> FloatArray:
        """The weighted sum of each run."""
        return self.households.run_sums(by_row if self.weights is None else self.weights * by_row)


class Integrable(Law):
    """A law that gives additive indicators without draws. Inherit it beside the kind of law."""

    @abstractmethod
    def expected_sums(self, integrand: Integrand) -> FloatArray:
        """The weighted sum of each term's expectation over errors and effects: runs by columns."""


@final
@dataclass(frozen=True)
class Normal(ErrorLaw):
    """The standard normal law."""

    name: ClassVar[str] = "normal"

    @property
    def reach(self) -> float:
        return REACH

    def draw(self, normals: FloatArray, centres: FloatArray) -> FloatArray:
        return normals


def is_normal(law: Law) -> bool:
    """A subclass does not count: it may draw anything."""
    return type(law) is Normal


@dataclass(frozen=True)
class Resampled(ErrorLaw):
    """Draws with replacement from standardised residuals."""

    name: ClassVar[str] = "resampled"

    pool: FloatArray

    @property
    def reach(self) -> float:
        return float(np.abs(self.pool).max())

    def draw(self, normals: FloatArray, centres: FloatArray) -> FloatArray:
        chosen = (ndtr(normals.astype(float)) * self.pool.size).astype(int)
        # A uniform draw may round to 1.
        return self.pool.take(chosen, mode="clip")


@kernel
def _draw_wild(
    normals: FloatArray,
    nearest: CodeArray,
    pool_starts: IntArray,
    pool_sizes: IntArray,
    sizes: FloatArray,
    out: FloatArray,
) -> None:
    has_ties = pool_starts.size < sizes.size
    for k in range(normals.size):
        chosen = np.int64(nearest[k])
        if has_ties:
            tied = pool_sizes[chosen]
            chosen = pool_starts[chosen]
            if tied > 1:
                # A normal draw's sign and size are independent, so one draw gives both choices.
                uniform = math.erfc(abs(np.float64(normals[k])) / math.sqrt(2))
                chosen += min(np.int64(uniform * tied), tied - 1)
        out[k] = math.copysign(sizes[np.uint64(chosen)], np.float64(normals[k]))


@dataclass(frozen=True)
class Wild(ErrorLaw):
    """The residual of the surveyed household with the nearest fitted value, with a fair sign.

    With categories for covariates many households tie, and so do the census rows that they serve. A
    whole area would then draw on a handful of residuals, whose chance spread would pass for error of
    the estimate. So tied households share a pool with their neighbours.

    Attributes:
        midpoints: Those between the distinct fitted values.
        pool_starts: Where the pool of each distinct fitted value starts, among `sizes`.
        pool_sizes: How many residuals it has.
        sizes: The absolute standardised residuals, in the order of their fitted values.
        surveyed_sizes: The same in the survey's order: a surveyed household keeps its own.
    """

    name: ClassVar[str] = "wild"

    midpoints: Guide
    pool_starts: IntArray
    pool_sizes: IntArray
    sizes: FloatArray
    surveyed_sizes: FloatArray

    @classmethod
    def of(cls, fitted: FloatArray, sizes: FloatArray) -> "Wild":
        """The order of the households does not matter to a census."""
        order = np.argsort(fitted)
        # Equal covariates may give fitted values that differ by rounding.
        is_new = np.diff(fitted[order], prepend=-np.inf) > 1e-9 * fitted.std()
        distinct = fitted[order][is_new]
        tie_of_row = np.cumsum(is_new) - 1
        bounds = np.append(np.flatnonzero(is_new), fitted.size)
        neighbours = np.minimum(NEIGHBOURS_PER_TIE * (np.diff(bounds) - 1), MOST_NEIGHBOURS)
        # A pool takes in whole ties: half of one would depend on the order of the rows.
        starts = bounds[tie_of_row[np.maximum(bounds[:-1] - neighbours, 0)]]
        stops = bounds[tie_of_row[np.minimum(bounds[1:] + neighbours, fitted.size) - 1] + 1]
        return cls(
            midpoints=Guide.of((distinct[1:] + distinct[:-1]) / 2),
            pool_starts=starts,
            pool_sizes=stops - starts,
            sizes=sizes[order][np.lexsort((sizes[order], tie_of_row))],
            surveyed_sizes=sizes,
        )

    @property
    def has_ties(self) -> bool:
        """Whether some households share a fitted value."""
        return self.pool_starts.size < self.sizes.size

    @property
    def reach(self) -> float:
        return float(self.sizes.max())

    def draw(self, normals: FloatArray, centres: FloatArray) -> FloatArray:
        nearest = np.empty(centres.size, dtype=np.int32)
        count_below(self.midpoints, centres.ravel(), nearest)
        errors = np.empty(normals.shape)
        _draw_wild(
            normals=normals.ravel(),
            nearest=nearest,
            pool_starts=self.pool_starts,
            pool_sizes=self.pool_sizes,
            sizes=self.sizes,
            out=errors.ravel(),
        )
        return errors

    def draw_surveyed(self, normals: FloatArray, centres: FloatArray) -> FloatArray:
        return self.surveyed_sizes * np.sign(normals)
