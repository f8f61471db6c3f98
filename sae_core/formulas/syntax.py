"""The grammar of R's formulas and expressions, parsed to a tree. Nothing is ever run as code."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from sae_core.errors import OptionError

MOST_CHARACTERS = 20_000
MOST_DEPTH = 50
# area_mean(x) and area_mean(x, village) are variables that the census supplies to both files.
AREA_MEAN = "area_mean"

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?![\w.]))
    |`(?P<quoted>[^`]+)`|(?P<text>"[^"]*"|'[^']*')
    |(?P<operator>\*\*|[=!<>]=|%(?:in|/)?%|[-+*/:^(),~=<>&|!])
    |(?P<name>(?:[\w.]|[^\x00-\x7f\s])+))""",
    re.VERBOSE,
)
# How tightly each operator binds, in the order of R's own table of precedence.
_BINDING = {"~": 1, "|": 2, "&": 3, "+": 6, "-": 6, "*": 7, "/": 7, ":": 9, "^": 11}
_BINDING |= dict.fromkeys(("==", "!=", "<", ">", "<=", ">="), 5)
_PREFIX_BINDING = {"~": 1, "!": 4, "-": 10, "+": 10}

NodeKind = Literal["name", "number", "text", "call", "keyword", "group", "operator"]


@dataclass(frozen=True)
class _Dialect:
    """What sets a model's formula apart from an expression that prepares data.

    Attributes:
        noun: What messages call it.
        example: One that can be read.
        binding: Its operators between two operands.
        keywords: The kinds of token that may name an argument.
        has_empty_calls: Whether a function may have no argument.
    """

    noun: str
    example: str
    binding: Mapping[str, int]
    keywords: tuple[str, ...]
    has_empty_calls: bool


_FORMULA = _Dialect(
    noun="formula",
    example="income ~ age + log(rooms)",
    binding=_BINDING,
    keywords=("name",),
    has_empty_calls=False,
)
_EXPRESSION = _Dialect(
    noun="expression",
    example="age >= 15 & sex == 1",
    binding=_BINDING | dict.fromkeys(("%in%", "%%", "%/%"), 8),
    keywords=("name", "quoted", "text", "number"),
    has_empty_calls=True,
)


@dataclass(frozen=True)
class Node:
    """A part of a formula, with the `text` that it came from.

    `value` is the name, the digits, the operator, the function that is called, or the argument that
    a keyword names. A group is a pair of brackets.
    """

    kind: NodeKind
    value: str
    children: tuple["Node", ...]
    text: str

    @property
    def identity(self) -> str:
        """The same for two spellings that differ only in spaces and backticks."""
        if not self.children:
            return f"{self.kind}:{self.value}"
        return f"{self.value}({','.join(child.identity for child in self.children)})"


@dataclass(frozen=True)
class _Token:
    """`kind` names the group of `_TOKEN` that matched, or is "end"."""

    kind: str
    value: str
    start: int
    end: int


def _unreadable(source: str, position: int, dialect: _Dialect) -> OptionError:
    rest = source[position : position + 30].strip()
    where = f"from {rest!r}" if rest else "to its end"
    return OptionError(
        f"The {dialect.noun} cannot be read {where}. It looks like {dialect.example!r}; put a "
        "name with a space or a sign in `backticks`."
    )


def _tokens(source: str, dialect: _Dialect) -> list[_Token]:
    tokens = []
    position = 0
    while position < len(source):
        match = _TOKEN.match(source, position)
        if match is None:
            raise _unreadable(source, position, dialect)
        kind = str(match.lastgroup)
        value = "^" if match[kind] == "**" else match[kind]
        tokens.append(_Token(kind, value, start=match.start(), end=match.end()))
        position = match.end()
    return [*tokens, _Token("end", "", start=position, end=position)]


class _Parser:
    """Precedence climbing. `at` is the position of the next token."""

    def __init__(self, source: str, dialect: _Dialect) -> None:
        if len(source) > MOST_CHARACTERS:
            raise OptionError(
                f"The {dialect.noun} is longer than {MOST_CHARACTERS:,} characters. Shorten it."
            )
        self.source = source.strip()
        self.dialect = dialect
        self.tokens = _tokens(self.source, dialect)
        self.at = 0
        self.depth = 0

    def whole(self) -> Node:
        tree = self.expression()
        if self.tokens[self.at].kind != "end":
            raise self.refusal()
        return tree

    def refusal(self) -> OptionError:
        return _unreadable(self.source, self.tokens[self.at].start, self.dialect)

    def next_operator(self, ahead: int = 0) -> str:
        """Empty if that token is no operator."""
        token = self.tokens[min(self.at + ahead, len(self.tokens) - 1)]
        return token.value if token.kind == "operator" else ""

    def expect(self, operator: str) -> None:
        if self.next_operator() != operator:
            raise self.refusal()
        self.at += 1

    def node(self, kind: NodeKind, value: str, children: Sequence[Node], first: _Token) -> Node:
        """A node that reaches from `first` to the last token that was taken."""
        text = self.source[first.start : self.tokens[self.at - 1].end]
        return Node(kind=kind, value=value, children=tuple(children), text=text.strip())

    def expression(self, floor: int = 0) -> Node:
        """Operands, as far as they are joined by operators that bind tighter than `floor`."""
        self.depth += 1
        if self.depth > MOST_DEPTH:
            raise OptionError(
                f"The {self.dialect.noun} is nested more than {MOST_DEPTH} deep. Simplify it."
            )
        first = self.tokens[self.at]
        left = self.operand()
        while (binding := self.dialect.binding.get(operator := self.next_operator(), 0)) > floor:
            self.at += 1
            # Powers group from the right, so the right side may take a further one.
            right = self.expression(binding - 1 if operator == "^" else binding)
            left = self.node("operator", operator, [left, right], first)
        self.depth -= 1
        return left

    def operand(self) -> Node:
        token = self.tokens[self.at]
        operator = self.next_operator()
        self.at += 1
        if operator in _PREFIX_BINDING:
            inner = self.expression(_PREFIX_BINDING[operator])
            return self.node("operator", operator, [inner], token)
        if operator == "(":
            inner = self.expression()
            self.expect(")")
            return self.node("group", operator, [inner], token)
        if token.kind == "name" and self.next_operator() == "(":
            return self.call(token)
        if token.kind in ("name", "quoted"):
            return self.node("name", token.value, [], token)
        if token.kind == "number":
            return self.node("number", token.value, [], token)
        if token.kind == "text":
            return self.node("text", token.value[1:-1], [], token)
        raise _unreadable(self.source, token.start, self.dialect)

    def call(self, function: _Token) -> Node:
        self.expect("(")
        if self.dialect.has_empty_calls and self.next_operator() == ")":
            self.at += 1
            return self.node("call", function.value, [], function)
        arguments = [self.argument()]
        while self.next_operator() == ",":
            self.at += 1
            arguments.append(self.argument())
        self.expect(")")
        if function.value == AREA_MEAN and all(x.kind == "name" for x in arguments):
            # It is no function, but the name of a column that is added before the formula is used.
            name = f"{AREA_MEAN}({', '.join(x.value for x in arguments)})"
            return self.node("name", name, [], function)
        return self.node("call", function.value, arguments, function)

    def argument(self) -> Node:
        token = self.tokens[self.at]
        if token.kind not in self.dialect.keywords or self.next_operator(ahead=1) != "=":
            return self.expression()
        self.at += 2
        name = token.value[1:-1] if token.kind == "text" else token.value
        return self.node("keyword", name, [self.expression()], token)


def parse(source: str) -> Node:
    """The tree of a formula."""
    return _Parser(source, _FORMULA).whole()


def parse_expression(source: str) -> Node:
    """The tree of an expression that prepares data."""
    return _Parser(source, _EXPRESSION).whole()


def area_mean_parts(name: str) -> list[str] | None:
    """The column to average and any columns of sub-areas, if a variable is an `area_mean`."""
    match = re.fullmatch(rf"{AREA_MEAN}\((.+)\)", name)
    return match[1].split(", ") if match else None
