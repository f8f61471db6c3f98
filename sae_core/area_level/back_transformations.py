"""The scale that an area-level model is fitted on, and each way back from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from sae_core.area_level.fay_herriot import AtVariance, never_negative
from sae_core.area_level.model import Solution, quadratic
from sae_core.arrays import FloatArray
from sae_core.data.areas import Areas
from sae_core.errors import counted, warn

NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(100)
EDGE = 0.001
NEEDS_SHARES = "Use another transformation, or give shares between 0 and 1."

# (model, y, solution) -> every area's estimate on the original scale
Back = Callable[[Any, FloatArray, Solution], FloatArray]


def _unchanged(areas: Areas, psi: FloatArray, sizes: Any) -> tuple[FloatArray, FloatArray]:
    return areas.y, psi


def _to_log(areas: Areas, psi: FloatArray, sizes: Any) -> tuple[FloatArray, FloatArray]:
    areas.refuse(areas.y <= 0, "the direct estimate is 0 or below", "Use no transformation.")
    return np.log(areas.y), psi / areas.y**2


def _to_arcsin(areas: Areas, psi: FloatArray, sizes: Any) -> tuple[FloatArray, FloatArray]:
    areas.refuse((areas.y < 0) | (areas.y > 1), "the direct estimate is no share", NEEDS_SHARES)
    return np.arcsin(np.sqrt(areas.y)), 1 / (4 * sizes)


def _to_logit(areas: Areas, psi: FloatArray, sizes: Any) -> tuple[FloatArray, FloatArray]:
    areas.refuse((areas.y < 0) | (areas.y > 1), "the direct estimate is no share", NEEDS_SHARES)
    y = np.where(areas.y == 0, EDGE, np.where(areas.y == 1, 1 - EDGE, areas.y))
    if moved := int((y != areas.y).sum()):
        warn(
            f"A share of exactly 0 or 1 is moved in by {EDGE} for the logit, in {counted(moved, 'area')}."
        )
    return logit(y), psi / (y * (1 - y)) ** 2


def _log_link(means: FloatArray) -> tuple[FloatArray, FloatArray]:
    return np.log(means), 1 / means


def _arcsin_link(means: FloatArray) -> tuple[FloatArray, FloatArray]:
    return np.arcsin(np.sqrt(means)), 0.5 / np.sqrt(means * (1 - means))


def _logit_link(means: FloatArray) -> tuple[FloatArray, FloatArray]:
    return logit(means), 1 / (means * (1 - means))


def _same(values: FloatArray) -> FloatArray:
    return values


def _from_arcsin(values: FloatArray) -> FloatArray:
    return np.sin(np.clip(values, 0, np.pi / 2)) ** 2


def _doubt(solution: Solution) -> FloatArray:
    """Each area's conditional variance."""
    return solution.s * (1 - np.asarray(solution.gamma))


def _log_crude(model: Any, y: FloatArray, solution: Solution) -> FloatArray:
    """Neves, Silva and Correa (2013)."""
    return np.asarray(np.exp(solution.estimates + model.analytical_mse(y, solution) / 2))


def _log_crude_mse(model: Any, y: FloatArray, solution: Solution) -> FloatArray:
    return np.asarray(_log_crude(model, y, solution) ** 2 * model.analytical_mse(y, solution))


def _log_slud_maiti(model: Any, y: FloatArray, solution: Solution) -> FloatArray:
    return np.exp(solution.estimates + _doubt(solution) / 2)


def _log_slud_maiti_mse(model: Any, y: FloatArray, solution: Solution) -> FloatArray:
    """Slud and Maiti (2006)."""
    data = model.data
    s = solution.s
    at = AtVariance(model.data, y, solution.s)
    gamma = data.everywhere(at.gamma)
    weights = data.everywhere(at.weights)
    v = 2 / (at.weights**2).sum()
    eta = data.x_all @ at.beta
    h = quadratic(data.x_all, at.covariance)
    b2 = (1 - gamma) ** 2
    e = np.exp(-_doubt(solution))
    k1 = np.exp(2 * eta + 2 * s)
    k2 = np.exp(2 * eta + s * (1 + gamma))
    mse = k1 * (1 - e) + k2 * b2 * (h + v * ((1 + 3 * gamma) ** 2 / 4 + weights))
    bias = 2 * (1 - e) * h - v * at.trace * (2 + (b2 - 2) * e)
    bias += v * (2 + (2 * b2 - 2) * e - (b2 * weights + b2**2 / 2) * e)
    return never_negative(mse - k1 * bias, mse)


def _arcsin_expected(model: Any, y: FloatArray, solution: Solution) -> FloatArray:
    """Hadam, Würz and Kreutzmann (2020)."""
    return (
        1 - np.cos(2 * np.clip(solution.estimates, 0, np.pi / 2)) * np.exp(-2 * _doubt(solution))
    ) / 2


def _logit_expected(model: Any, y: FloatArray, solution: Solution) -> FloatArray:
    points = solution.estimates[:, None] + np.sqrt(_doubt(solution))[:, None] * NODES
    return np.asarray(expit(points) @ NODE_WEIGHTS / NODE_WEIGHTS.sum())


@dataclass(frozen=True)
class Scale:
    """A transformation with its back-transformation. Without `back` the way back is `naive`.

    `link` gives the transformation's value and slope.
    """

    name: str
    forward: Callable[[Areas, FloatArray, Any], tuple[FloatArray, FloatArray]]
    naive: Callable[[FloatArray], FloatArray]
    bounds: tuple[float, float] | None = None
    link: Callable[[FloatArray], tuple[FloatArray, FloatArray]] | None = None
    back: Back | None = None
    mse: Back | None = None

    def estimates(self, model: Any, y: FloatArray, solution: Solution) -> FloatArray:
        """Every area's estimate on the original scale."""
        return self.back(model, y, solution) if self.back else self.naive(solution.estimates)


_LOG = Scale("log", _to_log, np.exp, bounds=(0, np.inf), link=_log_link)
_ARCSIN = Scale("arcsin", _to_arcsin, _from_arcsin, bounds=(0, 1), link=_arcsin_link)
_LOGIT = Scale("logit", _to_logit, expit, bounds=(0, 1), link=_logit_link)

SCALES = {
    ("no", None): Scale("no", _unchanged, _same),
    ("log", "bc_crude"): replace(_LOG, back=_log_crude, mse=_log_crude_mse),
    ("log", "bc_sm"): replace(_LOG, back=_log_slud_maiti, mse=_log_slud_maiti_mse),
    ("arcsin", "naive"): _ARCSIN,
    ("arcsin", "bc"): replace(_ARCSIN, back=_arcsin_expected),
    ("logit", "naive"): _LOGIT,
    ("logit", "bc"): replace(_LOGIT, back=_logit_expected),
}
