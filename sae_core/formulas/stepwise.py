"""Stepwise selection of a formula's terms by any criterion."""

from collections.abc import Callable

import pandas as pd

from sae_core.errors import DataError
from sae_core.formulas.terms import Formula, Term

DIRECTIONS = ("both", "backward", "forward")
LEAST_GAIN = 1e-7


def _moves(
    current: Formula, lower: Formula, upper: Formula, direction: str
) -> list[tuple[str, list[Term]]]:
    """Removals, then additions. An interaction needs its parts."""
    terms, moves = list(current.terms), []
    for term in terms if direction != "forward" else ():
        if term not in lower.terms and not any(term.members < other.members for other in terms):
            moves.append((f"- {term}", [other for other in terms if other != term]))
    absent = [term for term in upper.terms if term not in terms]
    for term in absent if direction != "backward" else ():
        if not any(other.members < term.members for other in absent):
            moves.append((f"+ {term}", [*terms, term]))
    return [(move, kept) for move, kept in moves if kept or current.intercept]


def stepwise(
    start: Formula,
    lower: Formula,
    upper: Formula,
    direction: str,
    criterion: Callable[[Formula], float],
    steps: int = 1000,
) -> tuple[Formula, pd.DataFrame]:
    """The formula at which no single move lowers the criterion, and the path to it."""
    current, path = start, [("start", criterion(start), str(start))]
    for _ in range(steps):
        best, chosen = path[-1][1], None
        for move, terms in _moves(current, lower, upper, direction):
            candidate = current.with_terms(terms)
            try:
                value = criterion(candidate)
            except DataError:
                # A term that the others determine, or one too many for the areas, is no candidate.
                continue
            if value < best - LEAST_GAIN:
                best, chosen = value, (move, candidate)
        if chosen is None:
            break
        current = chosen[1]
        path.append((chosen[0], best, str(current)))
    return current, pd.DataFrame(path, columns=["move", "criterion", "formula"])
