"""The grammar of R's formulas, parsed to a tree. Nothing here is ever run as code."""

import re
from dataclasses import dataclass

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
_BINDING = {"~": 1, "|": 2, "&": 3, "+": 6, "-": 6, "*": 7, "/": 7, ":": 8, "^": 10}
_BINDING |= dict.fromkeys(("==", "!=", "<", ">", "<=", ">="), 5)
_PREFIX_BINDING = {"~": 1, "!": 4, "-": 9, "+": 9}


@dataclass(frozen=True)
class Node:
    """A name, number, text, call, keyword, group or operator, with the text that it came from."""

    kind: str
    value: str
    children: tuple["Node", ...]
    text: str

    @property
    def identity(self) -> str:
        """The same for two spellings that differ only in spaces and backticks."""
        if not self.children:
            return f"{self.kind}:{self.value}"
        return f"{self.value}({','.join(child.identity for child in self.children)})"


class _Parser:
    def __init__(self, source: str) -> None:
        self.source, self.at, self.depth = source, 0, 0
        self.tokens: list[tuple[str, str, int, int]] = []
        position = 0
        while position < len(source):
            match = _TOKEN.match(source, position)
            if match is None:
                raise self.refusal(position)
            kind = str(match.lastgroup)
            value = "^" if match[kind] == "**" else match[kind]
            self.tokens.append((kind, value, match.start(), match.end()))
            position = match.end()
        self.tokens.append(("end", "", position, position))

    def refusal(self, position: int) -> OptionError:
        rest = self.source[position : position + 30].strip()
        return OptionError(
            f"The formula cannot be read {f'from {rest!r}' if rest else 'to its end'}. It looks "
            "like 'income ~ age + log(rooms)'; put a name with a space or a sign in `backticks`."
        )

    def operator(self, ahead: int = 0) -> str:
        kind, value, _, _ = self.tokens[min(self.at + ahead, len(self.tokens) - 1)]
        return value if kind == "operator" else ""

    def expect(self, operator: str) -> None:
        if self.operator() != operator:
            raise self.refusal(self.tokens[self.at][2])
        self.at += 1

    def node(self, kind: str, value: str, children: list[Node], first: int) -> Node:
        text = self.source[self.tokens[first][2] : self.tokens[self.at - 1][3]]
        return Node(kind, value, tuple(children), text.strip())

    def expression(self, floor: int = 0) -> Node:
        self.depth += 1
        if self.depth > MOST_DEPTH:
            raise OptionError(f"The formula is nested more than {MOST_DEPTH} deep. Simplify it.")
        first = self.at
        left = self.operand()
        while _BINDING.get(operator := self.operator(), 0) > floor:
            self.at += 1
            right = self.expression(_BINDING[operator] - (operator == "^"))
            left = self.node("operator", operator, [left, right], first)
        self.depth -= 1
        return left

    def operand(self) -> Node:
        first = self.at
        kind, value, start, _ = self.tokens[first]
        self.at += 1
        if kind == "operator" and value in _PREFIX_BINDING:
            return self.node(kind, value, [self.expression(_PREFIX_BINDING[value])], first)
        if kind == "operator" and value == "(":
            inner = self.expression()
            self.expect(")")
            return self.node("group", value, [inner], first)
        if kind in ("operator", "end"):
            raise self.refusal(start)
        if kind == "name" and self.operator() == "(":
            self.at += 1
            arguments = [self.argument()]
            while self.operator() == ",":
                self.at += 1
                arguments.append(self.argument())
            self.expect(")")
            if value == AREA_MEAN and all(x.kind == "name" for x in arguments):
                return self.node(
                    "name", f"{value}({', '.join(x.value for x in arguments)})", [], first
                )
            return self.node("call", value, arguments, first)
        value = value[1:-1] if kind == "text" else value
        return self.node("name" if kind == "quoted" else kind, value, [], first)

    def argument(self) -> Node:
        first = self.at
        if self.tokens[first][0] != "name" or self.operator(1) != "=":
            return self.expression()
        self.at += 2
        return self.node("keyword", self.tokens[first][1], [self.expression()], first)


def parse(source: str) -> Node:
    """The tree of a formula."""
    if len(source) > MOST_CHARACTERS:
        raise OptionError(f"The formula is longer than {MOST_CHARACTERS:,} characters. Shorten it.")
    parser = _Parser(source.strip())
    tree = parser.expression()
    if parser.at != len(parser.tokens) - 1:
        raise parser.refusal(parser.tokens[parser.at][2])
    return tree


def area_mean_parts(name: str) -> list[str] | None:
    """The column to average and any columns of sub-areas, if a variable is an `area_mean`."""
    match = re.fullmatch(rf"{AREA_MEAN}\((.+)\)", name)
    return match[1].split(", ") if match else None
