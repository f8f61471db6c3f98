"""Information criteria (Marhuenda, Morales and Pardo 2014) and R² (Lahiri and Suntornchost 2015)."""

from typing import Literal, get_args

import numpy as np
from scipy.special import expit

from sae_core.area_level.fitted_model import FittedModel
from sae_core.area_level.models.model import AreaData, Solution
from sae_core.area_level.precision.populations import REFITS_PER_TASK, NormalPopulations, Resampling
from sae_core.arrays import FloatArray
from sae_core.bootstrap import mean_of_refits

BootstrapCriterionName = Literal["AICc", "AICb1", "AICb2", "KICc", "KICb1", "KICb2"]
CriterionName = Literal["AIC", "BIC", "KIC", BootstrapCriterionName]
BOOTSTRAP_CRITERIA: tuple[CriterionName, ...] = get_args(BootstrapCriterionName)


def information_criteria(loglike: float, *, parameters: int, areas: int) -> dict[str, float]:
    """The log-likelihood, AIC and BIC."""
    return {
        "loglike": loglike,
        "AIC": -2 * loglike + 2 * parameters,
        "BIC": -2 * loglike + float(np.log(areas)) * parameters,
    }


def likelihood_criteria(solution: Solution, areas: int) -> dict[str, float]:
    """The log-likelihood, AIC, BIC and KIC of a fit of `fh`; none if it has no likelihood."""
    if solution.loglike is None:
        return {}
    of_effects = 1 if solution.rho is None else 2
    parameters = solution.beta.size + of_effects
    criteria = information_criteria(solution.loglike, parameters=parameters, areas=areas)
    return criteria | {"KIC": -2 * solution.loglike + 3 * parameters}


def _deviance(solution: Solution) -> float:
    assert solution.loglike is not None
    return -2 * solution.loglike


def _penalties(number: int, populations: NormalPopulations) -> FloatArray:
    """One replicate's penalties of AICc, AICb1 and AICb2, and what each KIC adds to them."""
    fitted = populations.fitted
    data = fitted.model.data
    y = populations.draw("criteria", number).y
    refit = fitted.model.fit(y)
    variances = fitted.solution.sigma2_u + data.psi
    refit_variances = refit.sigma2_u + data.psi
    synthetic = data.x @ refit.beta
    squared_moves = (data.x @ fitted.solution.beta - synthetic) ** 2
    squared_residuals = (y - synthetic) ** 2
    # The deviance of the real data under the refit's parameters.
    crossed_deviance = (
        np.log(2 * np.pi * refit_variances) + (fitted.y - synthetic) ** 2 / refit_variances
    ).sum()

    corrected = ((variances + squared_moves - squared_residuals) / refit_variances).sum()
    against_refit = crossed_deviance - _deviance(refit)
    against_fit = 2 * (crossed_deviance - _deviance(fitted.solution))
    # Kullback's symmetric divergence also counts the way from the refit back to the fit.
    symmetry = (
        np.log(variances / refit_variances)
        + (refit_variances + squared_moves) / variances
        - squared_residuals / refit_variances
    ).sum()
    return np.array([corrected, against_refit, against_fit, symmetry])


def bootstrap_criteria(fitted: FittedModel, resampling: Resampling) -> dict[str, float]:
    """The six criteria whose penalties come from refits of the basic model."""
    populations = NormalPopulations(fitted, resampling.seed)
    means = mean_of_refits(_penalties, populations, resampling.replicates, per_task=REFITS_PER_TASK)
    corrected, against_refit, against_fit, symmetry = means.tolist()
    deviance = _deviance(fitted.solution)
    return {
        "AICc": deviance + corrected,
        "AICb1": deviance + against_refit,
        "AICb2": deviance + against_fit,
        "KICc": deviance + corrected + symmetry,
        "KICb1": deviance + against_refit + symmetry,
        "KICb2": deviance + against_fit + symmetry,
    }


def r_squared(data: AreaData, y: FloatArray) -> dict[str, float]:
    """The adjusted R² of least squares, and the one that allows for sampling error."""
    freedom = y.size - data.x.shape[1]
    total = float(y.var(ddof=1))
    residual = float((data.residuals(y) ** 2).sum()) / freedom
    if total == 0 or residual == 0:
        return {}
    sampling_in_residual = float((1 - data.leverage) @ data.psi) / freedom
    # Each stands for half of a variance less its sampling part, but stays above 0.
    true_total = total * expit(-2 * data.psi.mean() / total)
    true_residual = residual * expit(-2 * sampling_in_residual / residual)
    unexplained = true_residual / true_total if true_total else np.nan
    return {"AdjR2": 1 - residual / total, "FH_R2": float(1 - unexplained)}
