"""The precision of direct estimates, pooled over domains.

A domain's own variance rests on its few PSUs: it is noisy, too low, and 0 with one PSU or no poor
household. What the design does to precision is much the same everywhere, so it is learnt from all
domains at once, and applied to each one's own weights and PSUs (after Gabler, Häder and Lahiri 1999).
Replicate weights show the PSUs by which rows they weight down together.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import expi, ndtri

from sae_core.arrays import FloatArray, IntArray
from sae_core.design_based.clustering import Clusters
from sae_core.design_based.replicate_moments import seen_share
from sae_core.design_based.survey import Survey
from sae_core.indicators.catalogue import facts_for_outcome
from sae_core.indicators.facts import is_binary
from sae_core.indicators.measures import Measures

# With fewer degrees of freedom within domains, the variance between them must stand in.
FEWEST_FREEDOM = 10
NORMAL_QUANTILE = float(ndtri(0.975))


@dataclass(frozen=True)
class PooledPrecision:
    """A row per domain; the tables have a column per indicator.

    `sizes` are effective sample sizes, and `variances` those of a typical domain of that size.
    `seen` is the share of its true variance that a domain's own estimate of it shows on average:
    0 with one PSU, and a half with two. `complete` marks the domains that were surveyed whole.
    """

    sizes: pd.DataFrame
    variances: pd.DataFrame
    psus: pd.Series
    seen: pd.Series
    complete: pd.Series
    is_complex: bool


@dataclass(frozen=True)
class _Weighting:
    """How each domain's weight is spread over its rows and its clusters.

    The mean of terms with variance 1 has the variance `by_rows` if they are independent, and
    `by_clusters` if they are equal within each cluster.

    Attributes:
        domains: The domain of each row that has weight.
        shares: Each such row's share of its domain's weight.
        clusters: The parts of the PSUs that lie in one domain.
        cluster_shares: Each cluster's share of its domain's weight.
        by_rows: Each domain's sum of its rows' squared shares.
        by_clusters: The same of its clusters.
        compared: The clusters whose likeness gives the intraclass correlation; None without PSUs.
    """

    domains: IntArray
    shares: FloatArray
    clusters: Clusters
    cluster_shares: FloatArray
    by_rows: FloatArray
    by_clusters: FloatArray
    compared: Clusters | None

    @classmethod
    def of(cls, survey: Survey) -> Self:
        count = len(survey.labels)
        domains = survey.domains[survey.rows]
        psus = survey.design.clusters[survey.rows]
        shares = survey.weights[survey.rows] / survey.weight_sums[domains]
        clusters = Clusters.of(domains, psus)
        cluster_shares = np.bincount(clusters.of_row, shares).astype(float)
        compared = None
        if survey.design.has_clusters:
            enough = clusters.freedom >= FEWEST_FREEDOM
            compared = clusters if enough else Clusters.of(np.zeros_like(domains), psus)
        return cls(
            domains=domains,
            shares=shares,
            clusters=clusters,
            cluster_shares=cluster_shares,
            by_rows=np.where(survey.sizes > 0, np.bincount(domains, shares**2, count), np.nan),
            by_clusters=np.bincount(clusters.domain, cluster_shares**2, count).astype(float),
            compared=compared,
        )

    def effective_sizes(self, terms: FloatArray) -> FloatArray:
        """For the mean of these terms, with one intraclass correlation for all domains."""
        correlation = 0 if self.compared is None else self.compared.likeness(terms).correlation
        return 1 / ((1 - correlation) * self.by_rows + correlation * self.by_clusters)

    def spread(self, terms: FloatArray) -> FloatArray:
        """Each domain's weighted variance of the terms."""
        count = self.by_rows.size
        means = np.bincount(self.domains, self.shares * terms, count)
        squares = self.shares * (terms - means[self.domains]) ** 2
        return np.bincount(self.domains, squares, count).astype(float)


@dataclass(frozen=True)
class _PooledColumn:
    """One indicator's effective sizes and typical variances, by domain."""

    sizes: FloatArray
    variances: FloatArray


def pooled_precision(
    survey: Survey, measures: Measures, variances: FloatArray, *, is_complex: bool, resampled: bool
) -> PooledPrecision:
    """`variances` are the domains' own, from a bootstrap if `resampled`.

    Unless `is_complex`, the sizes are Kish's.
    """
    weighting = _Weighting.of(survey)
    clusters = weighting.clusters
    replicates = survey.design.replicates
    if replicates is None:
        seen = _seen_share(survey, clusters, weighting.cluster_shares)
    else:
        seen = seen_share(survey, replicates)
    if resampled:
        seen = seen * _resampling_excess(survey, clusters)
    ranked_sizes: FloatArray = 1 / weighting.by_rows
    if survey.design.has_clusters and not all(column.additive for column in measures.columns):
        # A rank says how alike neighbours are, without the noise of the largest incomes.
        ranked_sizes = weighting.effective_sizes(pd.Series(survey.y[survey.rows]).rank().to_numpy())

    facts = facts_for_outcome(measures.names, survey.y)
    pooled = []
    for column, own in zip(measures.columns, variances.T, strict=True):
        if not column.additive:
            pooled.append(_from_own_variances(own, seen, ranked_sizes))
            continue
        terms = column.terms(survey.y, survey.lines)[survey.rows]
        if column.total:
            pooled.append(_from_own_variances(own, seen, weighting.effective_sizes(terms)))
            continue
        of_mean = _from_terms(weighting, terms, own, seen, is_complex=is_complex)
        is_proportion = facts[column.name].unit == "share" and is_binary(terms)
        pooled.append(_at_least_wilsons(of_mean) if is_proportion else of_mean)

    index = survey.labels.values
    count = len(index)
    is_partly_sampled = np.ones(clusters.psu.size, dtype=bool)
    if replicates is None:
        is_partly_sampled = survey.design.fractions[survey.design.stratum_of_psu[clusters.psu]] < 1
    sizes = np.column_stack([column.sizes for column in pooled])
    typical = np.column_stack([column.variances for column in pooled])
    return PooledPrecision(
        sizes=pd.DataFrame(sizes, index, measures.names),
        variances=pd.DataFrame(typical, index, measures.names),
        psus=pd.Series(np.bincount(clusters.domain, minlength=count), index),
        seen=pd.Series(seen, index),
        complete=pd.Series(np.bincount(clusters.domain, is_partly_sampled, count) == 0, index),
        is_complex=is_complex,
    )


def _from_own_variances(own: FloatArray, seen: FloatArray, sizes: FloatArray) -> _PooledColumn:
    """For an indicator that is no mean: the domains' own variances, averaged per effective row."""
    known = np.isfinite(own)
    if not (seen[known].sum() >= 1 and own[known].any()):
        return _PooledColumn(sizes=sizes, variances=np.full(sizes.size, np.nan))
    per_row = (own * sizes)[known].sum() / seen[known].sum()
    return _PooledColumn(sizes=sizes, variances=per_row / sizes)


def _from_terms(
    weighting: _Weighting, terms: FloatArray, own: FloatArray, seen: FloatArray, *, is_complex: bool
) -> _PooledColumn:
    """For a mean: its terms' variance within domains, over each domain's effective size."""
    sizes = weighting.effective_sizes(terms)
    spread = weighting.spread(terms)
    # About its own mean a sample spreads less than its population, by one part in its size.
    kept = 1 - 1 / sizes
    if is_complex:
        known = np.isfinite(own)
        expected = seen * spread / np.maximum(kept, 0.5)
        sizes = sizes / _further_effect((own * sizes)[known], expected[known], weighting.clusters)
    enough = weighting.clusters.freedom >= FEWEST_FREEDOM
    per_row = spread.sum() / np.nansum(kept) if enough else terms.var()
    variances = per_row / sizes if per_row else np.full(sizes.size, np.nan)
    return _PooledColumn(sizes=sizes, variances=variances)


def _at_least_wilsons(column: _PooledColumn) -> _PooledColumn:
    """At a share of 0 or 1, this variance gives the normal limit of Wilson's (1927) interval."""
    wilson = (NORMAL_QUANTILE / (column.sizes + NORMAL_QUANTILE**2)) ** 2
    return _PooledColumn(sizes=column.sizes, variances=np.fmax(column.variances, wilson))


def _further_effect(found: FloatArray, expected: FloatArray, clusters: Clusters) -> float:
    """What strata and sampling fractions add: the domains' own variances over the expected ones.

    With few degrees of freedom it is pulled toward 1.
    """
    if not (expected.sum() > 0 and found.sum() > 0):
        return 1.0
    trust = clusters.freedom / (clusters.freedom + FEWEST_FREEDOM)
    return float((found.sum() / expected.sum()) ** trust)


def _seen_share(survey: Survey, clusters: Clusters, shares: FloatArray) -> FloatArray:
    """The Taylor variance's expectation over the true variance, for PSU means that vary alike.

    A domain's scores are centred on its own mean, which costs a degree of freedom; the stratum's
    factor m / (m - 1) gives that back only if the domain is the whole stratum.
    """
    count = len(survey.labels)
    stratum = survey.design.stratum_of_psu[clusters.psu]
    # The part of each stratum in one domain; its "PSU" is the stratum, and its rows are clusters.
    strata = Clusters.of(clusters.domain, stratum)
    true = np.bincount(clusters.domain, shares**2, count)
    # With PSU means of variance 1, these are the expectations of a stratum's sum of squared scores,
    # and of the square of their sum.
    squares = np.bincount(strata.of_row, shares**2 * (1 - 2 * shares + true[clusters.domain]))
    stratum_share = np.bincount(strata.of_row, shares)
    stratum_squares = np.bincount(strata.of_row, shares**2)
    squared_sum = stratum_squares * (1 - 2 * stratum_share) + stratum_share**2 * true[strata.domain]
    m = survey.design.sizes[strata.psu]
    expected = np.bincount(
        strata.domain, (squares - squared_sum / m) * m / np.maximum(m - 1, 1), count
    )
    return np.where(expected > 1e-9 * true, expected / np.where(true > 0, true, 1), 0)


def _resampling_excess(survey: Survey, clusters: Clusters) -> FloatArray:
    """A bootstrap's variance over the Taylor one.

    A domain with m of its strata's PSUs gets a random number K of them in a replicate, and its
    variance goes with E(1 / K) rather than 1 / m. K is Poisson if m is a small part of them.
    """
    count = len(survey.labels)
    strata = Clusters.of(clusters.domain, survey.design.stratum_of_psu[clusters.psu])
    around = np.bincount(strata.domain, survey.design.sizes[strata.psu], count)
    m = np.maximum(np.bincount(clusters.domain, minlength=count), 1)
    # `poisson` is m E(1 / K | K > 0). Its terms overflow for a large m, where the excess falls as 1 / m.
    few = np.minimum(m, 50)
    poisson = few * (expi(few) - np.log(few) - np.euler_gamma) / np.expm1(few)
    excess = (poisson - 1) * few / m
    return np.asarray(1 + (1 - m / np.maximum(around, 1)) * excess)
