"""The MSE of an indirect estimate: its design variance, plus a squared bias averaged over domains.

After Gonzalez and Waksberg (1973) and Marker (1995).
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.design_based.sampling import PsuTotals
from sae_core.design_based.survey import Survey
from sae_core.errors import phrase, warn

FEWEST_DOMAINS = 5
AVERAGE_NOTE = phrase(
    "The MSE holds a squared bias that is an average over domains: it is right on average, and too "
    "small for an unusual domain."
)


@dataclass(frozen=True)
class DomainScores:
    """The scores of some domains' indirect estimates, by PSU. All at once might not fit in memory."""

    domains: IntArray
    totals: PsuTotals


@dataclass(frozen=True)
class IndirectMeans:
    """One term's mean in each domain, with the two parts of its MSE."""

    estimates: FloatArray
    variances: FloatArray
    squared_bias: float


def with_variance_and_bias(
    survey: Survey,
    terms: FloatArray,
    estimates: FloatArray,
    sampled_as: IntArray,
    scores: Iterable[DomainScores],
) -> IndirectMeans:
    """Judge estimates of the terms' means by the direct ones, which have no bias.

    `sampled_as` is each domain's place in the survey, or -1. Where the two estimates differ by more
    than the variance of their difference explains, the excess is taken for the squared bias.
    """
    direct, direct_scores = survey.mean_scores(terms)
    direct_totals = survey.totals(direct_scores)
    variances = np.full(estimates.size, np.nan)
    excess: list[float] = []
    for part in scores:
        variances[part.domains] = survey.design.variance(part.totals)
        places = sampled_as[part.domains]
        compared = np.flatnonzero((places >= 0) & (survey.sizes[places] >= 2))
        if compared.size:
            # The imaginary parts count rows. Conjugated, they add up instead of cancelling.
            differences = part.totals[compared] - direct_totals[places[compared]].conj()
            gaps = estimates[part.domains[compared]] - direct[places[compared]]
            excess += list(gaps**2 - survey.design.variance(differences))
    if np.isfinite(excess).sum() < FEWEST_DOMAINS:
        warn(
            f"Under {FEWEST_DOMAINS} domains have two survey rows, too few to judge the bias: no MSE."
        )
        squared_bias = np.nan
    else:
        squared_bias = max(float(np.nanmean(excess)), 0.0)
    return IndirectMeans(estimates=estimates, variances=variances, squared_bias=squared_bias)
