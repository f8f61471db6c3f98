"""Variances of direct estimates by formula: Taylor's, Hájek's and Horvitz and Thompson's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, stdtrit

from sae_core.arrays import FloatArray, IntArray
from sae_core.compiling import kernel
from sae_core.design_based.survey import Survey
from sae_core.errors import counted, warn
from sae_core.indicators.catalogue import INDICATORS
from sae_core.indicators.kernels import step_rule
from sae_core.indicators.measures import Column, Measures

ROUNDING = 1e-20

# A variance method gives a variance per domain and column, and tables for the result's details.
Variances = tuple[FloatArray, dict[str, Any]]


def _gini_scores(survey: Survey, gini: FloatArray) -> FloatArray:
    """Langel and Tillé (2013), by running sums."""
    order = survey.sorted.order
    domain = survey.domains[survey.sorted.order]
    y, w = survey.y[order], survey.weights[order]
    mass = survey.weight_sums[domain]
    total = survey.sums(survey.weights * survey.y)[domain]
    reached, earned = (pd.Series(x).groupby(domain).cumsum().to_numpy() for x in (w, w * y))
    total = np.where(total != 0, total, np.nan)
    distances = y * (2 * reached - mass) + total - 2 * earned
    scores = np.empty(y.size)
    scores[order] = w * (distances / (mass * total) - gini[domain] * (1 / mass + y / total))
    return scores


@kernel
def _quantiles(y: FloatArray, w: FloatArray, bounds: IntArray, shares: FloatArray) -> FloatArray:
    out = np.full(shares.size, np.nan)
    for g in range(shares.size):
        if 0 <= shares[g] <= 1:
            rows = slice(bounds[g], bounds[g + 1])
            out[g] = step_rule(y[rows], np.cumsum(w[rows]), shares[g])
    return out


def _woodruff(survey: Survey, quantiles: FloatArray, freedom: IntArray) -> FloatArray:
    """Woodruff (1952): the interval of the share below a quantile, read back as incomes."""
    share, scores = survey.mean_scores(1.0 * (survey.y <= quantiles[survey.domains]))
    critical = stdtrit(np.where(freedom >= 1, freedom, np.nan), 0.975)
    margin = critical * np.sqrt(survey.design.variance(survey.totals(scores)))
    order, bounds = survey.sorted.sorted_rows(survey.weights)
    rows = survey.y[order], survey.weights[order], bounds
    return (
        (_quantiles(*rows, share + margin) - _quantiles(*rows, share - margin)) / (2 * critical)
    ) ** 2


@dataclass(frozen=True)
class LogitLimits:
    """Limits of head counts on the logit scale, with t on the design's degrees of freedom."""

    rates: pd.DataFrame
    variances: pd.DataFrame
    freedom: IntArray

    def __call__(self, confidence: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        p = self.rates.where((self.rates > 0) & (self.rates < 1))
        critical = stdtrit(np.where(self.freedom >= 1, self.freedom, np.nan), 0.5 + confidence / 2)
        margin = critical[:, None] * np.sqrt(self.variances) / (p * (1 - p))
        return expit(logit(p) - margin), expit(logit(p) + margin)


def taylor(survey: Survey, measures: Measures, estimates: FloatArray) -> Variances:
    """Linearised variances, with design effects and effective sample sizes."""
    design = survey.design
    columns = measures.columns
    n = survey.sizes
    mass = survey.weight_sums
    freedom = design.freedom(survey.totals(survey.weights))

    def variance(terms: FloatArray, column: Column) -> FloatArray:
        scores = survey.weights * terms if column.total else survey.mean_scores(terms)[1]
        return design.variance(survey.totals(scores))

    def spread(terms: FloatArray, column: Column) -> FloatArray:
        deviations = terms - estimates[:, columns.index(column)][survey.domains]
        unbiased = n / np.where((n > 1) & (not column.total), n - 1, np.nan)
        return unbiased * survey.sums(survey.weights * deviations**2) / mass

    variances = survey.each_additive(columns, variance)
    for k, column in enumerate(columns):
        if column.indicator is INDICATORS["Gini"]:
            variances[:, k] = design.variance(survey.totals(_gini_scores(survey, estimates[:, k])))
        elif column.indicator and column.indicator.probability:
            variances[:, k] = _woodruff(survey, estimates[:, k], freedom)
    variances[variances <= ROUNDING * estimates**2] = 0
    positive = np.where(variances > 0, variances, np.nan)
    spreads = survey.each_additive(columns, spread)
    simple = (np.where(mass > n, 1 - n / mass, np.nan) / np.maximum(n, 1))[:, None] * spreads
    index = survey.labels.values
    means = [x.name for x in columns if x.additive and not x.total]
    rates = [x.name for x in columns if x.indicator is INDICATORS["Head_Count"]]

    def table(values: FloatArray, names: list[str]) -> pd.DataFrame:
        return pd.DataFrame(values, index, measures.names)[names]

    return variances, {
        "deff": table(positive / np.where(simple > 0, simple, np.nan), means),
        "n_eff": table(spreads / positive, means),
        "df": pd.Series(freedom, index),
        "logit_intervals": LogitLimits(table(estimates, rates), table(variances, rates), freedom),
    }


def _by_inclusion(centred: bool) -> Callable[[Survey, Measures, FloatArray], Variances]:
    def variances(survey: Survey, measures: Measures, estimates: FloatArray) -> Variances:
        w = survey.weights
        # A row's chance of being drawn is one over its own weight, however many persons it holds.
        own = w if survey.row_weights is None else survey.row_weights
        warn_of_small_weights(own)
        factors = w**2 * (1 - 1 / np.where(own > 0, own, 1))
        if not centred:
            warn(
                "The Horvitz-Thompson variance is that of a total, so it overstates a mean's. It is "
                "there to compare with povmap; var_type='hajek' matches the estimate."
            )

        def variance(terms: FloatArray, column: Column) -> FloatArray:
            if centred and not column.total:
                terms = terms - survey.mean_scores(terms)[0][survey.domains]
            return survey.sums(factors * terms**2) / survey.weight_sums ** (2 * (not column.total))

        return survey.each_additive(measures.columns, variance), {}

    return variances


def warn_of_small_weights(weights: FloatArray) -> None:
    """These variances take a weight for one over a probability."""
    if small := int(((weights > 0) & (weights < 1)).sum()):
        warn(
            f"{counted(small, 'weight')} under 1: this variance needs expansion weights, which add "
            "up to the population, and is too low with rescaled ones."
        )


hajek, by_totals = _by_inclusion(True), _by_inclusion(False)
