"""The Gibbs step for how widely households vary: the log variance's regression, and areas' spreads."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.compiling import kernel
from sae_core.unit_level.flexible.errors import Mixture, RowErrors
from sae_core.unit_level.flexible.gibbs import draw_ridge_scale, draw_scale
from sae_core.unit_level.flexible.location import Location, level_columns
from sae_core.unit_level.flexible.regressors import Regressors
from sae_core.unit_level.flexible.rows import SurveyRows
from sae_core.unit_level.flexible.sums import sums_of_logs

# The values that an area's own log variance may take: close together near 0, and out to ±2.
GRID = 0.1 * np.sinh(np.linspace(-3.7, 3.7, 41))
_WIDTHS = np.gradient(GRID)
# Those effects follow a t law, since a few areas are far more unequal than the rest.
FREEDOM = 5
SPREAD_PRIOR = 0.2
INDEX_PRIOR = 0.5
# The largest typical change of the rows' log variances in a step: far from the mode, scoring overshoots.
LARGEST_MOVE = 1.0


def grid_chances(scales: FloatArray) -> FloatArray:
    """The prior of an area's own spread: values of `GRID` by these scales."""
    densities = _WIDTHS[:, None] * (1 + (GRID[:, None] / scales) ** 2 / FREEDOM) ** (
        -(FREEDOM + 1) / 2
    )
    return np.asarray(densities / densities.sum(axis=0))


@kernel
def _drawn_places(likelihoods: FloatArray, prior: FloatArray, uniforms: FloatArray) -> IntArray:
    """Each area's place on the grid. `likelihoods` is the grid by areas."""
    totals = np.zeros(uniforms.size)
    for place in range(prior.size):
        for area in range(totals.size):
            totals[area] += prior[place] * likelihoods[place, area]
    left = uniforms * totals
    places = np.zeros(uniforms.size, dtype=np.int64)
    for place in range(prior.size - 1):
        for area in range(totals.size):
            left[area] -= prior[place] * likelihoods[place, area]
            places[area] += left[area] > 0
    return places


@dataclass(frozen=True, kw_only=True)
class Spread:
    """One draw. A row's log variance is the sum of three parts.

    Attributes:
        by_index: The coefficients of its index, and of half its square.
        by_context: Those of its area's `level_columns`.
        own: Each surveyed area's effect.
        scale: That of the effects' t law.
        context_scale: The prior standard deviation of the context's coefficients.
    """

    by_index: FloatArray
    by_context: FloatArray
    own: FloatArray
    scale: float
    context_scale: float

    @classmethod
    def first(cls, regressors: Regressors, rng: np.random.Generator) -> Self:
        """One variance for all, of half the scores'."""
        areas, columns = level_columns(regressors.of_areas).shape
        return cls(
            by_index=np.zeros(2),
            by_context=np.append(np.log(0.5), np.zeros(columns - 1)),
            own=np.zeros(areas),
            scale=0.15 * rng.lognormal(0, 0.5),
            context_scale=0.04,
        )


class SpreadStep:
    """Holds the columns that never change. `width` is the factor on the priors of areas' spreads."""

    def __init__(self, rows: SurveyRows, regressors: Regressors, width: float) -> None:
        self.width = width
        self.rows = rows
        self.context = regressors.of_areas
        self.of_rows = np.vstack([regressors.row_index, regressors.row_index**2 / 2])
        self.of_areas = level_columns(self.context)
        self.area_weights = self._by_area(rows.weights)
        weighted = self.of_rows * rows.weights
        between = self._by_area(weighted) @ self.of_areas
        among_areas = (self.of_areas.T * self.area_weights) @ self.of_areas
        # Fisher's information on a normal log variance does not depend on that variance.
        self.information = (
            np.block([[weighted @ self.of_rows.T, between], [between.T, among_areas]]) / 2
        )
        self.shrunk = slice(4, None)

    def _by_area(self, values: FloatArray) -> FloatArray:
        return np.add.reduceat(values, self.rows.area_bounds[:-1], axis=-1)

    def of_whole_areas(self, spread: Spread) -> FloatArray:
        """Each area's log variance, but for its rows' indices."""
        return self.of_areas @ spread.by_context + spread.own

    def deviations(self, spread: Spread) -> FloatArray:
        """The unit of each row's error."""
        logs = spread.by_index / 2 @ self.of_rows
        logs += (self.of_whole_areas(spread) / 2)[self.rows.areas]
        return np.exp(logs, out=logs)

    def draw(
        self,
        spread: Spread,
        errors: FloatArray,
        *,
        components: RowErrors,
        mixture: Mixture,
        location: Location,
        rng: np.random.Generator,
    ) -> Spread:
        """`errors` are the rows' residuals over their `deviations` under the current draw."""
        weighted = self.rows.weights * errors / components.variances
        squares, products = weighted * errors, weighted * components.means
        scale, own = self._draw_own(spread, squares, products, location, rng)

        # A step of Fisher scoring, and a draw about it. With thousands of rows to a few
        # coefficients, their likelihood is as good as normal.
        shrinkage = np.exp((spread.own - own) / 2)[self.rows.areas]
        gradients = (shrinkage * (shrinkage * squares - products) - self.rows.weights) / 2
        gradient = np.append(self.of_rows @ gradients, self._by_area(gradients) @ self.of_areas)
        # A component that lies off 0 moves with the scale, and so tells a little more of it.
        offsets = mixture.shares @ ((mixture.means**2 + mixture.tilts**2) / mixture.variances)
        information = self.information * (1 + offsets / 2)
        current = np.append(spread.by_index, spread.by_context)
        score = gradient + information @ current
        prior = np.ones(current.size)
        # Those of the index, its square and the area's standing. The constant's stays wide.
        prior[[0, 1, 3]] = (self.width**2 * INDEX_PRIOR) ** -2
        prior[self.shrunk] = 0
        context_scale = draw_ridge_scale(
            spread.context_scale,
            precision=information + np.diag(prior),
            score=score,
            shrunk=self.shrunk,
            width=self.width,
            rng=rng,
        )
        prior[self.shrunk] = context_scale**-2
        precision = information + np.diag(prior)
        noise = np.linalg.cholesky(precision) @ rng.standard_normal(current.size)
        move = np.linalg.solve(precision, score + noise) - current
        typical_move = np.sqrt(2 * move @ self.information @ move / self.area_weights.sum())
        drawn = current + move * min(1.0, LARGEST_MOVE / max(typical_move, 1e-300))
        return Spread(
            by_index=drawn[:2],
            by_context=drawn[2:],
            own=own,
            scale=scale,
            context_scale=context_scale,
        )

    def _draw_own(
        self,
        spread: Spread,
        squares: FloatArray,
        products: FloatArray,
        location: Location,
        rng: np.random.Generator,
    ) -> tuple[float, FloatArray]:
        """The effects' scale with the effects summed out, and then the effects."""
        # Each area's sums as they would be with no effect of its own.
        squares = self._by_area(squares) * np.exp(spread.own)
        products = self._by_area(products) * np.exp(spread.own / 2)
        # An area's level speaks of its spread too, through their coupling. In the last term, the
        # part that does not vary over the grid is left out.
        coupling = location.coefficients.coupling
        level_precisions = 1 / location.scales.level_variances(self.context)
        by_area = np.vstack(
            [
                coupling * location.unexplained * level_precisions - self.area_weights / 2,
                -squares / 2,
                products,
                -(coupling**2) * level_precisions / 2,
            ]
        )
        logs = np.column_stack([GRID, np.exp(-GRID), np.exp(-GRID / 2), GRID**2]) @ by_area
        logs -= logs.max(axis=0)
        likelihoods = np.exp(logs, out=logs)
        scale = draw_scale(
            spread.scale,
            lambda scales: sums_of_logs(grid_chances(scales).T @ likelihoods),
            self.width * SPREAD_PRIOR,
            rng,
        )
        prior = grid_chances(np.array([scale])).ravel()
        return scale, GRID[_drawn_places(likelihoods, prior, rng.random(squares.size))]
