"""The built-in indicators on observed incomes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sae_core.arrays import FloatArray, IntArray
from sae_core.errors import DataError
from sae_core.indicators.catalogue import STANDARD, Indicator, select
from sae_core.indicators.kernels import measure_groups, step_rule
from sae_core.options import positive_number


def by_group(
    y: FloatArray,
    weights: FloatArray,
    groups: IntArray,
    count: int,
    threshold: float,
    indicators: Sequence[Indicator] = STANDARD,
    *,
    linear: bool = False,
) -> FloatArray:
    """A row of indicators for each of `count` groups; missing for a group without rows.

    Rows of weight 0 take no part. Quantiles follow the step rule unless `linear`.
    """
    order = np.lexsort((y, groups))
    order = order[weights[order] > 0]
    bounds = np.searchsorted(groups[order], np.arange(count + 1))
    values = measure_groups(y[order], weights[order], bounds, float(threshold), linear)
    return values[:, [indicator.slot for indicator in indicators]]


def step_quantile(y: FloatArray, weights: FloatArray, probability: float) -> float:
    """The weighted quantile by the step rule (Hyndman and Fan's type 2)."""
    order = np.argsort(y, kind="stable")
    order = order[weights[order] > 0]
    return step_rule(y[order], np.cumsum(weights[order]), probability)


def indicator_values(
    y: ArrayLike,
    threshold: float,
    weights: ArrayLike | None = None,
    indicators: Sequence[str] | None = None,
) -> pd.Series:
    """The indicators of one set of incomes, as `ebp` computes them in a simulated census."""
    incomes = np.asarray(y, dtype=float).ravel()
    w = np.ones(incomes.size) if weights is None else np.asarray(weights, dtype=float).ravel()
    if incomes.size == 0 or not np.isfinite(incomes).all():
        raise DataError("y must hold at least one income, and no missing or infinite one.")
    if w.size != incomes.size or not (np.isfinite(w) & (w > 0)).all():
        raise DataError("weights must hold one finite number above 0 for each income.")
    chosen, line = select(indicators), positive_number("threshold", threshold)
    groups = np.zeros(incomes.size, dtype=np.int64)
    values = by_group(incomes, w, groups, 1, line, chosen, linear=bool((w == 1).all()))
    return pd.Series(values[0], index=[indicator.name for indicator in chosen])
