"""Robust area-level models (Sinha and Rao 2009; Warnholz 2016), plain and spatial."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from sae_core.area_level.fay_herriot import VARIANCE_METHODS, PlainModel
from sae_core.area_level.model import AreaData, Solution, quadratic
from sae_core.area_level.spatial import Neighbours, spatial_effects
from sae_core.arrays import FloatArray
from sae_core.errors import FitError

FLOOR = 1e-8
LARGEST_RHO = 0.99999


def _times(matrix: FloatArray, values: FloatArray) -> FloatArray:
    """A product in which a vector stands for a diagonal matrix."""
    return (values.T * matrix).T if matrix.ndim == 1 else matrix @ values


def _diagonal(matrix: FloatArray) -> FloatArray:
    return matrix if matrix.ndim == 1 else matrix.diagonal()


@dataclass(frozen=True)
class RobustModel:
    """Huber's function with the constant k bounds each area's influence.

    With a `band`, estimates are kept within that many standard errors of the direct ones. Without
    neighbours every matrix is diagonal, and is held as a vector.
    """

    data: AreaData
    neighbours: Neighbours | None
    k: float
    band: float | None
    tolerance: float
    rounds: int

    def _weights(self, standardised: FloatArray) -> FloatArray:
        return self.k / np.maximum(np.abs(standardised), self.k)

    def _covariances(self, s: float, rho: float) -> tuple[FloatArray, FloatArray, list[FloatArray]]:
        """G, V^-1, and the derivatives of G in log s and in rho."""
        psi = self.data.psi
        if self.neighbours is None:
            return np.full(psi.size, s), 1 / (s + psi), [np.full(psi.size, s)]
        c = self.neighbours.covariance(rho)
        return (
            s * c,
            np.linalg.inv(s * c + np.diag(psi)),
            [s * c, -s * c @ (self.neighbours.slope(rho) @ c)],
        )

    def _regression(self, g: FloatArray, inverse: FloatArray, residuals: FloatArray) -> FloatArray:
        """The matrix that takes y to beta, with the weights of these residuals."""
        weights = self._weights(residuals / np.sqrt(_diagonal(g) + self.data.psi))
        left = _times(inverse, self.data.x).T * weights
        return np.linalg.solve(left @ self.data.x, left)

    def _parameters(self, y: FloatArray) -> tuple[FloatArray, float, float]:
        """Fisher scoring on the robust equations, with steps that shrink when they turn back."""
        x, k, scale = self.data.x, self.k, self.data.scale_of(y)
        kappa = 2 * ndtr(k) - 1 - k * np.sqrt(2 / np.pi) * np.exp(-k * k / 2) + 2 * k * k * ndtr(-k)
        start = PlainModel(self.data, VARIANCE_METHODS["ml"]).fit(y)
        floor = FLOOR * np.mean(self.data.psi)
        beta, s, rho = start.beta, max(start.s, 0.05 * scale), 0.0
        damping, last = 1.0, np.zeros(2)
        for _ in range(self.rounds):
            g, inverse, derivatives = self._covariances(s, rho)
            before = beta
            beta = self._regression(g, inverse, y - x @ beta) @ y
            limits = k * np.sqrt(_diagonal(g) + self.data.psi)
            q = _times(inverse, np.clip(y - x @ beta, -limits, limits))
            products = [_times(inverse, d) for d in derivatives]
            scores = [
                q @ _times(d, q) / kappa - _diagonal(p).sum()
                for d, p in zip(derivatives, products, strict=True)
            ]
            information = np.array([[(a * b.T).sum() for a in products] for b in products])
            step = np.zeros(2)
            step[: len(scores)] = np.linalg.lstsq(information, scores)[0]
            if abs(rho) >= LARGEST_RHO and step[1] * rho > 0:
                step = np.array([scores[0] / information[0, 0], 0])
            if s <= floor and scores[0] < 0:
                step[:] = 0
            step /= max(
                -step[0] / 0.9, step[0] / 10, abs(step[1]) / (0.5 * (1.00001 - abs(rho))), 1
            )
            if (
                max(*np.abs(step), np.abs(x @ (beta - before)).max() / np.sqrt(scale))
                < self.tolerance
            ):
                return beta, s, rho
            damping = damping / 2 if step @ last < 0 else min(1.3 * damping, 1)
            last = step
            s = max(s * (1 + damping * step[0]), floor)
            rho = np.clip(rho + damping * step[1], -LARGEST_RHO, LARGEST_RHO)
        raise FitError(
            f"The robust fit did not converge in {self.rounds} rounds. Raise maxit or k."
        )

    def _shrinker(self, g: FloatArray, residuals: FloatArray, effects: FloatArray) -> FloatArray:
        """The matrix that takes residuals to effects, with the weights of these effects."""
        own = self._weights((residuals - effects) / np.sqrt(self.data.psi)) / self.data.psi
        prior = self._weights(effects / np.sqrt(_diagonal(g)))
        if g.ndim == 1:
            return own / (own + prior / g)
        return np.linalg.solve(g * own + np.diag(prior), g * own)

    def _effects(self, g: FloatArray, inverse: FloatArray, residuals: FloatArray) -> FloatArray:
        psi, k = self.data.psi, self.k
        if g.ndim == 1:
            # Of the effect and the error, the one with the larger variance is the first bounded.
            effects = np.clip(g * inverse * residuals, -k * g / np.sqrt(psi), k * g / np.sqrt(psi))
            errors = np.clip(psi * inverse * residuals, -k * psi / np.sqrt(g), k * psi / np.sqrt(g))
            return np.where(psi > g, effects, residuals - errors)
        bounds = (k * np.sqrt(psi), k * np.sqrt(g.diagonal()))
        limits = k * np.sqrt(g.diagonal() + psi)
        effects = g @ inverse @ np.clip(residuals, -limits, limits)

        def misfit(u: FloatArray) -> FloatArray:
            return g @ (np.clip(residuals - u, -bounds[0], bounds[0]) / psi) - np.clip(
                u, -bounds[1], bounds[1]
            )

        for _ in range(100 * self.rounds):
            # The equation is linear once it is known which terms are bounded: try that first.
            slope = g * ((np.abs(residuals - effects) < bounds[0]) / psi) + np.diag(
                np.abs(effects) < bounds[1]
            )
            exact = effects + np.linalg.solve(slope + 1e-13 * np.eye(psi.size), misfit(effects))
            if (np.abs(misfit(exact)) <= 1e-9 * bounds[1]).all():
                return np.asarray(exact)
            effects = self._shrinker(g, residuals, effects) @ residuals
        raise FitError("The robust random effects did not converge. Raise maxit or k.")

    def fit(self, y: FloatArray) -> Solution:
        """The parameters, then the effects."""
        (beta, s, rho), data = self._parameters(y), self.data
        g, inverse, _ = self._covariances(s, rho)
        effects = self._effects(g, inverse, y - data.x @ beta)
        estimates = data.x_all @ beta + data.everywhere(effects)
        if self.band is not None:
            reach = self.band * np.sqrt(data.psi)
            estimates[data.sampled] = np.clip(estimates[data.sampled], y - reach, y + reach)
        covariance = np.linalg.inv(data.x.T @ _times(inverse, data.x))
        edge = "lower" if s <= FLOOR * np.mean(data.psi) else None
        correlation = None if self.neighbours is None else float(rho) * (edge is None)
        return Solution(
            beta, covariance, float(s), estimates, None, correlation, None, edge, {"u": effects}
        )

    def effects(self, solution: Solution, rng: np.random.Generator) -> FloatArray:
        """A draw of every area's effect; missing outside a proximity matrix."""
        if self.neighbours is None:
            return np.sqrt(solution.s) * rng.standard_normal(self.data.sampled.size)
        return spatial_effects(self.neighbours, solution, rng.standard_normal(self.data.psi.size))

    def pseudo_mse(self, y: FloatArray, solution: Solution) -> FloatArray:
        """Chambers, Chandra and Tzavidis (2011): the estimates, taken as linear in y."""
        x = self.data.x
        psi = self.data.psi
        effects = solution.extras["u"]
        g, inverse, _ = self._covariances(solution.s, solution.rho or 0)
        synthetic = x @ solution.beta
        regression = self._regression(g, inverse, y - synthetic)
        b = self._shrinker(g, y - synthetic, effects)
        mse: Any
        if g.ndim == 1:
            own = (x * regression.T).sum(axis=1)
            mse = (1 - b) ** 2 * (
                g * (1 - 2 * own) + quadratic(x, (regression * (g + psi)) @ regression.T)
            )
            mse += b * psi * (b + 2 * (1 - b) * own)
        else:
            weights = b + (x - b @ x) @ regression
            mse = quadratic(weights - np.eye(y.size), g) + weights**2 @ psi
        if self.band is not None:
            estimates = solution.estimates[self.data.sampled]
            ratio = np.divide(estimates, y, out=np.ones(y.size), where=y != 0)
            alone = (ratio - 1) ** 2 * (_diagonal(g) + synthetic**2) + ratio**2 * psi
            mse = np.where(np.abs(synthetic + effects - y) > self.band * np.sqrt(psi), alone, mse)
        return self.data.everywhere(mse, np.nan)
