"""The functions that a formula may call, and their values on columns of numbers.

A function that learns from data (a mean, knots) does so the first time it is evaluated, on the
survey, and keeps what it learnt in `state`.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.labels import Labels
from sae_core.errors import OptionError, listing, suggestion
from sae_core.formulas.syntax import Node

FACTOR_CALLS = ("factor", "as.factor", "C")
MOST_DEGREES = 50
_CONSTANTS = {"TRUE": 1.0, "FALSE": 0.0}


def _of_one(function: Any) -> Callable[..., Any]:
    """NumPy would take a second argument as the place to write to."""
    return lambda x: function(x)


_UNARY: dict[str, Callable[..., Any]] = {"-": np.negative, "+": np.positive, "!": np.logical_not}
_BINARY: dict[str, Callable[..., Any]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"==": np.equal, "!=": np.not_equal, "<": np.less, ">": np.greater},
    **{"<=": np.less_equal, ">=": np.greater_equal, "&": np.logical_and, "|": np.logical_or},
}
_PLAIN: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "as.numeric": lambda x: x,
    "log": lambda x, base=np.e: np.log(x) / np.log(base),
    "pmin": lambda x, y: np.minimum(x, y),
    "pmax": lambda x, y: np.maximum(x, y),
    "ifelse": lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test, yes, no)),
    "c": lambda *values: np.array(values),
}
_PLAIN |= {
    name: _of_one(getattr(np, name.replace("asinh", "arcsinh")))
    for name in ("log2", "log10", "log1p", "exp", "sqrt", "abs", "floor", "asinh", "sin", "cos")
}


@dataclass(frozen=True)
class _Standardised:
    centre: float
    spread: float

    def __call__(self, x: FloatArray) -> FloatArray:
        return (x - self.centre) / self.spread


def _scale(x: FloatArray, center: float = 1, scale: float = 1) -> _Standardised:
    centre = float(x.mean()) if center else 0.0
    spread = float(np.sqrt(((x - centre) ** 2).sum() / (x.size - 1))) if scale else 1.0
    return _Standardised(centre, spread)


@dataclass(frozen=True)
class _Constant:
    value: float

    def __call__(self, x: FloatArray) -> float:
        return self.value


@dataclass(frozen=True)
class _Polynomial:
    standardised: _Standardised
    mixing: FloatArray

    def __call__(self, x: FloatArray) -> FloatArray:
        return np.vander(self.standardised(x), len(self.mixing), increasing=True) @ self.mixing


def _count(value: float, least: int = 1) -> int:
    if not least <= value <= MOST_DEGREES or value != int(value):
        raise ValueError
    return int(value)


def _poly(x: FloatArray, degree: float = 1, raw: float = 0) -> _Polynomial:
    terms = _count(degree) + 1
    if raw:
        return _Polynomial(_Standardised(0, 1), np.eye(terms)[:, 1:])
    standardised = _scale(x)
    triangle = np.linalg.qr(np.vander(standardised(x), terms, increasing=True)).R
    return _Polynomial(standardised, (np.linalg.inv(triangle) * np.sign(np.diag(triangle)))[:, 1:])


@dataclass(frozen=True)
class _Spline:
    basis: Any
    ends: tuple[float, float] | None = None

    def __call__(self, x: FloatArray) -> Any:
        if self.ends is None:
            return self.basis(x)
        inside = np.clip(x, *self.ends)
        return self.basis(inside) + (x - inside)[:, None] * self.basis(inside, nu=1)


def _b_splines(x: FloatArray, inner: int, knots: Any, degree: int) -> Any:
    from scipy.interpolate import BSpline

    if knots is None:
        knots = np.quantile(x, np.linspace(0, 1, inner + 2)[1:-1])
    _count(np.size(knots), least=0)
    every = np.r_[[x.min()] * (degree + 1), np.sort(np.ravel(knots)), [x.max()] * (degree + 1)]
    return BSpline(every, np.eye(every.size - degree - 1)[:, 1:], degree)


def _bs(x: FloatArray, df: float | None = None, knots: Any = None, degree: float = 3) -> _Spline:
    order = _count(degree)
    return _Spline(_b_splines(x, _count(df or order, least=order) - order, knots, order))


def _ns(x: FloatArray, df: float = 1, knots: Any = None) -> _Spline:
    basis = _b_splines(x, _count(df) - 1, knots, 3)
    ends = (float(x.min()), float(x.max()))
    straight = np.linalg.qr(basis(ends, nu=2).T, mode="complete").Q[:, 2:]
    return _Spline(type(basis)(basis.t, basis.c @ straight, 3), ends)


_LEARNERS: dict[str, Callable[..., Callable[[FloatArray], Any]]] = {
    "scale": _scale,
    "mean": lambda x: _Constant(float(x.mean())),
    "sd": lambda x: _Constant(float(x.std(ddof=1))),
    "poly": _poly,
    "bs": _bs,
    "ns": _ns,
}


def _compared_text(node: Node) -> tuple[str, str] | None:
    """(column, text) for `column == "text"`."""
    if node.kind == "operator" and node.value in ("==", "!="):
        sides = {child.kind: child.value for child in node.children}
        if set(sides) == {"name", "text"}:
            return sides["name"], sides["text"]
    return None


def columns_read(node: Node) -> Iterator[tuple[str, bool]]:
    """Each column in an expression, and whether it is read as labels. Refuses other functions."""
    known = [*_PLAIN, *_LEARNERS]
    if node.kind == "call" and node.value not in known:
        raise OptionError(
            f"A formula cannot call {node.value!r} in {node.text!r}.{suggestion(node.value, known)}"
            f" It may use factor(column) and {listing(known, quote=False, most=len(known))}."
        )
    if compared := _compared_text(node):
        yield compared[0], True
    elif node.kind == "name" and node.value not in _CONSTANTS:
        yield node.value, False
    else:
        for child in node.children:
            yield from columns_read(child)


@dataclass(frozen=True)
class Evaluator:
    """Gives expressions their values on one table's columns."""

    numbers: Mapping[str, FloatArray]
    codes: Mapping[str, IntArray]
    categories: Mapping[str, Labels]
    state: dict[str, Any]

    def __call__(self, node: Node) -> FloatArray:
        try:
            with np.errstate(all="ignore"):
                return self._value(node)
        except (TypeError, ValueError, KeyError, IndexError, ArithmeticError) as error:
            raise OptionError(
                f"The formula's {node.text!r} cannot be computed. Check its arguments."
            ) from error

    def _value(self, node: Node) -> FloatArray:
        if compared := _compared_text(node):
            column, text = compared
            wanted = Labels.of([text], column=column, source="the formula")
            equal = self.codes[column] == self.categories[column].require(wanted)[0]
            value = equal if node.value == "==" else ~equal
        elif node.kind == "name":
            value = _CONSTANTS[node.value] if node.value in _CONSTANTS else self.numbers[node.value]
        elif node.kind == "number":
            value = float(node.value)
        elif node.kind == "group":
            value = self._value(node.children[0])
        elif node.kind == "operator":
            operands = [self._value(child) for child in node.children]
            value = (_UNARY if len(operands) == 1 else _BINARY)[node.value](*operands)
            if value.dtype == bool:
                value = np.where(np.isnan(operands[0]) | np.isnan(operands[-1]), np.nan, value)
        elif node.kind == "call":
            value = self._call(node)
        else:
            raise ValueError
        return np.asarray(value, dtype=float)

    def _call(self, node: Node) -> Any:
        plain = [self._value(x) for x in node.children if x.kind != "keyword"]
        named = {x.value: self._value(x.children[0]) for x in node.children if x.kind == "keyword"}
        if node.value in _PLAIN:
            return _PLAIN[node.value](*plain, **named)
        if node.identity not in self.state:
            self.state[node.identity] = _LEARNERS[node.value](*plain, **named)
        return self.state[node.identity](plain[0])
