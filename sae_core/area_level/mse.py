"""Each kind of MSE of an area-level model, and the one table of which goes with which model."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sae_core.area_level.back_transformations import Scale
from sae_core.area_level.fay_herriot import VARIANCE_METHODS, AtVariance, never_negative
from sae_core.area_level.model import Solution
from sae_core.area_level.spatial import spatial_effects
from sae_core.arrays import FloatArray
from sae_core.errors import FitError, counted, recording, warn
from sae_core.parallel import batches, one_thread, spread
from sae_core.streams import generator

REFITS_PER_TASK = 25


@dataclass(frozen=True)
class Fitted:
    """A model with its data and solution, and the settings of its resampling."""

    model: Any
    y: FloatArray
    solution: Solution
    scale: Scale
    replicates: int
    seed: int
    pools: Any = None

    def population(self, purpose: str, number: int) -> tuple[FloatArray, FloatArray]:
        """A replicate's true values, and its direct estimates."""
        data = self.model.data
        rng = generator(self.seed, purpose, number)
        if self.pools is None:
            effects = self.model.effects(self.solution, rng)
            errors = rng.standard_normal(self.y.size)
        else:
            innovations, errors = (rng.choice(pool, self.y.size) for pool in self.pools)
            effects = spatial_effects(self.model.neighbours, self.solution, innovations)
        truth = data.x_all @ self.solution.beta + effects
        return truth, truth[data.sampled] + np.sqrt(data.psi) * errors


def _sum_batch(numbers: range, shared: tuple[Callable[[Any, int], Any], Any]) -> tuple[Any, int]:
    (function, fitted), total, count = shared, 0.0, 0
    with one_thread(), recording(private=True):
        for number in numbers:
            try:
                total = total + np.asarray(function(fitted, number))
                count = count + 1
            except (FitError, np.linalg.LinAlgError):
                continue
    return total, count


def mean_over(
    function: Callable[[Any, int], Any], fitted: Any, count: int, label: str = "bootstrap"
) -> FloatArray:
    """The mean of `function` over refits. Those that do not converge are dropped, with a count."""
    parts: Iterator[tuple[Any, int]] = spread(
        _sum_batch, batches(count, REFITS_PER_TASK), (function, fitted), label
    )
    total, done = 0.0, 0
    for part, successes in parts:
        total, done = total + part, done + successes
    report_failures(done, count, label)
    return np.asarray(total) / done


def report_failures(done: int, count: int, label: str) -> None:
    """A bootstrap may lose some refits, with a warning; a jackknife none."""
    if done < count and (label != "bootstrap" or done < max(count / 2, 2)):
        raise FitError(
            f"{count - done} of {count} refits of the {label} failed. Choose another mse_type."
        )
    if done < count:
        warn(
            f"The bootstrap leaves out {counted(count - done, 'refit')} of {count} that did not converge."
        )


def _analytical(fitted: Fitted) -> FloatArray:
    if fitted.scale.mse is not None:
        return fitted.scale.mse(fitted.model, fitted.y, fitted.solution)
    return np.asarray(fitted.model.analytical_mse(fitted.y, fitted.solution))


def _pseudo(fitted: Fitted) -> FloatArray:
    return np.asarray(fitted.model.pseudo_mse(fitted.y, fitted.solution))


def _squared_error(fitted: Fitted, number: int) -> FloatArray:
    truth, y = fitted.population("mse", number)
    return (
        fitted.scale.estimates(fitted.model, y, fitted.model.fit(y)) - fitted.scale.naive(truth)
    ) ** 2


def _estimation_terms(fitted: Fitted, number: int) -> list[FloatArray]:
    y, model = fitted.population("mse", number)[1], fitted.model
    refit = model.fit(y)
    return [model.known_variance_mse(refit), (refit.estimates - model.at(y, fitted.solution)) ** 2]


def _bootstrap(fitted: Fitted, *, resampled: bool = False, corrected: bool = False) -> FloatArray:
    """With `corrected` and `resampled`, the spatial bootstraps of Molina, Salvati and Pratesi (2009)."""
    if resampled:
        fitted = replace(fitted, pools=fitted.model.standardised(fitted.y, fitted.solution))
    if not corrected:
        return mean_over(_squared_error, fitted, fitted.replicates)
    refitted, estimation = mean_over(_estimation_terms, fitted, fitted.replicates)
    known = fitted.model.known_variance_mse(fitted.solution)
    return never_negative(2 * known - refitted + estimation, known + estimation)


def _deleted_terms(fitted: Fitted, area: int) -> list[FloatArray]:
    model, data = fitted.model, fitted.model.data
    refit = model.without(area).fit(np.delete(fitted.y, area))
    gamma = model.shrinkage(refit.s, refit.beta)
    synthetic = data.x @ refit.beta
    moved = synthetic + gamma * (fitted.y - synthetic) - fitted.solution.estimates[data.sampled]
    return [gamma * data.psi, moved**2]


def _weighted_terms(fitted: Fitted, area: int) -> FloatArray:
    data = fitted.model.data
    s = fitted.model.without(area).fit(np.delete(fitted.y, area)).s
    at = AtVariance(data, fitted.y, s)
    change = np.full(data.sampled.size, s - fitted.solution.s)
    moved = at.solution().estimates - fitted.solution.estimates
    terms = np.array([at.known_variance_mse(), moved**2, change, change**2])
    return np.asarray((1 - data.leverage[area]) * terms[:, data.sampled])


def _from_model_scale(fitted: Fitted, mse: FloatArray) -> FloatArray:
    """The jackknives serve the untransformed model, and the arcsin by the delta method."""
    mse = fitted.model.data.everywhere(mse, np.nan)
    shares = fitted.scale.naive(fitted.solution.estimates)
    return mse if fitted.scale.bounds is None else 4 * shares * (1 - shares) * mse


def _jackknife(fitted: Fitted) -> FloatArray:
    """Jiang, Lahiri and Wan (2002)."""
    m, solution = fitted.y.size, fitted.solution
    deleted, moved = mean_over(_deleted_terms, fitted, m, "jackknife")
    g1 = fitted.model.shrinkage(solution.s, solution.beta) * fitted.model.data.psi
    plain = g1 + (m - 1) * moved
    return _from_model_scale(fitted, never_negative(plain - (m - 1) * (deleted - g1), plain))


def _weighted_jackknife(fitted: Fitted) -> FloatArray:
    """Chen and Lahiri (2002)."""
    data, m = fitted.model.data, fitted.y.size
    deleted, moved, change, squares = m * mean_over(_weighted_terms, fitted, m, "jackknife")
    at = AtVariance(data, fitted.y, fitted.solution.s)
    known = at.known_variance_mse()[data.sampled]
    mse = known + moved - (deleted - (1 - data.leverage).sum() * known)
    expanded = known + moved - (1 - at.gamma) ** 2 * (change - at.weights * squares)
    return _from_model_scale(
        fitted, never_negative(np.where(mse < 0, expanded, mse), known + moved)
    )


MSE_TYPES: dict[str, Callable[[Fitted], FloatArray]] = {
    "analytical": _analytical,
    "jackknife": _jackknife,
    "weighted_jackknife": _weighted_jackknife,
    "boot": _bootstrap,
    "pseudo": _pseudo,
    "spatialparboot": _bootstrap,
    "spatialparbootbc": partial(_bootstrap, corrected=True),
    "spatialnonparboot": partial(_bootstrap, resampled=True),
    "spatialnonparbootbc": partial(_bootstrap, resampled=True, corrected=True),
}

_PLAIN = tuple(VARIANCE_METHODS)
_LIKELIHOOD = ("reml", "ml")
_ROBUST = ("reblup", "reblupbc")
_JACKKNIVES = ("jackknife", "weighted_jackknife")

# (methods, correlation, transformation, backtransformation, MSE types with the default first)
COMBINATIONS = (
    (_PLAIN, "no", "no", None, ("analytical", "boot", *_JACKKNIVES)),
    (_PLAIN, "no", "log", "bc_crude", ("analytical",)),
    (("ml",), "no", "log", "bc_sm", ("analytical",)),
    (_PLAIN, "no", "arcsin", "naive", ("boot", *_JACKKNIVES)),
    (_PLAIN, "no", "arcsin", "bc", ("boot",)),
    (_PLAIN, "no", "logit", "naive", ("boot",)),
    (_PLAIN, "no", "logit", "bc", ("boot",)),
    (_LIKELIHOOD, "spatial", "no", None, ("analytical", *(x for x in MSE_TYPES if "spatial" in x))),
    (_ROBUST, "no", "no", None, ("pseudo", "boot")),
    (_ROBUST, "spatial", "no", None, ("pseudo", "boot")),
    (("me",), "no", "no", None, ("jackknife",)),
)
METHODS = (*_PLAIN, *_ROBUST, "me")
