"""Model columns that are selected together: a variable with its powers, and its interactions.

Age and its square may each look useless or collinear, and be the strongest pair in the model. So the
columns of one variable are one group, an interaction is a group that needs its parts, and each is
judged by what it adds to those parts.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from sae_core.arrays import FloatArray
from sae_core.formulas.model_matrix import Design
from sae_core.formulas.terms import Term

# Rows enough to tell a product of two columns from a column that merely correlates with it.
ROWS_FOR_PRODUCTS = 300

# Columns -> their coefficients and the covariance of those, without the intercept's.
Fit = Callable[[pd.DataFrame], tuple[FloatArray, FloatArray]]


@dataclass(frozen=True)
class TermGroup:
    """`terms` is empty for one dummy of a category, which stands alone."""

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
    sources = _sources(x, [name for name in design.numeric if name in x])
    sources |= {name: frozenset([variable]) for name, variable in (same_as or {}).items()}
    by_variables: dict[frozenset[str], list[tuple[Term, list[str]]]] = {}
    for term, positions in zip(design.formula.terms, design.terms, strict=True):
        read = design.formula.with_terms([term]).variables
        variables = frozenset().union(*(sources.get(name, {name}) for name in read))
        by_variables.setdefault(variables, []).append(
            (term, [design.columns[k] for k in positions])
        )
    groups = []
    for variables, members in by_variables.items():
        stays_whole = whole_categories or any(variables < other for other in by_variables)
        if len(variables) == 1 and variables <= set(design.categories) and not stays_whole:
            for term, columns in members:
                whole = () if term.factors[0].identity in design.categorical else (term,)
                groups += [TermGroup(variables, (column,), whole) for column in columns]
        else:
            names = tuple(column for _, columns in members for column in columns)
            groups.append(TermGroup(variables, names, tuple(term for term, _ in members)))
    return groups


def _sources(x: pd.DataFrame, names: list[str]) -> dict[str, frozenset[str]]:
    """The variables behind each column that a file holds ready as a product, such as age_squared."""

    def directions(values: FloatArray) -> FloatArray:
        norms = np.linalg.norm(values, axis=0)
        return np.asarray(values / np.where(norms > 0, norms, np.inf))

    values = x[names].to_numpy()
    few = values[:: max(len(values) // ROWS_FOR_PRODUCTS, 1)]
    known = directions(few)
    factors: dict[str, tuple[str, str]] = {}
    for i, j in combinations_with_replacement(range(len(names)), 2):
        for k in np.flatnonzero(np.abs(directions(few[:, i] * few[:, j]) @ known) > 1 - 1e-9):
            product, column = directions(values[:, i] * values[:, j]), directions(values[:, k])
            if k not in (i, j) and abs(product @ column) > 1 - 1e-9:
                factors.setdefault(names[k], (names[i], names[j]))

    def roots(name: str, seen: frozenset[str]) -> frozenset[str]:
        if name not in factors or name in seen:
            return frozenset([name])
        return frozenset().union(*(roots(x, seen | {name}) for x in factors[name]))

    return {name: roots(name, frozenset()) for name in factors}


class Candidates:
    """The groups that are still in, and a log of why the others went.

    `x` holds each column less what its parts and its group's earlier columns explain. That spans the
    same models, and leaves no collinearity that is only a matter of where a variable has its 0.
    """

    def __init__(self, groups: list[TermGroup], x: pd.DataFrame, weights: FloatArray) -> None:
        self.groups, self.weights = list(groups), weights
        self.removed: list[tuple[str, str, str]] = []
        self._x = x.copy()
        root = np.sqrt(weights)
        for group in groups:
            before = [name for part in groups if group.needs(part) for name in part.columns]
            for name in group.columns:
                if before:
                    basis = np.column_stack([np.ones(len(x)), x[before]])
                    basis /= np.linalg.norm(basis, axis=0)
                    explained = basis @ np.linalg.lstsq(basis * root[:, None], x[name] * root)[0]
                    self._x[name] = x[name] - explained
                before.append(name)

    @property
    def columns(self) -> list[str]:
        """Those that are still in, in the model's order."""
        kept = {name for group in self.groups for name in group.columns}
        return [name for name in self._x if name in kept]

    @property
    def x(self) -> pd.DataFrame:
        """Their values."""
        return self._x[self.columns]

    def remove(self, step: str, group: TermGroup, reason: str) -> None:
        """Take a group out, and the interactions that need it."""
        for other in [x for x in self.groups if x == group or x.needs(group)]:
            why = reason if other == group else f"it needs {group.columns[0]}"
            self.removed += [(step, name, why) for name in other.columns]
            self.groups.remove(other)

    def keep_only(self, step: str, columns: Iterable[str], reason: str) -> None:
        """Keep the groups that have one of these columns, and their parts."""
        names = set(columns)
        wanted = [group for group in self.groups if names & set(group.columns)]
        idle = [x for x in self.groups if x not in wanted and not any(y.needs(x) for y in wanted)]
        for group in sorted(idle, key=lambda x: -len(x.variables)):
            self.remove(step, group, reason)

    def _places(self, group: TermGroup) -> list[int]:
        columns = self.columns
        return [columns.index(name) for name in group.columns]

    def remove_insignificant(self, fit: Fit, p_limit: float) -> None:
        """One group at a time, by Wald's test of all its columns together."""
        while self.groups:
            beta, covariance = fit(self.x)
            p_values = {}
            for group in (x for x in self.groups if not any(y.needs(x) for y in self.groups)):
                at = self._places(group)
                errors = np.sqrt(np.diag(covariance)[at])
                z, correlation = (
                    beta[at] / errors,
                    covariance[np.ix_(at, at)] / np.outer(errors, errors),
                )
                p_values[group] = float(chdtrc(len(at), z @ np.linalg.solve(correlation, z)))
            weakest = max(p_values, key=p_values.__getitem__)
            if p_values[weakest] <= p_limit:
                return
            self.remove("backward", weakest, f"p = {p_values[weakest]:.3f}")

    def remove_collinear(self, vif_limit: float) -> None:
        """By the variance inflation of Fox and Monette (1992), per column; on a tie, the later group."""
        while len(self.groups) > 1:
            covariance = np.cov(self.x.to_numpy().T, aweights=self.weights)
            units = np.sqrt(np.diag(covariance))
            correlation = covariance / np.outer(units, units)
            inverse, factors = np.linalg.inv(correlation), {}
            for group in self.groups:
                own = np.ix_(*[self._places(group)] * 2)
                both = np.linalg.det(correlation[own]) * np.linalg.det(inverse[own])
                factors[group] = float(both ** (1 / len(group.columns)))
            largest = max(factors.values())
            if largest <= vif_limit:
                return
            worst = [x for x in self.groups if factors[x] >= largest * (1 - 1e-9)][-1]
            self.remove("collinearity", worst, f"VIF = {largest:.1f}")

    @property
    def log(self) -> pd.DataFrame:
        """A row for each column that went."""
        return pd.DataFrame(self.removed, columns=["step", "column", "reason"])


def described(log: pd.DataFrame) -> str:
    """A log of removals, a line each."""
    return "\n".join(f"{x.step}: {x.column} ({x.reason})" for x in log.itertuples()) or "Nothing."
