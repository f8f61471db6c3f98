"""Sampling variances for an area-level model, when some direct variances are 0.

A variance of 0 would make its area's direct estimate final, and dropping such areas drops the lowest
rates. Nor is it enough to fill the zeros in. A share's variance falls with the share itself, so every
area whose sample happened to be low would still count for too much, and pull the level down. All
variances are therefore taken at a value that knows nothing of an area's own sampling error.

On a transformed scale that is the value which the covariates predict. On the plain scale it is the
mean of all areas: the model gives all area effects one variance there, so it cannot follow sampling
variances that fall toward 0, and would put the variance between areas too low.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from sae_core.arrays import BoolArray, FloatArray
from sae_core.data.areas import Areas
from sae_core.data.columns import numbers
from sae_core.design_based.area_tables import (
    COMPLETE,
    POOLED_SIZE,
    POOLED_VARIANCE,
    PSUS,
    SEEN,
    response_facts,
)
from sae_core.errors import DataError, counted, listing, warn
from sae_core.indicators.facts import lies_within_unit

# An area keeps its own variance if that gives a smaller CV than this, from at least so many PSUs.
PRECISE_CV = 0.1
ENOUGH_PSUS = 30
FEWEST_KNOWN = 4
# Predictions are pulled so far toward the mean, so that no area's variance comes near 0.
PULL_TO_MEAN = 0.1
# Predictions that span a wider ratio are totals, for which no one value is typical.
WIDEST_RATIO_OF_MEANS = 10


@dataclass(frozen=True, slots=True)
class VarianceFunction:
    """How a variance depends on the mean: as a power of mean (1 - mean) for shares, or of the mean."""

    is_share: bool
    power: float

    def base(self, means: FloatArray) -> FloatArray:
        """What is raised to the power."""
        return means * (1 - means) if self.is_share else np.abs(means)

    def __call__(self, means: FloatArray) -> FloatArray:
        return np.asarray(self.base(means) ** self.power)


@dataclass(frozen=True)
class Smoothed:
    """The sampled areas' variances, if their true values were the predicted `means`."""

    variances: FloatArray
    means: FloatArray
    function: VarianceFunction

    def at(self, means: FloatArray) -> FloatArray:
        """The variances at other true values."""
        return self.variances * self.function(means) / self.function(self.means)


@dataclass(frozen=True)
class _Evidence:
    """What a variance function is learnt from, by sampled area.

    Attributes:
        variances: The direct variances.
        useless: Marks those that are missing or 0.
        at_edge: Marks the samples without a case, or with nothing else. A variance of 0 is an honest
            estimate there; elsewhere it is a lone PSU's.
        means: The values at which the smoothed variances are taken.
        is_share: Whether the estimates are shares.
    """

    variances: FloatArray
    useless: BoolArray
    at_edge: BoolArray
    means: FloatArray
    is_share: bool


def sampled_column(areas: Areas, name: str) -> FloatArray | None:
    """The sampled areas' values of a column, if the table has it."""
    if name not in areas.table:
        return None
    return numbers(areas.table, name, allow_missing=True)[areas.sampled]


def uninformative(areas: Areas, variances: FloatArray) -> BoolArray:
    """Marks the variances that are missing, 0, or the rounding noise of a 0."""
    y = areas.y
    scale = max(float(y.var()), float(np.nanmax(variances, initial=0))) or float(np.mean(y**2))
    # Totals span many orders of magnitude, so a small variance must be small for its own area too.
    negligible = (variances <= 1e-10 * y**2) | (y**2 <= 1e-12 * scale)
    useless = np.isnan(variances) | ((variances <= 1e-12 * scale) & negligible)
    complete = sampled_column(areas, COMPLETE)
    return useless if complete is None else useless & (complete != 1)


def smooth(
    areas: Areas,
    variances: FloatArray,
    sizes: FloatArray | None,
    *,
    is_share: bool,
    plain_scale: bool = True,
    keep_precise: bool = True,
) -> Smoothed:
    """`sizes` are effective sample sizes; the default is the pooled ones of `direct`, if known."""
    y = areas.y
    useless = uninformative(areas, variances)
    if not is_share and _looks_like_per_cent(y, useless):
        shares = smooth(
            replace(areas, y=y / 100),
            variances / 1e4,
            sizes,
            is_share=True,
            plain_scale=plain_scale,
            keep_precise=keep_precise,
        )
        return Smoothed(
            variances=1e4 * shares.variances,
            means=100 * shares.means,
            function=VarianceFunction(is_share=False, power=shares.function.power),
        )
    is_share = is_share and lies_within_unit(y)
    means = predicted_means(areas, is_share=is_share)
    if plain_scale and (is_share or means.max() < WIDEST_RATIO_OF_MEANS * means.min()):
        means = np.full(y.size, means.mean())
    evidence = _Evidence(
        variances=variances,
        useless=useless,
        at_edge=np.isin(y, (0, 1)) if is_share else y == 0,
        means=means,
        is_share=is_share,
    )
    if sizes is None:
        sizes = sampled_column(areas, POOLED_SIZE + areas.response)
    smoothed = (
        _from_own_variances(areas, evidence)
        if sizes is None
        else _from_sizes(areas, evidence, sizes)
    )
    kept = _keeping_their_own(areas, evidence, keep_precise=keep_precise)
    return Smoothed(
        variances=np.where(kept, variances, smoothed.variances),
        # A precise area's own estimate is a better guess of its true value than the prediction is.
        means=np.where(kept & ~evidence.at_edge, y, means),
        function=smoothed.function,
    )


def _looks_like_per_cent(y: FloatArray, useless: BoolArray) -> bool:
    return bool(y.max() > 1 and lies_within_unit(y / 100) and np.isin(y[useless], (0, 100)).any())


def _keeping_their_own(areas: Areas, evidence: _Evidence, *, keep_precise: bool) -> BoolArray:
    """Marks the areas that were surveyed whole and, if asked, those with a precise estimate."""
    y = areas.y
    kept = np.zeros(y.size, dtype=bool)
    if keep_precise:
        room = np.minimum(y, 1 - y) if evidence.is_share else np.abs(y)
        kept = ~evidence.useless & (evidence.variances < (PRECISE_CV * room) ** 2)
    if (psus := sampled_column(areas, PSUS)) is not None:
        kept &= psus >= ENOUGH_PSUS
    if (complete := sampled_column(areas, COMPLETE)) is not None:
        kept |= complete == 1
    return kept


def predicted_means(areas: Areas, *, is_share: bool) -> FloatArray:
    """The sampled areas' values by a quasi-likelihood regression, which keeps them in their range."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    y = areas.y
    if np.ptp(y) == 0:
        # Any other value may be that of the only household.
        value = f"{y[0]:g}" if y[0] in (0, 1) else "the same"
        raise DataError(
            f"{areas.labels.source}: {areas.response!r} is {value} in every sampled area, with a "
            "variance of 0, so no model can be fitted."
        )
    if y.min() < 0:
        return np.full(y.size, np.abs(y).mean())
    unit = 1 if is_share else y.mean()
    family = families.Binomial() if is_share else families.Poisson()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # A category whose areas are all 0 sends its coefficient off; the floor below mends that.
        warnings.simplefilter("ignore")
        fitted = GLM(y / unit, np.linalg.qr(areas.x).Q, family).fit(tol=1e-12).fittedvalues
    if is_share:
        return np.asarray((1 - PULL_TO_MEAN) * fitted + PULL_TO_MEAN * y.mean())
    return np.asarray(np.maximum(unit * fitted, min(y[y > 0].min(), PULL_TO_MEAN * y.mean())))


def _fitted_function(
    means: FloatArray, variances: FloatArray, *, is_share: bool
) -> VarianceFunction:
    """The power by a regression of logarithms. It is 0 if the means are all alike."""
    bases = VarianceFunction(is_share, power=1).base(means)
    logs = np.log(bases[bases > 0])
    if logs.size < FEWEST_KNOWN or np.ptp(logs) < 1e-6:
        return VarianceFunction(is_share, power=1 if is_share else 0)
    slope = np.polyfit(logs, np.log(variances[bases > 0]), 1)[0]
    # A share's variance rises no faster than the binomial's.
    steepest = 1 if is_share else 3
    return VarianceFunction(is_share, power=float(np.clip(slope, 0, steepest)))


def _from_sizes(areas: Areas, evidence: _Evidence, sizes: FloatArray) -> Smoothed:
    """A function of the mean over the effective size, scaled to the direct variances' total."""
    means = evidence.means
    seen = sampled_column(areas, SEEN)
    if seen is None:
        seen = np.ones(sizes.size)
    is_given = ~np.isnan(evidence.variances)
    telling = is_given & (seen > 0) & (~evidence.useless | evidence.at_edge)
    # An area that was surveyed whole has a true 0, which says nothing of the others' variances.
    telling &= evidence.useless | (evidence.variances > 0)
    known = telling & ~evidence.useless
    if known.sum() < FEWEST_KNOWN:
        return _from_sizes_alone(areas, evidence, sizes)
    per_row = evidence.variances * sizes
    if evidence.is_share or evidence.at_edge.any():
        function = VarianceFunction(evidence.is_share, power=1)
        level = per_row[telling].sum() / (seen * function(means))[telling].sum()
    else:
        # One very rich household raises its area's mean and variance together. Taken against
        # that mean, its variance does not set the level of all.
        own = areas.y[known] if areas.y.min() > 0 else means[known]
        function = _fitted_function(own, per_row[known] / seen[known], is_share=False)
        level = (per_row[known] / function(own)).sum() / seen[known].sum()
    inverse_sizes = 1 / sizes
    if SEEN not in areas.table:
        # These sizes are not from `direct`, and may not know that an area has only one PSU.
        has_lone_psu = evidence.useless & ~evidence.at_edge & is_given
        at_least = np.maximum(inverse_sizes, of_lone_psu(inverse_sizes[known]))
        inverse_sizes = np.where(has_lone_psu, at_least, inverse_sizes)
    variances = level * function(means) * inverse_sizes
    return Smoothed(variances=variances, means=means, function=function)


def _from_sizes_alone(areas: Areas, evidence: _Evidence, sizes: FloatArray) -> Smoothed:
    """With too few direct variances to set a level: the binomial ones, or those pooled by `direct`."""
    means = evidence.means
    if evidence.is_share:
        binomial = VarianceFunction(is_share=True, power=1)
        return Smoothed(variances=binomial(means) / sizes, means=means, function=binomial)
    typical = sampled_column(areas, POOLED_VARIANCE + areas.response)
    if typical is None or not (typical > 0).all():
        raise _too_few(areas, evidence.useless)
    constant = VarianceFunction(is_share=False, power=0)
    return Smoothed(variances=typical, means=means, function=constant)


def _from_own_variances(areas: Areas, evidence: _Evidence) -> Smoothed:
    """Without sample sizes, each variance over the function of its own estimate stands for 1 / n."""
    known = ~evidence.useless & (evidence.variances > 0)
    if known.sum() < FEWEST_KNOWN:
        raise _too_few(areas, evidence.useless)
    y = areas.y[known]
    variances = evidence.variances[known]
    function = VarianceFunction(evidence.is_share, power=0)
    if areas.y.min() >= 0 and not evidence.at_edge[known].any():
        function = _fitted_function(y, variances, is_share=evidence.is_share)
    own = variances / function(y)
    # Small samples are likelier to have no case, so they speak for the areas that have none.
    no_case = np.full(own.size, 0.5)
    if evidence.is_share:
        binomial_sizes = y * (1 - y) / variances
        no_case = max(areas.y.mean(), 1 - areas.y.mean()) ** binomial_sizes
    # The last term keeps the weights from all underflowing to 0.
    odds = no_case / np.maximum(1 - no_case, 0.01) + 1e-300
    at_edge = 1 / np.average(1 / own, weights=odds)
    inverse_sizes = np.where(evidence.at_edge, at_edge, of_lone_psu(own))
    inverse_sizes[known] = own
    means = evidence.means
    return Smoothed(variances=inverse_sizes * function(means), means=means, function=function)


def of_lone_psu(inverse_sizes: FloatArray) -> float:
    """Where the PSUs are not counted, one alone is taken for about the smallest of the other samples."""
    return max(float(inverse_sizes.mean()), float(np.quantile(inverse_sizes, 0.9)))


def _too_few(areas: Areas, useless: BoolArray) -> DataError:
    return DataError(
        f"{areas.labels.source}: the direct variance is 0 in {counted(int(useless.sum()), 'area')}, "
        f"and smoothing needs {FEWEST_KNOWN} areas where it is above 0. Use larger areas."
    )


def warn_of_smoothing(
    areas: Areas, useless: BoolArray, *, knows_sizes: bool, keep_precise: bool = True
) -> None:
    """Say which variances were of no use, and what stands in."""
    names = listing(areas.labels.values[areas.sampled][useless])
    basis = "the other areas' variances, since the table has no sample sizes"
    if POOLED_SIZE + areas.response in areas.table:
        basis = "each area's weights and PSUs"
    elif knows_sizes:
        basis = "each area's effective sample size"
    which = "all but precise areas" if keep_precise else "all areas"
    warn(
        f"The direct variance is 0 or missing in {counted(int(useless.sum()), 'area')} ({names}), as "
        f"with one PSU or a share of 0. They stay in the fit, and the variances of {which} are "
        f"smoothed, from {basis}."
    )


def usable_variances(areas: Areas, column: str) -> FloatArray:
    """A column of direct variances: as it is, or smoothed if some of them are 0."""
    variances = areas.variances(column)
    if not (useless := uninformative(areas, variances)).any():
        return variances
    warn_of_smoothing(areas, useless, knows_sizes=False)
    return smooth(areas, variances, None, is_share=response_facts(areas).unit == "share").variances
