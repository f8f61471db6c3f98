"""The two-fold nested error model (Marhuenda, Molina, Morales and Rao 2017), by REML.

For a given sub-area variance ratio it is a one-fold model of the sub-areas' weighted means, so the
search over that ratio wraps the one-fold search.
"""

import numpy as np
from scipy.optimize import minimize_scalar

from sae_core.arrays import FloatArray, IntArray
from sae_core.errors import FitError
from sae_core.simulation.scenario import Effects
from sae_core.unit_level.nested_error.likelihood import GroupSums, ModelFit, Rescaling
from sae_core.unit_level.nested_error.profiling import best_ratio


class TwoFold:
    """Sub-areas are numbered in the order of their areas."""

    def __init__(self, x: FloatArray, areas: IntArray, subareas: IntArray) -> None:
        self.sums = GroupSums(x, subareas, None)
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

    def _search(
        self, t: FloatArray, precision: float
    ) -> tuple[float, float, float, FloatArray, FloatArray]:
        within, means = self.sums.of(t)
        sizes, copies = self.sums.sizes, np.ones(self.starts.size)
        factor, area_ratio = np.zeros_like(within), 0.0

        def deviance(share: float, *, warm: bool = True) -> float:
            nonlocal area_ratio
            ratio = share / (1 - share)
            weight = sizes / (1 + ratio * sizes)
            weighted = means * weight
            totals = np.add.reduceat(weight, self.starts)
            area_means = np.add.reduceat(weighted, self.starts, axis=1) / totals
            inside = within + weighted @ means.T - (area_means * totals) @ area_means.T
            options = float(self.freedom), True, (area_ratio or 1e-3) * warm
            area_ratio, value = best_ratio(
                inside, np.ascontiguousarray(area_means), totals, copies, *options, factor
            )
            return value + float(np.log1p(ratio * sizes).sum())

        at_zero = deviance(0.0, warm=False)
        # On the root of sigma2_v's share the criterion is near a parabola for small variances too.
        best = minimize_scalar(
            lambda root: deviance(root**2), bounds=(0, 0.9999), options={"xatol": precision}
        )
        share = best.x**2 if best.fun < at_zero - 1e-10 else 0.0
        value = deviance(share, warm=False) + self.sums.log_determinant
        return area_ratio, share / (1 - share), value, factor, means

    def deviance(self, t: FloatArray) -> float:
        """-2 times the maximised restricted log-likelihood, as lme4 reports it."""
        # At a minimum the value's error is of the order of the square of the place's.
        return self._search(t, 3e-5)[2]

    def fit(self, t: FloatArray, plain: Rescaling = (0.0, 1.0)) -> ModelFit:
        """Fit the model to these values."""
        area_ratio, ratio, deviance, factor, means = self._search(t, 1e-7)
        beta, covariance, sigma2_e, residuals = self.sums.solution(t, factor, means, self.freedom)
        sigma2_u, sigma2_v = area_ratio * sigma2_e, ratio * sigma2_e
        weight = self.sums.sizes / (1 + ratio * self.sums.sizes)
        damping = 1 + area_ratio * np.bincount(self.area_of, weight)
        area_effects = area_ratio * np.bincount(self.area_of, weight * residuals) / damping
        shrinkage = ratio * weight
        own = shrinkage * (residuals - area_effects[self.area_of])
        areas = Effects.given(area_effects, sigma2_u / damping, sigma2_u)
        subareas = Effects.given(own, (1 - shrinkage) * sigma2_v, sigma2_v, loading=1 - shrinkage)
        return ModelFit(beta, covariance, sigma2_u, sigma2_e, areas, deviance, sigma2_v, subareas)
