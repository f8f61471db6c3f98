"""The grammar of R's formulas, parsed to a tree. Nothing here is ever run as code."""

import re
from collections.abc import Sequence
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
    |(?P<operator>\*\*|[=!<>]=|[-+*/:^(),~=<>&|!])|(?P<name>(?:[\w.]|[^\x00-\x7f\s])+))""",
    re.VERBOSE,
)
# How tightly each operator binds, in the order of R's own table of precedence.
_BINDING = {"~": 1, "|": 2, "&": 3, "+": 6, "-": 6, "*": 7, "/": 7, ":": 8, "^": 10}
_BINDING |= dict.fromkeys(("==", "!=", "<", ">", "<=", ">="), 5)
_PREFIX_BINDING = {"~": 1, "!": 4, "-": 9, "+": 9}

NodeKind = Literal["name", "number", "text", "call", "keyword", "group", "operator"]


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


def _unreadable(source: str, position: int) -> OptionError:
    rest = source[position : position + 30].strip()
    where = f"from {rest!r}" if rest else "to its end"
    return OptionError(
        f"The formula cannot be read {where}. It looks like 'income ~ age + log(rooms)'; put a "
        "name with a space or a sign in `backticks`."
    )


def _tokens(source: str) -> list[_Token]:
    tokens = []
    position = 0
    while position < len(source):
        match = _TOKEN.match(source, position)
        if match is None:
            raise _unreadable(source, position)
        kind = str(match.lastgroup)
        value = "^" if match[kind] == "**" else match[kind]
        tokens.append(_Token(kind, value, start=match.start(), end=match.end()))
        position = match.end()
    return [*tokens, _Token("end", "", start=position, end=position)]


class _Parser:
    """Precedence climbing. `at` is the position of the next token."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.tokens = _tokens(source)
        self.at = 0
        self.depth = 0

    def whole(self) -> Node:
        tree = self.expression()
        if self.tokens[self.at].kind != "end":
            raise self.refusal()
        return tree

    def refusal(self) -> OptionError:
        return _unreadable(self.source, self.tokens[self.at].start)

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
            raise OptionError(f"The formula is nested more than {MOST_DEPTH} deep. Simplify it.")
        first = self.tokens[self.at]
        left = self.operand()
        while (binding := _BINDING.get(operator := self.next_operator(), 0)) > floor:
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
        raise _unreadable(self.source, token.start)

    def call(self, function: _Token) -> Node:
        self.expect("(")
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
        if token.kind != "name" or self.next_operator(ahead=1) != "=":
            return self.expression()
        self.at += 2
        return self.node("keyword", token.value, [self.expression()], token)


def parse(source: str) -> Node:
    """The tree of a formula."""
    if len(source) > MOST_CHARACTERS:
        raise OptionError(f"The formula is longer than {MOST_CHARACTERS:,} characters. Shorten it.")
    return _Parser(source.strip()).whole()


def area_mean_parts(name: str) -> list[str] | None:
    """The column to average and any columns of sub-areas, if a variable is an `area_mean`."""
    match = re.fullmatch(rf"{AREA_MEAN}\((.+)\)", name)
    return match[1].split(", ") if match else None
