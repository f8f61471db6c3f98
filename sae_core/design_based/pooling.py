"""The precision of direct estimates, pooled over domains.

A domain's own variance rests on its few PSUs: it is noisy, too low, and 0 with one PSU or no poor
household. What the design does to precision is much the same everywhere, so it is learnt from all
domains at once, and applied to each one's own weights and PSUs (after Gabler, Häder and Lahiri 1999).
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expi, ndtri

from sae_core.arrays import FloatArray
from sae_core.design_based.clustering import Clusters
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


def pooled_precision(
    survey: Survey, measures: Measures, variances: FloatArray, *, is_complex: bool, resampled: bool
) -> PooledPrecision:
    """`variances` are the domains' own, from a bootstrap if `resampled`.

    Unless `is_complex`, the sizes are Kish's.
    """
    rows, count = survey.rows, len(survey.labels)
    domains, psus = survey.domains[rows], survey.design.psu_of_row[rows]
    shares = survey.weights[rows] / survey.weight_sums[domains]
    clusters = Clusters.of(domains, psus)
    cluster_shares = np.bincount(clusters.of_row, shares).astype(float)
    by_rows = np.where(survey.sizes > 0, np.bincount(domains, shares**2, count), np.nan)
    by_clusters = np.bincount(clusters.domain, cluster_shares**2, count)
    seen = _seen_share(survey, clusters, cluster_shares)
    if resampled:
        seen = seen * _resampling_excess(survey, clusters)
    enough = clusters.freedom >= FEWEST_FREEDOM
    compared = clusters if enough else Clusters.of(0 * domains, psus)

    def sizes_for(terms: FloatArray) -> FloatArray:
        correlation = compared.likeness(terms).correlation if survey.design.clustered else 0
        return 1 / ((1 - correlation) * by_rows + correlation * by_clusters)

    # A rank says how alike neighbours are, without the noise of the largest incomes.
    others: FloatArray = 1 / by_rows
    if survey.design.clustered and not all(x.additive for x in measures.columns):
        others = sizes_for(pd.Series(survey.y[rows]).rank().to_numpy())
    sizes = np.tile(others[:, None], len(measures.columns))
    typical = np.full(sizes.shape, np.nan)
    facts = facts_for_outcome(measures.names, survey.y)
    for k, column in enumerate(measures.columns):
        own = variances[:, k]
        known = np.isfinite(own)
        if column.additive:
            terms = column.terms(survey.y, survey.lines)[rows]
            sizes[:, k] = sizes_for(terms)
        if not column.additive or column.total:
            if seen[known].sum() >= 1 and own[known].any():
                typical[:, k] = (own * sizes[:, k])[known].sum() / seen[known].sum() / sizes[:, k]
            continue
        means = np.bincount(domains, shares * terms, count)
        spread = np.bincount(domains, shares * (terms - means[domains]) ** 2, count)
        # About its own mean a sample spreads less than its population, by one part in its size.
        kept = 1 - 1 / sizes[:, k]
        if is_complex:
            expected = seen * spread / np.maximum(kept, 0.5)
            sizes[:, k] /= _further_effect((own * sizes[:, k])[known], expected[known], clusters)
        unit = spread.sum() / np.nansum(kept) if enough else terms.var()
        typical[:, k] = unit / sizes[:, k] if unit else np.nan
        if facts[column.name].unit == "share" and is_binary(terms):
            # At a share of 0 or 1, this variance gives the normal limit of Wilson's (1927) interval.
            wilson = (NORMAL_QUANTILE / (sizes[:, k] + NORMAL_QUANTILE**2)) ** 2
            typical[:, k] = np.fmax(typical[:, k], wilson)
    index = survey.labels.values
    partly = survey.design.fractions[survey.design.stratum_of_psu[clusters.psu]] < 1
    return PooledPrecision(
        sizes=pd.DataFrame(sizes, index, measures.names),
        variances=pd.DataFrame(typical, index, measures.names),
        psus=pd.Series(np.bincount(clusters.domain, minlength=count), index),
        seen=pd.Series(seen, index),
        complete=pd.Series(np.bincount(clusters.domain, partly, count) == 0, index),
        is_complex=is_complex,
    )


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
    strata = Clusters.of(clusters.domain, stratum)
    true = np.bincount(clusters.domain, shares**2, count)
    squares = np.bincount(strata.of_row, shares**2 * (1 - 2 * shares + true[clusters.domain]))
    share, own = (np.bincount(strata.of_row, x) for x in (shares, shares**2))
    squared_sum = own * (1 - 2 * share) + share**2 * true[strata.domain]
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
    few = np.minimum(m, 50)
    poisson = few * (expi(few) - np.log(few) - np.euler_gamma) / np.expm1(few)
    excess = (poisson - 1) * few / m
    return np.asarray(1 + (1 - m / np.maximum(around, 1)) * excess)
