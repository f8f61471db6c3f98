"""A formula's terms, by R's algebra: `a*b`, `a:b`, `(a + b)^2`, `a/b`, `- 1`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce

from sae_core.errors import OptionError
from sae_core.formulas.expressions import FACTOR_CALLS, columns_read
from sae_core.formulas.syntax import Node, parse

MOST_TERMS = 1_000
MOST_FACTORS = 10


@dataclass(frozen=True, eq=False)
class Term:
    """A product of factors. Their order does not matter to its identity."""

    factors: tuple[Node, ...]

    @property
    def members(self) -> frozenset[str]:
        """The identities of its factors."""
        return frozenset(factor.identity for factor in self.factors)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and self.members == other.members

    def __hash__(self) -> int:
        return hash(self.members)

    def __str__(self) -> str:
        return ":".join(factor.text for factor in self.factors)

    def times(self, other: "Term") -> "Term":
        """The interaction of two terms."""
        factors = {factor.identity: factor for factor in (*self.factors, *other.factors)}
        if len(factors) > MOST_FACTORS:
            raise OptionError(f"An interaction may join at most {MOST_FACTORS} variables.")
        return Term(tuple(factors.values()))


@dataclass(frozen=True)
class Formula:
    """A response, if any, and terms: main effects first, as R orders them."""

    response: str | None
    terms: tuple[Term, ...]
    intercept: bool = True

    def __str__(self) -> str:
        left = f"{quoted(self.response)} " if self.response else ""
        right = " + ".join(map(str, self.terms)) or "1"
        return f"{left}~ {right}{'' if self.intercept else ' - 1'}"

    @property
    def factors(self) -> list[Node]:
        """The distinct factors of all terms."""
        return list({x.identity: x for term in self.terms for x in term.factors}.values())

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that the right side reads."""
        expressions = [declared_category(factor) or factor for factor in self.factors]
        return tuple(dict.fromkeys(use.name for x in expressions for use in columns_read(x)))

    def with_terms(self, terms: Iterable[Term]) -> "Formula":
        """The same response and intercept with other terms."""
        return replace(self, terms=tuple(sorted(terms, key=lambda term: len(term.factors))))


def quoted(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if name.replace(".", "_").isidentifier() else f"`{name}`"


def declared_category(factor: Node) -> Node | None:
    """The column inside `factor(column)`."""
    if factor.kind != "call" or factor.value not in FACTOR_CALLS:
        return None
    if [child.kind for child in factor.children] != ["name"]:
        raise OptionError(f"{factor.text!r}: {factor.value}() takes one column's name.")
    return factor.children[0]


def parse_formula(text: str, *, response: bool | None = None) -> Formula:
    """Parse a formula, without data. `response` demands a left side, or forbids one."""
    example = "'~ age + education'" if response is False else "'income ~ age + education'"
    if not isinstance(text, str) or "~" not in text:
        raise OptionError(f"A formula looks like {example}, not {str(text)[:80]!r}.")
    tree = parse(text)
    is_formula = tree.kind == "operator" and tree.value == "~"
    left = tree.children[0] if len(tree.children) == 2 else None
    if not is_formula or response not in (None, left is not None):
        raise OptionError(f"A formula looks like {example}, not {text[:80]!r}.")
    if left and left.kind != "name":
        raise OptionError(
            f"The left side of a formula is one column, not {left.text!r}. "
            "To model its logarithm, set the transformation."
        )
    try:
        terms, intercept = _sum(tree.children[-1])
        formula = Formula(
            response=left.value if left else None, terms=(), intercept=intercept is not False
        ).with_terms(terms)
        read = formula.variables
    except RecursionError:
        raise OptionError("The formula is too deeply nested. Simplify it.") from None
    if formula.response in read:
        raise OptionError(f"{formula.response!r} stands on both sides of the formula.")
    if "." in read:
        raise OptionError("Name the covariates: a formula may not use '.' for all columns.")
    return formula


def _limited(count: int) -> None:
    if count > MOST_TERMS:
        raise OptionError(f"The formula has more than {MOST_TERMS:,} terms. Shorten it.")


def _is_operator(node: Node, operators: tuple[str, ...], operands: int) -> bool:
    return node.kind == "operator" and node.value in operators and len(node.children) == operands


def _sum(node: Node) -> tuple[list[Term], bool | None]:
    """The terms of a sum; and whether it keeps the intercept, or None if it does not say."""
    # A long sum is a deep tree, so its left edge is walked without recursion.
    summands = []
    while _is_operator(node, ("+", "-"), operands=2):
        summands.append((node.value == "+", node.children[1]))
        node = node.children[0]
    # A dict, as a set that keeps its order.
    terms: dict[Term, None] = {}
    intercept = None
    for adding, summand in [(True, node), *reversed(summands)]:
        if _is_operator(summand, ("+", "-"), operands=1):
            if summand.value == "-":
                adding = not adding
            summand = summand.children[0]
        if summand.kind == "number" and float(summand.value) == 1:
            intercept = adding
        elif summand.kind == "number" and float(summand.value) == 0:
            intercept = not adding
        elif adding:
            terms |= dict.fromkeys(_product(summand))
        else:
            for term in _product(summand):
                terms.pop(term, None)
        _limited(len(terms))
    return list(terms), intercept


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    # Many products may fall together, but so many are refused before the work is done.
    _limited(len(left) * len(right) // 10)
    terms = list(dict.fromkeys(a.times(b) for a in left for b in right))
    _limited(len(terms))
    return terms


def _product(node: Node) -> list[Term]:
    if node.kind in ("name", "call"):
        return [Term((node,))]
    if node.kind == "group":
        terms, intercept = _sum(node.children[0])
        if intercept is not None:
            raise OptionError(f"{node.text!r}: add or remove the intercept outside the brackets.")
        return terms
    if _is_operator(node, (":", "*", "/"), operands=2):
        left = _product(node.children[0])
        right = _product(node.children[1])
        if node.value == ":":
            return _crossed(left, right)
        if node.value == "*":
            return [*left, *right, *_crossed(left, right)]
        # Nesting: (a + b)/c is a + b + a:b:c.
        return [*left, *_crossed([reduce(Term.times, left, Term(()))], right)]
    if _is_operator(node, ("^",), operands=2):
        base = _product(node.children[0])
        power = node.children[1]
        # R reads x^2 as x, which is never what was meant. So one term to a power is refused.
        if len(base) > 1 and power.kind == "number" and float(power.value) in range(1, 11):
            terms = base
            for _ in range(int(float(power.value)) - 1):
                terms = list(dict.fromkeys([*terms, *_crossed(terms, base)]))
            return terms
    raise OptionError(
        f"{node.text[:80]!r} is not a term of a formula. Put arithmetic inside I(), as in I(x^2)."
    )
