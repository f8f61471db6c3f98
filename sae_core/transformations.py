"""Transformations of income, each one class.

Models are fitted on a working scale t; the plain transformation is `offset + scale * t`. The two
differ only for Box-Cox, whose plain form is nearly constant for large incomes and a negative λ.

The engine reads incomes from a table of `inverse`, so a new transformation changes no kernel: add
its class, and its name to the two lists at the end. tests/test_transformations.py finds every class,
and checks it against those lists and against what the interface promises.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import ClassVar, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from scipy.special import expit, log_expit, log_ndtr, ndtri, ndtri_exp

from sae_core.arrays import FloatArray, IntArray
from sae_core.errors import DataError, OptionError, counted

# A power this near 0 is taken as the logarithm, its limit.
LOG_BELOW = 1e-12
# Nearer to 0 than this, a power needs `expm1` and `log1p` to keep its digits. They take twice as long
# as `exp` and `log`, and every refit of a bootstrap calls them on the whole survey.
CAREFUL_BELOW = 0.05

Interval: TypeAlias = tuple[float, float]
Candidates: TypeAlias = Callable[[float], tuple[FloatArray, float]]


def shift_for(y: FloatArray) -> float:
    """What makes every income positive: 0, or 1 minus the smallest."""
    return 0.0 if y.min() > 0 else float(1 - y.min())


def _chosen(parameter: float | None) -> float:
    if parameter is None:
        raise ValueError("This transformation has a λ, which must be chosen first.")
    return parameter


@dataclass(frozen=True)
class Transformation(ABC):
    """A rising map from incomes to the working scale, and back.

    Attributes:
        name: What users call it.
        has_parameter: Whether a λ is chosen from the survey, among `candidates`.
        parameter: That λ.
        shift: What is added to incomes to make them positive.
        offset: With `scale`, what turns the working scale into the plain transformation.
        is_telling: Whether λ may give away the lowest or the highest income.
    """

    name: ClassVar[str]
    has_parameter: ClassVar[bool] = False

    parameter: float | None = None
    shift: float | None = None
    offset: float = 0.0
    scale: float = 1.0
    is_telling: bool = False

    @classmethod
    def learn(cls, y: FloatArray, parameter: float | None, has_constant: bool) -> Self:
        """Fit to the survey's incomes. An offset is allowed only if the model has a constant."""
        return cls(parameter=parameter) if cls.has_parameter else cls()

    @classmethod
    def candidates(cls, y: FloatArray, has_constant: bool) -> Candidates:
        """λ -> (t, log c), where c * t is the standardised form on which values of λ compare.

        c is 1 over the geometric mean of dt/dy, so that the standardised form's Jacobian is 1.
        """
        raise NotImplementedError(f"{cls.__name__} does not say how to compare values of λ.")

    @classmethod
    def search_interval(cls, y: FloatArray, given: Interval | None) -> Interval:
        """The interval in which to look for λ: the given one, checked, or the default."""
        return given or (-1.0, 2.0)

    @abstractmethod
    def forward(self, y: FloatArray) -> FloatArray:
        """Incomes to the working scale."""

    @abstractmethod
    def inverse(self, t: FloatArray) -> FloatArray:
        """The working scale to incomes, defined on the whole line."""

    @property
    def limits(self) -> Interval:
        """The values of t that have an income of their own; beyond them `inverse` substitutes."""
        return -inf, inf

    @property
    def log_offset(self) -> float | None:
        """c, if t = log(y + c): closed forms then exist."""
        return None

    @property
    def ceiling(self) -> float:
        """The largest income that an integral counts: near a pole it would not converge."""
        return inf

    def position_of(self, y: float | FloatArray) -> FloatArray:
        """As `forward`, but minus infinity for an income below all that the model can give."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.forward(np.asarray(y)), nan=-inf, posinf=inf, neginf=-inf)


@dataclass(frozen=True)
class Identity(Transformation):
    """No transformation."""

    name: ClassVar[str] = "no"

    def forward(self, y: FloatArray) -> FloatArray:
        return y

    def inverse(self, t: FloatArray) -> FloatArray:
        return t


@dataclass(frozen=True)
class Log(Transformation):
    """log(y + shift)."""

    name: ClassVar[str] = "log"

    @classmethod
    def learn(cls, y: FloatArray, parameter: float | None, has_constant: bool) -> Self:
        return cls(shift=shift_for(y))

    @property
    def log_offset(self) -> float:
        return self.shift or 0.0

    def forward(self, y: FloatArray) -> FloatArray:
        return np.log(y + self.log_offset)

    def inverse(self, t: FloatArray) -> FloatArray:
        return np.exp(t) - self.log_offset


@dataclass(frozen=True)
class LogShift(Log):
    """log(y + λ) (Feng, Hannig and Marron 2016)."""

    name: ClassVar[str] = "log.shift"
    has_parameter: ClassVar[bool] = True

    @classmethod
    def learn(cls, y: FloatArray, parameter: float | None, has_constant: bool) -> Self:
        shift = _chosen(parameter)
        # From below, λ is held by the lowest income unless both are above 0. The default interval's
        # upper end is half the range.
        is_held = y.min() <= 0 or shift < 0 or np.isclose(shift, np.ptp(y) / 2, rtol=1e-3)
        return cls(parameter=shift, is_telling=bool(is_held))

    @classmethod
    def candidates(cls, y: FloatArray, has_constant: bool) -> Candidates:
        def candidate(parameter: float) -> tuple[FloatArray, float]:
            t = np.log(y + parameter)
            return t, float(t.mean())

        return candidate

    @classmethod
    def search_interval(cls, y: FloatArray, given: Interval | None) -> Interval:
        low, high = given or (shift_for(y), float(np.ptp(y)) / 2)
        if low < -y.min():
            raise OptionError(
                "interval: with log.shift, y + λ must be above 0 for every income, and the lower "
                f"end {low:g} is too low for that. Raise it."
            )
        if high <= low:
            raise OptionError(
                "The default interval of log.shift is empty, since the incomes lie close together "
                "or far below 0. Give an interval, or use another transformation."
            )
        # At the very end the lowest income's logarithm would be infinite.
        return max(low, -y.min() + 1e-9 * (high - low)), high

    @property
    def log_offset(self) -> float:
        return _chosen(self.parameter)


def _powered(logs: FloatArray, power: float) -> FloatArray:
    """(v^λ - 1) / λ from log v."""
    if abs(power) <= LOG_BELOW:
        return logs
    exponents = power * logs
    return (np.expm1(exponents) if abs(power) < CAREFUL_BELOW else np.exp(exponents) - 1) / power


@dataclass(frozen=True)
class BoxCox(Transformation):
    """(v^λ - 1) / λ with v = y + shift (Box and Cox 1964), worked on v / unit.

    Attributes:
        unit: The geometric mean of v, if the model has a constant to take up the offset.
        largest: The survey's largest income, which stands in for those beyond a negative λ's pole.
    """

    name: ClassVar[str] = "box.cox"
    has_parameter: ClassVar[bool] = True

    parameter: float = 0.0
    shift: float = 0.0
    unit: float = 1.0
    largest: float = inf

    @classmethod
    def learn(cls, y: FloatArray, parameter: float | None, has_constant: bool) -> Self:
        power = _chosen(parameter)
        shift = shift_for(y)
        log_unit = float(np.log(y + shift).mean()) if has_constant else 0.0
        unit = np.exp(log_unit)
        return cls(
            parameter=power,
            shift=shift,
            offset=float(_powered(np.log(unit), power)),
            scale=float(np.exp(power * log_unit)),
            unit=float(unit),
            largest=float(y.max()),
        )

    @classmethod
    def candidates(cls, y: FloatArray, has_constant: bool) -> Candidates:
        logs = np.log(y + shift_for(y))
        log_mean = float(logs.mean())
        log_unit = log_mean if has_constant else 0.0
        logs -= log_unit
        return lambda power: (_powered(logs, power), power * log_unit + (1 - power) * log_mean)

    def forward(self, y: FloatArray) -> FloatArray:
        return _powered(np.log((y + self.shift) / self.unit), self.parameter)

    def inverse(self, t: FloatArray) -> FloatArray:
        power = self.parameter
        if abs(power) <= LOG_BELOW:
            return self.unit * np.exp(t) - self.shift
        scaled = power * t
        inside = scaled > -1
        scaled = np.where(inside, scaled, 0)
        logs = np.log1p(scaled) if abs(power) < CAREFUL_BELOW else np.log(1 + scaled)
        y = self.unit * np.exp(logs / power) - self.shift
        return np.where(inside, y, -self.shift if power > 0 else self.largest)

    @property
    def limits(self) -> Interval:
        if abs(self.parameter) <= LOG_BELOW:
            return -inf, inf
        return (-1 / self.parameter, inf) if self.parameter > 0 else (-inf, -1 / self.parameter)

    @property
    def ceiling(self) -> float:
        return 100 * (self.largest + self.shift) if self.parameter < -LOG_BELOW else inf


@dataclass(frozen=True)
class Dual(Transformation):
    """(v^λ - v^-λ) / (2 λ) with v = y + shift (Yang 2006)."""

    name: ClassVar[str] = "dual"
    has_parameter: ClassVar[bool] = True

    parameter: float = 0.0
    shift: float = 0.0

    @classmethod
    def learn(cls, y: FloatArray, parameter: float | None, has_constant: bool) -> Self:
        return cls(parameter=_chosen(parameter), shift=shift_for(y))

    @classmethod
    def candidates(cls, y: FloatArray, has_constant: bool) -> Candidates:
        logs = np.log(y + shift_for(y))

        def candidate(power: float) -> tuple[FloatArray, float]:
            sinh = np.sinh(power * logs)
            t = logs if power <= LOG_BELOW else sinh / power
            # dt/dy is cosh(λ log v) / v.
            return t, float(logs.mean() - np.log(1 + sinh**2).mean() / 2)

        return candidate

    @classmethod
    def search_interval(cls, y: FloatArray, given: Interval | None) -> Interval:
        if given and given[0] < 0:
            raise OptionError("interval: the λ of dual cannot be negative. Start at 0 or above.")
        return given or (0.0, 2.0)

    def forward(self, y: FloatArray) -> FloatArray:
        logs = np.log(y + self.shift)
        power = self.parameter
        return logs if power <= LOG_BELOW else np.sinh(power * logs) / power

    def inverse(self, t: FloatArray) -> FloatArray:
        power = self.parameter
        return np.exp(t if power <= LOG_BELOW else np.arcsinh(power * t) / power) - self.shift


@dataclass(frozen=True)
class Arcsin(Transformation):
    """asin(sqrt(y)), for shares."""

    name: ClassVar[str] = "arcsin"

    @classmethod
    def learn(cls, y: FloatArray, parameter: float | None, has_constant: bool) -> Self:
        if outside := int(((y < 0) | (y > 1)).sum()):
            raise DataError(
                f"arcsin needs an outcome between 0 and 1, and the survey's is outside in "
                f"{counted(outside, 'row')}. Use another transformation."
            )
        return cls()

    def forward(self, y: FloatArray) -> FloatArray:
        # A poverty line above 1 lies above every share.
        return np.where(y > 1, inf, np.arcsin(np.sqrt(np.minimum(y, 1))))

    def inverse(self, t: FloatArray) -> FloatArray:
        return np.sin(np.clip(t, *self.limits)) ** 2

    @property
    def limits(self) -> Interval:
        return 0.0, np.pi / 2


class _MidRanks(NamedTuple):
    """The distinct incomes, how many households have each, and the share below their middle."""

    incomes: FloatArray
    counts: IntArray
    shares: FloatArray


def _mid_ranks(y: FloatArray) -> _MidRanks:
    incomes, counts = np.unique(y, return_counts=True)
    return _MidRanks(incomes, counts, shares=(np.cumsum(counts) - counts / 2) / y.size)


def _logistic_fit(ranks: _MidRanks) -> tuple[float, float]:
    """Newton's method on logit(share) = intercept + slope * y, from a flat line."""
    # Incomes are centred and scaled, so that the steps are well conditioned in any currency.
    centre = float(np.median(ranks.incomes))
    spread = float(np.ptp(ranks.incomes))
    x = np.array([np.ones(ranks.incomes.size), (ranks.incomes - centre) / spread])
    coefficients = np.zeros(2)
    for _ in range(200):
        fitted = expit(coefficients @ x)
        information = (x * ranks.counts * fitted * (1 - fitted)) @ x.T
        step = np.linalg.solve(information, x @ (ranks.counts * (ranks.shares - fitted)))
        coefficients += step
        if np.abs(step).max() <= 1e-12 * np.abs(coefficients).max():
            break
    return coefficients[0] - coefficients[1] * centre / spread, coefficients[1] / spread


@dataclass(frozen=True, kw_only=True)
class OrderNorm(Transformation):
    """Normal scores of the ranks, with logistic tails (Peterson and Cavanaugh 2020).

    Attributes:
        incomes: The survey's distinct incomes, in order.
        scores: The normal score of each.
        intercept: With `slope`, the logistic curve that carries the scores on beyond the survey.
    """

    name: ClassVar[str] = "ordernorm"
    MOST_FOR_TAILS: ClassVar[int] = 10_000

    incomes: FloatArray
    scores: FloatArray
    intercept: float
    slope: float

    @classmethod
    def learn(cls, y: FloatArray, parameter: float | None, has_constant: bool) -> Self:
        ranks = _mid_ranks(y)
        if y.size <= cls.MOST_FOR_TAILS:
            intercept, slope = _logistic_fit(ranks)
        else:
            spaced = np.rint(np.linspace(1, y.size, cls.MOST_FOR_TAILS)).astype(int) - 1
            intercept, slope = _logistic_fit(_mid_ranks(np.sort(y)[spaced]))
        return cls(
            incomes=ranks.incomes, scores=ndtri(ranks.shares), intercept=intercept, slope=slope
        )

    def _tail_score(self, y: FloatArray) -> FloatArray:
        logit = self.intercept + self.slope * y
        # Through the log of the smaller tail, since a share far out would round to 1.
        return -np.sign(logit) * ndtri_exp(log_expit(-np.abs(logit)))

    def forward(self, y: FloatArray) -> FloatArray:
        flat = np.asarray(y, dtype=float).ravel()
        # `interp` searches from its last find, so it is much faster on sorted values.
        order = np.argsort(flat)
        t = np.empty(flat.size)
        t[order] = np.interp(flat[order], self.incomes, self.scores)
        inside = np.clip(flat, self.incomes[0], self.incomes[-1])
        beyond = inside != flat
        # A tail is moved to meet the survey's last score, so that the map has no step there.
        t[beyond] += self._tail_score(flat[beyond]) - self._tail_score(inside[beyond])
        return t.reshape(np.shape(y))

    def inverse(self, t: FloatArray) -> FloatArray:
        y = np.interp(t, self.scores, self.incomes)
        inside = np.clip(t, self.scores[0], self.scores[-1])
        beyond = t != inside
        score = t[beyond] - inside[beyond] + self._tail_score(y[beyond])
        y[beyond] = (log_ndtr(score) - log_ndtr(-score) - self.intercept) / self.slope
        return y


TransformationName = Literal["no", "log", "box.cox", "dual", "log.shift", "arcsin", "ordernorm"]

_KINDS: tuple[type[Transformation], ...] = (
    Identity,
    Log,
    BoxCox,
    Dual,
    LogShift,
    Arcsin,
    OrderNorm,
)
TRANSFORMATIONS = {kind.name: kind for kind in _KINDS}
