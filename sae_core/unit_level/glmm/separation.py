"""Keeping a fit finite where the covariates tell some rows' outcomes for certain.

In a category without cases the likelihood rises for ever as its coefficient falls. Each direction in
which that happens is given half a case, as in Firth's (1993) correction. The half comes with as many
others as the survey's overall rate implies, so a small category is drawn towards that rate and not
towards one half. No other row is touched, and a survey without separation keeps its plain maximum.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sae_core.arrays import BoolArray, FloatArray
from sae_core.unit_level.glmm.quadrature import Likelihood
from sae_core.unit_level.glmm.rows import FitRows

ADDED_CASES = 0.5
# Of the mean square of a combination of whitened columns: below this, the other rows lack it.
ABSENT = 1e-9


@dataclass(frozen=True, kw_only=True)
class Anchor:
    """Made-up rows without effects, one beside each of the `separated` rows."""

    separated: BoolArray
    x: FloatArray
    offset: FloatArray
    y: FloatArray
    weights: FloatArray

    @classmethod
    def of(cls, rows: FitRows, separated: BoolArray) -> Self:
        """Share the half cases out by each row's leverage in the directions that are not held."""
        family, x, offset = rows.family, rows.x[separated], rows.offset[separated]
        others = rows.x[~separated]
        squares, directions = np.linalg.eigh(others.T @ others / len(rows.x))
        loose = directions[:, : max(int((squares < ABSENT).sum()), 1)]
        usual = family.inverse(family.overall_level(rows.y, rows.offset, rows.weights) + offset)
        basis, _ = np.linalg.qr(np.sqrt(usual)[:, None] * (x @ loose))
        leverages = (basis**2).sum(axis=1)
        # Where every answer is yes, it is half a no that is added.
        lacking = np.where(rows.y[separated] > 0, 1 - usual, usual)
        weights = ADDED_CASES * leverages / lacking
        return cls(separated=separated, x=x, offset=offset, y=usual, weights=weights)

    def added_to(self, found: Likelihood, rows: FitRows, parameters: FloatArray) -> Likelihood:
        """The survey's likelihood times that of these rows."""
        family, width = rows.family, self.x.shape[1]
        predictors = self.x @ parameters[:width] + self.offset
        means = family.inverse(predictors)
        score, information = found.score.copy(), found.information.copy()
        score[:width] += (self.weights * (self.y - means)) @ self.x
        information[:width, :width] += (self.x.T * self.weights * family.variance(means)) @ self.x
        value = found.value + self.weights @ (self.y * predictors - family.cumulant(predictors))
        return replace(found, value=float(value), score=score, information=information)
