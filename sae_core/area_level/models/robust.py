"""Robust area-level models (Sinha and Rao 2009; Warnholz 2016), with or without neighbours.

Without neighbours every matrix over the areas is diagonal, and is held as a vector.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from sae_core.area_level.models.fay_herriot import FayHerriotModel
from sae_core.area_level.models.model import AreaModel, Convergence, Solution, quadratic
from sae_core.area_level.models.neighbours import Neighbours
from sae_core.area_level.models.variance_methods import ML
from sae_core.arrays import FloatArray
from sae_core.errors import FitError

# Effects are standardised by their own variance, so it stops at this share of the sampling ones.
SMALLEST_VARIANCE = 1e-8
LARGEST_RHO = 0.99999


def _times(matrix: FloatArray, values: FloatArray) -> FloatArray:
    """A product in which a vector stands for a diagonal matrix."""
    return (values.T * matrix).T if matrix.ndim == 1 else matrix @ values


def _diagonal(matrix: FloatArray) -> FloatArray:
    return matrix if matrix.ndim == 1 else matrix.diagonal()


def _within(values: FloatArray, limits: FloatArray) -> FloatArray:
    """Huber's function, in the values' own units."""
    return np.clip(values, -limits, limits)


def huber_second_moment(k: float) -> float:
    """The mean square of a standard normal that is clipped at ±k."""
    return 2 * ndtr(k) - 1 - k * np.sqrt(2 / np.pi) * np.exp(-k * k / 2) + 2 * k * k * ndtr(-k)


@dataclass(frozen=True, kw_only=True)
class _Covariances:
    """G, V⁻¹, the root of V's diagonal, and the derivatives of G in log `sigma2_u` and in rho."""

    g: FloatArray
    v_inverse: FloatArray
    deviations: FloatArray
    slopes: list[FloatArray]


@dataclass(frozen=True, kw_only=True)
class _Parameters:
    beta: FloatArray
    sigma2_u: float
    rho: float


@dataclass(frozen=True, kw_only=True)
class RobustModel(AreaModel):
    """Huber's function with the constant `k` bounds each area's influence.

    With a `band`, estimates are kept within that many standard errors of the direct ones.
    `neighbours` cover the sampled areas only.
    """

    neighbours: Neighbours | None
    k: float
    band: float | None
    convergence: Convergence

    def __post_init__(self) -> None:
        if self.neighbours is not None:
            self.neighbours.require_few("A robust spatial model", instead="method='reml'")

    @property
    def _floor(self) -> float:
        return float(SMALLEST_VARIANCE * np.mean(self.data.psi))

    def _huber_weights(self, standardised: FloatArray) -> FloatArray:
        return self.k / np.maximum(np.abs(standardised), self.k)

    def _covariances(self, sigma2_u: float, rho: float) -> _Covariances:
        psi = self.data.psi
        g: FloatArray
        if self.neighbours is None:
            g = np.full(psi.size, sigma2_u)
            v_inverse = 1 / (sigma2_u + psi)
            slopes = [g]
        else:
            c = self.neighbours.covariance(rho)
            g = sigma2_u * c
            v_inverse = np.linalg.inv(g + np.diag(psi))
            slopes = [g, -g @ (self.neighbours.precision_slope(rho) @ c)]
        return _Covariances(
            g=g, v_inverse=v_inverse, deviations=np.sqrt(_diagonal(g) + psi), slopes=slopes
        )

    def _regression(self, covariances: _Covariances, residuals: FloatArray) -> FloatArray:
        """The matrix that takes y to β, with the weights of these residuals."""
        weights = self._huber_weights(residuals / covariances.deviations)
        weighted_x = _times(covariances.v_inverse, self.data.x).T * weights
        return np.linalg.solve(weighted_x @ self.data.x, weighted_x)

    def _scoring_step(
        self, covariances: _Covariances, residuals: FloatArray, sigma2_u: float, rho: float
    ) -> FloatArray:
        """Fisher's step: the relative change of `sigma2_u`, and the change of rho."""
        solved = _times(covariances.v_inverse, _within(residuals, self.k * covariances.deviations))
        products = [_times(covariances.v_inverse, slope) for slope in covariances.slopes]
        # Clipped residuals have smaller squares; the second moment makes up for that.
        second_moment = huber_second_moment(self.k)
        scores = [
            solved @ _times(slope, solved) / second_moment - _diagonal(product).sum()
            for slope, product in zip(covariances.slopes, products, strict=True)
        ]
        if sigma2_u <= self._floor and scores[0] < 0:
            return np.zeros(2)
        information = np.array(
            [[(left * right.T).sum() for left in products] for right in products]
        )
        step = np.zeros(2)
        step[: len(scores)] = np.linalg.lstsq(information, scores)[0]
        if abs(rho) >= LARGEST_RHO and step[1] * rho > 0:
            # rho can go no further, so the variance moves alone.
            step = np.array([scores[0] / information[0, 0], 0])
        # The variance may lose 90% or gain tenfold, and rho go half its way to ±1.
        room_for_rho = 0.5 * (1.00001 - abs(rho))
        return step / max(-step[0] / 0.9, step[0] / 10, abs(step[1]) / room_for_rho, 1)

    def _parameters(self, y: FloatArray) -> _Parameters:
        """Fisher scoring on the robust equations, with steps that shrink when they turn back."""
        x = self.data.x
        typical = self.data.typical_variance(y)
        start = FayHerriotModel(data=self.data, method=ML).fit(y)
        beta = start.beta
        # Steps are relative, so they could never leave a start at 0.
        sigma2_u = max(start.sigma2_u, 0.05 * typical)
        rho = 0.0
        damping = 1.0
        last_step: FloatArray = np.zeros(2)
        for _ in range(self.convergence.most_rounds):
            covariances = self._covariances(sigma2_u, rho)
            last_beta = beta
            beta = self._regression(covariances, y - x @ beta) @ y
            step = self._scoring_step(covariances, y - x @ beta, sigma2_u, rho)
            regression_change = np.abs(x @ (beta - last_beta)).max() / np.sqrt(typical)
            if max(np.abs(step).max(), regression_change) < self.convergence.tolerance:
                return _Parameters(beta=beta, sigma2_u=float(sigma2_u), rho=float(rho))
            damping = damping / 2 if step @ last_step < 0 else min(1.3 * damping, 1)
            last_step = step
            sigma2_u = max(sigma2_u * (1 + damping * step[0]), self._floor)
            rho = np.clip(rho + damping * step[1], -LARGEST_RHO, LARGEST_RHO)
        raise FitError(
            f"The robust fit did not converge in {self.convergence.most_rounds} rounds. Raise maxit "
            "or k."
        )

    def _shrinker(self, g: FloatArray, residuals: FloatArray, effects: FloatArray) -> FloatArray:
        """The matrix that takes residuals to effects, with the weights of these effects."""
        psi = self.data.psi
        of_errors = self._huber_weights((residuals - effects) / np.sqrt(psi)) / psi
        of_effects = self._huber_weights(effects / np.sqrt(_diagonal(g)))
        if g.ndim == 1:
            return of_errors / (of_errors + of_effects / g)
        return np.linalg.solve(g * of_errors + np.diag(of_effects), g * of_errors)

    def _independent_effects(self, covariances: _Covariances, residuals: FloatArray) -> FloatArray:
        """Each area's equation has a closed solution."""
        g = covariances.g
        psi = self.data.psi
        # Of the effect and the error, the one with the larger variance is the first bounded.
        effects = _within(g * covariances.v_inverse * residuals, self.k * g / np.sqrt(psi))
        errors = _within(psi * covariances.v_inverse * residuals, self.k * psi / np.sqrt(g))
        return np.where(psi > g, effects, residuals - errors)

    def _correlated_effects(self, covariances: _Covariances, residuals: FloatArray) -> FloatArray:
        """Reweighting, which is sure but slow, until a step of Newton's method is exact."""
        g = covariances.g
        psi = self.data.psi
        error_limits = self.k * np.sqrt(psi)
        effect_limits = self.k * np.sqrt(g.diagonal())

        def misfit(effects: FloatArray) -> FloatArray:
            pull_of_data = g @ (_within(residuals - effects, error_limits) / psi)
            return pull_of_data - _within(effects, effect_limits)

        effects = g @ covariances.v_inverse @ _within(residuals, self.k * covariances.deviations)
        for _ in range(100 * self.convergence.most_rounds):
            # The equation is linear once it is known which terms are bounded: try that first.
            error_slopes = np.where(np.abs(residuals - effects) < error_limits, 1 / psi, 0)
            effect_slopes = np.where(np.abs(effects) < effect_limits, 1.0, 0)
            slope = g * error_slopes + np.diag(effect_slopes)
            # An area with both terms bounded would make the slope singular.
            exact = effects + np.linalg.solve(slope + 1e-13 * np.eye(psi.size), misfit(effects))
            if (np.abs(misfit(exact)) <= 1e-9 * effect_limits).all():
                return exact
            effects = self._shrinker(g, residuals, effects) @ residuals
        raise FitError("The robust random effects did not converge. Raise maxit or k.")

    def fit(self, y: FloatArray) -> Solution:
        """The parameters, then the effects."""
        data = self.data
        found = self._parameters(y)
        at_floor = found.sigma2_u <= self._floor
        covariances = self._covariances(found.sigma2_u, found.rho)
        residuals = y - data.x @ found.beta
        if self.neighbours is None:
            effects = self._independent_effects(covariances, residuals)
            rho = None
        else:
            effects = self._correlated_effects(covariances, residuals)
            # Without effects, rho is not identified.
            rho = 0.0 if at_floor else found.rho
        estimates = data.x_all @ found.beta + data.everywhere(effects)
        if self.band is not None:
            reach = self.band * np.sqrt(data.psi)
            estimates[data.sampled] = np.clip(estimates[data.sampled], y - reach, y + reach)
        return Solution(
            beta=found.beta,
            covariance=np.linalg.inv(data.x.T @ _times(covariances.v_inverse, data.x)),
            sigma2_u=found.sigma2_u,
            estimates=estimates,
            rho=rho,
            edge="lower" if at_floor else None,
            robust_effects=effects,
        )

    def draw_effects(self, solution: Solution, rng: np.random.Generator) -> FloatArray:
        """A draw of every area's effect; missing outside a proximity matrix."""
        if self.neighbours is None:
            return super().draw_effects(solution, rng)
        return self.neighbours.effects(solution, rng.standard_normal(self.neighbours.size))

    def pseudo_mse(self, y: FloatArray, solution: Solution) -> FloatArray:
        """Chambers, Chandra and Tzavidis (2011): the estimates, taken as linear in y."""
        x = self.data.x
        psi = self.data.psi
        effects = solution.robust_effects
        assert effects is not None
        covariances = self._covariances(solution.sigma2_u, solution.rho or 0)
        g = covariances.g
        synthetic = x @ solution.beta
        regression = self._regression(covariances, y - synthetic)
        shrinker = self._shrinker(g, y - synthetic, effects)
        if self.neighbours is None:
            # The same as below, written out so that no matrix over the areas is formed.
            leverage = (x * regression.T).sum(axis=1)
            of_regression = quadratic(x, (regression * (g + psi)) @ regression.T)
            mse = (1 - shrinker) ** 2 * (g * (1 - 2 * leverage) + of_regression)
            mse += shrinker * psi * (shrinker + 2 * (1 - shrinker) * leverage)
        else:
            weights = shrinker + (x - shrinker @ x) @ regression
            mse = quadratic(weights - np.eye(y.size), g) + weights**2 @ psi
        if self.band is not None:
            # An estimate that the band holds is taken for a multiple of its direct estimate.
            estimates = solution.estimates[self.data.sampled]
            ratio = np.divide(estimates, y, out=np.ones(y.size), where=y != 0)
            of_held = (ratio - 1) ** 2 * (_diagonal(g) + synthetic**2) + ratio**2 * psi
            is_held = np.abs(synthetic + effects - y) > self.band * np.sqrt(psi)
            mse = np.where(is_held, of_held, mse)
        return self.data.everywhere(mse, np.nan)
