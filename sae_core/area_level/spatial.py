"""Simultaneously autoregressive area effects (Petrucci and Salvati 2006; Pratesi and Salvati 2008).

The likelihood needs only the effects' precision K = (I - rho W)'(I - rho W), which is sparse, and
banded once the areas are reordered. Dense matrices appear in the MSE alone.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbtrf, dpbtrs, dpotrf
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sae_core.area_level.fay_herriot import FLOOR, VARIANCE_METHODS, PlainModel, never_negative
from sae_core.area_level.model import AreaData, Solution, quadratic
from sae_core.area_level.newton import maximise
from sae_core.arrays import BoolArray, FloatArray
from sae_core.errors import FitError

MOST_AREAS = 4_000
LARGEST_RHO = 0.999
RHO_STARTS = (-0.99, -0.8, -0.4, 0, 0.4, 0.8, 0.95, 0.995)


@dataclass(frozen=True)
class Neighbours:
    """A proximity matrix over the areas that `covered` marks: all sampled ones, and maybe more."""

    w: Any
    covered: BoolArray

    @cached_property
    def parts(self) -> tuple[Any, Any]:
        """W + W' and W'W, so that K = I - rho * the first + rho^2 * the second."""
        parts = (self.w + self.w.T).tocsr(), (self.w.T @ self.w).tocsr()
        return tuple(x.toarray() for x in parts) if self.w.shape[0] <= 150 else parts

    def covariance(self, rho: float) -> FloatArray:
        """C, the inverse of K."""
        return np.linalg.inv(np.eye(self.w.shape[0]) - rho * self.parts[0] + rho**2 * self.parts[1])

    def slope(self, rho: float) -> Any:
        """N, the derivative of K."""
        return 2 * rho * self.parts[1] - self.parts[0]

    def correlated(self, rho: float, innovations: FloatArray) -> FloatArray:
        """(I - rho W)^-1 times the innovations."""
        return np.linalg.solve(np.eye(innovations.size) - rho * self.w.toarray(), innovations)

    @cached_property
    def banded(self) -> tuple[Any, FloatArray, FloatArray]:
        """An order of the areas, and both parts' lower bands in that order."""
        parts = [sparse.csr_array(x) for x in self.parts]
        order = reverse_cuthill_mckee(sparse.csr_matrix(abs(parts[0]) + abs(parts[1])), True)
        lower = [sparse.tril(x[order][:, order]).tocoo() for x in parts]
        bands = np.zeros((2, max((x.row - x.col).max(initial=0) for x in lower) + 1, order.size))
        for band, x in zip(bands, lower, strict=True):
            band[x.row - x.col, x.col] = x.data
        return order, np.asfortranarray(bands[0]), np.asfortranarray(bands[1])


class _Likelihood:
    """The likelihood of one response, and its estimates, at any (s, rho)."""

    def __init__(self, model: "SpatialModel", y: FloatArray, scale: float) -> None:
        data, neighbours = model.data, model.neighbours
        self.model, (order, *self.bands) = model, neighbours.banded
        self.areas = np.flatnonzero(neighbours.covered)[order]
        psi = np.maximum(data.psi, FLOOR * scale)
        self.least_squares = data.x.T @ y
        self.precisions = data.everywhere(1 / psi)[self.areas]
        both = np.column_stack([data.x_all, data.everywhere(y - data.x @ self.least_squares)])
        both = (both * data.sampled[:, None])[neighbours.covered]
        self.right = np.asfortranarray(both[order] * self.precisions[:, None])
        self.left = [
            x[order].T for x in (both, neighbours.parts[0] @ both, neighbours.parts[1] @ both)
        ]
        self.constant = float(np.log(2 * np.pi * psi).sum())
        self.by_rho: dict[float, tuple[FloatArray, FloatArray, float]] = {}

    def _solve(self, s: float, rho: float) -> tuple[FloatArray, FloatArray, float]:
        """(x, y)'V^-1(x, y); (K + s / psi)^-1 (x, y) / psi; and log det 2 pi V."""
        if rho not in self.by_rho:
            precision = rho**2 * self.bands[1] - rho * self.bands[0]
            precision[0] += 1
            factor, failed = dpbtrf(precision, lower=1)
            left = self.left[0] - rho * self.left[1] + rho**2 * self.left[2]
            self.by_rho = dict(list(self.by_rho.items())[-2:])
            self.by_rho[rho] = precision, left, np.nan if failed else 2 * np.log(factor[0]).sum()
        precision, left, prior = self.by_rho[rho]
        posterior = precision.copy(order="F")
        posterior[0] += s * self.precisions
        factor, failed = dpbtrf(posterior, lower=1, overwrite_ab=1)
        solved = dpbtrs(factor, self.right, lower=1)[0]
        determinant = np.nan if failed else self.constant + 2 * np.log(factor[0]).sum() - prior
        return left @ solved, solved, determinant

    def __call__(self, s: float, rho: float) -> float:
        moments, _, determinant = self._solve(s, rho)
        factor, failed = dpotrf(moments, lower=1)
        if failed or np.isnan(determinant):
            return -np.inf
        pivots = factor.diagonal()
        return float(
            -0.5 * (determinant + pivots[-1] ** 2)
            - self.model.restricted * np.log(pivots[:-1]).sum()
        )

    def solution(self, s: float, rho: float) -> Solution:
        moments, solved, determinant = self._solve(s, rho)
        covariance = np.linalg.inv(moments[:-1, :-1])
        change = covariance @ moments[:-1, -1]
        estimates = self.model.data.x_all @ (self.least_squares + change)
        estimates[self.areas] += s * (solved[:, -1] - solved[:, :-1] @ change)
        loglike = -0.5 * float(determinant + moments[-1, -1] - moments[-1, :-1] @ change)
        return Solution(self.least_squares + change, covariance, s, estimates, None, rho, loglike)


@dataclass(frozen=True)
class SpatialModel:
    """Fitted by ML or REML. Areas outside the proximity matrix get x'beta."""

    data: AreaData
    neighbours: Neighbours
    restricted: bool
    tolerance: float
    rounds: int

    @property
    def plain(self) -> PlainModel:
        """The model without correlation."""
        return PlainModel(self.data, VARIANCE_METHODS["reml" if self.restricted else "ml"])

    def fit(self, y: FloatArray) -> Solution:
        """Search over log(s + a little) and atanh(rho), from the best point of a grid."""
        scale = self.data.scale_of(y)
        likelihood, little = _Likelihood(self, y, scale), 1e-5 * scale

        def value(point: FloatArray) -> float:
            return likelihood(little * np.expm1(point[0]), np.tanh(point[1]))

        grid = [
            np.array([np.log1p(share * (1 - rho**2) * scale / little), np.arctanh(rho)])
            for rho, share in product(RHO_STARTS, (0.01, 0.15, 0.6))
        ]
        bound = np.arctanh(LARGEST_RHO)
        box = np.array([0, -bound]), np.array([40, bound])
        best = maximise(value, max(grid, key=value), *box, self.tolerance, self.rounds)
        if not np.isfinite(value(best)):
            raise FitError("The spatial model has no likelihood with this proximity matrix.")
        if value(best) <= likelihood(0.0, 0.0) + 1e-9:
            return replace(likelihood.solution(0.0, 0.0), edge="lower")
        return likelihood.solution(float(little * np.expm1(best[0])), float(np.tanh(best[1])))

    def at(self, y: FloatArray, solution: Solution) -> FloatArray:
        """The estimates for other data under a solution's s and rho."""
        likelihood = _Likelihood(self, y, self.data.scale_of(y))
        return likelihood.solution(solution.s, solution.rho or 0).estimates

    def effects(self, solution: Solution, rng: np.random.Generator) -> FloatArray:
        """A draw of every area's effect; missing outside the proximity matrix."""
        return spatial_effects(
            self.neighbours, solution, rng.standard_normal(self.neighbours.w.shape[0])
        )

    def matrices(self, solution: Solution) -> tuple[FloatArray, FloatArray, FloatArray, Any]:
        """C, V^-1 and A = I - G Z'V^-1 Z over the covered areas, and which of those are sampled."""
        c = self.neighbours.covariance(solution.rho or 0)
        sampled = self.data.sampled[self.neighbours.covered]
        seen: Any = slice(None) if sampled.all() else np.flatnonzero(sampled)
        psi = np.maximum(self.data.psi, FLOOR * np.mean(self.data.psi))
        inverse = np.linalg.inv(solution.s * c[seen][:, seen] + np.diag(psi))
        a = np.eye(len(c))
        a[:, seen] -= solution.s * c[:, seen] @ inverse
        return c, inverse, a, seen

    def known_variance_mse(self, solution: Solution, matrices: Any = None) -> FloatArray:
        """g1 + g2 of every area; missing outside the proximity matrix."""
        c, _, a, _ = matrices or self.matrices(solution)
        mse = np.full(self.data.sampled.size, np.nan)
        x = self.data.x_all[self.neighbours.covered]
        mse[self.neighbours.covered] = solution.s * _diagonal(a, c) + quadratic(
            a @ x, solution.covariance
        )
        return mse

    def analytical_mse(self, y: FloatArray, solution: Solution) -> FloatArray:
        """Singh, Shukla and Kundu (2005). G's derivative in rho is -s E, with E = C N C."""
        if solution.s == 0:
            return self.plain.analytical_mse(y, solution)
        s = solution.s
        n = self.neighbours.slope(solution.rho or 0)
        covered = self.neighbours.covered
        c, inverse, a, seen = matrices = self.matrices(solution)
        mse = self.known_variance_mse(solution, matrices)
        e = c @ (n @ c)
        weighted = inverse @ self.data.x
        projection = inverse - weighted @ solution.covariance @ weighted.T
        pc = projection @ c[seen][:, seen]
        pe = projection @ e[seen][:, seen]
        cross = -s * np.einsum("ij,ji", pc, pe)
        information = 0.5 * np.array(
            [[np.einsum("ij,ji", pc, pc), cross], [cross, s**2 * np.einsum("ij,ji", pe, pe)]]
        )
        del projection, pc, pe
        units = np.outer(*[1 / np.sqrt(np.diag(information) + 1e-300)] * 2)
        f = np.linalg.pinv(information * units, hermitian=True) * units
        pulls = [
            -np.trace(solution.covariance @ weighted.T @ g[seen][:, seen] @ weighted)
            for g in (c, e)
        ]
        ac, ae = a @ c, a @ e
        del matrices, c, e
        lc = ac[:, seen] @ inverse
        g3 = f[0, 0] * _diagonal(lc, ac[:, seen]) - 2 * s * f[0, 1] * _diagonal(lc, ae[:, seen])
        g3 += f[1, 1] * s**2 * _diagonal(ae[:, seen] @ inverse, ae[:, seen])
        del lc
        curved = _diagonal(ae @ n, ac) - ((self.neighbours.w @ ac.T) ** 2).sum(axis=0)
        correction = np.zeros(mse.size)
        correction[covered] = f[1, 1] * s * curved - f[0, 1] * _diagonal(ae, a)
        if not self.restricted:
            bias = 0.5 * f @ (np.array(pulls) * [1, -s])
            correction[covered] += bias[0] * _diagonal(ac, a) - s * bias[1] * _diagonal(ae, a)
        mse[covered] += 2 * g3
        return never_negative(mse - correction, mse)

    def standardised(self, y: FloatArray, solution: Solution) -> tuple[FloatArray, FloatArray]:
        """The innovations and errors that the nonparametric bootstrap draws from."""
        c, inverse, _, _ = self.matrices(solution)
        x, psi = self.data.x, self.data.psi
        projection = inverse - inverse @ x @ solution.covariance @ x.T @ inverse
        to_innovations = (np.eye(psi.size) - (solution.rho or 0) * self.neighbours.w.toarray()) @ c
        pools = []
        for mapping in (to_innovations, np.diag(psi)):
            values, vectors = np.linalg.eigh(mapping @ projection @ mapping.T)
            kept = (np.arange(psi.size) >= x.shape[1]) & (values > 1e-14 * values.max())
            pool = vectors[:, kept] @ (
                vectors[:, kept].T @ mapping @ projection @ y / np.sqrt(values[kept])
            )
            pools.append((pool - pool.mean()) / pool.std())
        return pools[0], pools[1]


def spatial_effects(
    neighbours: Neighbours, solution: Solution, innovations: FloatArray
) -> FloatArray:
    """Every area's effect from standard innovations; missing outside the proximity matrix."""
    effects = np.full(neighbours.covered.size, np.nan)
    effects[neighbours.covered] = neighbours.correlated(
        solution.rho or 0, np.sqrt(solution.s) * innovations
    )
    return effects


def _diagonal(left: FloatArray, right: FloatArray) -> FloatArray:
    """The diagonal of left @ right'."""
    return np.asarray(np.einsum("ij,ij->i", left, right))
