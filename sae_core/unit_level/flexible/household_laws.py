"""A census row's centre, spread and error under one draw of the parameters, as the engine asks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numba.extending import register_jitable
from scipy.special import ndtr

from sae_core.arrays import FloatArray, IntArray, SingleArray
from sae_core.compiling import finite_kernel, kernel
from sae_core.simulation.households import Households
from sae_core.simulation.laws import ErrorLaw
from sae_core.unit_level.flexible.errors import Mixture, class_of
from sae_core.unit_level.flexible.incomes import ERROR_POINTS
from sae_core.unit_level.flexible.regressors import Index

# The normal draws at which each class's errors are tabulated. Beyond them the errors stay as they are.
NORMAL_REACH = 5.0
NORMAL_POINTS = np.linspace(-NORMAL_REACH, NORMAL_REACH, 251)
ROWS_PER_STRIP = 1024
LOG_2 = float(np.log(2))
# So few of its bits that its multiples are exact in single precision.
LOG_2_HEAD = 355 / 512


class Curve(NamedTuple):
    """A quadratic in the index, which stays level beyond the survey's range."""

    low: np.float32
    high: np.float32
    linear: np.float32
    square: np.float32

    @classmethod
    def of(cls, index: Index, *, linear: float, of_half_square: float) -> "Curve":
        return cls(*np.array([index.low, index.high, linear, of_half_square / 2], np.float32))


@register_jitable(inline="always")
def _on_curve(curve: Curve, index: np.float32) -> np.float32:
    inside = min(max(index, curve.low), curve.high)
    return inside * (curve.linear + curve.square * inside)


def _index_of(households: Households) -> SingleArray:
    if households.z is None:
        raise ValueError("The flexible model needs each row's index: give the plan an IndexDesign.")
    return np.asarray(households.z[:, 0], dtype=np.float32)


@register_jitable(inline="always")
def _exp(x: np.float32) -> np.float32:
    """Right to 3e-7 within the range of float32. Unlike the library's, it uses vector instructions."""
    doublings = np.rint(min(max(x, np.float32(-80)), np.float32(80)) * np.float32(1 / LOG_2))
    rest = x - doublings * np.float32(LOG_2_HEAD) - doublings * np.float32(LOG_2 - LOG_2_HEAD)
    series = np.float32(1 / 120) + rest * np.float32(1 / 720)
    series = np.float32(1 / 6) + rest * (np.float32(1 / 24) + rest * series)
    series = np.float32(1) + rest * (np.float32(1) + rest * (np.float32(1 / 2) + rest * series))
    # A power of 2 is its exponent's bits alone.
    return series * np.int32((np.int32(doublings) + 127) << 23).view(np.float32)


@kernel
def _centres(
    index: SingleArray,
    bounds: IntArray,
    constants: SingleArray,
    slopes: SingleArray,
    curve: Curve,
    out: SingleArray,
) -> None:
    """A line in the index for each run, and the curve."""
    for run in range(bounds.size - 1):
        own, target = index[bounds[run] : bounds[run + 1]], out[bounds[run] : bounds[run + 1]]
        constant, slope = constants[run], slopes[run]
        for k in range(own.size):
            target[k] = constant + slope * own[k] + _on_curve(curve, own[k])


@kernel
def _variances(
    index: SingleArray,
    bounds: IntArray,
    logs: SingleArray,
    curve: Curve,
    added: np.float32,
    out: SingleArray,
) -> None:
    """The exponential of each run's log variance and the curve, and `added`."""
    for run in range(bounds.size - 1):
        own, target = index[bounds[run] : bounds[run + 1]], out[bounds[run] : bounds[run + 1]]
        of_run = logs[run]
        for k in range(own.size):
            target[k] = _exp(of_run + _on_curve(curve, own[k])) + added


@dataclass(frozen=True)
class AreaCentres:
    """All of a centre but x'β. The arrays are by domain."""

    constants: SingleArray
    slopes: SingleArray
    curve: Curve

    def at(self, households: Households) -> FloatArray:
        out = np.empty(len(households.x), dtype=np.float32)
        _centres(
            _index_of(households),
            households.bounds,
            constants=self.constants[households.areas],
            slopes=self.slopes[households.areas],
            curve=self.curve,
            out=out,
        )
        return out


@dataclass(frozen=True)
class AreaSpreads:
    """`log_variances` are by domain. `added` is the variance of the clusters' effects."""

    log_variances: SingleArray
    curve: Curve
    added: float

    def variances(self, households: Households) -> FloatArray:
        out = np.empty(len(households.x), dtype=np.float32)
        _variances(
            _index_of(households),
            households.bounds,
            logs=self.log_variances[households.areas],
            curve=self.curve,
            added=np.float32(self.added),
            out=out,
        )
        return out


@finite_kernel
def _to_errors(normals: SingleArray, index: SingleArray, tables: SingleArray) -> None:
    """Interpolate each row's class's table, in place."""
    points = tables.shape[1]
    last = np.float32(points - 1)
    stretch = last / np.float32(2 * NORMAL_REACH)
    flat = tables.ravel()
    cells = np.empty(ROWS_PER_STRIP, dtype=np.uint32)
    for low in range(0, normals.size, ROWS_PER_STRIP):
        values, own_index = normals[low : low + ROWS_PER_STRIP], index[low : low + ROWS_PER_STRIP]
        # Two loops, since the first can use vector instructions and the table's cannot.
        for k in range(values.size):
            place = values[k] * stretch + last * np.float32(0.5)
            place = min(max(place, np.float32(0)), last - np.float32(1e-3))
            cell = np.int32(place)
            cells[k] = np.int32(class_of(own_index[k])) * np.int32(points) + cell
            values[k] = place - np.float32(cell)
        for k in range(values.size):
            below = flat[cells[k]]
            values[k] = below + values[k] * (flat[cells[k] + np.uint32(1)] - below)


@dataclass(frozen=True)
class LearntErrors(ErrorLaw):
    """For each class of the index: the error at each of `NORMAL_POINTS`."""

    name: ClassVar[str] = "learnt"

    tables: SingleArray

    @classmethod
    def of(cls, mixture: Mixture, unit: float) -> Self:
        """The mixture's quantiles, in units of `unit`."""
        shares = ndtr(NORMAL_POINTS)
        tables = [np.interp(shares, below, ERROR_POINTS) for below in mixture.below(ERROR_POINTS)]
        return cls((np.array(tables) / unit).astype(np.float32))

    @property
    def reach(self) -> float:
        return float(np.abs(self.tables).max())

    def draw(self, normals: FloatArray, centres: FloatArray) -> FloatArray:
        raise TypeError("This law depends on each row's index, so it draws only for a block.")

    def draw_block(
        self, normals: SingleArray, households: Households, centres: Callable[[], FloatArray]
    ) -> None:
        for census in normals:
            _to_errors(census, _index_of(households), self.tables)
