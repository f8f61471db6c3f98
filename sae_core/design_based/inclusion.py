"""Variances from each row's chance of being drawn: Hájek's, and Horvitz and Thompson's.

Both take the rows as drawn independently, so they know nothing of strata or PSUs.
"""

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.design_based.survey import Survey
from sae_core.design_based.variances import Variances
from sae_core.errors import counted, warn
from sae_core.indicators.measures import Column, Measures


def hajek(survey: Survey, measures: Measures, estimates: FloatArray) -> Variances:
    """The variance of a weighted mean, from its terms' deviations."""
    return _by_inclusion(survey, measures, _row_factors(survey), centred=True)


def by_totals(survey: Survey, measures: Measures, estimates: FloatArray) -> Variances:
    """Horvitz and Thompson's variance of a total, over the squared sum of weights, as in povmap."""
    factors = _row_factors(survey)
    warn(
        "The Horvitz-Thompson variance is that of a total, so it overstates a mean's. It is "
        "there to compare with povmap; var_type='hajek' matches the estimate."
    )
    return _by_inclusion(survey, measures, factors, centred=False)


def _row_factors(survey: Survey) -> FloatArray:
    """w² (1 - π): what multiplies each row's squared term."""
    # A row's chance of being drawn is one over its own weight, however many persons it holds.
    own = survey.weights if survey.row_weights is None else survey.row_weights
    warn_of_small_weights(own)
    return survey.weights**2 * (1 - 1 / np.where(own > 0, own, 1))


def _by_inclusion(
    survey: Survey, measures: Measures, factors: FloatArray, *, centred: bool
) -> Variances:
    def variance(terms: FloatArray, column: Column) -> FloatArray:
        if column.total:
            return survey.sums(factors * terms**2)
        if centred:
            means, _ = survey.mean_scores(terms)
            terms = terms - means[survey.domains]
        return survey.sums(factors * terms**2) / survey.weight_sums**2

    return Variances(survey.each_additive(measures.columns, variance))


def warn_of_small_weights(weights: FloatArray) -> None:
    """These variances take a weight for one over a probability."""
    if small := int(((weights > 0) & (weights < 1)).sum()):
        warn(
            f"{counted(small, 'weight')} under 1: this variance needs expansion weights, which add "
            "up to the population, and is too low with rescaled ones."
        )
