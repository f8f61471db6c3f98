"""The World Bank's steps for choosing covariates (Corral et al. 2022), each on its own.

All take a DataFrame of model columns without the intercept, the transformed welfare, and weights.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from sae_core.arrays import FloatArray
from sae_core.errors import OptionError, recording
from sae_core.streams import generator
from sae_core.unit_level.nested_error.henderson import Henderson, WeightedLeastSquares

FOLDS, PENALTIES = 10, 100


def _prepared(x: pd.DataFrame, weights: Any) -> tuple[FloatArray, FloatArray]:
    w = np.ones(len(x)) if weights is None else np.asarray(weights, dtype=float)
    return np.column_stack([np.ones(len(x)), x.to_numpy(dtype=float)]), w / w.mean()


@dataclass(frozen=True)
class Lasso:
    """The coefficients at the largest penalty whose error is within one standard error of the least."""

    coefficients: pd.Series
    lambda_max: float
    lambda_min_error: float
    lambda_one_se: float
    min_error: float
    min_error_se: float


def _path(
    x: FloatArray, y: FloatArray, w: FloatArray, penalties: FloatArray
) -> tuple[FloatArray, FloatArray]:
    from sklearn.linear_model import lasso_path

    means = w @ x / w.sum()
    centre = w @ y / w.sum()
    root = np.sqrt(w / w.mean())
    slopes = lasso_path(
        (x - means) * root[:, None],
        (y - centre) * root,
        alphas=penalties,
        tol=1e-10,
        max_iter=200_000,
        precompute=True,
    )[1]
    return centre - means @ slopes, slopes


def lasso(
    x: pd.DataFrame, y: Any, weights: Any = None, folds: Any = None, seed: int = 123
) -> Lasso:
    """A weighted lasso, with its penalty chosen by cross-validation. `folds` gives each row's fold."""
    matrix, w = _prepared(x, weights)
    y = np.asarray(y, dtype=float)
    fold = (
        generator(seed, "folds").permutation(y.size) % FOLDS if folds is None else np.asarray(folds)
    )
    if x.shape[1] == 0 or fold.shape != y.shape or np.unique(fold).size < 2:
        raise OptionError(
            "The lasso needs a covariate, and two folds or more, one given for each row."
        )
    means = w @ matrix[:, 1:] / w.sum()
    units = np.sqrt(w @ (matrix[:, 1:] - means) ** 2 / w.sum())
    standard = (matrix[:, 1:] - means) / units
    penalties = np.abs((w * y) @ standard).max() / w.sum() * np.logspace(0, -3, PENALTIES)
    errors = []
    for held in (fold == k for k in np.unique(fold)):
        intercepts, slopes = _path(standard[~held], y[~held], w[~held], penalties)
        errors.append(
            w[held] @ (y[held, None] - intercepts - standard[held] @ slopes) ** 2 / w[held].sum()
        )
    mean = np.mean(errors, axis=0)
    spread = np.std(errors, axis=0, ddof=1) / np.sqrt(len(errors))
    best = int(mean.argmin())
    chosen = int(np.argmax(mean <= mean[best] + spread[best]))
    intercepts, slopes = _path(standard, y, w, penalties)
    beta = slopes[:, chosen] / units
    coefficients = pd.Series(
        [intercepts[chosen] - means @ beta, *beta], ["(Intercept)", *x.columns]
    )
    top, least, one_se = penalties[[0, best, chosen]].tolist()
    return Lasso(coefficients, top, least, one_se, float(mean[best]), float(spread[best]))


def backward_removal(
    x: pd.DataFrame, y: Any, domains: Any, weights: Any = None, p_limit: float = 0.05
) -> pd.Series:
    """The columns that go, one at a time and with their p-values, under Henderson's method III."""
    areas, dropped = pd.factorize(np.asarray(domains))[0], {}
    while x.shape[1]:
        matrix, w = _prepared(x, weights)
        with recording(private=True):
            fit = Henderson(matrix, areas, w, None).fit(np.asarray(y, dtype=float))
        p = pd.Series(2 * ndtr(-np.abs(fit.beta / np.sqrt(np.diag(fit.covariance))))[1:], x.columns)
        if p.max() <= p_limit:
            break
        dropped[p.idxmax()], x = p.max(), x.drop(columns=p.idxmax())
    return pd.Series(dropped, dtype=float)


def vif(x: pd.DataFrame, weights: Any = None) -> pd.Series:
    """Each column's variance inflation factor."""
    covariance = np.atleast_2d(np.cov(x.to_numpy(dtype=float).T, aweights=_prepared(x, weights)[1]))
    units = np.sqrt(np.diag(covariance))
    return pd.Series(np.diag(np.linalg.inv(covariance / np.outer(units, units))), x.columns)


def vif_removal(x: pd.DataFrame, weights: Any = None, limit: float = 3) -> pd.Series:
    """The columns that go, largest first and with their factors; on a tie, the later one."""
    dropped = {}
    while x.shape[1] > 1 and (factors := vif(x, weights)).max() > limit:
        name = factors.index[factors >= factors.max() * (1 - 1e-9)][-1]
        dropped[name], x = factors[name], x.drop(columns=name)
    return pd.Series(dropped, dtype=float)


def influence(x: pd.DataFrame, y: Any, weights: Any = None) -> pd.DataFrame:
    """Each row's studentised residual, Cook's distance and weighted leverage; `flagged` where all
    three are large."""
    matrix, w = _prepared(x, weights)
    y = np.asarray(y, dtype=float)
    n, p = matrix.shape
    plain = WeightedLeastSquares(matrix, np.ones(y.size))
    residuals = y - matrix @ plain.coefficients(y)
    left = np.maximum(1 - (plain.q**2).sum(axis=1), 1e-12)
    squares = residuals @ residuals
    table = pd.DataFrame(
        {"studentised": residuals / np.sqrt(left * (squares - residuals**2 / left) / (n - p - 1))},
        x.index,
    )
    table["cook"] = residuals**2 * (1 - left) * (n - p) / (p * squares * left**2)
    table["leverage"] = (WeightedLeastSquares(matrix, w).q ** 2).sum(axis=1)
    large = {
        "large_residual": table["studentised"].abs() > 2,
        "large_cook": table["cook"] > 4 / n,
        "high_leverage": table["leverage"] > (2 * p + 2) / n,
    }
    return table.assign(**large, flagged=np.logical_and.reduce(list(large.values())))
