"""The MSE of an indirect estimate: its design variance, plus a squared bias averaged over domains.

After Gonzalez and Waksberg (1973) and Marker (1995).
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.design_based.survey import Survey
from sae_core.errors import warn

FEWEST_DOMAINS = 5
AVERAGE_NOTE = (
    "The MSE holds a squared bias that is an average over domains: it is right on average, and too "
    "small for an unusual domain."
)


def variance_and_bias(
    survey: Survey,
    terms: FloatArray,
    estimates: FloatArray,
    sampled_as: IntArray,
    scores: Iterable[tuple[IntArray, Any]],
) -> tuple[FloatArray, float]:
    """Each domain's variance, and the average squared bias.

    `sampled_as` is each domain's place in the survey, or -1. `scores` yields some domains at a time
    with their scores by PSU.
    """
    direct, direct_scores = survey.mean_scores(terms)
    own = survey.totals(direct_scores)
    variances, excess = np.full(estimates.size, np.nan), []
    for domains, totals in scores:
        variances[domains] = survey.design.variance(totals)
        at = sampled_as[domains]
        compared = np.flatnonzero((at >= 0) & (survey.sizes[at] >= 2))
        if compared.size:
            noise = survey.design.variance(totals[compared] - own[at[compared]].conj())
            excess += list((estimates[domains[compared]] - direct[at[compared]]) ** 2 - noise)
    if np.isfinite(excess).sum() < FEWEST_DOMAINS:
        warn(
            f"Under {FEWEST_DOMAINS} domains have two survey rows, too few to judge the bias: no MSE."
        )
        return variances, np.nan
    return variances, max(float(np.nanmean(excess)), 0.0)
