"""What a Fay-Herriot model is fitted to: the direct estimates and variances, on its own scale."""

from dataclasses import dataclass, replace

import numpy as np

from sae_core.area_level.fitted_model import FittedModel
from sae_core.area_level.models.fay_herriot import FayHerriotModel
from sae_core.area_level.models.model import AreaData, AreaModel
from sae_core.area_level.models.variance_methods import REML
from sae_core.area_level.transformations import Arcsin, AreaTransformation, Log
from sae_core.area_level.variance_functions import VarianceFit, power_of_size, smooth_by_formula
from sae_core.arrays import BoolArray, FloatArray
from sae_core.data.areas import Areas
from sae_core.data.columns import numbers
from sae_core.design_based.area_tables import (
    COMPLETE,
    POOLED_SIZE,
    has_complex_design,
    response_facts,
)
from sae_core.design_based.smoothing import (
    Smoothed,
    VarianceFunction,
    predicted_means,
    sampled_column,
    smooth,
    uninformative,
    warn_of_smoothing,
)
from sae_core.errors import OptionError, counted, listing, recording, warn
from sae_core.formulas.terms import Formula

# A ready table with so few shares of 0 or 1 is transformed as emdi does it, to give its numbers.
MOST_EDGES_AS_IN_R = 2
MOST_SHARE_AS_IN_R = 0.03
LINEARISATIONS = 3
# The size of a sample without error.
ENDLESS = 1e6
# How far the level is moved in search of the survey's, in typical sampling errors.
LEVEL_REACHES = np.array([0.25, 1, 4])


@dataclass(frozen=True, kw_only=True)
class Linearisation:
    """How far each area's value gives way when the level is moved, and its weight in that level."""

    leeway: FloatArray
    level_weights: FloatArray


@dataclass(frozen=True, kw_only=True)
class Observations:
    """What the sampled areas' direct estimates say.

    Attributes:
        y: The response, on the model's scale.
        psi: Its sampling variances.
        variances: Those that are reported for the direct estimates, on their own scale.
        was_smoothed: Whether the model uses smoothed variances.
        unshrunk: Marks any areas that keep their direct estimate, and so its variance.
        linearisation: Is set if `y` comes from the transformation's tangent.
        variance_fit: The variance function, if a formula was given for it.
    """

    y: FloatArray
    psi: FloatArray
    variances: FloatArray
    was_smoothed: bool = False
    unshrunk: BoolArray | None = None
    linearisation: Linearisation | None = None
    variance_fit: VarianceFit | None = None


@dataclass(frozen=True, kw_only=True)
class _Direct:
    """The direct estimates' precision as the table has it. `sizes` are read only if they are used."""

    areas: Areas
    variances: FloatArray
    sizes: FloatArray | None
    is_share: bool

    def smoothed(self, transformation: AreaTransformation, *, keep_precise: bool) -> Smoothed:
        return smooth(
            self.areas,
            self.variances,
            self.sizes,
            is_share=self.is_share,
            plain_scale=transformation.is_identity,
            keep_precise=keep_precise,
        )


def observations_of(
    areas: Areas,
    transformation: AreaTransformation,
    *,
    vardir: str | None,
    eff_smpsize: str | None,
    smooth_all: bool,
    from_direct: bool,
    variance_formula: Formula | None = None,
) -> Observations:
    """Variances are used as they are, unless some are 0, or `smooth_all` or a formula is set."""
    if variance_formula is not None:
        return _by_formula(areas, transformation, variance_formula, vardir)
    is_arcsin = isinstance(transformation, Arcsin)
    variances = direct_variances(
        areas, vardir, allow_missing=is_arcsin or smooth_all or from_direct
    )
    is_share = transformation.is_for_shares or response_facts(areas).unit == "share"
    at_edge = is_share & ((areas.y == 0) | (areas.y == 1))
    useless = uninformative(areas, variances)

    # The areas whose direct estimate cannot be taken with its own variance.
    troubled = useless
    if not from_direct:
        if is_arcsin:
            # It reads the sample sizes alone, so a table need not have variances.
            troubled = at_edge
        if smooth_all:
            # A variance that is only missing is filled in by the smoothing that was asked for.
            troubled = (troubled & ~np.isnan(variances)) | (at_edge & useless)

    needs_sizes = is_arcsin or smooth_all or troubled.any()
    sizes = effective_sizes(areas, eff_smpsize) if eff_smpsize and needs_sizes else None
    if is_arcsin and sizes is not None:
        sizes = endless_where_whole(areas, sizes)
    direct = _Direct(areas=areas, variances=variances, sizes=sizes, is_share=is_share)
    as_in_r = (
        transformation.is_for_shares
        and not (from_direct or smooth_all)
        and at_edge[troubled].all()
        and troubled.sum() <= min(MOST_EDGES_AS_IN_R, MOST_SHARE_AS_IN_R * areas.y.size)
    )
    if as_in_r or not troubled.any():
        return _transformed(direct, transformation, smooth_all=smooth_all)
    return _despite_zeros(direct, transformation, troubled, smooth_all=smooth_all)


def direct_variances(areas: Areas, column: str | None, *, allow_missing: bool) -> FloatArray:
    """The sampled areas' own; all missing without a column."""
    if column is None:
        return np.full(areas.y.size, np.nan)
    if not allow_missing:
        return areas.variances(column)
    variances = numbers(areas.table, column, allow_missing=True)[areas.sampled]
    areas.refuse(variances < 0, f"{column!r} is negative", "Correct it.")
    return variances


def effective_sizes(areas: Areas, column: str) -> FloatArray:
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


def endless_where_whole(areas: Areas, sizes: FloatArray) -> FloatArray:
    """For a model whose variances come from the sizes alone: an area surveyed whole has no error."""
    complete = sampled_column(areas, COMPLETE)
    return sizes if complete is None else np.where(complete == 1, ENDLESS, sizes)


def _transformed(
    direct: _Direct, transformation: AreaTransformation, *, smooth_all: bool
) -> Observations:
    """Each direct estimate is transformed by itself."""
    areas = direct.areas
    sizes = direct.sizes
    variances = direct.variances
    if smooth_all and has_complex_design(areas):
        variances = direct.smoothed(transformation, keep_precise=False).variances
    elif smooth_all:
        assert sizes is not None
        variances = power_of_size(variances, sizes)
    transformed = transformation.forward(areas, variances, sizes)
    observations = Observations(
        y=transformed.y, psi=transformed.psi, variances=variances, was_smoothed=smooth_all
    )
    zero = uninformative(areas, variances) & ~np.isnan(variances)
    if not zero.any():
        return observations

    # Only the few shares of 0 or 1 that are taken as in R come this far.
    names = listing(areas.labels.values[areas.sampled][zero])
    opening = f"The direct variance is 0 in {counted(int(zero.sum()), 'area')} ({names})"
    if isinstance(transformation, Arcsin):
        assert sizes is not None
        means = predicted_means(areas, is_share=True)
        warn(f"{opening}; a smoothed one is reported there, from the effective sample size.")
        stand_ins: FloatArray = means * (1 - means) / sizes
        unshrunk = None
    else:
        warn(
            f"{opening}, which the logit leaves at their direct estimate; a smoothed variance is "
            "their MSE. With eff_smpsize and smooth_variances they would borrow from the other areas."
        )
        stand_ins = smooth(areas, variances, sizes, is_share=True).variances
        unshrunk = zero
    return replace(
        observations,
        variances=np.where(zero, stand_ins, variances),
        was_smoothed=False,
        unshrunk=unshrunk,
    )


def _despite_zeros(
    direct: _Direct, transformation: AreaTransformation, troubled: BoolArray, *, smooth_all: bool
) -> Observations:
    """Smooth the variances, as `design_based/smoothing.py` explains, and linearise any curve."""
    areas = direct.areas
    sizes = direct.sizes
    is_arcsin = isinstance(transformation, Arcsin)
    _require_range(areas, transformation)
    warn_of_smoothing(
        areas, troubled, knows_sizes=sizes is not None, keep_precise=not (smooth_all or is_arcsin)
    )
    if sizes is None and direct.is_share and POOLED_SIZE + areas.response not in areas.table:
        warn(
            "Without sample sizes the intervals of rare shares are too short. Name them as "
            "eff_smpsize."
        )
    if is_arcsin:
        assert sizes is not None
        binomial = VarianceFunction(is_share=True, power=1)
        means = predicted_means(areas, is_share=True)
        smoothed = Smoothed(variances=binomial(means) / sizes, means=means, function=binomial)
    else:
        smoothed = direct.smoothed(transformation, keep_precise=not smooth_all)
    return _of_smoothed(areas, transformation, smoothed)


def _by_formula(
    areas: Areas, transformation: AreaTransformation, formula: Formula, vardir: str | None
) -> Observations:
    if vardir is None:
        raise OptionError(
            "Name vardir: a formula in smooth_variances is fitted to those variances."
        )
    _require_range(areas, transformation)
    smoothed, fit = smooth_by_formula(
        areas,
        direct_variances(areas, vardir, allow_missing=True),
        formula,
        vardir=vardir,
        plain_scale=transformation.is_identity,
    )
    return replace(_of_smoothed(areas, transformation, smoothed), variance_fit=fit)


def _require_range(areas: Areas, transformation: AreaTransformation) -> None:
    low, high = transformation.bounds or (-np.inf, np.inf)
    areas.refuse(
        (areas.y < low) | (areas.y > high),
        f"the direct estimate lies outside the range of {transformation.name}",
        "Use another transformation.",
    )


def _of_smoothed(
    areas: Areas, transformation: AreaTransformation, smoothed: Smoothed
) -> Observations:
    if transformation.is_identity:
        return Observations(
            y=areas.y, psi=smoothed.variances, variances=smoothed.variances, was_smoothed=True
        )
    return _linearised(areas, transformation, smoothed)


def _linearised(
    areas: Areas, transformation: AreaTransformation, smoothed: Smoothed
) -> Observations:
    """The working response of penalised quasi-likelihood (Breslow and Clayton 1993).

    A share of 0 has no logarithm or logit, and the arcsin of a rare share is far too low on average.
    The transformation's tangent at the area's current estimate has neither fault.
    """
    direct = areas.y
    predicted = smoothed.means
    is_share = smoothed.function.is_share
    # An estimate lies between the prediction and the direct value, but never on the edge.
    low = np.maximum(np.minimum(direct, predicted), predicted / 10)
    high = np.maximum(direct, predicted)
    if is_share:
        high = np.minimum(high, 1 - (1 - predicted) / 10)
    # Mean incomes need no tangent, and one would overshoot far for a rich outlier.
    has_logarithm = isinstance(transformation, Log) and not is_share and direct.min() > 0
    means = predicted
    for _ in range(LINEARISATIONS):
        tangent = transformation.tangent(means)
        y = np.log(direct) if has_logarithm else tangent.value + tangent.slope * (direct - means)
        psi = smoothed.at(means) * tangent.slope**2
        data = AreaData.of(areas.x_all, areas.sampled, psi)
        solution = FayHerriotModel(data=data, method=REML).fit(y)
        means = np.clip(transformation.inverse(solution.estimates[areas.sampled]), low, high)
    # Small samples count for less in the level, but not by their own estimate.
    inverse_sizes = smoothed.variances / smoothed.function(smoothed.means)
    linearisation = Linearisation(
        # This is 1 - gamma, kept from 0 / 0: a precise area stays where it is.
        leeway=psi / (psi + solution.sigma2_u + 1e-12 * psi.mean()),
        level_weights=1 / (inverse_sizes + inverse_sizes.mean()),
    )
    return Observations(
        y=y, psi=psi, variances=smoothed.at(means), was_smoothed=True, linearisation=linearisation
    )


def at_survey_level(
    areas: Areas, transformation: AreaTransformation, model: AreaModel, observations: Observations
) -> FloatArray:
    """The response; if it is linearised, moved so that the estimates average what the direct do.

    The way back from a curved scale would else move the level, most of all for rare shares.
    """
    from scipy.optimize import brentq

    linearisation = observations.linearisation
    if linearisation is None:
        return observations.y

    def moved(shift: float) -> FloatArray:
        return observations.y + shift * linearisation.leeway

    def gap(shift: float) -> float:
        with recording(private=True):
            estimates = FittedModel.of(model, transformation, moved(shift)).estimates()
        return float(linearisation.level_weights @ (estimates[areas.sampled] - areas.y))

    at_zero = gap(0)
    for reach in -np.sign(at_zero) * np.sqrt(observations.psi.mean()) * LEVEL_REACHES:
        if gap(reach) * at_zero < 0:
            return moved(brentq(gap, 0, reach, xtol=1e-10 * abs(reach)))
    return observations.y
