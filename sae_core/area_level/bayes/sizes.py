"""The effective sample sizes of a binomial likelihood."""

import numpy as np

from sae_core.area_level.observations import (
    ENDLESS,
    Observations,
    direct_variances,
    effective_sizes,
    endless_where_whole,
)
from sae_core.arrays import FloatArray
from sae_core.data.areas import Areas
from sae_core.design_based.smoothing import predicted_means, smooth, uninformative
from sae_core.errors import warn
from sae_core.indicators.catalogue import income, indicator_of, is_poor


def binomial_observations(
    areas: Areas, *, vardir: str | None, eff_smpsize: str | None
) -> tuple[Observations, FloatArray]:
    """The direct shares as they are, and their sizes.

    An area's own variance is noisy, and 0 for a share of 0, so its size never comes from that alone.
    """
    areas.refuse(
        (areas.y < 0) | (areas.y > 1),
        "the direct estimate is no share",
        "likelihood='binomial' takes fractions from 0 to 1: divide per cent by 100.",
    )
    means = predicted_means(areas, is_share=True)
    variances = direct_variances(areas, vardir, allow_missing=True)
    sizes = None if eff_smpsize is None else effective_sizes(areas, eff_smpsize)
    if sizes is None:
        warn(
            "Without eff_smpsize, the sample sizes are worked out from the variances, and those of "
            "shares of 0 or 1 from the other areas'. Name the sizes if you have them."
        )
    if sizes is None or (vardir is not None and not _is_proportion(areas.response)):
        smoothed = smooth(areas, variances, sizes, is_share=True, plain_scale=False)
        of_one_row = smoothed.means * (1 - smoothed.means)
        sizes = of_one_row / np.maximum(smoothed.variances, 1 / ENDLESS**2)
        sizes = np.where(smoothed.variances > 0, sizes, ENDLESS)
    sizes = endless_where_whole(areas, sizes)
    binomial = means * (1 - means) / sizes
    reported = np.where(uninformative(areas, variances), binomial, variances)
    return Observations(y=areas.y, psi=binomial, variances=reported, was_smoothed=True), sizes


def _is_proportion(response: str) -> bool:
    """A poverty gap or a Gini lies from 0 to 1 too, but varies far less than a count of cases."""
    indicator = indicator_of(response)
    return indicator is None or indicator.term in (income, is_poor)
