"""Formulas to matrices. The coding is learnt on the survey and applied to the census by name."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.columns import numbers, require_columns
from sae_core.data.labels import Labels, encode, label_text
from sae_core.errors import DataError, OptionError, listing

INTERCEPT = "(Intercept)"


@dataclass(frozen=True)
class Formula:
    """A parsed formula: its response, if any, its terms as text, and the columns they read."""

    response: str | None
    terms: tuple[str, ...]
    variables: tuple[str, ...]
    intercept: bool = True


def parse_formula(text: str) -> Formula:
    """Parse a formula, without data."""
    if not isinstance(text, str) or text.count("~") != 1:
        raise OptionError(f"A formula looks like 'income ~ age + education', not {text!r}.")
    left, right = text.split("~")
    terms = tuple(term.strip() for term in right.split("+") if term.strip() != "1")
    return Formula(left.strip().strip("`") or None, terms, tuple(t.strip("`") for t in terms))


@dataclass(frozen=True)
class Design:
    """How a table becomes a matrix. `terms` gives each term's positions among `columns`."""

    formula: Formula
    columns: tuple[str, ...]
    terms: Mapping[str, tuple[int, ...]]
    numeric: tuple[str, ...]
    categories: Mapping[str, Labels]

    def matrix(self, table: pd.DataFrame) -> FloatArray:
        """A row per row of the table, in Fortran order. An unknown category is refused."""
        matrix = np.ones((len(table), len(self.columns)), order="F")
        for name, positions in zip(self.formula.variables, self.terms.values(), strict=True):
            if name in self.categories:
                codes, labels = encode(table, name)
                level = self.categories[name].require(labels, "Merge it with another.")[codes]
                for k, position in enumerate(positions):
                    matrix[:, position] = level == k + 1
            else:
                matrix[:, positions[0]] = numbers(table, name)
        return matrix


def learn_design(formula: Formula, table: pd.DataFrame) -> Design:
    """Learn the coding of a formula's right side from a table."""
    require_columns(table, formula.variables)
    columns, terms, categories = [INTERCEPT], {}, {}
    for term, name in zip(formula.terms, formula.variables, strict=True):
        names = [name]
        if not pd.api.types.is_numeric_dtype(table[name]):
            categories[name] = encode(table, name)[1]
            names = [name + label_text(level) for level in categories[name].values[1:]]
        terms[term] = tuple(range(len(columns), len(columns) + len(names)))
        columns += names
    numeric = tuple(name for name in formula.variables if name not in categories)
    return Design(formula, tuple(columns), terms, numeric, categories)


def require_full_rank(matrix: FloatArray, columns: tuple[str, ...], source: str) -> None:
    """Refuse collinear columns, naming the first that the earlier ones determine."""
    if matrix.shape[0] <= matrix.shape[1]:
        raise DataError(
            f"{source}: {matrix.shape[0]} rows are too few for {matrix.shape[1]} coefficients. "
            "Shorten the formula."
        )
    norms = np.linalg.norm(matrix, axis=0)
    triangle = np.asarray(np.linalg.qr(matrix / np.where(norms > 0, norms, 1), mode="r"))
    for k in np.flatnonzero(np.abs(np.diag(triangle)) < 1e-7)[:1]:
        loadings = np.linalg.solve(triangle[:k, :k], triangle[:k, k])
        partners = [columns[j] for j in np.flatnonzero(np.abs(loadings) > 1e-6)]
        cause = f"is collinear with {listing(partners)}" if partners else "is always 0"
        raise DataError(f"{source}: {columns[k]!r} {cause}. Take it out of the formula.")
