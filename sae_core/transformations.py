"""Transformations of income, each one class.

Models are fitted on a working scale t; the plain transformation is `offset + scale * t`. The two
differ only for Box-Cox, whose plain form is nearly constant for large incomes and a negative λ.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import expit, log_expit, log_ndtr, ndtri, ndtri_exp

from sae_core.arrays import FloatArray
from sae_core.errors import DataError, OptionError, counted

LOG_BELOW = 1e-12

Candidates = Callable[[float], tuple[FloatArray, float]]


def shift_for(y: FloatArray) -> float:
    """What makes every income positive: 0, or 1 minus the smallest."""
    return 0.0 if y.min() > 0 else float(1 - y.min())


@dataclass(frozen=True)
class Transformation:
    """No transformation, and the interface of the others."""

    name: ClassVar[str] = "no"
    has_parameter: ClassVar[bool] = False

    parameter: float | None = None
    shift: float | None = None
    offset: float = 0.0
    scale: float = 1.0

    @classmethod
    def learn(cls, y: FloatArray, parameter: Any, has_constant: bool) -> Self:
        """Fit to the survey's incomes. An offset is allowed only if the model has a constant."""
        return cls()

    @classmethod
    def candidates(cls, y: FloatArray, has_constant: bool) -> Candidates:
        """λ -> (t, log c), where c * t is the standardised form on which values of λ compare."""
        return lambda parameter: (y, 0.0)

    @classmethod
    def search_interval(cls, y: FloatArray, given: Any) -> tuple[float, float]:
        """The interval in which to look for λ: the given one, checked, or the default."""
        return given or (-1.0, 2.0)

    def forward(self, y: Any) -> Any:
        """Incomes to the working scale."""
        return y

    def inverse(self, t: Any) -> Any:
        """The working scale to incomes, defined on the whole line."""
        return t

    @property
    def limits(self) -> tuple[float, float]:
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

    def position_of(self, y: Any) -> Any:
        """As `forward`, but minus infinity for an income below all that the model can give."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.forward(y), nan=-inf, posinf=inf, neginf=-inf)


@dataclass(frozen=True)
class Log(Transformation):
    """log(y + shift)."""

    name: ClassVar[str] = "log"

    @classmethod
    def learn(cls, y: FloatArray, parameter: Any, has_constant: bool) -> Self:
        return cls(shift=shift_for(y))

    @property
    def log_offset(self) -> Any:
        return self.shift

    def forward(self, y: Any) -> Any:
        return np.log(y + self.log_offset)

    def inverse(self, t: Any) -> Any:
        return np.exp(t) - self.log_offset


@dataclass(frozen=True)
class LogShift(Log):
    """log(y + λ) (Feng, Hannig and Marron 2016)."""

    name: ClassVar[str] = "log.shift"
    has_parameter: ClassVar[bool] = True

    @classmethod
    def learn(cls, y: FloatArray, parameter: Any, has_constant: bool) -> Self:
        return cls(parameter)

    @classmethod
    def candidates(cls, y: FloatArray, has_constant: bool) -> Candidates:
        return lambda parameter: (t := np.log(y + parameter), float(t.mean()))

    @classmethod
    def search_interval(cls, y: FloatArray, given: Any) -> tuple[float, float]:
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
        return max(low, -y.min() + 1e-9 * (high - low)), high

    @property
    def log_offset(self) -> Any:
        return self.parameter


def _powered(logs: Any, power: float) -> Any:
    return logs if abs(power) <= LOG_BELOW else np.expm1(power * logs) / power


@dataclass(frozen=True)
class BoxCox(Transformation):
    """(v^λ - 1) / λ with v = y + shift (Box and Cox 1964), worked on v / unit."""

    name: ClassVar[str] = "box.cox"
    has_parameter: ClassVar[bool] = True

    parameter: float = 0.0
    shift: float = 0.0
    unit: float = 1.0
    largest: float = inf

    @classmethod
    def learn(cls, y: FloatArray, parameter: Any, has_constant: bool) -> Self:
        shift = shift_for(y)
        log_unit = float(np.log(y + shift).mean()) if has_constant else 0.0
        offset = float(cls(parameter).forward(np.exp(log_unit)))
        scale = float(np.exp(parameter * log_unit))
        unit = float(np.exp(log_unit))
        return cls(parameter, shift, offset, scale, unit, float(y.max()))

    @classmethod
    def candidates(cls, y: FloatArray, has_constant: bool) -> Candidates:
        logs = np.log(y + shift_for(y))
        log_mean = float(logs.mean())
        log_unit = log_mean if has_constant else 0.0
        logs -= log_unit
        return lambda power: (_powered(logs, power), power * log_unit + (1 - power) * log_mean)

    def forward(self, y: Any) -> Any:
        return _powered(np.log((y + self.shift) / self.unit), self.parameter)

    def inverse(self, t: Any) -> Any:
        power = self.parameter
        if abs(power) <= LOG_BELOW:
            return self.unit * np.exp(t) - self.shift
        inside = power * t > -1
        y = self.unit * np.exp(np.log1p(np.where(inside, power * t, 0)) / power) - self.shift
        return np.where(inside, y, -self.shift if power > 0 else self.largest)

    @property
    def limits(self) -> tuple[float, float]:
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
    def learn(cls, y: FloatArray, parameter: Any, has_constant: bool) -> Self:
        return cls(parameter, shift_for(y))

    @classmethod
    def candidates(cls, y: FloatArray, has_constant: bool) -> Candidates:
        logs = np.log(y + shift_for(y))

        def candidate(power: float) -> tuple[FloatArray, float]:
            sinh = np.sinh(power * logs)
            t = logs if power <= LOG_BELOW else sinh / power
            return t, float(logs.mean() - np.log(1 + sinh**2).mean() / 2)

        return candidate

    @classmethod
    def search_interval(cls, y: FloatArray, given: Any) -> tuple[float, float]:
        if given and given[0] < 0:
            raise OptionError("interval: the λ of dual cannot be negative. Start at 0 or above.")
        return given or (0.0, 2.0)

    def forward(self, y: Any) -> Any:
        logs, power = np.log(y + self.shift), self.parameter
        return logs if power <= LOG_BELOW else np.sinh(power * logs) / power

    def inverse(self, t: Any) -> Any:
        power = self.parameter
        return np.exp(t if power <= LOG_BELOW else np.arcsinh(power * t) / power) - self.shift


@dataclass(frozen=True)
class Arcsin(Transformation):
    """asin(sqrt(y)), for shares."""

    name: ClassVar[str] = "arcsin"

    @classmethod
    def learn(cls, y: FloatArray, parameter: Any, has_constant: bool) -> Self:
        if outside := int(((y < 0) | (y > 1)).sum()):
            raise DataError(
                f"arcsin needs an outcome between 0 and 1, and the survey's is outside in "
                f"{counted(outside, 'row')}. Use another transformation."
            )
        return cls()

    def forward(self, y: Any) -> Any:
        return np.where(y > 1, inf, np.arcsin(np.sqrt(np.minimum(y, 1))))

    def inverse(self, t: Any) -> Any:
        return np.sin(np.clip(t, *self.limits)) ** 2

    @property
    def limits(self) -> tuple[float, float]:
        return 0.0, np.pi / 2


@dataclass(frozen=True)
class OrderNorm(Transformation):
    """Normal scores of the ranks, with logistic tails (Peterson and Cavanaugh 2020)."""

    name: ClassVar[str] = "ordernorm"
    MOST_FOR_TAILS: ClassVar[int] = 10_000

    incomes: Any = None
    scores: Any = None
    intercept: float = 0.0
    slope: float = 1.0

    @classmethod
    def learn(cls, y: FloatArray, parameter: Any, has_constant: bool) -> Self:
        incomes, counts, shares = _mid_ranks(y)
        scores = ndtri(shares)
        if y.size <= cls.MOST_FOR_TAILS:
            intercept, slope = _logistic_fit(incomes, counts, shares)
        else:
            spaced = np.rint(np.linspace(1, y.size, cls.MOST_FOR_TAILS)).astype(int) - 1
            intercept, slope = _logistic_fit(*_mid_ranks(np.sort(y)[spaced]))
        return cls(incomes=incomes, scores=scores, intercept=intercept, slope=slope)

    def _tail_score(self, y: Any) -> Any:
        logit = self.intercept + self.slope * y
        return -np.sign(logit) * ndtri_exp(log_expit(-np.abs(logit)))

    def forward(self, y: Any) -> Any:
        y = np.asarray(y, dtype=float)
        order = np.argsort(y, axis=None)
        t = np.empty(y.size)
        t[order] = np.interp(y.ravel()[order], self.incomes, self.scores)
        inside = np.clip(y.ravel(), self.incomes[0], self.incomes[-1])
        beyond = inside != y.ravel()
        t[beyond] += self._tail_score(y.ravel()[beyond]) - self._tail_score(inside[beyond])
        return t.reshape(y.shape)

    def inverse(self, t: Any) -> Any:
        y = np.interp(t, self.scores, self.incomes)
        inside = np.clip(t, self.scores[0], self.scores[-1])
        beyond = t != inside
        score = t[beyond] - inside[beyond] + self._tail_score(y[beyond])
        y[beyond] = (log_ndtr(score) - log_ndtr(-score) - self.intercept) / self.slope
        return y


def _mid_ranks(y: FloatArray) -> tuple[FloatArray, Any, FloatArray]:
    values, counts = np.unique(y, return_counts=True)
    return values, counts, (np.cumsum(counts) - counts / 2) / y.size


def _logistic_fit(y: FloatArray, counts: Any, shares: FloatArray) -> tuple[float, float]:
    """Newton's method on logit(share) = intercept + slope * y, from a flat line."""
    centre, spread = float(np.median(y)), float(np.ptp(y))
    x = np.array([np.ones(y.size), (y - centre) / spread])
    coefficients = np.zeros(2)
    for _ in range(200):
        fitted = expit(coefficients @ x)
        information = (x * counts * fitted * (1 - fitted)) @ x.T
        step = np.linalg.solve(information, x @ (counts * (shares - fitted)))
        coefficients += step
        if np.abs(step).max() <= 1e-12 * np.abs(coefficients).max():
            break
    return coefficients[0] - coefficients[1] * centre / spread, coefficients[1] / spread


TRANSFORMATIONS: dict[str, type[Transformation]] = {
    kind.name: kind for kind in (Transformation, Log, BoxCox, Dual, LogShift, Arcsin, OrderNorm)
}
