"""The indicators on observed incomes."""

from collections.abc import Sequence
from functools import cached_property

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
        self.y = y
        self.groups = groups
        self.count = count

    @cached_property
    def order(self) -> IntArray:
        """The rows by group, and within one by income."""
        by_income = np.argsort(self.y, kind="stable")
        return by_income[stable_order(self.groups[by_income])]

    def sorted_rows(
        self, weights: FloatArray, copies: IntArray | None = None
    ) -> tuple[IntArray, IntArray]:
        """The rows that have weight, in order and each as often as `copies` says; their bounds."""
        repeats = np.where(weights > 0, 1 if copies is None else copies, 0)
        order = np.repeat(self.order, repeats[self.order])
        return order, np.searchsorted(self.groups[order], np.arange(self.count + 1))

    def measure(
        self,
        weights: FloatArray,
        lines: FloatArray,
        measures: Measures,
        *,
        linear: bool = False,
        copies: IntArray | None = None,
    ) -> FloatArray:
        """A row of columns per group; missing for a group without rows.

        `lines` has a row per poverty line: one number, or one per income. Rows of weight 0 take no
        part. Quantiles follow the step rule unless `linear`.
        """
        counted = weights if copies is None else weights * copies
        totals = np.bincount(self.groups, counted, self.count).astype(float)
        if not (measures.any_ranked or measures.custom):
            return self._additive(counted, totals, lines, measures)
        order, bounds = self.sorted_rows(weights, copies)
        y = self.y[order]
        sorted_weights = weights[order]
        by_row = np.broadcast_to(lines.reshape(len(lines), -1), (len(lines), self.y.size))
        row_lines = np.ascontiguousarray(by_row[:, order])
        slots = np.full((self.count, measures.width), np.nan)
        slots[:, : measures.ranked_slots.stop] = measure_groups(
            y, sorted_weights, bounds, row_lines, linear, measures.entropies_if_any
        )
        for slot, custom in enumerate(measures.custom, measures.ranked_slots.stop):
            for group in np.flatnonzero(np.diff(bounds)):
                rows = slice(bounds[group], bounds[group + 1])
                line = row_lines[0, rows] if lines.ndim > 1 else lines[0]
                slots[group, slot] = custom(y[rows], sorted_weights[rows], line)
        return measures.read(slots, totals)

    def _additive(
        self, weights: FloatArray, totals: FloatArray, lines: FloatArray, measures: Measures
    ) -> FloatArray:
        """Means and totals alone need no sort, which would be most of the cost."""
        sums = [
            np.bincount(self.groups, weights * column.terms(self.y, lines), self.count)
            for column in measures.columns
        ]
        divisors = np.where([column.total for column in measures.columns], 1, totals[:, None])
        return np.transpose(sums) / np.where(totals[:, None] > 0, divisors, np.nan)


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
) -> "pd.Series[float]":
    """The indicators of one set of incomes, as `ebp` computes them in a simulated census.

    Use it for the true values of a known population, or to check a figure by hand.

    Args:
        y: The incomes.
        threshold: The poverty line, or several. An income strictly below it is poor.
        weights: A number above 0 for each income. Quantiles interpolate between incomes if all
            weights are 1, and otherwise are the first income whose share of the weight reaches them.
        indicators: The names of built-in indicators; by default the standard ten.

    Returns:
        A value per indicator. With several lines, the poverty indicators have one for each, named
        like `Head_Count@5000`.

    Example:
        >>> import sae_core as sae
        >>> names = ["Mean", "Head_Count", "Poverty_Gap", "Gini"]
        >>> sae.indicator_values([10, 20, 30, 40], threshold=25, indicators=names).round(3).to_dict()
        {'Mean': 25.0, 'Head_Count': 0.5, 'Poverty_Gap': 0.2, 'Gini': 0.25}
    """
    incomes = np.array(y, dtype=float).ravel()
    counts = np.ones(incomes.size) if weights is None else np.array(weights, dtype=float).ravel()
    if incomes.size == 0 or not np.isfinite(incomes).all():
        raise DataError("y must hold at least one income, and no missing or infinite one.")
    if counts.size != incomes.size or not (np.isfinite(counts) & (counts > 0)).all():
        raise DataError("weights must hold one finite number above 0 for each income.")
    lines, suffixes = fixed_lines(threshold)
    measures = Measures(select(indicators), suffixes)
    one_group = SortedGroups(incomes, np.zeros(incomes.size, dtype=np.int64), count=1)
    values = one_group.measure(counts, lines, measures, linear=bool((counts == 1).all()))
    return pd.Series(values[0], index=measures.names)
