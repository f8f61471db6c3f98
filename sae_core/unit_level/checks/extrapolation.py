"""Finding the areas whose estimate a few census rows drive from far outside the survey's range."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.census import Census, CensusDesign, Part
from sae_core.errors import counted, listing, warn
from sae_core.parallel import one_thread, spread
from sae_core.simulation.scenario import LARGEST_INCOME
from sae_core.transformations import Transformation

# A row is far out if its x'beta lies so many of the survey's standard deviations of x'beta beyond
# the survey's range. Of a normal covariate, not one row in a hundred million does.
FAR_IN_DEVIATIONS = 3
# Such rows drive an area if its total income is higher or lower by this share than it would be with
# them at the edge of the survey's range.
DRIVING_SHARE = 0.1


@dataclass(frozen=True)
class SurveyedRange:
    """The values of x'beta that the survey vouches for."""

    beta: FloatArray
    low: float
    high: float
    margin: float

    @classmethod
    def of(cls, x: FloatArray, beta: FloatArray) -> "SurveyedRange":
        """From the survey's model matrix."""
        index = x @ beta
        return cls(
            beta, float(index.min()), float(index.max()), FAR_IN_DEVIATIONS * float(index.std())
        )

    def holds(self, lowest: float, highest: float) -> bool:
        """Whether no value between these is far out."""
        return self.low - self.margin <= lowest and highest <= self.high + self.margin


@dataclass(frozen=True)
class _Search:
    surveyed: SurveyedRange
    design: CensusDesign
    transformation: Transformation
    fields: tuple[str, ...]
    persons: str | None


def _far_rows(part: Part, search: _Search) -> list[tuple[IntArray, FloatArray]]:
    """For each field: the block's groups, with their far rows, what those add, and the rest."""
    rows, surveyed = part.load(), search.surveyed
    with one_thread():
        index = search.design.matrix(rows) @ surveyed.beta
    far = (index < surveyed.low - surveyed.margin) | (index > surveyed.high + surveyed.margin)
    weights = rows[search.persons] if search.persons else np.ones(index.size)

    def incomes(values: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            return np.clip(search.transformation.inverse(values), -LARGEST_INCOME, LARGEST_INCOME)

    vouched = incomes(np.where(far, index.clip(surveyed.low, surveyed.high), index))
    added = np.zeros(index.size)
    added[far] = incomes(index[far]) - vouched[far]
    found = []
    for field in search.fields:
        groups, codes = np.unique(rows[field], return_inverse=True)
        sums = [np.bincount(codes, x) for x in (far, weights * added, weights * vouched)]
        found.append((groups, np.array(sums, dtype=float)))
    return found


def warn_of_driving_rows(
    census: Census,
    design: CensusDesign,
    surveyed: SurveyedRange,
    transformation: Transformation,
    fields: Sequence[str],
    persons: str | None,
) -> None:
    """One pass over the census. Only the first level that has such areas is spoken of."""
    search = _Search(surveyed, design, transformation, tuple(fields), persons)
    totals = [np.zeros((3, len(census.labels[field]))) for field in fields]
    for block in spread(_far_rows, census.parts, search, "extremes"):
        for total, (groups, sums) in zip(totals, block, strict=True):
            total[:, groups] += sums
    for field, (far, added, vouched) in zip(fields, totals, strict=True):
        if (driven := np.abs(added) > DRIVING_SHARE * np.abs(vouched)).any():
            labels = census.labels[field]
            warn(
                f"{census.source}: the estimates of {listing(labels.values[driven])} are driven by "
                f"{counted(int(far[driven].sum()), 'row')} whose covariates lie far outside the "
                f"survey's, and move the mean income there by over {DRIVING_SHARE:.0%}. Correct those "
                "rows, or cap the covariate, as in pmin(x, 10), or take its logarithm."
            )
            return
