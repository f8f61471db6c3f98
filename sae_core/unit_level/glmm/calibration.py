"""Whether rows with a low or a high prediction have the outcomes that the model expects of them."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from sae_core.arrays import FloatArray, IntArray
from sae_core.unit_level.glmm.fitting import Maximum

MOST_BANDS = 10
# A band's mean outcome is published, so it must not be that of a few rows.
FEWEST_ROWS = 20
COLUMNS = ["rows", "predicted", "observed", "std_error"]


def _bands(predictors: FloatArray) -> IntArray:
    """Of about equal size, in rising order. Rows with one prediction stay together."""
    # Equal covariates may give predictions that differ by rounding.
    _, tie_of_row, sizes = np.unique(predictors.round(8), return_inverse=True, return_counts=True)
    least = max(FEWEST_ROWS, predictors.size // MOST_BANDS)
    reached = np.cumsum(sizes)
    band_of_tie = np.zeros(sizes.size, dtype=np.int64)
    last = np.searchsorted(reached, least)
    while last < sizes.size and predictors.size - reached[last] >= max(FEWEST_ROWS, least / 2):
        band_of_tie[last + 1 :] += 1
        last = np.searchsorted(reached, reached[last] + least)
    return band_of_tie[tie_of_row]


def calibration_of(found: Maximum) -> pd.DataFrame:
    """A row per band of x'beta; none for a very small survey.

    The bands do not depend on the effects, which were fitted to these very outcomes and would sort
    the rows by them. The predictions do hold the effects.
    """
    rows, fitted = found.rows, found.likelihood.fitted
    if rows.y.size < FEWEST_ROWS:
        return pd.DataFrame(columns=COLUMNS, dtype=float)
    bands = _bands(rows.x @ found.parameters[: found.width] + rows.offset)
    weights = rows.counted_weights
    totals = np.bincount(bands, weights)
    variances = rows.dispersion * weights**2 * rows.family.variance(fitted)
    return pd.DataFrame(
        {
            "rows": np.bincount(bands),
            "predicted": np.bincount(bands, weights * fitted) / totals,
            "observed": np.bincount(bands, weights * rows.y) / totals,
            "std_error": np.sqrt(np.bincount(bands, variances)) / totals,
        },
        index=pd.RangeIndex(1, totals.size + 1, name="band"),
    )


def calibration_p_value(found: Maximum) -> float:
    """Hosmer and Lemeshow's (1980) test, over the bands that expect enough of each answer."""
    table = calibration_of(found)
    of_one_row = found.rows.family.variance(table["predicted"].to_numpy())
    table = table[table["rows"] * of_one_row >= 2]
    if len(table) < 3:
        return 1.0
    squares = ((table["observed"] - table["predicted"]) / table["std_error"]) ** 2
    return float(chdtrc(len(table) - 1, squares.sum()))
