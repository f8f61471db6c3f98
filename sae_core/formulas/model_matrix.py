"""Formulas to matrices. The coding is learnt on the survey and applied to the census by name."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray, column_norms, row_slices, triangle_of
from sae_core.data.columns import (
    holds_labelled_codes,
    numbers,
    require_columns,
    rows_named,
    source_of,
    text_rows,
    value_labels,
)
from sae_core.data.labels import Labels, encode
from sae_core.data.value_labels import CodeLabels
from sae_core.errors import DataError, OptionError, counted, listing, warn
from sae_core.formulas.bases import Learnt
from sae_core.formulas.expressions import ColumnUse, Evaluator, columns_read
from sae_core.formulas.syntax import Node
from sae_core.formulas.terms import Formula, declared_category, quoted

INTERCEPT = "(Intercept)"
MOST_CATEGORIES = 1_000
MOST_COLUMNS = 2_000
# A column of length 1 is collinear if less than this lies outside the earlier ones, as in R's `lm`.
RANK_TOLERANCE = 1e-7


class Choice(NamedTuple):
    """One column that a factor can give: a level of a category, or a column of its values."""

    factor: str
    position: int


@dataclass(frozen=True)
class Design:
    """How a table becomes a matrix. Factors are known by their `Node.identity`.

    Attributes:
        formula: Its right side is what counts.
        numeric: The table's columns that are read as numbers.
        categories: The learnt levels of those that are read as labels.
        categorical: For each factor that is a category, its column of the table.
        state: What functions such as `poly` have learnt.
        columns: The names of the matrix's columns.
        recipes: Each of those is the product of its choices; the intercept has none.
        terms: Each term's positions among `columns`.
        code_labels: The value labels of those `numeric` columns that have any.
    """

    formula: Formula
    numeric: tuple[str, ...]
    categories: Mapping[str, Labels]
    categorical: Mapping[str, str]
    state: dict[str, Learnt]
    columns: tuple[str, ...] = ()
    recipes: tuple[tuple[Choice, ...], ...] = ()
    terms: tuple[tuple[int, ...], ...] = ()
    code_labels: Mapping[str, CodeLabels] = field(default_factory=dict)

    def matrix(self, table: pd.DataFrame) -> FloatArray:
        """A row per row of the table, in Fortran order. An unknown category is refused."""
        values, codes = self._inputs(table)
        return self.assemble(values, codes, len(table), source_of(table))

    def _inputs(self, table: pd.DataFrame) -> tuple[dict[str, FloatArray], dict[str, IntArray]]:
        codes = {}
        for name in self.categories:
            found, labels = encode(table, name)
            codes[name] = self.levels_of(name, labels)[found]
        return {name: numbers(table, name) for name in self.numeric}, codes

    def levels_of(self, name: str, labels: Labels) -> IntArray:
        """The learnt level of each of another table's categories."""
        advice = "The model has no coefficient for such a category: merge it with another."
        return self.categories[name].require(labels, advice)

    def assemble(
        self,
        values: Mapping[str, FloatArray],
        codes: Mapping[str, IntArray],
        rows: int,
        source: str,
    ) -> FloatArray:
        """The matrix, from the numeric columns and each category's learnt levels."""
        computed = self._factor_values(values, codes, rows, source)
        matrix = np.empty((rows, len(self.columns)), order="F")
        for column, recipe in zip(matrix.T, self.recipes, strict=True):
            parts = [
                codes[self.categorical[factor]] == position
                if factor in self.categorical
                else computed[factor][:, position]
                for factor, position in recipe
            ]
            column[:] = parts[0] if parts else 1
            for part in parts[1:]:
                column *= part
        return matrix

    def _factor_values(
        self,
        values: Mapping[str, FloatArray],
        codes: Mapping[str, IntArray],
        rows: int,
        source: str,
    ) -> dict[str, FloatArray]:
        """The columns of each factor that is no category."""
        evaluate = Evaluator(values, codes, self.categories, self.state)
        computed = {}
        for factor in self.formula.factors:
            if factor.identity in self.categorical:
                continue
            value = evaluate(factor)
            if value.shape[:1] != (rows,) or value.ndim > 2:
                raise OptionError(f"The formula's {factor.text!r} does not give a value per row.")
            value = value.reshape(rows, -1)
            # Plain columns were checked when they were read.
            if factor.kind != "name" and (bad := ~np.isfinite(value).all(axis=1)).any():
                raise DataError(
                    f"{source}: {factor.text!r} is not a finite number in "
                    f"{counted(int(bad.sum()), 'row')}, as with the log of 0. Change the term."
                )
            computed[factor.identity] = value
        return computed


def column_uses(formula: Formula, table: pd.DataFrame) -> tuple[dict[str, str], list[ColumnUse]]:
    """The column of each factor that is a category, and how the formula reads each column."""
    require_columns(table, formula.variables)
    categorical: dict[str, str] = {}
    uses: list[ColumnUse] = []
    for factor in formula.factors:
        column = declared_category(factor)
        if column is None and factor.kind == "name" and _holds_categories(table, factor.value):
            column = factor
        if column is None:
            uses += columns_read(factor)
        else:
            categorical[factor.identity] = column.value
            uses.append(ColumnUse(column.value, as_labels=True))
    return categorical, uses


def learn_design(formula: Formula, table: pd.DataFrame) -> Design:
    """Learn the coding of a formula's right side from a table."""
    categorical, uses = column_uses(formula, table)
    numeric = tuple(dict.fromkeys(use.name for use in uses if not use.as_labels))
    design = Design(
        formula=formula,
        numeric=numeric,
        code_labels={name: own for name in numeric if (own := value_labels(table, name))},
        categories={use.name: _levels(table, use.name) for use in uses if use.as_labels},
        categorical=categorical,
        state={},
    )
    # This first evaluation fills `state`, and shows how many columns each factor gives.
    values, codes = design._inputs(table)
    computed = design._factor_values(values, codes, len(table), source_of(table))
    return _with_columns(design, {factor: value.shape[1] for factor, value in computed.items()})


def _holds_categories(table: pd.DataFrame, name: str) -> bool:
    """Text is a category, unless it is mostly numbers: one typing slip must not make it one."""
    if name not in table:
        return False
    if pd.api.types.is_numeric_dtype(table[name]):
        return _taken_as_codes(table, name)
    if not isinstance(table[name].dtype, pd.CategoricalDtype):
        text = text_rows(table[name])
        as_category = f"If it is a category, write factor({quoted(name)}) in the formula"
        if not text.any():
            raise DataError(
                f"{source_of(table)}: {name!r} holds numbers written as text, such as codes with "
                f"leading zeros. {as_category}; if it is a number, as.numeric({quoted(name)})."
            )
        if text.mean() < 0.5:
            raise DataError(
                f"{source_of(table)}: {name!r} holds numbers, but has text in "
                f"{rows_named(table, text)}. Correct those values. {as_category}."
            )
    return True


def _taken_as_codes(table: pd.DataFrame, name: str) -> bool:
    """A reader leaves codes as numbers if a label repeats or is lacking. They are still no amounts."""
    if not holds_labelled_codes(table, name):
        return False
    warn(
        f"{source_of(table)!s}: {name!r} counts as a category, since its codes have value labels. "
        f"Write factor({quoted(name)!s}) to say so, or as.numeric({quoted(name)!s}) for a slope."
    )
    return True


def _levels(table: pd.DataFrame, name: str) -> Labels:
    if (count := table[name].nunique()) > MOST_CATEGORIES:
        raise DataError(
            f"{source_of(table)}: {name!r} has {count:,} categories, and a covariate may have "
            f"{MOST_CATEGORIES:,}. If it is an identifier, take it out of the formula."
        )
    _, labels = encode(table, name)
    if isinstance(table[name].dtype, pd.CategoricalDtype):
        # A declared order decides which level is the reference.
        declared = table[name].cat.categories
        return replace(labels, values=declared[declared.isin(labels.values)])
    return labels


def _named_choices(
    design: Design, factor: Node, widths: Mapping[str, int]
) -> list[tuple[str, Choice]]:
    """Every column that a factor can give, under R's name for it."""
    name = factor.value if factor.kind == "name" else factor.text
    if factor.identity in design.categorical:
        levels = design.categories[design.categorical[factor.identity]]
        if len(levels) < 2:
            raise DataError(
                f"{levels.source}: {levels.column!r} has only one category. "
                "Take it out of the formula."
            )
        names = [name + text for text in levels.texts]
    elif widths[factor.identity] == 1:
        names = [name]
    else:
        names = [f"{name}{k + 1}" for k in range(widths[factor.identity])]
    return [(text, Choice(factor.identity, k)) for k, text in enumerate(names)]


def _with_columns(design: Design, widths: Mapping[str, int]) -> Design:
    """Name and order the columns as R does."""
    columns: list[str] = []
    recipes: list[tuple[Choice, ...]] = []
    terms: list[tuple[int, ...]] = []
    earlier_terms: list[frozenset[str]] = []
    spans_constant = design.formula.intercept
    if design.formula.intercept:
        columns.append(INTERCEPT)
        recipes.append(())
    for term in design.formula.terms:
        by_factor = []
        for factor in term.factors:
            choices = _named_choices(design, factor, widths)
            if factor.identity in design.categorical:
                # A category's levels add up to the rest of its term. If the matrix spans that
                # already, the first level is dropped.
                if rest := term.members - {factor.identity}:
                    redundant = any(rest <= members for members in earlier_terms)
                else:
                    redundant = spans_constant
                    spans_constant = True
                if redundant:
                    choices = choices[1:]
            by_factor.append(choices)
        width = prod(map(len, by_factor))
        if len(columns) + width > MOST_COLUMNS:
            raise OptionError(f"The formula gives more than {MOST_COLUMNS:,} columns. Shorten it.")
        terms.append(tuple(range(len(columns), len(columns) + width)))
        # R lets the first factor vary fastest, and `product` the last.
        for combination in product(*reversed(by_factor)):
            columns.append(":".join(name for name, _ in reversed(combination)))
            recipes.append(tuple(choice for _, choice in combination))
        earlier_terms.append(term.members)
    if not columns:
        raise OptionError("The formula has neither an intercept nor a term.")
    return replace(design, columns=tuple(columns), recipes=tuple(recipes), terms=tuple(terms))


def require_full_rank(matrix: FloatArray, columns: tuple[str, ...], source: str) -> None:
    """Refuse collinear columns, naming the first that the earlier ones determine."""
    if matrix.shape[0] <= matrix.shape[1]:
        raise DataError(
            f"{source}: {counted(matrix.shape[0], 'row')} cannot carry "
            f"{counted(matrix.shape[1], 'coefficient')}. Shorten the formula."
        )
    norms = column_norms(matrix)
    divisors = np.where(norms > 0, norms, 1)
    triangle = triangle_of(matrix[rows] / divisors for rows in row_slices(len(matrix)))
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) < RANK_TOLERANCE)
    if not dependent.size:
        return
    first = dependent[0]
    # The coefficients of its regression on the columns before it.
    loadings = np.linalg.solve(triangle[:first, :first], triangle[:first, first])
    partners = [columns[k] for k in np.flatnonzero(np.abs(loadings) > 1e-6)]
    cause = f"is collinear with {listing(partners)}" if partners else "is always 0"
    raise DataError(f"{source}: {columns[first]!r} {cause}. Take it out of the formula.")
