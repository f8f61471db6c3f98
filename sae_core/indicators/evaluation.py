"""The indicators on observed incomes."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sae_core.arrays import FloatArray, IntArray, stable_order
from sae_core.errors import DataError
from sae_core.indicators.catalogue import select
from sae_core.indicators.kernels import measure_groups, step_rule
from sae_core.indicators.measures import Measures, fixed_lines


class SortedGroups:
    """Incomes sorted within groups once, to be measured under any weights."""

    def __init__(self, y: FloatArray, groups: IntArray, count: int) -> None:
        self.y, self.groups, self.count = y, groups, count

    @cached_property
    def order(self) -> IntArray:
        """The rows by group, and within one by income."""
        by_income = np.argsort(self.y, kind="stable")
        return by_income[stable_order(self.groups[by_income])]

    def sorted_rows(self, weights: FloatArray, copies: Any = None) -> tuple[IntArray, IntArray]:
        """The rows that have weight, in order and each as often as `copies` says; their bounds."""
        order = np.repeat(
            self.order, ((weights > 0) * (1 if copies is None else copies))[self.order]
        )
        return order, np.searchsorted(self.groups[order], np.arange(self.count + 1))

    def measure(
        self,
        weights: FloatArray,
        lines: FloatArray,
        measures: Measures,
        *,
        linear: bool = False,
        copies: Any = None,
    ) -> FloatArray:
        """A row of columns per group; missing for a group without rows.

        `lines` has a row per poverty line: one number, or one per income. Rows of weight 0 take no
        part. Quantiles follow the step rule unless `linear`.
        """
        counted = weights if copies is None else weights * copies
        totals = np.bincount(self.groups, counted, self.count).astype(float)
        if not (measures.any_ranked or measures.custom):
            columns = measures.columns
            sums = [
                np.bincount(self.groups, counted * x.terms(self.y, lines), self.count)
                for x in columns
            ]
            divisors = np.where([x.total for x in columns], 1, totals[:, None])
            return np.transpose(sums) / np.where(totals[:, None] > 0, divisors, np.nan)
        order, bounds = self.sorted_rows(weights, copies)
        y, w = self.y[order], weights[order]
        own = np.broadcast_to(lines.reshape(len(lines), -1), (len(lines), self.y.size))[:, order]
        slots = np.full((self.count, measures.width), np.nan)
        slots[:, : measures.ranked_slots.stop] = measure_groups(
            y, w, bounds, np.ascontiguousarray(own), linear, measures.entropies
        )
        for slot, custom in enumerate(measures.custom, measures.ranked_slots.stop):
            for group in np.flatnonzero(np.diff(bounds)):
                rows = slice(bounds[group], bounds[group + 1])
                line = own[0, rows] if lines.ndim > 1 else lines[0]
                slots[group, slot] = custom(y[rows], w[rows], line)
        return measures.read(slots, totals)


def step_quantile(y: FloatArray, weights: FloatArray, probability: float) -> float:
    """The weighted quantile by the step rule (Hyndman and Fan's type 2)."""
    order = np.argsort(y, kind="stable")
    order = order[weights[order] > 0]
    return step_rule(y[order], np.cumsum(weights[order]), probability)


def indicator_values(
    y: ArrayLike,
    threshold: float | Sequence[float],
    weights: ArrayLike | None = None,
    indicators: Sequence[str] | None = None,
) -> pd.Series:
    """The indicators of one set of incomes, as `ebp` computes them in a simulated census."""
    incomes = np.array(y, dtype=float).ravel()
    w = np.ones(incomes.size) if weights is None else np.array(weights, dtype=float).ravel()
    if incomes.size == 0 or not np.isfinite(incomes).all():
        raise DataError("y must hold at least one income, and no missing or infinite one.")
    if w.size != incomes.size or not (np.isfinite(w) & (w > 0)).all():
        raise DataError("weights must hold one finite number above 0 for each income.")
    lines, suffixes = fixed_lines(threshold)
    measures = Measures(select(indicators), suffixes)
    one_group = SortedGroups(incomes, np.zeros(incomes.size, dtype=np.int64), 1)
    values = one_group.measure(w, lines, measures, linear=bool((w == 1).all()))
    return pd.Series(values[0], index=measures.names)
