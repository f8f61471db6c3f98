"""The posterior as a mixture over a grid of σ and φ, and joint draws from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit, log_expit

from sae_core.area_level.bayes.effects import Conditional, Effects
from sae_core.area_level.bayes.likelihoods import Likelihood, Slice
from sae_core.area_level.models.model import Solution
from sae_core.arrays import FloatArray, SingleArray
from sae_core.errors import FitError
from sae_core.streams import generator

# φ has a Beta(1, this) prior, under which it is below 0.5 with the chance 2/3.
PHI_SHAPE = np.log2(3)
# The grid is even in log σ and logit φ, where the trapezoid rule converges fastest.
LONGEST_STEPS = np.array([0.4, 1.0])
# In log density: what a step from the top may lose on average over both sides, and where the grid ends.
DROP_IN_A_STEP = 1.0
DROP_AT_THE_EDGE = 10.0

Place = tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class Point:
    """A point of the grid. `log_density` is the posterior's, in the grid's coordinates."""

    coordinates: FloatArray
    sigma: float
    phi: float
    log_density: float
    slice: Slice


@dataclass(frozen=True)
class _Surface:
    effects: Effects
    likelihood: Likelihood

    def at(self, coordinates: FloatArray, near: Point | None) -> Point:
        sigma, phi = float(np.exp(coordinates[0])), 0.0
        log_prior = self.likelihood.log_prior(sigma) + coordinates[0]
        if coordinates.size > 1:
            phi = float(expit(coordinates[1]))
            log_prior += log_expit(coordinates[1]) + PHI_SHAPE * log_expit(-coordinates[1])
        found = self.likelihood.slice_at(self.effects, sigma, phi, near.slice if near else None)
        if not np.isfinite(found.log_evidence):
            # Else the grid would never come to its edge.
            raise FitError("The posterior is not finite. Look for extreme estimates or variances.")
        return Point(
            coordinates=coordinates,
            sigma=sigma,
            phi=phi,
            log_density=float(found.log_evidence + log_prior),
            slice=found,
        )

    def holds(self, coordinates: FloatArray) -> bool:
        return bool(coordinates[0] <= np.log(self.likelihood.largest_sigma))

    def top(self) -> tuple[Point, FloatArray]:
        """A point near the highest, and steps of about a standard deviation."""
        count = 1 if self.effects.spatial is None else 2
        best = self.at(np.array([np.log(self.likelihood.typical_sigma), 0.0])[:count], None)
        steps = LONGEST_STEPS[:count].copy()
        is_settled = False
        while not is_settled:
            is_settled = True
            for k, direction in enumerate(np.eye(count)):
                places = (best.coordinates + x * steps[k] * direction for x in (-1, 1))
                sides = [self.at(place, best) for place in places if self.holds(place)]
                heights = np.array([side.log_density for side in sides]) - best.log_density
                if heights.max() > 0.01:
                    best, is_settled = sides[heights.argmax()], False
                elif -heights.mean() > DROP_IN_A_STEP:
                    steps[k], is_settled = steps[k] / 2, False
        return best, steps

    def grid(self) -> list[Point]:
        """From the top outwards, as far as points have any weight."""
        top, steps = self.top()
        if steps.size == 1:
            # A line of points is cheap, and σ's law may be far from normal.
            steps = steps / 2
        origin = (0,) * steps.size
        points: dict[Place, Point] = {origin: top}
        waiting, moves = [origin], np.eye(steps.size, dtype=int)
        while waiting:
            place = waiting.pop(0)
            point = points[place]
            # An unsampled area's variance grows with σ², so a large σ counts for more than its chance.
            weight = point.log_density + 2 * max(np.log(point.sigma / top.sigma), 0)
            if weight < top.log_density - DROP_AT_THE_EDGE:
                continue
            for neighbour in (*(place + moves), *(place - moves)):
                key, coordinates = tuple(neighbour.tolist()), top.coordinates + steps * neighbour
                if key not in points and self.holds(coordinates):
                    points[key] = self.at(coordinates, point)
                    waiting.append(key)
        return [points[place] for place in sorted(points)]


@dataclass(frozen=True, kw_only=True, repr=False)
class Posterior:
    """The model, its data, and the points of the grid with their chances."""

    effects: Effects
    likelihood: Likelihood
    points: list[Point]
    chances: FloatArray

    @classmethod
    def of(cls, effects: Effects, likelihood: Likelihood) -> Self:
        """Integrate."""
        points = _Surface(effects, likelihood).grid()
        log_densities = np.array([point.log_density for point in points])
        chances = np.exp(log_densities - log_densities.max())
        return cls(
            effects=effects, likelihood=likelihood, points=points, chances=chances / chances.sum()
        )

    def _mean_of(self, by_point: Sequence[FloatArray | float]) -> FloatArray:
        return np.tensordot(self.chances, np.array(by_point), axes=1)

    @cached_property
    def means(self) -> FloatArray:
        """Each area's, on the estimates' scale."""
        return self._mean_of([point.slice.means for point in self.points])

    @property
    def variances(self) -> FloatArray:
        """Each area's, on the estimates' scale."""
        slices = [point.slice for point in self.points]
        return self._mean_of([own.variances + (own.means - self.means) ** 2 for own in slices])

    @property
    def sampling_variances(self) -> FloatArray:
        """Those of the sampled areas' direct estimates."""
        sampled = self.likeliest.slice.observed.precisions > 0
        return self.likelihood.sampling_variances(self.means[sampled], self.variances[sampled])

    @property
    def phi(self) -> float:
        """The mean share of the effects' variance that follows the neighbours."""
        return float(self._mean_of([point.phi for point in self.points]))

    @property
    def likeliest(self) -> Point:
        """The grid's highest point."""
        return self.points[int(self.chances.argmax())]

    def solution(self) -> Solution:
        """The posterior means, on the model's scale."""
        slices = [point.slice for point in self.points]
        beta = self._mean_of([own.beta for own in slices])
        return Solution(
            beta=beta,
            covariance=self._mean_of(
                [own.covariance + np.outer(own.beta - beta, own.beta - beta) for own in slices]
            ),
            sigma2_u=float(self._mean_of([point.sigma**2 for point in self.points])),
            estimates=self._mean_of([own.centres for own in slices]),
        )

    def draws(self, count: int, seed: int) -> SingleArray:
        """Joint draws of the true values, on the estimates' scale: draws by areas."""
        rng = generator(seed, "posterior")
        # Each point gets its share of the draws, as nearly as whole numbers allow.
        chosen = np.searchsorted(np.cumsum(self.chances), (rng.permutation(count) + 0.5) / count)
        draws = np.empty((count, self.means.size), dtype=np.float32)
        for number in np.unique(chosen).tolist():
            point, rows = self.points[number], np.flatnonzero(chosen == number)
            own = point.slice
            law = Conditional(self.effects, own.observed, point.sigma, point.phi)
            normals = law.standardised_draws(rows.size, generator(seed, "posterior", number)).T
            # Cornish and Fisher's expansion gives each area the skew of its own law.
            skewed = normals + own.skews * (normals**2 - 1) / 6
            draws[rows] = self.likelihood.inverse(own.centres + own.deviations * skewed)
        return draws
