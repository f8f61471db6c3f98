"""From an expression's text to something that computes it. All that is wrong with it shows here.

The text is parsed, and each part looked up in a table. None of it is ever run as code.
"""

import inspect
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.data.labels import label_text
from sae_core.errors import OptionError, listing, suggestion
from sae_core.formulas.expressions import FIXED_FUNCTIONS
from sae_core.formulas.syntax import Node, parse_expression
from sae_core.preparation import operations
from sae_core.preparation.evaluation import Computed, Expression
from sae_core.preparation.frames import Column
from sae_core.preparation.operations import LONGEST_TEXT, Constant

# A sum of so many terms is as deep as that, though it has no brackets.
MOST_LEVELS = 120
MOST_CONSTANTS = 10_000
CONSTANTS: dict[str, Constant] = {"TRUE": 1, "FALSE": 0, "NA": None, "Inf": math.inf}

_ARITHMETIC: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
}
_ORDERS: dict[str, np.ufunc] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


def _rounded(x: FloatArray, digits: FloatArray | int = 0) -> FloatArray:
    """Halves go to the even number, as in R."""
    return np.asarray(np.rint(x * 10.0**digits) / 10.0**digits)


_NUMERIC: dict[str, Callable[..., FloatArray]] = {
    **{k: v for k, v in FIXED_FUNCTIONS.items() if k not in ("I", "c", "ifelse", "as.numeric")},
    "ceiling": lambda x: np.ceil(x),
    "round": _rounded,
}


def tree_of(text: object) -> Node:
    """Parse an expression, and refuse one that is too deep to walk."""
    if not isinstance(text, str):
        raise OptionError(f"an expression must be text in quotes, not {text!r}.")
    tree = parse_expression(text)
    level = [tree]
    for _ in range(MOST_LEVELS):
        level = [child for node in level for child in node.children]
    if level:
        raise OptionError(
            f"The expression has more than {MOST_LEVELS} operations in a row. Split it in two."
        )
    return tree


def names_in(node: Node) -> Iterator[str]:
    """The columns that an expression reads."""
    if _is_column(node):
        yield node.value
    for child in node.children:
        yield from names_in(child)


def _is_column(node: Node) -> bool:
    """Backticks make a column of `NA`."""
    return node.kind == "name" and node.text not in CONSTANTS


def renamed(node: Node, own_name: Callable[[str], str]) -> Node:
    """The same tree, with the table's own spelling of each column."""
    value = own_name(node.value) if _is_column(node) else node.value
    children = tuple(renamed(child, own_name) for child in node.children)
    return Node(kind=node.kind, value=value, children=children, text=node.text)


def _is_constant(node: Node) -> bool:
    if node.kind == "group" or (node.kind == "operator" and len(node.children) == 1):
        return node.value in ("(", "-") and _is_constant(node.children[0])
    return node.kind in ("number", "text") or (node.kind == "name" and not _is_column(node))


def constant_of(node: Node) -> Constant:
    """A number, a text, or NA."""
    if not _is_constant(node):
        raise OptionError(f"{node.text!r} must be a number, or a text in quotes.")
    if node.kind == "text":
        if len(node.value) > LONGEST_TEXT:
            raise OptionError(f"A text may have at most {LONGEST_TEXT:,} characters.")
        return node.value
    if node.kind == "name":
        return CONSTANTS[node.value]
    if node.kind == "number":
        # A long code stays exact as a whole number, or beyond 64 bits as text.
        if node.value.isdecimal():
            return int(node.value) if len(node.value) <= 18 else node.value
        return float(node.value)
    inner = constant_of(node.children[0])
    if node.kind == "group" or inner is None:
        return inner
    if isinstance(inner, str):
        raise OptionError(f"{node.text!r}: a text has no sign.")
    return -inner


def _constants(node: Node) -> list[Constant]:
    """One, c(...) of several, or a range such as 1:5."""
    values: list[Constant] = []
    if node.kind == "group":
        return _constants(node.children[0])
    if node.kind == "call" and node.value == "c":
        for child in node.children:
            values += _constants(child)
            if len(values) > MOST_CONSTANTS:
                break
    elif node.kind == "operator" and node.value == ":":
        low, high = sorted(_whole(child, least=-(10**18), most=10**18) for child in node.children)
        values += range(low, min(high, low + MOST_CONSTANTS) + 1)
    else:
        values.append(constant_of(node))
    if len(values) > MOST_CONSTANTS:
        raise OptionError(
            f"{node.text[:40]!r} has more than {MOST_CONSTANTS:,} values. Use a join."
        )
    return values


def _whole(node: Node, *, least: int, most: int) -> int:
    value = constant_of(node)
    if not isinstance(value, int) or not least <= value <= most:
        raise OptionError(f"{node.text!r} must be a whole number from {least:,} to {most:,}.")
    return value


def flag_of(node: Node) -> bool:
    """TRUE or FALSE."""
    if node.text not in ("TRUE", "FALSE"):
        raise OptionError(f"{node.text!r} must be TRUE or FALSE.")
    return node.text == "TRUE"


def arguments_of(call: Node, names: Sequence[str], required: int) -> dict[str, Node]:
    """A call's arguments by name, matched as R does: first by keyword, then in order."""
    keywords = [x for x in call.children if x.kind == "keyword"]
    found = {x.value: x.children[0] for x in keywords}
    positional = [x for x in call.children if x.kind != "keyword"]
    free = [name for name in names if name not in found]
    fits = len(positional) <= len(free) and len(found) == len(keywords) and set(found) <= set(names)
    found |= dict(zip(free, positional, strict=False))
    if not fits or not set(names[:required]) <= set(found):
        optional = (f"[{name}]" for name in names[required:])
        usage = ", ".join([*names[:required], *optional])
        raise OptionError(f"{call.text!r} does not fit {call.value}({usage}).")
    return found


def _computed(node: Node, function: Callable[..., Column], *arguments: object) -> Expression:
    return Computed(node.text, function, arguments)


def compiled(node: Node) -> Expression:
    """Check a tree, and give what computes it."""
    if _is_constant(node):
        return _computed(node, operations.constant, constant_of(node))
    if node.kind == "name":
        return _computed(node, operations.column_named, node.value)
    if node.kind == "group":
        return compiled(node.children[0])
    if node.kind == "operator":
        return _operator(node)
    if node.kind == "call" and node.value in _NUMERIC:
        return _numeric_call(node)
    if node.kind == "call" and node.value in _FUNCTIONS:
        return _FUNCTIONS[node.value](node)
    if node.kind == "keyword":
        raise OptionError(
            f"{node.text!r} names an argument that is not known. To compare, write ==."
        )
    known = sorted([*_FUNCTIONS, *_NUMERIC])
    raise OptionError(
        f"An expression cannot call {node.value!r}.{suggestion(node.value, known)} It may use "
        f"{listing(known, quote=False, most=len(known))}; c after %in% and in cut; and, in a "
        "collapse, statistics such as sum."
    )


def _operator(node: Node) -> Expression:
    sign = node.value
    if sign == "%in%":
        left, right = node.children
        return _computed(node, operations.among, compiled(left), _constants(right))
    if sign in ("==", "!="):
        equality = _equality(node)
        return equality if sign == "==" else _computed(node, operations.negated, equality)
    if sign in ("~", ":"):
        raise OptionError(f"{node.text!r}: {sign} has no meaning here.")
    operands = [compiled(child) for child in node.children]
    if sign in _ORDERS:
        return _computed(node, operations.ordered, _ORDERS[sign], *operands)
    if sign in _ARITHMETIC:
        unary = np.negative if sign == "-" else np.positive
        function = _ARITHMETIC[sign] if len(operands) == 2 else unary
        return _computed(node, operations.arithmetic, node.text, function, operands)
    logic: dict[str, Callable[..., Column]] = {
        "!": operations.negated,
        "&": operations.both,
        "|": operations.either,
    }
    return _computed(node, logic[sign], *operands)


def _equality(node: Node) -> Expression:
    left, right = sorted(node.children, key=_is_constant)
    if not _is_constant(right):
        return _computed(node, operations.equal, compiled(left), compiled(right))
    value = constant_of(right)
    if value is None or value == "":
        raise OptionError(f"{node.text!r} is never true or false. Use is.na({left.text}).")
    return _computed(node, operations.equal_to, compiled(left), value)


@dataclass(frozen=True)
class _NumericFunction:
    """A function by its name, which unlike a lambda can be sent to a worker."""

    name: str

    def __call__(self, *values: FloatArray) -> FloatArray:
        return _NUMERIC[self.name](*values)


def _numeric_call(node: Node) -> Expression:
    parameters = inspect.signature(_NUMERIC[node.value]).parameters
    required = sum(x.default is x.empty for x in parameters.values())
    given = arguments_of(node, list(parameters), required)
    operands = [compiled(given[name]) for name in parameters if name in given]
    return _computed(node, operations.arithmetic, node.text, _NumericFunction(node.value), operands)


def _only_argument(node: Node) -> Expression:
    return compiled(arguments_of(node, ["x"], required=1)["x"])


def _as_numeric(node: Node) -> Expression:
    given = arguments_of(node, ["x", "decimal"], required=1)
    decimal = constant_of(given["decimal"]) if "decimal" in given else None
    if decimal not in (None, ".", ","):
        raise OptionError(f"{node.text!r}: decimal must be '.' or ','.")
    return _computed(node, operations.as_numeric, compiled(given["x"]), decimal)


def _if_else(node: Node) -> Expression:
    names = ["test", "yes", "no"]
    given = arguments_of(node, names, required=3)
    return _computed(node, operations.if_else, *(compiled(given[name]) for name in names))


def _some_arguments(node: Node, arguments: Sequence[Node]) -> list[Expression]:
    if not arguments:
        raise OptionError(f"{node.text!r} needs at least one column.")
    return [compiled(argument) for argument in arguments]


def _paste(node: Node) -> Expression:
    parts = list(node.children)
    separator = " " if node.value == "paste" else ""
    if node.value == "paste" and parts and (parts[-1].kind, parts[-1].value) == ("keyword", "sep"):
        given = constant_of(parts.pop().children[0])
        if not isinstance(given, str):
            raise OptionError(f"{node.text!r}: sep must be a text in quotes.")
        separator = given
    return _computed(node, operations.paste, node.text, _some_arguments(node, parts), separator)


def _pad(node: Node) -> Expression:
    given = arguments_of(node, ["x", "width"], required=2)
    width = _whole(given["width"], least=1, most=30)
    return _computed(node, operations.pad, compiled(given["x"]), width)


def _substring(node: Node) -> Expression:
    given = arguments_of(node, ["x", "start", "stop"], required=3)
    start, stop = (_whole(given[name], least=1, most=LONGEST_TEXT) for name in ("start", "stop"))
    return _computed(node, operations.substring, compiled(given["x"]), start, stop)


def _recode(node: Node) -> Expression:
    pairs = {x.value: x.children[0] for x in node.children[1:] if x.kind == "keyword"}
    if len(pairs) != len(node.children) - 1 or not set(pairs) - {".default"}:
        raise OptionError(
            f"{node.text[:60]!r} does not fit recode(x, 1 = 'urban', 2 = 'rural', [.default]), "
            "with each old value once."
        )
    default = compiled(pairs.pop(".default")) if ".default" in pairs else None
    table = {old: constant_of(new) for old, new in pairs.items()}
    return _computed(node, operations.recode, compiled(node.children[0]), table, default)


def _cut(node: Node) -> Expression:
    given = arguments_of(node, ["x", "breaks", "labels", "include.lowest", "right"], required=2)
    breaks = _constants(given["breaks"])
    limits = [float(x) for x in breaks if isinstance(x, int | float)]
    if len(limits) < max(len(breaks), 2) or any(low >= high for low, high in pairwise(limits)):
        raise OptionError(f"{node.text!r}: breaks must be rising numbers, as in c(0, 15, 65, Inf).")
    right = flag_of(given["right"]) if "right" in given else True
    include_lowest = "include.lowest" in given and flag_of(given["include.lowest"])
    labels: Sequence[Constant]
    if "labels" not in given:
        labels = _intervals(limits, right=right, include_lowest=include_lowest)
    elif given["labels"].text == "FALSE":
        labels = list(range(1, len(limits)))
    else:
        labels = _constants(given["labels"])
    if len(labels) != len(limits) - 1:
        raise OptionError(f"{node.text!r}: {len(limits)} breaks need {len(limits) - 1} labels.")
    operand = compiled(given["x"])
    return _computed(node, operations.cut, operand, np.array(limits), labels, right, include_lowest)


def _intervals(limits: Sequence[float], *, right: bool, include_lowest: bool) -> list[str]:
    """Classes named as in R: (0,15]."""
    texts = [label_text(limit).replace("inf", "Inf") for limit in limits]
    opening, closing = "(]" if right else "[)"
    names = [f"{opening}{low},{high}{closing}" for low, high in pairwise(texts)]
    if include_lowest:
        names[0] = f"[{names[0][1:]}"
        names[-1] = f"{names[-1][:-1]}]"
    return names


_FUNCTIONS: dict[str, Callable[[Node], Expression]] = {
    "I": _only_argument,
    "is.na": lambda node: _computed(node, operations.is_na, _only_argument(node)),
    "as.numeric": _as_numeric,
    "as.character": lambda node: _computed(
        node, operations.as_character, _only_argument(node), None
    ),
    "tolower": lambda node: _computed(
        node, operations.as_character, _only_argument(node), str.lower
    ),
    "toupper": lambda node: _computed(
        node, operations.as_character, _only_argument(node), str.upper
    ),
    "coalesce": lambda node: _computed(
        node, operations.coalesce, _some_arguments(node, node.children)
    ),
    "ifelse": _if_else,
    "paste": _paste,
    "paste0": _paste,
    "pad": _pad,
    "substr": _substring,
    "recode": _recode,
    "cut": _cut,
}
