"""Counts and sums of a census by group: all that most estimators need from it."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from sae_core.data.columns import missing_rows, numbers, weights_of
from sae_core.data.formulas import Design

ROWS, WEIGHT = "(rows)", "(weight)"


def group_totals(
    table: pd.DataFrame,
    by: Sequence[str],
    *,
    sums: Sequence[str] = (),
    design: Design | None = None,
    weights: str | None = None,
) -> pd.DataFrame:
    """For each combination of `by`: its rows, their weight, and weighted sums.

    The sums are those of the columns `sums` and of the design's columns. The groups are the index.
    """
    missing_rows(table, by, na_rm=False)
    w = weights_of(table, weights)
    values = {ROWS: np.ones(len(table), dtype=np.int64), WEIGHT: w}
    values |= {name: w * numbers(table, name) for name in sums}
    if design is not None:
        values |= dict(zip(design.columns, w * design.matrix(table).T, strict=True))
    keys = [table[name].reset_index(drop=True) for name in by]
    totals = pd.DataFrame(values).groupby(keys, observed=True, sort=False).sum()
    totals.attrs = table.attrs
    return totals


def merge_totals(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Add up the totals of a table's chunks, holding only one of them at a time."""
    chunks = iter(parts)
    merged = next(chunks)
    attrs, levels = merged.attrs, list(range(merged.index.nlevels))
    for part in chunks:
        merged = pd.concat([merged, part]).groupby(level=levels, observed=True, sort=False).sum()
    merged.attrs = attrs
    return merged
