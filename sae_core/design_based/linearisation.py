"""Taylor variances of direct estimates.

An estimate is replaced by a sum of one *score* per row, which errs as it does to the first order.
The variance of that sum follows from the design.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit, stdtrit

from sae_core.arrays import FloatArray, IntArray
from sae_core.compiling import kernel
from sae_core.design_based.survey import Survey
from sae_core.design_based.variances import Variances
from sae_core.indicators.catalogue import INDICATORS
from sae_core.indicators.kernels import step_rule
from sae_core.indicators.measures import Column, Measures

# A variance below this share of the squared estimate is the rounding noise of a 0.
ROUNDING = 1e-20


@dataclass(frozen=True)
class LogitLimits:
    """Limits of head counts on the logit scale, with t on the design's degrees of freedom."""

    rates: pd.DataFrame
    variances: pd.DataFrame
    freedom: IntArray

    def __call__(self, confidence: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        rates = self.rates.where((self.rates > 0) & (self.rates < 1))
        critical = _t_quantile(self.freedom, 0.5 + confidence / 2)
        margin = critical[:, None] * np.sqrt(self.variances) / (rates * (1 - rates))
        return expit(logit(rates) - margin), expit(logit(rates) + margin)


@dataclass(frozen=True)
class TaylorVariances(Variances):
    """The other fields are the attributes of `DirectResult` that have their names."""

    deff: pd.DataFrame
    n_eff: pd.DataFrame
    df: pd.Series
    logit_intervals: LogitLimits


def taylor(survey: Survey, measures: Measures, estimates: FloatArray) -> TaylorVariances:
    """Linearised variances, with design effects and effective sample sizes.

    They are missing for the indicators that have no scores here, such as the quintile share.
    """
    variances = _linearised(survey, measures, estimates, survey.freedom)
    return with_design_effects(survey, measures, estimates, variances)


def with_design_effects(
    survey: Survey, measures: Measures, estimates: FloatArray, variances: FloatArray
) -> TaylorVariances:
    """What follows from design-based variances, however they were found."""
    columns = measures.columns
    freedom = survey.freedom
    positive = np.where(variances > 0, variances, np.nan)
    unit_variances = _unit_variances(survey, measures, estimates)
    # The design effect compares with a simple random sample without replacement, from a population
    # as large as the sum of weights. Weights that add up to less than the sample give none.
    sizes = survey.sizes
    unsampled = np.where(survey.weight_sums > sizes, 1 - sizes / survey.weight_sums, np.nan)
    simple = (unsampled / np.maximum(sizes, 1))[:, None] * unit_variances

    def table(values: FloatArray, names: list[str]) -> pd.DataFrame:
        return pd.DataFrame(values, survey.labels.values, measures.names)[names]

    means = [column.name for column in columns if column.additive and not column.total]
    rates = [column.name for column in columns if column.indicator is INDICATORS["Head_Count"]]
    return TaylorVariances(
        values=variances,
        deff=table(positive / np.where(simple > 0, simple, np.nan), means),
        n_eff=table(unit_variances / positive, means),
        df=pd.Series(freedom, survey.labels.values),
        logit_intervals=LogitLimits(
            rates=table(estimates, rates), variances=table(variances, rates), freedom=freedom
        ),
    )


def _linearised(
    survey: Survey, measures: Measures, estimates: FloatArray, freedom: IntArray
) -> FloatArray:
    def of_additive(terms: FloatArray, column: Column) -> FloatArray:
        if column.total:
            return survey.variance(survey.weights * terms)
        _, scores = survey.mean_scores(terms)
        return survey.variance(scores)

    variances = survey.each_additive(measures.columns, of_additive)
    quantiles = []
    for k, column in enumerate(measures.columns):
        if column.indicator is INDICATORS["Gini"]:
            variances[:, k] = survey.variance(gini_scores(survey, estimates[:, k]))
        elif column.indicator and column.indicator.probability:
            quantiles.append(k)
    if quantiles:
        variances[:, quantiles] = _woodruff(survey, estimates[:, quantiles], freedom)
    variances[variances <= ROUNDING * estimates**2] = 0
    return variances


def _unit_variances(survey: Survey, measures: Measures, estimates: FloatArray) -> FloatArray:
    """For each mean, the variance of its term among the domain's population."""
    sizes = survey.sizes
    bessel = sizes / np.where(sizes > 1, sizes - 1, np.nan)
    variances = np.full(estimates.shape, np.nan)
    for k, column in enumerate(measures.columns):
        if column.additive and not column.total:
            deviations = column.terms(survey.y, survey.lines) - estimates[:, k][survey.domains]
            squares = survey.sums(survey.weights * deviations**2)
            variances[:, k] = bessel * squares / survey.weight_sums
    return variances


def gini_scores(survey: Survey, gini: FloatArray) -> FloatArray:
    """Each row's score for its domain's Gini coefficient (Langel and Tillé 2013)."""
    order = survey.sorted.order
    domain = survey.domains[order]
    y = survey.y[order]
    weights = survey.weights[order]
    population = survey.weight_sums[domain]
    total = survey.sums(survey.weights * survey.y)[domain]
    total = np.where(total != 0, total, np.nan)
    # With the incomes in order, running sums give each one's weighted distance from all the others.
    weight_below = pd.Series(weights).groupby(domain).cumsum().to_numpy()
    income_below = pd.Series(weights * y).groupby(domain).cumsum().to_numpy()
    distances = y * (2 * weight_below - population) + total - 2 * income_below
    scores = np.empty(y.size)
    scores[order] = weights * (
        distances / (population * total) - gini[domain] * (1 / population + y / total)
    )
    return scores


def _t_quantile(freedom: IntArray, probability: float) -> FloatArray:
    """Missing without a degree of freedom."""
    # It is found by iteration, and most domains share their degrees of freedom with others.
    distinct, of_domain = np.unique(freedom, return_inverse=True)
    return np.asarray(stdtrit(np.where(distinct >= 1, distinct, np.nan), probability)[of_domain])


@kernel
def _quantiles(
    y: FloatArray, weights: FloatArray, bounds: IntArray, shares: FloatArray
) -> FloatArray:
    """Each domain's quantile at its own share; missing if that lies outside 0 to 1."""
    quantiles = np.full(shares.size, np.nan)
    for domain in range(shares.size):
        if 0 <= shares[domain] <= 1:
            rows = slice(bounds[domain], bounds[domain + 1])
            quantiles[domain] = step_rule(y[rows], np.cumsum(weights[rows]), shares[domain])
    return quantiles


def _woodruff(survey: Survey, quantiles: FloatArray, freedom: IntArray) -> FloatArray:
    """Woodruff (1952): the interval of the share below a quantile, read back as incomes.

    This needs no estimate of the density, which a quantile's own score would. `quantiles` and the
    variances have a row for each domain.
    """
    critical = _t_quantile(freedom, 0.975)
    order, bounds = survey.sorted.sorted_rows(survey.weights)
    y = survey.y[order]
    weights = survey.weights[order]
    variances = np.empty(quantiles.shape)
    for k, quantile in enumerate(quantiles.T):
        share, scores = survey.mean_scores((survey.y <= quantile[survey.domains]).astype(float))
        margin = critical * np.sqrt(survey.variance(scores))
        upper = _quantiles(y, weights, bounds, share + margin)
        lower = _quantiles(y, weights, bounds, share - margin)
        variances[:, k] = ((upper - lower) / (2 * critical)) ** 2
    return variances
