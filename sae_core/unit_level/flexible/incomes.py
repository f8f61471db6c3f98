"""From the working scale to incomes: the survey's own distribution, with a Pareto top.

The map is Q(F(t)). F is the model's law of t over the surveyed rows, and Q the survey's weighted
quantile function. So whatever the model misjudges, it gives the survey's distribution back, with its
zeros, debts and heaps.
"""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy.special import ndtr, ndtri

from sae_core.arrays import FloatArray, IntArray
from sae_core.compiling import kernel
from sae_core.transformations import Transformation
from sae_core.unit_level.flexible.errors import Mixture
from sae_core.unit_level.flexible.rows import SurveyRows

# Where incomes are tabulated, and the fewer points at which F is worked out. On the scale of normal
# scores F is nearly a straight line.
KNOTS = np.linspace(-7, 7, 2801)
F_POINTS = np.linspace(-7, 7, 43)
ERROR_REACH = 12.0
ERROR_POINTS = np.linspace(-ERROR_REACH, ERROR_REACH, 481)

# The top that is smoothed: this share of the weight, in at least so many rows or a fifth of them.
TAIL_SHARE = 0.02
FEWEST_IN_TAIL = 10
# The tail's prior is centred on how fast incomes rise just below it, in a band this many times as
# large. A log-normal tail is 0.77 as steep as that band, and a Pareto tail as steep.
BAND = 5
TAIL_TO_BAND = 0.82
TAIL_PRIOR_ROWS = 60
STEEPEST_TAIL = 0.6
# No household is richer than one in so many would be, nor than so many times the tail's start. One
# such draw would swamp an area's variance.
RAREST = 1e-5
RICHEST = 25


@kernel
def _knots_of(y: FloatArray, incomes: FloatArray) -> FloatArray:
    """`np.interp(y, incomes, KNOTS)`, by a search without branches: `y` comes in no order."""
    below = np.zeros(y.size, dtype=np.uint64)
    span = incomes.size - 1
    while span > 1:
        half = np.uint64(span // 2)
        for k in range(y.size):
            below[k] += half * np.uint64(incomes[below[k] + half] <= y[k])
        span -= span // 2
    found = np.empty(y.size)
    for k in range(y.size):
        low, high = incomes[below[k]], incomes[below[k] + np.uint64(1)]
        share = 1.0 if y[k] >= high else 0.0 if y[k] <= low else (y[k] - low) / (high - low)
        found[k] = KNOTS[below[k]] + share * (KNOTS[1] - KNOTS[0])
    return found


@dataclass(frozen=True, kw_only=True)
class LearntIncomes(Transformation):
    """The income at `origin` plus each of `KNOTS`. They are households' own incomes, and so never published."""

    name: ClassVar[str] = "learnt"

    incomes: FloatArray
    origin: float = 0.0

    def forward(self, y: FloatArray) -> FloatArray:
        return self.origin + _knots_of(np.ravel(y).astype(float), self.incomes).reshape(np.shape(y))

    def inverse(self, t: FloatArray) -> FloatArray:
        return np.interp(t - self.origin, KNOTS, self.incomes)


@dataclass(frozen=True, kw_only=True)
class Quantiles:
    """The survey's incomes in order, and what its richest say of the tail.

    Attributes:
        order: The rows that have weight, from the poorest.
        start: The place among them of the income from which the tail starts.
        tail_rows: The effective number of households that the tail's steepness rests on.
        steepness: Their mean log excess, with the prior's: 1 over Pareto's index (Hill 1975). It
            is 0 if there is no tail to smooth.
    """

    order: IntArray
    incomes: FloatArray
    start: int
    tail_rows: float
    steepness: float

    @classmethod
    def of(cls, rows: SurveyRows) -> Self:
        """Under the design's weights, since sampling rates may differ between areas."""
        order = np.argsort(rows.y, kind="stable")
        order = order[rows.counted[order] > 0]
        y, weights = rows.y[order], rows.counted[order]
        above = 1 - (np.cumsum(weights) - weights / 2) / weights.sum()
        # The margin keeps rounding from deciding where equal weights put the start.
        in_tail = max(
            int((above < TAIL_SHARE * (1 + 1e-9)).sum()), min(FEWEST_IN_TAIL, y.size // 5), 1
        )
        start = y.size - 1 - in_tail
        lower_share = min(BAND * above[start], 0.5)
        lower = float(np.interp(-lower_share, -above, y))
        if not (lower > 0 and lower_share > above[start]):
            return cls(order=order, incomes=y, start=start, tail_rows=1.0, steepness=0.0)
        prior = TAIL_TO_BAND * np.log(y[start] / lower) / np.log(lower_share / above[start])
        top = weights[start + 1 :]
        effective = top.sum() ** 2 / (top @ top)
        observed = np.average(np.log(y[start + 1 :] / y[start]), weights=top)
        tail_rows = effective + TAIL_PRIOR_ROWS
        return cls(
            order=order,
            incomes=y,
            start=start,
            tail_rows=float(tail_rows),
            steepness=float((effective * observed + TAIL_PRIOR_ROWS * prior) / tail_rows),
        )

    def drawn_steepness(self, rng: np.random.Generator) -> float:
        """Pareto's index has a gamma law, given exponential log excesses."""
        drawn = self.steepness * self.tail_rows / rng.gamma(self.tail_rows + 1)
        return min(float(drawn), STEEPEST_TAIL)

    def at(self, shares: FloatArray, weights: FloatArray, steepness: float) -> FloatArray:
        """The incomes that these shares lie below, under these weights of the survey's rows."""
        weights = weights[self.order]
        below = (np.cumsum(weights) - weights / 2) / weights.sum()
        incomes = np.interp(shares, below, self.incomes)
        if steepness > 0:
            top = shares > below[self.start]
            rarity = np.maximum((1 - below[self.start]) / np.maximum(1 - shares[top], RAREST), 1)
            incomes[top] = self.incomes[self.start] * np.minimum(rarity**steepness, RICHEST)
        return incomes


@kernel
def _mixed_below(
    centres: FloatArray,
    deviations: FloatArray,
    classes: IntArray,
    weights: FloatArray,
    errors_below: FloatArray,
    points: FloatArray,
) -> FloatArray:
    """The weighted sum of the rows' chances of lying below each point."""
    last = errors_below.shape[1] - 1
    sums = np.zeros(points.size)
    for row in range(centres.size):
        below = errors_below[classes[row]]
        stretch = last / (2 * ERROR_REACH * deviations[row])
        for k in range(points.size):
            place = min(max((points[k] - centres[row]) * stretch + last / 2, 0.0), last - 1e-9)
            cell = np.uint32(place)
            step = below[cell + np.uint32(1)] - below[cell]
            sums[k] += weights[row] * (below[cell] + (place - cell) * step)
    return sums


def learnt_incomes(
    quantiles: Quantiles,
    *,
    centres: FloatArray,
    deviations: FloatArray,
    classes: IntArray,
    mixture: Mixture,
    weights: FloatArray,
    steepness: float,
) -> LearntIncomes:
    """The map under one draw of the model, and of the survey's weights.

    F and Q take the same weights. What the covariates explain of a redrawn survey then cancels, and
    only the doubt about the errors is left.
    """
    below = _mixed_below(
        centres, deviations, classes, weights / weights.sum(), mixture.below(ERROR_POINTS), F_POINTS
    )
    scores = np.maximum.accumulate(ndtri(below.clip(1e-12, 1 - 1e-12)))
    shares = ndtr(np.interp(KNOTS, F_POINTS, scores))
    return LearntIncomes(incomes=quantiles.at(shares, weights, steepness))
