"""Stepwise selection of a formula's terms by any criterion."""

from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple, get_args

import pandas as pd

from sae_core.errors import DataError
from sae_core.formulas.terms import Formula, Term

Direction = Literal["both", "backward", "forward"]
DIRECTIONS: tuple[Direction, ...] = get_args(Direction)
# A smaller gain is rounding, and following it could go round in circles.
LEAST_GAIN = 1e-7


class _Step(NamedTuple):
    move: str
    criterion: float
    formula: Formula


def _moves(
    current: Formula, lower: Formula, upper: Formula, direction: Direction
) -> Iterator[tuple[str, list[Term]]]:
    """Removals, then additions, with the terms that each leaves. An interaction needs its parts."""
    terms = current.terms
    if direction != "forward":
        for term in terms:
            is_part = any(term.members < other.members for other in terms)
            kept = [other for other in terms if other != term]
            if term not in lower.terms and not is_part and (kept or current.intercept):
                yield f"- {term}", kept
    if direction != "backward":
        absent = [term for term in upper.terms if term not in terms]
        for term in absent:
            if not any(other.members < term.members for other in absent):
                yield f"+ {term}", [*terms, term]


def stepwise(
    start: Formula,
    lower: Formula,
    upper: Formula,
    direction: Direction,
    criterion: Callable[[Formula], float],
    steps: int = 1000,
) -> tuple[Formula, pd.DataFrame]:
    """The formula at which no single move lowers the criterion, and the path to it."""
    path = [_Step("start", criterion(start), start)]
    for _ in range(steps):
        current = best = path[-1]
        for move, terms in _moves(current.formula, lower, upper, direction):
            candidate = current.formula.with_terms(terms)
            try:
                value = criterion(candidate)
            except DataError:
                # A term that the others determine, or one too many for the areas, is no candidate.
                continue
            if value < best.criterion - LEAST_GAIN:
                best = _Step(move, value, candidate)
        if best is current:
            break
        path.append(best)
    rows = [(step.move, step.criterion, str(step.formula)) for step in path]
    return path[-1].formula, pd.DataFrame(rows, columns=["move", "criterion", "formula"])
