"""The lasso for a yes-or-no outcome or a count (Friedman, Hastie and Tibshirani 2010)."""

import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sae_core.arrays import BoolArray, FloatArray, IntArray
from sae_core.diagnostics.screening import FOLDS
from sae_core.streams import generator
from sae_core.unit_level.glmm.families import Family

PENALTIES = 40
# The path ends once so many lighter penalties in a row have predicted worse than the best.
PATIENCE = 5
MOST_STEPS = 50
MOST_HALVINGS = 30
# Of the mean loss. Newton's error after such a step is far smaller still.
LEAST_GAIN = 1e-9
LEAST_VARIANCE = 1e-10


@dataclass(frozen=True, kw_only=True)
class GlmRows:
    """A regression without effects. The first column of `x` is the intercept, which is not shrunk."""

    family: Family
    x: FloatArray
    y: FloatArray
    offset: FloatArray
    weights: FloatArray

    def only(self, rows: BoolArray) -> Self:
        """Some of the rows."""
        return replace(
            self,
            x=self.x[rows],
            y=self.y[rows],
            offset=self.offset[rows],
            weights=self.weights[rows],
        )

    def standardised(self) -> Self:
        """With columns of mean 0 and variance 1, so that the penalty does not depend on their units."""
        columns = self.x[:, 1:] - np.average(self.x[:, 1:], axis=0, weights=self.weights)
        columns /= np.sqrt(np.average(columns**2, axis=0, weights=self.weights))
        return replace(self, x=np.column_stack([self.x[:, 0], columns]))

    def without_slopes(self) -> FloatArray:
        """The coefficients under an endless penalty."""
        level = self.family.overall_level(self.y, self.offset, self.weights)
        return np.append(level, np.zeros(self.x.shape[1] - 1))

    def loss(self, beta: FloatArray) -> float:
        """Minus the log-likelihood, without the terms that no coefficient enters."""
        predictors = self.x @ beta + self.offset
        return float(self.weights @ (self.family.cumulant(predictors) - self.y * predictors))

    def means(self, beta: FloatArray) -> FloatArray:
        """Each row's expected outcome."""
        return self.family.inverse(self.x @ beta + self.offset)


def penalised_fit(rows: GlmRows, penalty: float, start: FloatArray) -> FloatArray:
    """Minimise the mean loss plus `penalty` times the slopes' sizes, by Newton's method."""

    def objective(beta: FloatArray) -> float:
        return float(rows.loss(beta) / rows.weights.sum() + penalty * np.abs(beta[1:]).sum())

    beta, value = start, objective(start)
    for _ in range(MOST_STEPS):
        step = _quadratic_minimum(rows, penalty, beta) - beta
        for _ in range(MOST_HALVINGS):
            if (reached := objective(beta + step)) <= value + LEAST_GAIN:
                break
            step = step / 2
        beta, gain, value = beta + step, value - reached, reached
        if gain < LEAST_GAIN:
            break
    return beta


def _quadratic_minimum(rows: GlmRows, penalty: float, beta: FloatArray) -> FloatArray:
    """The lasso of the loss's second-order expansion at `beta`."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lasso_path

    means = rows.means(beta)
    shares = rows.weights / rows.weights.sum()
    variances = np.maximum(rows.family.variance(means), LEAST_VARIANCE)
    curvature = (rows.x.T * (shares * variances)) @ rows.x
    target = curvature @ beta + (shares * (rows.y - means)) @ rows.x
    # lasso_path knows no intercept, so that is solved for and taken out.
    centres = curvature[0, 1:] / curvature[0, 0]
    gram = curvature[1:, 1:] - np.outer(centres, curvature[0, 1:])
    products = target[1:] - centres * target[0]
    # A square root of the Gram matrix stands in for the rows, which are far more.
    squares, directions = np.linalg.eigh(gram)
    roots = np.sqrt(np.maximum(squares, LEAST_VARIANCE * squares.max()))
    with warnings.catch_warnings():
        # Newton's next step goes on from where this one stops.
        warnings.simplefilter("ignore", ConvergenceWarning)
        _, slopes, _ = lasso_path(
            np.asfortranarray(roots[:, None] * directions.T),
            products @ directions / roots,
            alphas=np.array([penalty / products.size]),
            coef_init=beta[1:].copy(),
            precompute=False,
            tol=1e-10,
            check_input=False,
        )
    return np.append(target[0] / curvature[0, 0] - centres @ slopes[:, 0], slopes[:, 0])


def balanced_folds(y: FloatArray, seed: int) -> IntArray:
    """A random fold for each row. Each fold gets its share of the cases, however few they are."""
    shuffled = generator(seed, "folds").permutation(y.size)
    folds = np.empty(y.size, dtype=np.int64)
    folds[shuffled[np.argsort(y[shuffled], kind="stable")]] = np.arange(y.size) % FOLDS
    return folds


def lasso_keeps(rows: GlmRows, folds: IntArray) -> BoolArray:
    """Mark the slopes that are not 0 at the penalty with the least cross-validated deviance.

    A yes or no says little, so the larger penalty that is within one standard error of the best
    often leaves out real effects. The tests that follow remove the noise that this one lets through.
    """
    rows = rows.standardised()
    start = rows.without_slopes()
    scores = (rows.weights * (rows.y - rows.means(start))) @ rows.x[:, 1:] / rows.weights.sum()
    # From the least penalty that leaves no slope, down to a thousandth of it.
    penalties = np.abs(scores).max() * np.logspace(0, -3, PENALTIES)

    held_out = [folds == fold for fold in np.unique(folds)]
    fits = [start] * len(held_out)
    losses: list[float] = []
    for penalty in penalties:
        fits = [
            penalised_fit(rows.only(~held), penalty, last)
            for held, last in zip(held_out, fits, strict=True)
        ]
        losses.append(sum(rows.only(held).loss(x) for held, x in zip(held_out, fits, strict=True)))
        if len(losses) - 1 - np.argmin(losses) >= PATIENCE:
            break
    best = int(np.argmin(losses))
    beta = start
    for penalty in penalties[1 : best + 1]:
        beta = penalised_fit(rows, penalty, beta)
    return np.asarray(beta[1:] != 0)
