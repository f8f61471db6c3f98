"""The two-fold nested error model (Marhuenda, Molina, Morales and Rao 2017), by REML.

For a given sub-area variance ratio it is a one-fold model of the sub-areas' weighted means, so the
search over that ratio wraps the one-fold search.
"""

from dataclasses import dataclass, replace

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.errors import FitError
from sae_core.simulation.scenario import Effects
from sae_core.unit_level.nested_error.group_sums import GroupSums, Moments
from sae_core.unit_level.nested_error.model_fit import NO_RESCALING, ModelFit, Rescaling
from sae_core.unit_level.nested_error.profiling import best_ratio

# How closely the search places the sub-areas' share. At a minimum the deviance's error is of the
# order of the square of that, so the search for λ, which needs only the deviance, can stop early.
FIT_TOLERANCE = 1e-7
DEVIANCE_TOLERANCE = 3e-5
# Where a search for the area ratio starts if the one before found 0.
SMALL_RATIO = 1e-3


@dataclass(frozen=True, slots=True)
class _Profile:
    """The best model for one sub-area ratio. The ratios are sigma2_v and sigma2_u over sigma2_e."""

    subarea_ratio: float
    area_ratio: float
    deviance: float
    factor: FloatArray


class TwoFold:
    """Sub-areas are numbered in the order of their areas.

    Attributes:
        freedom: What the residual sum of squares is divided by.
        area_of: Each sub-area's area.
        starts: Each area's first sub-area.
    """

    def __init__(self, x: FloatArray, areas: IntArray, subareas: IntArray) -> None:
        self.sums = GroupSums(x, subareas, precisions=None)
        self.freedom = x.shape[0] - x.shape[1]
        self.area_of = np.empty(self.sums.sizes.size, dtype=np.int64)
        self.area_of[subareas] = areas
        self.starts = np.flatnonzero(np.diff(self.area_of, prepend=-1))
        if self.starts.size == self.area_of.size:
            raise FitError(
                "No area has two sampled sub-areas, so the two variances cannot be told apart. "
                "Leave out the subdomains."
            )
        if self.sums.sizes.max() < 2:
            raise FitError(
                "No sub-area has two surveyed households, so its variance cannot be told from the "
                "households'. Leave out the subdomains."
            )

    def _precisions(self, subarea_ratio: float) -> FloatArray:
        """Of each sub-area's mean about its area's, in units of 1 / sigma2_e."""
        return self.sums.sizes / (1 + subarea_ratio * self.sums.sizes)

    def _profile(self, moments: Moments, share: float, near: float) -> _Profile:
        """For a `share` of sigma2_v in sigma2_v + sigma2_e. `near` is as in `best_ratio`."""
        subarea_ratio = share / (1 - share)
        precisions = self._precisions(subarea_ratio)
        weighted = moments.means * precisions
        area_sizes = np.add.reduceat(precisions, self.starts)
        area_means = np.add.reduceat(weighted, self.starts, axis=1) / area_sizes
        # Those within sub-areas, and those of the sub-areas' means about their area's.
        within_areas = (
            moments.within + weighted @ moments.means.T - (area_means * area_sizes) @ area_means.T
        )
        factor = np.zeros_like(within_areas)
        area_ratio, deviance = best_ratio(
            within=within_areas,
            means=np.ascontiguousarray(area_means),
            sizes=area_sizes,
            copies=np.ones(area_sizes.size),
            freedom=float(self.freedom),
            restricted=True,
            near=near,
            factor=factor,
        )
        # The sub-areas' part of the logarithm of |V|.
        deviance += float(np.log1p(subarea_ratio * self.sums.sizes).sum())
        return _Profile(
            subarea_ratio=subarea_ratio, area_ratio=area_ratio, deviance=deviance, factor=factor
        )

    def _search(self, moments: Moments, tolerance: float) -> _Profile:
        from scipy.optimize import minimize_scalar

        at_zero = latest = self._profile(moments, share=0.0, near=0.0)

        def deviance(root_of_share: float) -> float:
            # The area ratio moves little from step to step, so the last one spares the grid.
            nonlocal latest
            latest = self._profile(moments, root_of_share**2, near=latest.area_ratio or SMALL_RATIO)
            return latest.deviance

        # On the root of sigma2_v's share the criterion is near a parabola for small variances too.
        found = minimize_scalar(deviance, bounds=(0, 0.9999), options={"xatol": tolerance})
        # The search never tries its ends, so a variance of 0 is compared with what it found.
        share = found.x**2 if found.fun < at_zero.deviance - 1e-10 else 0.0
        # With the grid, in case the steps have followed the wrong valley.
        best = self._profile(moments, share, near=0.0)
        return replace(best, deviance=best.deviance + self.sums.log_determinant)

    def deviance(self, t: FloatArray) -> float:
        """-2 times the maximised restricted log-likelihood, as lme4 reports it."""
        return self._search(self.sums.moments(t), DEVIANCE_TOLERANCE).deviance

    def fit(self, t: FloatArray, rescaling: Rescaling = NO_RESCALING) -> ModelFit:
        """Fit the model to these values."""
        moments = self.sums.moments(t)
        best = self._search(moments, FIT_TOLERANCE)
        solution = self.sums.solution(t, moments, best.factor, self.freedom)
        sigma2_u = best.area_ratio * solution.sigma2_e
        sigma2_v = best.subarea_ratio * solution.sigma2_e

        # An area's effect, from its sub-areas' mean residuals.
        precisions = self._precisions(best.subarea_ratio)
        prior_over_posterior = 1 + best.area_ratio * np.bincount(self.area_of, precisions)
        weighted_residuals = np.bincount(self.area_of, precisions * solution.mean_residuals)
        area_effects = best.area_ratio * weighted_residuals / prior_over_posterior

        # A sub-area's, from what the area's effect leaves. So where the area's is in truth higher
        # than its mean, the sub-area's is lower, and their sum moves by only `loading` of that.
        shrinkage = best.subarea_ratio * precisions
        subarea_effects = shrinkage * (solution.mean_residuals - area_effects[self.area_of])
        return ModelFit(
            beta=solution.beta,
            covariance=solution.covariance,
            sigma2_u=sigma2_u,
            sigma2_e=solution.sigma2_e,
            areas=Effects.given(
                mean=area_effects, variance=sigma2_u / prior_over_posterior, prior=sigma2_u
            ),
            deviance=best.deviance,
            sigma2_v=sigma2_v,
            subareas=Effects.given(
                mean=subarea_effects,
                variance=(1 - shrinkage) * sigma2_v,
                prior=sigma2_v,
                loading=1 - shrinkage,
            ),
        )
