"""The functions of a formula that learn from data: centres, polynomials and splines, as R has them.

Each takes the survey's values and R's arguments, and gives a function that can be applied to the
census. A formula's numbers all arrive as floats, TRUE and FALSE included. A wrong argument raises
ValueError, which the caller words for the user.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from sae_core.arrays import FloatArray

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

MOST_DEGREES = 50
CUBIC = 3

Learnt: TypeAlias = Callable[[FloatArray], FloatArray | float]


def _count(value: float, least: int = 1) -> int:
    if not least <= value <= MOST_DEGREES or value != int(value):
        raise ValueError
    return int(value)


@dataclass(frozen=True)
class Constant:
    """A figure of the survey, which stays the same in the census."""

    value: float

    def __call__(self, x: FloatArray) -> float:
        return self.value


def mean(x: FloatArray) -> Constant:
    """R's `mean`."""
    return Constant(float(x.mean()))


def sd(x: FloatArray) -> Constant:
    """R's `sd`."""
    return Constant(float(x.std(ddof=1)))


@dataclass(frozen=True)
class Standardised:
    """Distances from a centre, in units of a spread."""

    centre: float
    spread: float

    def __call__(self, x: FloatArray) -> FloatArray:
        return (x - self.centre) / self.spread


def scale(x: FloatArray, center: float = 1, scale: float = 1) -> Standardised:
    """R's `scale`. Without `center` the spread is the root mean square, as it is there."""
    centre = float(x.mean()) if center else 0.0
    spread = float(np.sqrt(((x - centre) ** 2).sum() / (x.size - 1))) if scale else 1.0
    return Standardised(centre, spread)


@dataclass(frozen=True)
class Polynomials:
    """Each column of `coefficients` is a polynomial in the standardised value, from power 0 up."""

    standardised: Standardised
    coefficients: FloatArray

    def __call__(self, x: FloatArray) -> FloatArray:
        powers = np.vander(self.standardised(x), len(self.coefficients), increasing=True)
        return powers @ self.coefficients


def poly(x: FloatArray, degree: float = 1, raw: float = 0) -> Polynomials:
    """R's `poly`: polynomials that are orthonormal on `x`, or with `raw` the plain powers."""
    terms = _count(degree) + 1
    if raw:
        return Polynomials(Standardised(centre=0, spread=1), np.eye(terms)[:, 1:])
    # Powers of unscaled values, such as incomes, would be all but collinear.
    standardised = scale(x)
    # If the powers are QR, then R⁻¹ turns them into Q. The signs make each leading coefficient positive.
    triangle = np.linalg.qr(np.vander(standardised(x), terms, increasing=True)).R
    coefficients = np.linalg.inv(triangle) * np.sign(np.diag(triangle))
    return Polynomials(standardised, coefficients[:, 1:])


@dataclass(frozen=True)
class Splines:
    """A basis of splines. Beyond the `ends`, if there are any, each goes on as a straight line."""

    basis: "BSpline"
    ends: tuple[float, float] | None = None

    def __call__(self, x: FloatArray) -> FloatArray:
        if self.ends is None:
            return self.basis(x)
        low, high = self.ends
        inside = np.clip(x, low, high)
        return self.basis(inside) + (x - inside)[:, None] * self.basis(inside, nu=1)


def _b_splines(x: FloatArray, knot_count: int, knots: FloatArray | None, degree: int) -> "BSpline":
    """Without `knots`, `knot_count` of them stand at equally spaced quantiles."""
    from scipy.interpolate import BSpline

    if knots is None:
        knots = np.quantile(x, np.linspace(0, 1, knot_count + 2)[1:-1])
    _count(np.size(knots), least=0)
    every = np.r_[[x.min()] * (degree + 1), np.sort(np.ravel(knots)), [x.max()] * (degree + 1)]
    # B-splines add up to 1, so the first is left out in favour of the model's intercept.
    return BSpline(every, np.eye(every.size - degree - 1)[:, 1:], degree)


def bs(
    x: FloatArray, df: float | None = None, knots: FloatArray | None = None, degree: float = CUBIC
) -> Splines:
    """R's `splines::bs`."""
    whole_degree = _count(degree)
    columns = _count(df or whole_degree, least=whole_degree)
    return Splines(_b_splines(x, columns - whole_degree, knots, whole_degree))


def ns(x: FloatArray, df: float = 1, knots: FloatArray | None = None) -> Splines:
    """R's `splines::ns`: cubic splines without curvature at the ends of the data."""
    from scipy.interpolate import BSpline

    basis = _b_splines(x, _count(df) - 1, knots, CUBIC)
    ends = (float(x.min()), float(x.max()))
    # Q's first two columns span the second derivatives at the ends; the rest are free of them.
    straight = np.linalg.qr(basis(ends, nu=2).T, mode="complete").Q[:, 2:]
    return Splines(BSpline(basis.t, basis.c @ straight, CUBIC), ends)


LEARNERS: dict[str, Callable[..., Learnt]] = {
    "scale": scale,
    "mean": mean,
    "sd": sd,
    "poly": poly,
    "bs": bs,
    "ns": ns,
}
