"""Searches for a transformation's λ: over a whole interval, and near a value that is known."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from sae_core.errors import FitError, phrase

# The deviance of a λ that gives no model. Brent's search needs a finite number.
HOPELESS = 1e100
# In standard errors: a refit's λ is looked for this near the survey's, and is taken once a step is
# this short. What is then left of its error is under a thousandth.
VALLEY_WIDTH = 6.0
LAST_STEP = 0.05
MOST_STEPS = 5
# The deviance may differ by this much at one standard error to either side. With more, as under
# log.shift in a small survey, it is too little like a parabola.
MOST_ASYMMETRY = 0.05

OfParameter: TypeAlias = Callable[[float], float]


def minimum(function: OfParameter, low: float, high: float) -> float:
    """Brent's search, which never tries the ends; so a result near one is compared with it."""
    from scipy.optimize import minimize_scalar

    found = minimize_scalar(function, bounds=(low, high), options={"xatol": 3e-7 * (high - low)})
    if found.fun >= HOPELESS:
        raise FitError(
            phrase("No value of λ in the interval gives a model. Try another transformation.")
        )
    for end in (low, high):
        if abs(found.x - end) < 1e-3 * (high - low) and function(end) <= found.fun + 1e-8:
            return end
    return float(found.x)


def root(function: OfParameter, low: float, high: float) -> float:
    """Where a function is 0, or else the end at which it is nearer to 0."""
    from scipy.optimize import brentq

    at_low, at_high = function(low), function(high)
    if at_low * at_high < 0:
        return float(brentq(function, low, high, xtol=1e-13 * (high - low)))
    return low if abs(at_low) < abs(at_high) else high


def _lowest_point(points: list[tuple[float, float]]) -> float | None:
    """The minimum of the parabola through three points, or of the cubic through four; if any."""
    places = [place for place, _ in points]
    differences = [value for _, value in points]
    for order in range(1, len(points)):
        for k in range(len(points) - 1, order - 1, -1):
            differences[k] = (differences[k] - differences[k - 1]) / (places[k] - places[k - order])
    _, first, second, third = [*differences, 0.0][:4]
    # Newton's form of the polynomial gives its derivatives at the first place.
    to_next, to_third = places[0] - places[1], places[0] - places[2]
    slope = first + (second + third * to_third) * to_next
    half_curvature = second + third * (to_next + to_third)
    discriminant = half_curvature**2 - 3 * third * slope
    if not (half_curvature > 0 and discriminant > 0):
        return None
    return float(places[0] - slope / (half_curvature + discriminant**0.5))


@dataclass(frozen=True)
class Valley:
    """The real survey's λ and its standard error.

    A bootstrap's deviance is nearly a parabola of that width, a little to one side. Four values of
    it then find the minimum, where a search of the whole interval takes ten or more.
    """

    parameter: float
    standard_error: float

    @classmethod
    def about(
        cls, deviance: OfParameter, parameter: float, interval: tuple[float, float]
    ) -> "Valley | None":
        """None where the deviance has no clear minimum well inside the interval."""
        low, high = interval
        step = 1e-3 * (high - low)
        if not low <= parameter - step < parameter + step <= high:
            return None
        sides = deviance(parameter - step) + deviance(parameter + step)
        rise = sides / 2 - deviance(parameter)
        if not (rise > 0 and sides < HOPELESS):
            return None
        # A deviance rises by 1 over one standard error.
        error = float(step / rise**0.5)
        if not low <= parameter - error < parameter + error <= high:
            return None
        if not abs(deviance(parameter - error) - deviance(parameter + error)) < MOST_ASYMMETRY:
            return None
        return cls(parameter, standard_error=error)

    def minimum(self, deviance: OfParameter, low: float, high: float) -> float | None:
        """That of a refit's deviance; None if it is not plainly near, and inside the interval."""
        points: list[tuple[float, float]] = []
        ahead = [-1.0, 1.0, 0.0]
        for _ in range(MOST_STEPS):
            for place in ahead:
                parameter = self.parameter + place * self.standard_error
                if abs(place) > VALLEY_WIDTH or not low <= parameter <= high:
                    return None
                # The latest comes first, and the fifth pushes the oldest out.
                points = [(place, deviance(parameter)), *points[:3]]
            found = None if max(value for _, value in points) >= HOPELESS else _lowest_point(points)
            if found is None:
                return None
            # A place that was tried already would tell nothing new, and divide by almost 0.
            is_tried = min(abs(found - place) for place, _ in points) < 1e-4
            if is_tried or (len(points) == 4 and abs(found - points[0][0]) < LAST_STEP):
                parameter = self.parameter + found * self.standard_error
                return parameter if low <= parameter <= high else None
            ahead = [found]
        return None
