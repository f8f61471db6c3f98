"""Model columns that are selected together: a variable with its powers, and its interactions.

Age and its square may each look useless or collinear, and be the strongest pair in the model. So the
columns of one variable are one group, an interaction is a group that needs its parts, and each is
judged by what it adds to those parts.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from sae_core.arrays import BoolArray, FloatArray
from sae_core.formulas.model_matrix import Design
from sae_core.formulas.terms import Term

# Rows enough to tell a product of two columns from a column that merely correlates with it.
ROWS_FOR_PRODUCTS = 300


@dataclass(frozen=True)
class TermGroup:
    """Columns that stay or go together.

    Attributes:
        variables: What the columns are made from.
        columns: Their names in the model matrix.
        terms: The formula's terms that give them; none for one dummy of a category.
    """

    variables: frozenset[str]
    columns: tuple[str, ...]
    terms: tuple[Term, ...]

    def needs(self, other: "TermGroup") -> bool:
        """Whether this is an interaction of which the other is a part."""
        return other.variables < self.variables


def term_groups(
    design: Design,
    x: pd.DataFrame,
    same_as: Mapping[str, str] | None = None,
    *,
    whole_categories: bool = False,
) -> list[TermGroup]:
    """The groups of a design, whose model matrix is `x`. `same_as` names a column's true variable.

    A category's dummies stand alone, unless it has an interaction or `whole_categories` is set.
    """
    sources = variables_behind_products(x[[name for name in design.numeric if name in x]])
    sources |= {name: frozenset([variable]) for name, variable in (same_as or {}).items()}
    by_variables: dict[frozenset[str], list[Term]] = {}
    columns_of: dict[Term, list[str]] = {}
    for term, positions in zip(design.formula.terms, design.terms, strict=True):
        read = design.formula.with_terms([term]).variables
        variables = frozenset(source for name in read for source in sources.get(name, {name}))
        by_variables.setdefault(variables, []).append(term)
        columns_of[term] = [design.columns[k] for k in positions]

    groups = []
    for variables, terms in by_variables.items():
        is_category = len(variables) == 1 and variables <= set(design.categories)
        has_interaction = any(variables < other for other in by_variables)
        if not is_category or has_interaction or whole_categories:
            columns = tuple(column for term in terms for column in columns_of[term])
            groups.append(TermGroup(variables, columns, tuple(terms)))
            continue
        for term in terms:
            # A term such as I(region == 'north') reads a category, but is a column already.
            gives_dummies = term.factors[0].identity in design.categorical
            own_terms = () if gives_dummies else (term,)
            groups += [TermGroup(variables, (column,), own_terms) for column in columns_of[term]]
    return groups


def _directions(values: FloatArray) -> FloatArray:
    """Each column with a length of 1; a column of zeros stays so."""
    norms = np.linalg.norm(values, axis=0)
    return np.asarray(values / np.where(norms > 0, norms, np.inf))


def _are_proportional(column: FloatArray, directions: FloatArray) -> BoolArray:
    return np.abs(_directions(column) @ directions) > 1 - 1e-9


def variables_behind_products(x: pd.DataFrame) -> dict[str, frozenset[str]]:
    """The variables behind each column that a file holds ready as a product, such as age_squared.

    A multiple of a product counts too, since age² is often stored as age² / 100.
    """
    names = list(x.columns)
    values = x.to_numpy()
    # Each pair is tried against every column, so on a few rows first, and on all only if it passes.
    few = values[:: max(len(values) // ROWS_FOR_PRODUCTS, 1)]
    few_directions = _directions(few)
    factors: dict[str, tuple[str, str]] = {}
    for i, j in combinations_with_replacement(range(len(names)), 2):
        for k in np.flatnonzero(_are_proportional(few[:, i] * few[:, j], few_directions)):
            # A dummy is its own square, which makes it no product.
            if k in (i, j):
                continue
            if _are_proportional(values[:, i] * values[:, j], _directions(values[:, k])):
                factors.setdefault(names[k], (names[i], names[j]))

    def roots(name: str, seen: frozenset[str]) -> frozenset[str]:
        # Products can form a circle: of columns of 1 and -1, a = b c makes b = a c.
        if name not in factors or name in seen:
            return frozenset([name])
        first, second = factors[name]
        return roots(first, seen | {name}) | roots(second, seen | {name})

    return {name: roots(name, frozenset()) for name in factors}
