"""The steps that look at one row at a time: `where` and `derive`."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pyarrow as pa

from sae_core.errors import phrase
from sae_core.formulas.syntax import Node
from sae_core.preparation.evaluation import Evaluation
from sae_core.preparation.expressions import compiled, names_in, renamed
from sae_core.preparation.findings import ROWS
from sae_core.preparation.frames import Column, Frame
from sae_core.preparation.plan import Scope, Step


@dataclass(frozen=True, kw_only=True)
class RowStep(Step):
    """A step that gives the same rows however a table is cut into parts."""

    @abstractmethod
    def apply(self, rows: Evaluation) -> Frame:
        """The rows after it."""


@dataclass(frozen=True, kw_only=True)
class Where(RowStep):
    """Keeps the rows of which a condition is true."""

    condition: Node

    def bound(self, scope: Scope) -> Self:
        own_name = partial(scope.require, title=self.title)
        return replace(self, condition=renamed(self.condition, own_name))

    def pruned(self) -> tuple[Self, list[str]]:
        return self, [*self.keeps, *names_in(self.condition)]

    def apply(self, rows: Evaluation) -> Frame:
        condition = rows.condition(compiled(self.condition))
        rows.note(
            condition.missing,
            phrase(
                f"a missing value leaves the condition open in {ROWS}. They are left out. To say "
                "which way they go, use is.na."
            ),
        )
        frame = rows.frame.select(self.keeps)
        return frame if condition.is_true.all() else frame.take(np.flatnonzero(condition.is_true))


@dataclass(frozen=True, kw_only=True)
class Derive(RowStep):
    """Makes columns in their order, so that one may use those before it."""

    columns: tuple[tuple[str, Node], ...]

    def bound(self, scope: Scope) -> Self:
        columns, not_made = [], []
        for name, tree in self.columns:
            if self.shared and (reason := scope.why_not(names_in(tree), self.title)):
                scope.leave_out(name, reason)
                not_made.append(name)
            else:
                columns.append((name, renamed(tree, partial(scope.require, title=self.title))))
                scope.add(name)
        return replace(self, columns=tuple(columns), not_made=tuple(not_made))

    def pruned(self) -> tuple[Self, list[str]]:
        needed, columns = list(self.keeps), list[tuple[str, Node]]()
        for name, tree in reversed(self.columns):
            if name in needed:
                needed = [*(other for other in needed if other != name), *names_in(tree)]
                columns.insert(0, (name, tree))
        return replace(self, columns=tuple(columns)), needed

    def apply(self, rows: Evaluation) -> Frame:
        for name, tree in self.columns:
            column = compiled(tree)(rows)
            if pa.types.is_null(column.cells.type):
                column = Column(column.cells.cast(pa.float64()))
            rows = replace(rows, frame=rows.frame.with_columns({name: column}))
        return rows.frame
