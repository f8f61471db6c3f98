"""Finding the areas whose estimate a few census rows drive from far outside the survey's range."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sae_core.arrays import BoolArray, FloatArray, IntArray
from sae_core.data.census import Census, CensusDesign, Part
from sae_core.errors import counted, listing, warn
from sae_core.parallel import one_thread, spread
from sae_core.simulation.scenario import LARGEST_INCOME

# A row is far out if its x'beta lies so many of the survey's standard deviations of x'beta beyond
# the survey's range. Of a normal covariate, not one row in a hundred million does.
FAR_IN_DEVIATIONS = 3
# Such rows drive an area if its total income is higher or lower by this share than it would be with
# them at the edge of the survey's range.
DRIVING_SHARE = 0.1


@dataclass(frozen=True)
class SurveyedRange:
    """The values of x'beta that the survey vouches for: from `low` to `high`, and `margin` beyond."""

    beta: FloatArray
    low: float
    high: float
    margin: float

    @classmethod
    def of(cls, x: FloatArray, beta: FloatArray) -> Self:
        """From the survey's model matrix."""
        predicted = x @ beta
        return cls(
            beta=beta,
            low=float(predicted.min()),
            high=float(predicted.max()),
            margin=FAR_IN_DEVIATIONS * float(predicted.std()),
        )

    def is_far(self, predicted: FloatArray) -> BoolArray:
        """Marks the values of x'beta that are far out."""
        return (predicted < self.low - self.margin) | (predicted > self.high + self.margin)

    def holds(self, lowest: float, highest: float) -> bool:
        """Whether no value between these is far out."""
        return self.low - self.margin <= lowest and highest <= self.high + self.margin


@dataclass(frozen=True)
class _Search:
    surveyed: SurveyedRange
    design: CensusDesign
    inverse: Callable[[FloatArray], FloatArray]
    fields: tuple[str, ...]
    persons: str | None


@dataclass(frozen=True)
class _FarRows:
    """Sums over some groups of one level.

    Attributes:
        groups: Their codes.
        count: Their rows that are far out.
        vouched_income: Their total income if those rows stood at the edge of the survey's range.
        added_income: What the rows add to that by standing where they do.
    """

    groups: IntArray
    count: IntArray
    vouched_income: FloatArray
    added_income: FloatArray

    @classmethod
    def empty(cls, groups: int) -> Self:
        return cls(
            groups=np.arange(groups),
            count=np.zeros(groups, dtype=np.int64),
            vouched_income=np.zeros(groups),
            added_income=np.zeros(groups),
        )

    def add(self, block: "_FarRows") -> None:
        """Add a block's sums to these, which are of all the level's groups."""
        self.count[block.groups] += block.count
        self.vouched_income[block.groups] += block.vouched_income
        self.added_income[block.groups] += block.added_income


def _incomes(predicted: FloatArray, search: _Search) -> FloatArray:
    # The very rows that are looked for may overflow, and their sums must stay finite.
    with np.errstate(all="ignore"):
        return np.clip(search.inverse(predicted), -LARGEST_INCOME, LARGEST_INCOME)


def _far_rows(part: Part, search: _Search) -> dict[str, _FarRows]:
    """One block's sums, by field."""
    rows = part.load()
    surveyed = search.surveyed
    with one_thread():
        predicted = search.design.matrix(rows) @ surveyed.beta
    is_far = surveyed.is_far(predicted)
    weights = rows[search.persons] if search.persons else np.ones(predicted.size)
    at_edge = np.where(is_far, predicted.clip(surveyed.low, surveyed.high), predicted)
    vouched = _incomes(at_edge, search)
    added = np.zeros(predicted.size)
    added[is_far] = _incomes(predicted[is_far], search) - vouched[is_far]
    by_field = {}
    for field in search.fields:
        groups, codes = np.unique(rows[field], return_inverse=True)
        by_field[field] = _FarRows(
            groups=groups,
            count=np.bincount(codes[is_far], minlength=groups.size),
            vouched_income=np.bincount(codes, weights * vouched).astype(float),
            added_income=np.bincount(codes, weights * added).astype(float),
        )
    return by_field


def warn_of_driving_rows(
    census: Census,
    design: CensusDesign,
    surveyed: SurveyedRange,
    inverse: Callable[[FloatArray], FloatArray],
    fields: Sequence[str],
    persons: str | None,
    outcome: str | None = None,
) -> None:
    """One pass over the census. Only the first level that has such areas is spoken of.

    `inverse` turns x'beta into the outcome, which is an income unless `outcome` names it.
    """
    search = _Search(
        surveyed=surveyed,
        design=design,
        inverse=inverse,
        fields=tuple(fields),
        persons=persons,
    )
    totals = {field: _FarRows.empty(len(census.labels[field])) for field in fields}
    for block in spread(_far_rows, census.parts, search, "extremes"):
        for field, sums in block.items():
            totals[field].add(sums)
    for field, total in totals.items():
        driven = np.abs(total.added_income) > DRIVING_SHARE * np.abs(total.vouched_income)
        if driven.any():
            far_rows = counted(int(total.count[driven].sum()), "row")
            labels = census.labels[field]
            mean = "mean income" if outcome is None else f"mean of {outcome!r}"
            warn(
                f"{census.source!s}: the estimates of {listing(labels.values[driven])} are driven by "
                f"{far_rows} whose covariates lie far outside the "
                f"survey's, and move the {mean} there by over {DRIVING_SHARE:.0%}. Correct those "
                "rows, or cap the covariate, as in pmin(x, 10), or take its logarithm."
            )
            return
