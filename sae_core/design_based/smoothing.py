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
PRECISE_CV, ENOUGH_PSUS = 0.1, 30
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


def _column(areas: Areas, name: str) -> FloatArray | None:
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
    complete = _column(areas, COMPLETE)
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
    y, useless = areas.y, uninformative(areas, variances)
    if (
        not is_share
        and y.max() > 1
        and lies_within_unit(y / 100)
        and np.isin(y[useless], (0, 100)).any()
    ):
        # A rate in per cent, by the look of it.
        shares = smooth(
            replace(areas, y=y / 100),
            variances / 1e4,
            sizes,
            is_share=True,
            plain_scale=plain_scale,
            keep_precise=keep_precise,
        )
        return Smoothed(
            1e4 * shares.variances,
            100 * shares.means,
            VarianceFunction(False, shares.function.power),
        )
    is_share = is_share and lies_within_unit(y)
    means = predicted_means(areas, is_share=is_share)
    if plain_scale and (is_share or means.max() < WIDEST_RATIO_OF_MEANS * means.min()):
        means = np.full(y.size, means.mean())
    # Where a sample has no case, 0 is the variance's honest estimate. Elsewhere it is a lone PSU's.
    at_edge = (y == 0) | (is_share & (y == 1))
    if sizes is None:
        sizes = _column(areas, POOLED_SIZE + areas.response)
    if sizes is None:
        smoothed = _from_own_variances(areas, variances, useless, at_edge, means, is_share)
    else:
        smoothed = _from_sizes(areas, variances, useless, at_edge, means, is_share, sizes)
    room = np.minimum(y, 1 - y) if is_share else np.abs(y)
    psus, complete = _column(areas, PSUS), _column(areas, COMPLETE)
    kept = keep_precise & ~useless & (variances < (PRECISE_CV * room) ** 2)
    kept &= True if psus is None else psus >= ENOUGH_PSUS
    kept |= False if complete is None else complete == 1
    # A precise area's own estimate is a better guess of its true value than the prediction is.
    means = np.where(kept & ~at_edge, y, means)
    return Smoothed(np.where(kept, variances, smoothed.variances), means, smoothed.function)


def predicted_means(areas: Areas, *, is_share: bool) -> FloatArray:
    """The sampled areas' values by a quasi-likelihood regression, which keeps them in their range."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    y = areas.y
    if np.ptp(y) == 0:
        raise DataError(
            f"{areas.labels.source}: {areas.response!r} is {y[0]:g} in every sampled area, with a "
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


def _fitted_function(is_share: bool, means: FloatArray, variances: FloatArray) -> VarianceFunction:
    """The power by a regression of logarithms. It is 0 if the means are all alike."""
    bases = VarianceFunction(is_share, 1).base(means)
    logs = np.log(bases[bases > 0])
    if logs.size < FEWEST_KNOWN or np.ptp(logs) < 1e-6:
        return VarianceFunction(is_share, 1 if is_share else 0)
    slope = np.polyfit(logs, np.log(variances[bases > 0]), 1)[0]
    return VarianceFunction(is_share, float(np.clip(slope, 0, 1 if is_share else 3)))


def _from_sizes(
    areas: Areas,
    variances: FloatArray,
    useless: BoolArray,
    at_edge: BoolArray,
    means: FloatArray,
    is_share: bool,
    sizes: FloatArray,
) -> Smoothed:
    """A function of the mean over the effective size, scaled to the direct variances' total."""
    seen = _column(areas, SEEN)
    seen = np.ones(sizes.size) if seen is None else seen
    telling = ~np.isnan(variances) & (seen > 0) & (~useless | at_edge)
    known = telling & ~useless
    function = VarianceFunction(is_share, 1)
    if known.sum() >= FEWEST_KNOWN:
        per_row = variances * sizes
        if is_share or at_edge.any():
            level = per_row[telling].sum() / (seen * function(means))[telling].sum()
        else:
            # One very rich household raises its area's mean and variance together. Taken against
            # that mean, its variance does not set the level of all.
            own = areas.y[known] if areas.y.min() > 0 else means[known]
            function = _fitted_function(False, own, per_row[known] / seen[known])
            level = (per_row[known] / function(own)).sum() / seen[known].sum()
        inverse_sizes = 1 / sizes
        if SEEN not in areas.table:
            lone = np.maximum(inverse_sizes, _of_lone_psu(inverse_sizes[known]))
            inverse_sizes = np.where(useless & ~at_edge & ~np.isnan(variances), lone, inverse_sizes)
        return Smoothed(level * function(means) * inverse_sizes, means, function)
    typical = _column(areas, POOLED_VARIANCE + areas.response)
    if is_share:
        return Smoothed(function(means) / sizes, means, function)
    if typical is None or not (typical > 0).all():
        raise _too_few(areas, useless)
    return Smoothed(typical, means, VarianceFunction(False, 0))


def _from_own_variances(
    areas: Areas,
    variances: FloatArray,
    useless: BoolArray,
    at_edge: BoolArray,
    means: FloatArray,
    is_share: bool,
) -> Smoothed:
    """Without sample sizes, each variance over the function of its own estimate stands for 1 / n."""
    y, known = areas.y, ~useless
    if known.sum() < FEWEST_KNOWN:
        raise _too_few(areas, useless)
    function = VarianceFunction(is_share, 0)
    if y.min() >= 0 and not (at_edge & known).any():
        function = _fitted_function(is_share, y[known], variances[known])
    inverse_sizes = np.empty(y.size)
    inverse_sizes[known] = own = variances[known] / function(y[known])
    # Small samples are likelier to have no case, so they speak for the areas that have none.
    no_case = np.full(own.size, 0.5)
    if is_share:
        no_case = (
            max(y.mean(), 1 - y.mean()) ** (y * (1 - y) / np.where(known, variances, 1))[known]
        )
    odds = no_case / np.maximum(1 - no_case, 0.01) + 1e-300
    inverse_sizes[useless] = np.where(
        at_edge, 1 / np.average(1 / own, weights=odds), _of_lone_psu(own)
    )[useless]
    return Smoothed(inverse_sizes * function(means), means, function)


def _of_lone_psu(inverse_sizes: FloatArray) -> float:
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
