"""Formulas to matrices. The coding is learnt on the survey and applied to the census by name."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.columns import numbers, require_columns, rows_named, source_of, text_rows
from sae_core.data.labels import Labels, encode
from sae_core.errors import DataError, OptionError, counted, listing
from sae_core.formulas.expressions import Evaluator, columns_read
from sae_core.formulas.syntax import Node
from sae_core.formulas.terms import Formula, declared_category, quoted

INTERCEPT = "(Intercept)"
MOST_CATEGORIES = 1_000
MOST_COLUMNS = 2_000


@dataclass(frozen=True)
class Design:
    """How a table becomes a matrix.

    Each column is a product of (factor, choice): a level of a category, or a column of the factor's
    values. `terms` gives each term's positions among `columns`.
    """

    formula: Formula
    numeric: tuple[str, ...]
    categories: Mapping[str, Labels]
    categorical: Mapping[str, str]
    state: dict[str, Any]
    columns: tuple[str, ...] = ()
    recipes: tuple[tuple[tuple[str, int], ...], ...] = ()
    terms: tuple[tuple[int, ...], ...] = ()

    def matrix(self, table: pd.DataFrame) -> FloatArray:
        """A row per row of the table, in Fortran order. An unknown category is refused."""
        return self.assemble(*self._inputs(table), len(table), source_of(table))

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
                codes[self.categorical[factor]] == choice
                if factor in self.categorical
                else computed[factor][:, choice]
                for factor, choice in recipe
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
        evaluate = Evaluator(values, codes, self.categories, self.state)
        computed = {}
        for factor in self.formula.factors:
            if factor.identity in self.categorical:
                continue
            value = evaluate(factor)
            if value.shape[:1] != (rows,) or value.ndim > 2:
                raise OptionError(f"The formula's {factor.text!r} does not give a value per row.")
            value = value.reshape(rows, -1)
            if factor.kind != "name" and (bad := ~np.isfinite(value).all(axis=1)).any():
                raise DataError(
                    f"{source}: {factor.text!r} is not a finite number in "
                    f"{counted(int(bad.sum()), 'row')}, as with the log of 0. Change the term."
                )
            computed[factor.identity] = value
        return computed


def learn_design(formula: Formula, table: pd.DataFrame) -> Design:
    """Learn the coding of a formula's right side from a table."""
    require_columns(table, formula.variables)
    categorical, uses = {}, []
    for factor in formula.factors:
        column = declared_category(factor)
        if column or (factor.kind == "name" and _holds_categories(table, factor.value)):
            categorical[factor.identity] = (column or factor).value
            uses.append((categorical[factor.identity], True))
        else:
            uses += columns_read(factor)
    numeric = tuple(dict.fromkeys(name for name, as_labels in uses if not as_labels))
    categories = {name: _levels(table, name) for name, as_labels in uses if as_labels}
    design = Design(formula, numeric, categories, categorical, {})
    values = design._factor_values(*design._inputs(table), len(table), source_of(table))
    return _with_columns(design, {name: value.shape[1] for name, value in values.items()})


def _holds_categories(table: pd.DataFrame, name: str) -> bool:
    """Text is a category, unless it is mostly numbers: one typing slip must not make it one."""
    if name not in table or pd.api.types.is_numeric_dtype(table[name]):
        return False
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


def _levels(table: pd.DataFrame, name: str) -> Labels:
    if (count := table[name].nunique()) > MOST_CATEGORIES:
        raise DataError(
            f"{source_of(table)}: {name!r} has {count:,} categories, and a covariate may have "
            f"{MOST_CATEGORIES:,}. If it is an identifier, take it out of the formula."
        )
    labels = encode(table, name)[1]
    if isinstance(table[name].dtype, pd.CategoricalDtype):
        declared = table[name].cat.categories
        return replace(labels, values=declared[declared.isin(labels.values)])
    return labels


def _with_columns(design: Design, widths: Mapping[str, int]) -> Design:
    """Name the columns as R does. A category drops its first level where the rest of its term
    lies within an earlier one."""

    def choices(factor: Node, contrasts: bool) -> list[tuple[str, tuple[str, int]]]:
        name = factor.value if factor.kind == "name" else factor.text
        key = factor.identity
        if key not in design.categorical:
            numbered = widths[key] > 1
            return [(f"{name}{k + 1}" if numbered else name, (key, k)) for k in range(widths[key])]
        levels = design.categories[design.categorical[key]]
        if len(levels) < 2:
            raise DataError(
                f"{levels.source}: {levels.column!r} has only one category. "
                "Take it out of the formula."
            )
        return [(name + text, (key, k)) for k, text in enumerate(levels.texts)][contrasts:]

    constant = design.formula.intercept
    columns: list[str] = [INTERCEPT] * constant
    recipes: list[tuple[tuple[str, int], ...]] = [()] * constant
    terms, earlier = [], list[frozenset[str]]()
    for term in design.formula.terms:
        members, options = term.members, []
        for factor in term.factors:
            rest = members - {factor.identity}
            options.append(choices(factor, any(rest <= x for x in earlier) if rest else constant))
            constant = constant or (not rest and factor.identity in design.categorical)
        width = prod(map(len, options))
        if len(columns) + width > MOST_COLUMNS:
            raise OptionError(f"The formula gives more than {MOST_COLUMNS:,} columns. Shorten it.")
        terms.append(tuple(range(len(columns), len(columns) + width)))
        for combination in product(*reversed(options)):
            columns.append(":".join(name for name, _ in reversed(combination)))
            recipes.append(tuple(part for _, part in combination))
        earlier.append(members)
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
    norms = np.linalg.norm(matrix, axis=0)
    triangle = np.asarray(np.linalg.qr(matrix / np.where(norms > 0, norms, 1), mode="r"))
    for k in np.flatnonzero(np.abs(np.diag(triangle)) < 1e-7)[:1]:
        loadings = np.linalg.solve(triangle[:k, :k], triangle[:k, k])
        partners = [columns[j] for j in np.flatnonzero(np.abs(loadings) > 1e-6)]
        cause = f"is collinear with {listing(partners)}" if partners else "is always 0"
        raise DataError(f"{source}: {columns[k]!r} {cause}. Take it out of the formula.")
