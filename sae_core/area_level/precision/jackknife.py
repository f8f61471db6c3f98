"""The MSE from refits that each leave one sampled area out. Unsampled areas get none."""

from collections.abc import Callable

import numpy as np

from sae_core.area_level.fitted_model import FittedModel
from sae_core.area_level.models.bias_correction import never_negative
from sae_core.area_level.models.fay_herriot import FayHerriotModel
from sae_core.area_level.models.least_squares import WeightedLeastSquares
from sae_core.area_level.models.measurement_error import MeasurementErrorModel
from sae_core.area_level.models.model import Solution
from sae_core.area_level.precision.populations import REFITS_PER_TASK
from sae_core.arrays import FloatArray
from sae_core.bootstrap import sum_of_refits
from sae_core.errors import FitError


def _model_of(fitted: FittedModel) -> FayHerriotModel | MeasurementErrorModel:
    """Only a model with independent areas stays the same model without one of them."""
    assert isinstance(fitted.model, FayHerriotModel | MeasurementErrorModel)
    return fitted.model


def _fit_without(area: int, fitted: FittedModel) -> Solution:
    return _model_of(fitted).without(area).fit(np.delete(fitted.y, area))


def _mean_over_areas(
    terms: Callable[[int, FittedModel], FloatArray], fitted: FittedModel
) -> FloatArray:
    """Unlike a bootstrap's replicates, the areas are no sample to spare some of: none may fail."""
    areas = fitted.y.size
    summed = sum_of_refits(terms, fitted, areas, per_task=REFITS_PER_TASK, label="jackknife")
    if summed.failures:
        raise FitError(
            f"{len(summed.failures)} of {areas} refits of the jackknife failed. Choose another "
            "mse_type."
        )
    return np.asarray(summed.total) / areas


def _on_original_scale(fitted: FittedModel, mse: FloatArray) -> FloatArray:
    everywhere = fitted.model.data.everywhere(mse, np.nan)
    return fitted.transformation.delta_method(fitted.solution.estimates, everywhere)


def _terms_without(area: int, fitted: FittedModel) -> FloatArray:
    """Two rows: g1 under the refit's parameters, and the squared move of each estimate."""
    data = fitted.model.data
    refit = _fit_without(area, fitted)
    gamma = _model_of(fitted).shrinkage(refit.sigma2_u, refit.beta)
    synthetic = data.x @ refit.beta
    estimates = synthetic + gamma * (fitted.y - synthetic)
    return np.array([gamma * data.psi, (estimates - fitted.solution.estimates[data.sampled]) ** 2])


def jackknife_mse(fitted: FittedModel) -> FloatArray:
    """Jiang, Lahiri and Wan (2002)."""
    solution = fitted.solution
    others = fitted.y.size - 1
    g1_of_refits, squared_moves = _mean_over_areas(_terms_without, fitted)
    g1 = _model_of(fitted).shrinkage(solution.sigma2_u, solution.beta) * fitted.model.data.psi
    uncorrected = g1 + others * squared_moves
    bias_of_g1 = others * (g1_of_refits - g1)
    return _on_original_scale(fitted, never_negative(uncorrected - bias_of_g1, uncorrected))


def _weighted_terms_without(area: int, fitted: FittedModel) -> FloatArray:
    """Four rows: g1 + g2, the squared move of each estimate, and the variance's move and its square.

    Only the variance comes from the refit. An area of high leverage moves it most, and so counts for
    less.
    """
    data = fitted.model.data
    sigma2_u = _fit_without(area, fitted).sigma2_u
    regression = WeightedLeastSquares(data, fitted.y, sigma2_u)
    moves = regression.solution().estimates - fitted.solution.estimates
    change = np.full(data.sampled.size, sigma2_u - fitted.solution.sigma2_u)
    terms = np.array([regression.known_variance_mse(), moves**2, change, change**2])
    return (1 - data.leverage[area]) * terms[:, data.sampled]


def weighted_jackknife_mse(fitted: FittedModel) -> FloatArray:
    """Chen and Lahiri (2002)."""
    data = fitted.model.data
    sums = fitted.y.size * _mean_over_areas(_weighted_terms_without, fitted)
    known_of_refits, squared_moves, changes, squared_changes = sums
    regression = WeightedLeastSquares(data, fitted.y, fitted.solution.sigma2_u)
    known = regression.known_variance_mse()[data.sampled]
    uncorrected = known + squared_moves
    mse = uncorrected - (known_of_refits - (1 - data.leverage).sum() * known)
    # Where that is negative, the bias is taken from g1's Taylor series in the variance.
    series_bias = (1 - regression.gamma) ** 2 * (changes - regression.weights * squared_changes)
    corrected = np.where(mse < 0, uncorrected - series_bias, mse)
    return _on_original_scale(fitted, never_negative(corrected, uncorrected))
