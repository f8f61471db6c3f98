"""The World Bank's steps for choosing covariates (Corral et al. 2022), each on its own.

All take a DataFrame of model columns without the intercept, the transformed welfare, and weights.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from sae_core.arrays import FloatArray, IntArray
from sae_core.errors import OptionError, recording
from sae_core.streams import generator
from sae_core.unit_level.nested_error.henderson import Henderson
from sae_core.unit_level.nested_error.least_squares import WeightedLeastSquares

FOLDS = 10
PENALTIES = 100
# Two columns that inflate only each other have the same factor, but for rounding.
VIF_TIE = 1e-9


def with_intercept(x: pd.DataFrame) -> FloatArray:
    """The columns as a model matrix."""
    return np.column_stack([np.ones(len(x)), x.to_numpy(dtype=float)])


def _relative_weights(weights: ArrayLike | None, rows: int) -> FloatArray:
    """Weights with a mean of 1."""
    values = np.ones(rows) if weights is None else np.asarray(weights, dtype=float)
    return values / values.mean()


@dataclass(frozen=True)
class Lasso:
    """The coefficients at the largest penalty whose error is within one standard error of the least.

    Attributes:
        coefficients: The intercept's and each column's, in the columns' own units.
        lambda_max: The least penalty that shrinks every slope to 0.
        lambda_min_error: The penalty with the least cross-validated error.
        lambda_one_se: The penalty of `coefficients`.
        min_error: The least cross-validated mean squared error.
        min_error_se: Its standard error, over the folds.
    """

    coefficients: pd.Series
    lambda_max: float
    lambda_min_error: float
    lambda_one_se: float
    min_error: float
    min_error_se: float


@dataclass(frozen=True)
class _LassoPath:
    """An intercept, and a column of slopes, for each penalty."""

    intercepts: FloatArray
    slopes: FloatArray


def _lasso_path(
    x: FloatArray, y: FloatArray, weights: FloatArray, penalties: FloatArray
) -> _LassoPath:
    from sklearn.linear_model import lasso_path

    # lasso_path knows neither an intercept nor weights: centring stands in for the one, and
    # scaling the rows for the other.
    x_means = weights @ x / weights.sum()
    y_mean = weights @ y / weights.sum()
    root = np.sqrt(weights / weights.mean())
    _, slopes, _ = lasso_path(
        (x - x_means) * root[:, None],
        (y - y_mean) * root,
        alphas=penalties,
        tol=1e-10,
        max_iter=200_000,
        precompute=True,
    )
    return _LassoPath(intercepts=y_mean - x_means @ slopes, slopes=slopes)


def random_folds(rows: int, seed: int) -> IntArray:
    """A fold for each row; their sizes differ by one at most."""
    return generator(seed, "folds").permutation(rows) % FOLDS


def lasso(
    x: pd.DataFrame,
    y: ArrayLike,
    weights: ArrayLike | None = None,
    folds: ArrayLike | None = None,
    seed: int = 123,
) -> Lasso:
    """A weighted lasso, with its penalty chosen by cross-validation.

    The columns are standardised first, so their units do not matter.

    Args:
        x: The candidate columns, as numbers and without an intercept.
        y: The transformed welfare, in the order of the rows.
        weights: The survey's weights.
        folds: Each row's fold. The default is ten folds at random.
        seed: Keys those random folds.

    Returns:
        A record of the `coefficients` at `lambda_one_se`, the largest penalty whose error is within
        one standard error of the least. It has `lambda_max`, `lambda_min_error`, `min_error` and
        `min_error_se` too.

    Example:
        >>> import sae_core as sae
        >>> import numpy as np, pandas as pd
        >>> rng = np.random.default_rng(1)
        >>> x = pd.DataFrame(rng.normal(size=(200, 2)), columns=["assets", "noise"])
        >>> found = sae.lasso(x, 2 * x["assets"] + rng.normal(size=200))
        >>> list(found.coefficients.index[found.coefficients != 0])
        ['(Intercept)', 'assets']
    """
    values = with_intercept(x)[:, 1:]
    w = _relative_weights(weights, len(x))
    response = np.asarray(y, dtype=float)
    fold_of_row = random_folds(response.size, seed) if folds is None else np.asarray(folds)
    if x.shape[1] == 0 or fold_of_row.shape != response.shape or np.unique(fold_of_row).size < 2:
        raise OptionError(
            "The lasso needs a covariate, and two folds or more, one given for each row."
        )
    means = w @ values / w.sum()
    deviations = np.sqrt(w @ (values - means) ** 2 / w.sum())
    standard = (values - means) / deviations
    # From the least penalty that leaves no slope, down to a thousandth of it.
    lambda_max = np.abs((w * response) @ standard).max() / w.sum()
    penalties = lambda_max * np.logspace(0, -3, PENALTIES)

    fold_errors = []
    for fold in np.unique(fold_of_row):
        held = fold_of_row == fold
        path = _lasso_path(standard[~held], response[~held], w[~held], penalties)
        misses = response[held, None] - path.intercepts - standard[held] @ path.slopes
        fold_errors.append(w[held] @ misses**2 / w[held].sum())
    errors = np.mean(fold_errors, axis=0)
    standard_errors = np.std(fold_errors, axis=0, ddof=1) / np.sqrt(len(fold_errors))
    best = int(errors.argmin())
    # The penalties fall, so the first that is good enough is the largest.
    chosen = int(np.argmax(errors <= errors[best] + standard_errors[best]))

    path = _lasso_path(standard, response, w, penalties)
    slopes = path.slopes[:, chosen] / deviations
    intercept = path.intercepts[chosen] - means @ slopes
    return Lasso(
        coefficients=pd.Series([intercept, *slopes], index=["(Intercept)", *x.columns]),
        lambda_max=float(lambda_max),
        lambda_min_error=float(penalties[best]),
        lambda_one_se=float(penalties[chosen]),
        min_error=float(errors[best]),
        min_error_se=float(standard_errors[best]),
    )


def henderson_slopes(
    x: pd.DataFrame, t: FloatArray, areas: IntArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The columns' coefficients under Henderson's method III, and their covariance."""
    # The model is one of many on the way, so its warnings would only mislead.
    with recording(private=True):
        fit = Henderson(with_intercept(x), areas, weights, alpha=None).fit(t)
    return fit.beta[1:], fit.covariance[1:, 1:]


def backward_removal(
    x: pd.DataFrame,
    y: ArrayLike,
    domains: ArrayLike,
    weights: ArrayLike | None = None,
    p_limit: float = 0.05,
) -> pd.Series:
    """Remove the least significant column, one at a time, under Henderson's method III.

    Args:
        x: The candidate columns, as numbers and without an intercept.
        y: The transformed welfare, in the order of the rows.
        domains: Each row's domain, which has a random effect.
        weights: The survey's weights.
        p_limit: The largest p-value to keep.

    Returns:
        The p-value with which each removed column went, by name and in the order of removal.

    Example:
        >>> import sae_core as sae
        >>> import numpy as np, pandas as pd
        >>> rng = np.random.default_rng(1)
        >>> x = pd.DataFrame(rng.normal(size=(200, 2)), columns=["assets", "noise"])
        >>> y = 2 * x["assets"] + rng.normal(size=200)
        >>> list(sae.backward_removal(x, y, domains=np.arange(200) // 20).index)
        ['noise']
    """
    areas, _ = pd.factorize(np.asarray(domains))
    response = np.asarray(y, dtype=float)
    w = _relative_weights(weights, len(x))
    removed: dict[Hashable, float] = {}
    while x.shape[1]:
        slopes, covariance = henderson_slopes(x, response, areas, w)
        statistics = slopes / np.sqrt(np.diag(covariance))
        p_values = pd.Series(2 * ndtr(-np.abs(statistics)), index=x.columns)
        if p_values.max() <= p_limit:
            break
        weakest = p_values.idxmax()
        removed[weakest] = p_values.max()
        x = x.drop(columns=weakest)
    return pd.Series(removed, dtype=float)


def weighted_correlations(x: pd.DataFrame, weights: FloatArray) -> FloatArray:
    """The correlation matrix of the columns."""
    covariance = np.atleast_2d(np.cov(x.to_numpy(dtype=float).T, aweights=weights))
    deviations = np.sqrt(np.diag(covariance))
    return covariance / np.outer(deviations, deviations)


def vif(x: pd.DataFrame, weights: ArrayLike | None = None) -> pd.Series:
    """Each column's variance inflation factor: 1 / (1 - R²) of its regression on the others.

    Args:
        x: The columns, as numbers and without an intercept.
        weights: The survey's weights.

    Returns:
        The factors, by column.

    Example:
        >>> import sae_core as sae
        >>> import pandas as pd
        >>> x = pd.DataFrame({"rooms": [1, 2, 3, 4, 5], "beds": [1, 3, 2, 5, 4]})
        >>> sae.vif(x).round(2).to_dict()
        {'rooms': 2.78, 'beds': 2.78}
    """
    correlations = weighted_correlations(x, _relative_weights(weights, len(x)))
    return pd.Series(np.diag(np.linalg.inv(correlations)), index=x.columns)


def vif_removal(x: pd.DataFrame, weights: ArrayLike | None = None, limit: float = 3) -> pd.Series:
    """Remove the column with the largest variance inflation factor, one at a time.

    On a tie, the later column goes.

    Args:
        x: The columns, as numbers and without an intercept.
        weights: The survey's weights.
        limit: The largest factor to keep.

    Returns:
        The factor with which each removed column went, by name and in the order of removal.

    Example:
        >>> import sae_core as sae
        >>> import pandas as pd
        >>> x = pd.DataFrame({"rooms": [1, 2, 3, 4, 5], "beds": [1, 3, 2, 5, 4]})
        >>> sae.vif_removal(x, limit=2).round(2).to_dict()
        {'beds': 2.78}
    """
    removed: dict[Hashable, float] = {}
    while x.shape[1] > 1 and (factors := vif(x, weights)).max() > limit:
        worst = factors.index[factors >= factors.max() * (1 - VIF_TIE)][-1]
        removed[worst] = factors[worst]
        x = x.drop(columns=worst)
    return pd.Series(removed, dtype=float)


def influence(x: pd.DataFrame, y: ArrayLike, weights: ArrayLike | None = None) -> pd.DataFrame:
    """Find the rows that sway a least squares fit.

    Args:
        x: The model's columns, as numbers and without an intercept.
        y: The transformed welfare, in the order of the rows.
        weights: The survey's weights. They enter the leverage alone.

    Returns:
        For each row of `x`: its `studentised` residual, Cook's distance `cook` and its `leverage`.
        With n rows and p coefficients, `large_residual`, `large_cook` and `high_leverage` mark those
        beyond 2, 4 / n and (2p + 2) / n, and `flagged` the rows with all three.

    Example:
        >>> import sae_core as sae
        >>> import pandas as pd
        >>> x = pd.DataFrame({"rooms": [1, 2, 3, 4, 1, 2, 3, 4, 2, 20]})
        >>> table = sae.influence(x, [1.1, 1.9, 3.2, 3.9, 0.8, 2.1, 3.0, 4.2, 2.0, 2.0])
        >>> table.index[table["flagged"]].tolist()
        [9]
    """
    matrix = with_intercept(x)
    response = np.asarray(y, dtype=float)
    rows, width = matrix.shape
    unweighted = WeightedLeastSquares(matrix, np.ones(response.size))
    weighted = WeightedLeastSquares(matrix, _relative_weights(weights, rows))
    residuals = response - matrix @ unweighted.coefficients(response)
    squares = residuals @ residuals
    # 1 - leverage. A row that alone fixes a coefficient has a leverage of 1, and a residual of 0.
    slack = np.maximum(1 - unweighted.leverages, 1e-12)
    squares_without_row = squares - residuals**2 / slack
    table = pd.DataFrame(
        {
            "studentised": residuals / np.sqrt(slack * squares_without_row / (rows - width - 1)),
            "cook": residuals**2 * (1 - slack) * (rows - width) / (width * squares * slack**2),
            "leverage": weighted.leverages,
        },
        index=x.index,
    )
    return flagged_rows(table, width)


def flagged_rows(measures: pd.DataFrame, width: int) -> pd.DataFrame:
    """Add the marks of `influence` to its three measures, for a model of so many coefficients."""
    table, rows = measures.copy(), len(measures)
    table["large_residual"] = table["studentised"].abs() > 2
    table["large_cook"] = table["cook"] > 4 / rows
    table["high_leverage"] = table["leverage"] > (2 * width + 2) / rows
    table["flagged"] = table["large_residual"] & table["large_cook"] & table["high_leverage"]
    return table
