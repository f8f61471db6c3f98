"""What a Fay-Herriot model is fitted to: the direct estimates and variances, on its own scale."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from sae_core.area_level.back_transformations import Scale
from sae_core.area_level.fay_herriot import VARIANCE_METHODS, PlainModel
from sae_core.area_level.model import AreaData
from sae_core.area_level.tables import smoothed_variances
from sae_core.arrays import BoolArray, FloatArray
from sae_core.data.areas import Areas
from sae_core.data.columns import numbers
from sae_core.design_based.area_tables import POOLED_SIZE, has_complex_design, response_facts
from sae_core.design_based.smoothing import (
    Smoothed,
    VarianceFunction,
    predicted_means,
    smooth,
    uninformative,
    warn_of_smoothing,
)
from sae_core.errors import counted, listing, recording, warn

# A ready table with so few shares of 0 or 1 is transformed as emdi does it, to give its numbers.
MOST_EDGES_AS_IN_R, MOST_SHARE_AS_IN_R = 2, 0.03
LINEARISATIONS = 3


@dataclass(frozen=True)
class Observations:
    """Of the sampled areas. `variances` are reported; `y` and `psi` are on the model's scale.

    `unshrunk` marks the areas that keep their direct estimate, and so its variance. `leeway` is set
    where `y` is linearised: how far each area's value gives way when the level is moved.
    `level_weights` then say how much each counts in that level.
    """

    y: FloatArray
    psi: FloatArray
    variances: FloatArray
    was_smoothed: bool = False
    unshrunk: BoolArray | None = None
    leeway: FloatArray | None = None
    level_weights: FloatArray | None = None


def observations_of(
    areas: Areas,
    scale: Scale,
    *,
    vardir: str | None,
    eff_smpsize: str | None,
    smooth_all: bool,
    from_direct: bool,
) -> Observations:
    """Variances are used as they are, unless some are 0 or `smooth_all` is set."""
    y, by_sizes = areas.y, scale.name == "arcsin"
    if vardir is None:
        given = np.full(y.size, np.nan)
    elif by_sizes or smooth_all or from_direct:
        given = numbers(areas.table, vardir, allow_missing=True)[areas.sampled]
        areas.refuse(given < 0, f"{vardir!r} is negative", "Correct it.")
    else:
        given = areas.variances(vardir)
    is_share = scale.bounds == (0, 1) or response_facts(areas).unit == "share"
    at_edge = is_share & ((y == 0) | (y == 1))
    useless = uninformative(areas, given)
    # The arcsin reads the sample sizes alone, so a table need not have variances.
    troubled = at_edge if by_sizes and not from_direct else useless
    if smooth_all and not from_direct:
        troubled = troubled & ~np.isnan(given) | at_edge & useless
    needs_sizes = by_sizes or smooth_all or troubled.any()
    sizes = _sizes(areas, eff_smpsize) if eff_smpsize and needs_sizes else None
    as_in_r = (
        scale.bounds == (0, 1)
        and not (from_direct or smooth_all)
        and (troubled <= at_edge).all()
        and troubled.sum() <= min(MOST_EDGES_AS_IN_R, MOST_SHARE_AS_IN_R * y.size)
    )
    if as_in_r or not troubled.any():
        return _transformed(areas, scale, given, sizes, smooth_all, is_share)
    _refuse_outside(areas, scale)
    warn_of_smoothing(
        areas, troubled, knows_sizes=sizes is not None, keep_precise=not (smooth_all or by_sizes)
    )
    if sizes is None and is_share and POOLED_SIZE + areas.response not in areas.table:
        warn(
            "Without sample sizes the intervals of rare shares are too short. Name them as eff_smpsize."
        )
    if by_sizes:
        assert sizes is not None
        binomial, means = VarianceFunction(True, 1), predicted_means(areas, is_share=True)
        smoothed = Smoothed(binomial(means) / sizes, means, binomial)
    else:
        smoothed = smooth(
            areas,
            given,
            sizes,
            is_share=is_share,
            plain_scale=scale.name == "no",
            keep_precise=not smooth_all,
        )
    if scale.name == "no":
        return Observations(y, smoothed.variances, smoothed.variances, was_smoothed=True)
    return _linearised(areas, scale, smoothed)


def _refuse_outside(areas: Areas, scale: Scale) -> None:
    low, high = scale.bounds or (-np.inf, np.inf)
    areas.refuse(
        (areas.y < low) | (areas.y > high),
        f"the direct estimate lies outside the range of {scale.name}",
        "Use another transformation.",
    )


def _sizes(areas: Areas, column: str) -> FloatArray:
    """An area's own effective size is undefined where its variance is 0: the pooled one stands in."""
    pooled = POOLED_SIZE + areas.response
    if pooled in areas.table:
        own = numbers(areas.table, column, allow_missing=True)
        if lacking := int(np.isnan(own[areas.sampled]).sum()):
            warn(
                f"{column!r} is missing in {counted(lacking, 'area')}; {pooled!r} stands in there."
            )
            filled = np.where(np.isnan(own), areas.table[pooled], own)
            areas = replace(areas, table=areas.table.assign(**{column: filled}))
    if has_complex_design(areas) and column in ("n", "n_kish"):
        warn(
            f"eff_smpsize={column!r} leaves out the design effect, so the MSE is too small for a "
            f"clustered survey. {pooled!r} has it."
        )
    sizes = areas.variances(column)
    areas.refuse(sizes == 0, "the effective sample size is 0", "Correct it.")
    return sizes


def _transformed(
    areas: Areas,
    scale: Scale,
    given: FloatArray,
    sizes: FloatArray | None,
    smooth_all: bool,
    is_share: bool,
) -> Observations:
    """Each direct estimate is transformed by itself."""
    variances = given
    if smooth_all and has_complex_design(areas):
        variances = smooth(
            areas,
            given,
            sizes,
            is_share=is_share,
            plain_scale=scale.name == "no",
            keep_precise=False,
        ).variances
    elif smooth_all:
        assert sizes is not None
        variances = smoothed_variances(given, sizes)
    y, psi = scale.forward(areas, variances, sizes)
    zero = uninformative(areas, variances) & ~np.isnan(variances)
    if not zero.any():
        return Observations(y, psi, variances, was_smoothed=smooth_all)
    names = listing(areas.labels.values[areas.sampled][zero])
    opening = f"The direct variance is 0 in {counted(int(zero.sum()), 'area')} ({names})"
    if scale.name == "arcsin":
        assert sizes is not None
        means = predicted_means(areas, is_share=True)
        warn(f"{opening}; a smoothed one is reported there, from the effective sample size.")
        return Observations(y, psi, np.where(zero, means * (1 - means) / sizes, variances))
    warn(
        f"{opening}, which the logit leaves at their direct estimate; a smoothed variance is their "
        "MSE. With eff_smpsize and smooth_variances they would borrow from the other areas."
    )
    stand_ins = smooth(areas, variances, sizes, is_share=True).variances
    return Observations(y, psi, np.where(zero, stand_ins, variances), unshrunk=zero)


def _linearised(areas: Areas, scale: Scale, smoothed: Smoothed) -> Observations:
    """The working response of penalised quasi-likelihood (Breslow and Clayton 1993).

    A share of 0 has no logarithm or logit, and the arcsin of a rare share is far too low on average.
    The transformation's tangent at the area's current estimate has neither fault.
    """
    assert scale.link is not None
    direct, predicted = areas.y, smoothed.means
    is_share = smoothed.function.is_share
    # An estimate lies between the prediction and the direct value, but never on the edge.
    low = np.maximum(np.minimum(direct, predicted), predicted / 10)
    high = np.minimum(
        np.maximum(direct, predicted), 1 - (1 - predicted) / 10 if is_share else np.inf
    )
    means = predicted
    for _ in range(LINEARISATIONS):
        value, slope = scale.link(means)
        y, psi = value + slope * (direct - means), smoothed.at(means) * slope**2
        if scale.name == "log" and not is_share and direct.min() > 0:
            # Mean incomes need no tangent, and one would overshoot far for a rich outlier.
            y = np.log(direct)
        model = PlainModel(AreaData.of(areas.x_all, areas.sampled, psi), VARIANCE_METHODS["reml"])
        solution = model.fit(y)
        means = np.clip(scale.naive(solution.estimates[areas.sampled]), low, high)
    leeway = psi / (psi + solution.s + 1e-12 * psi.mean())
    # Small samples count for less in the level, but not by their own estimate.
    inverse_sizes = smoothed.variances / smoothed.function(smoothed.means)
    weights = 1 / (inverse_sizes + inverse_sizes.mean())
    return Observations(
        y, psi, smoothed.at(means), was_smoothed=True, leeway=leeway, level_weights=weights
    )


def at_survey_level(
    areas: Areas, scale: Scale, model: PlainModel, seen: Observations
) -> FloatArray:
    """The linearised response, moved so that the estimates average what the direct ones do.

    The way back from a curved scale would else move the level, most of all for rare shares.
    """
    leeway, weights = seen.leeway, seen.level_weights
    if leeway is None or weights is None:
        return seen.y

    def gap(shift: float) -> float:
        y = seen.y + shift * leeway
        with recording(private=True):
            estimates = scale.estimates(model, y, model.fit(y))[areas.sampled]
        return float(weights @ (estimates - areas.y))

    at_zero = gap(0)
    for reach in -np.sign(at_zero) * np.sqrt(seen.psi.mean()) * np.array([0.25, 1, 4]):
        if gap(reach) * at_zero < 0:
            return seen.y + brentq(gap, 0, reach, xtol=1e-10 * abs(reach)) * leeway
    return seen.y
