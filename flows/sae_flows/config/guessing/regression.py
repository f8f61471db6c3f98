"""The little statistics that the guesses need: what explains a column, and what repeats others."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_flows.config.guessing.columns import Column

# Enough rows to tell a relation, and few enough for any number of columns.
MOST_ROWS = 20_000


def ranks(column: Column) -> FloatArray:
    """Ranks from 0 to 1, which no outlier sways. A missing value takes the middle."""
    return pd.Series(column.numbers).rank(pct=True).fillna(0.5).to_numpy()


def design(column: Column, *, as_category: bool) -> FloatArray:
    """The centred columns that a term adds to a model, for evenly spaced rows."""
    rows = slice(None, None, len(column.values) // MOST_ROWS + 1)
    if as_category or column.numbers is None:
        matrix = (column.codes[rows, None] == np.arange(1, len(column.counts))).astype(float)
    else:
        matrix = np.nan_to_num(column.numbers[rows, None], nan=column.present.mean())
    return matrix - matrix.mean(axis=0)


def explained_share(column: Column, designs: Sequence[FloatArray]) -> float:
    """The adjusted R² of a column's ranks on these terms."""
    if not designs:
        return 0.0
    matrix = np.hstack(designs)
    response = ranks(column)[:: len(column.values) // MOST_ROWS + 1]
    response = response - response.mean()
    coefficients, _, rank, _ = np.linalg.lstsq(matrix, response)
    freedom = response.size - 1 - rank
    if freedom < 1 or not response.any():
        return 0.0
    residuals = response - matrix @ coefficients
    return float(1 - (residuals @ residuals / freedom) / response.var(ddof=1))


def independent(designs: Sequence[FloatArray]) -> list[bool]:
    """For each term, whether all its columns add something to the terms kept before it."""
    kept: list[bool] = []
    basis = np.empty((len(designs[0]) if designs else 0, 0))
    for matrix in designs:
        lengths = np.linalg.norm(matrix, axis=0)
        adds = bool(lengths.size and lengths.all())
        if adds:
            unit = matrix / lengths
            directions, triangle = np.linalg.qr(unit - basis @ (basis.T @ unit))
            # Loose enough for shares that add up to 1 but for their rounding.
            adds = bool(np.abs(np.diag(triangle)).min() > 1e-2)
            if adds:
                basis = np.hstack([basis, directions])
        kept.append(adds)
    return kept


def jumps_between_neighbours(code: Column, amount: Column) -> bool:
    """Whether an amount's level jumps from each of a column's numbers to the next.

    Income changes smoothly with age, but district 7 does not lie between districts 6 and 8.
    """
    rows = pd.DataFrame({"code": code.numbers, "level": ranks(amount)})
    if amount.rows_per_value < 8:
        # A household's members repeat its income, which is no further evidence.
        rows = rows.drop_duplicates()
    groups = rows.groupby("code")["level"]
    means, sizes = groups.mean().to_numpy(), groups.size().to_numpy()
    if means.size < 8 or sizes.mean() < 3:
        return False
    within = groups.var().mul(sizes - 1).sum() / (sizes.sum() - sizes.size)
    noise = within * (1 / sizes[:-2] + 4 / sizes[1:-1] + 1 / sizes[2:])
    # Under a smooth relation each squared bend over its noise is a χ² whose median is 0.45. The
    # bar falls toward that as the values get more, and their median more precise.
    bar = 0.45 + 6 / np.sqrt(means.size)
    return bool(np.mean(np.diff(means, 2) ** 2 > bar * noise + 1e-12) > 0.5)
