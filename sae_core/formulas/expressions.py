"""The functions that a formula may call, and their values on columns of numbers.

A function that learns from data (a mean, knots) does so the first time it is evaluated, on the
survey, and keeps what it learnt in `state`.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.labels import Labels
from sae_core.errors import OptionError, listing, suggestion
from sae_core.formulas.bases import LEARNERS, Learnt
from sae_core.formulas.syntax import Node

FACTOR_CALLS = ("factor", "as.factor", "C")
_CONSTANTS = {"TRUE": 1.0, "FALSE": 0.0}


def _of_one(function: np.ufunc) -> Callable[[FloatArray], FloatArray]:
    """NumPy would take a second argument as the place to write to."""
    return lambda x: function(x)


_UNARY: dict[str, np.ufunc] = {"-": np.negative, "+": np.positive, "!": np.logical_not}
_BINARY: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    ">": np.greater,
    "<=": np.less_equal,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}
# These learn nothing. Their parameters have R's names, since a formula may name them.
FIXED_FUNCTIONS: dict[str, Callable[..., FloatArray]] = {
    "I": lambda x: x,
    "as.numeric": lambda x: x,
    "log": lambda x, base=math.e: np.log(x) / np.log(base),
    "pmin": lambda x, y: np.minimum(x, y),
    "pmax": lambda x, y: np.maximum(x, y),
    "ifelse": lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test, yes, no)),
    "c": lambda *values: np.array(values),
    "log2": _of_one(np.log2),
    "log10": _of_one(np.log10),
    "log1p": _of_one(np.log1p),
    "exp": _of_one(np.exp),
    "sqrt": _of_one(np.sqrt),
    "abs": _of_one(np.abs),
    "floor": _of_one(np.floor),
    "asinh": _of_one(np.arcsinh),
    "sin": _of_one(np.sin),
    "cos": _of_one(np.cos),
}


class ColumnUse(NamedTuple):
    """A column that a formula reads, as labels or else as numbers."""

    name: str
    as_labels: bool


def _compared_text(node: Node) -> tuple[str, str] | None:
    """(column, text) for `column == "text"`."""
    if node.kind == "operator" and node.value in ("==", "!="):
        sides = {child.kind: child.value for child in node.children}
        if set(sides) == {"name", "text"}:
            return sides["name"], sides["text"]
    return None


def columns_read(node: Node) -> Iterator[ColumnUse]:
    """Each column in an expression. Refuses a function that is not known."""
    known = [*FIXED_FUNCTIONS, *LEARNERS]
    if node.kind == "call" and node.value not in known:
        raise OptionError(
            f"A formula cannot call {node.value!r} in {node.text!r}.{suggestion(node.value, known)}"
            f" It may use factor(column) and {listing(known, quote=False, most=len(known))}."
        )
    if compared := _compared_text(node):
        column, _ = compared
        yield ColumnUse(column, as_labels=True)
    elif node.kind == "name" and node.value not in _CONSTANTS:
        yield ColumnUse(node.value, as_labels=False)
    else:
        for child in node.children:
            yield from columns_read(child)


@dataclass(frozen=True)
class Evaluator:
    """Gives expressions their values on one table's columns.

    `codes` are positions among the `categories` of the same column.
    """

    numbers: Mapping[str, FloatArray]
    codes: Mapping[str, IntArray]
    categories: Mapping[str, Labels]
    state: dict[str, Learnt]

    def __call__(self, node: Node) -> FloatArray:
        try:
            # The caller refuses what is not finite, by its term.
            with np.errstate(all="ignore"):
                return self._value(node)
        except (TypeError, ValueError, KeyError, IndexError, ArithmeticError) as error:
            raise OptionError(
                f"The formula's {node.text!r} cannot be computed. Check its arguments."
            ) from error

    def _value(self, node: Node) -> FloatArray:
        """As in R's arithmetic, true and false are 1 and 0."""
        return np.asarray(self._computed(node), dtype=float)

    def _computed(self, node: Node) -> ArrayLike:
        if compared := _compared_text(node):
            column, text = compared
            wanted = Labels.of([text], column=column, source="the formula")
            equal = self.codes[column] == self.categories[column].require(wanted)[0]
            return equal if node.value == "==" else ~equal
        if node.kind == "name":
            return _CONSTANTS[node.value] if node.value in _CONSTANTS else self.numbers[node.value]
        if node.kind == "number":
            return float(node.value)
        if node.kind == "group":
            return self._value(node.children[0])
        if node.kind == "operator":
            return self._operation(node)
        if node.kind == "call":
            return self._call(node)
        # Text has a value only in a comparison with a column.
        raise ValueError

    def _operation(self, node: Node) -> ArrayLike:
        operands = [self._value(child) for child in node.children]
        operators = _UNARY if len(operands) == 1 else _BINARY
        value = operators[node.value](*operands)
        if value.dtype == bool:
            # A comparison with a missing value is missing, where NumPy would say false.
            return np.where(np.isnan(operands[0]) | np.isnan(operands[-1]), np.nan, value)
        return value

    def _call(self, node: Node) -> ArrayLike:
        positional = [self._value(x) for x in node.children if x.kind != "keyword"]
        named = {x.value: self._value(x.children[0]) for x in node.children if x.kind == "keyword"}
        if node.value in FIXED_FUNCTIONS:
            return FIXED_FUNCTIONS[node.value](*positional, **named)
        if node.identity not in self.state:
            self.state[node.identity] = LEARNERS[node.value](*positional, **named)
        return self.state[node.identity](positional[0])
