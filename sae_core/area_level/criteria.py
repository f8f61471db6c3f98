"""Information criteria (Marhuenda, Morales and Pardo 2014) and R² (Lahiri and Suntornchost 2015)."""

import numpy as np
from scipy.special import expit

from sae_core.area_level.model import AreaData, Solution
from sae_core.area_level.mse import Fitted, mean_over
from sae_core.arrays import FloatArray


def likelihood_criteria(solution: Solution, areas: int) -> dict[str, float]:
    """The log-likelihood, AIC, BIC and KIC."""
    if solution.loglike is None:
        return {}
    count = solution.beta.size + 1 + (solution.rho is not None)
    deviance = -2 * solution.loglike
    penalties = {"AIC": 2, "BIC": float(np.log(areas)), "KIC": 3}
    return {"loglike": solution.loglike} | {k: deviance + v * count for k, v in penalties.items()}


def _penalties(fitted: Fitted, number: int) -> list[float]:
    data, solution = fitted.model.data, fitted.solution
    y = fitted.population("criteria", number)[1]
    refit = fitted.model.fit(y)
    t = solution.s + data.psi
    t_refit = refit.s + data.psi
    synthetic = data.x @ refit.beta
    moved = (data.x @ solution.beta - synthetic) ** 2
    own = (y - synthetic) ** 2
    original = (np.log(2 * np.pi * t_refit) + (fitted.y - synthetic) ** 2 / t_refit).sum()
    return [
        ((t + moved - own) / t_refit).sum(),
        original + 2 * refit.loglike,
        2 * (original + 2 * float(solution.loglike or 0)),
        (np.log(t / t_refit) + (t_refit + moved) / t - own / t_refit).sum(),
    ]


def bootstrap_criteria(fitted: Fitted, count: int) -> dict[str, float]:
    """The six criteria whose penalties come from refits."""
    *penalties, symmetry = mean_over(_penalties, fitted, count).tolist()
    deviance = -2 * float(fitted.solution.loglike or 0)
    return {
        family + kind: deviance + penalty + more
        for family, more in (("AIC", 0), ("KIC", symmetry))
        for kind, penalty in zip(("c", "b1", "b2"), penalties, strict=True)
    }


def explained(data: AreaData, y: FloatArray) -> dict[str, float]:
    """The adjusted R² of least squares, and the one that allows for sampling error."""
    freedom, total = y.size - data.x.shape[1], float(y.var(ddof=1))
    left = float((data.residuals(y) ** 2).sum()) / freedom
    if not (total and left):
        return {}
    noise = float((1 - data.leverage) @ data.psi) / freedom
    signal = total * expit(-2 * data.psi.mean() / total)
    ratio = left * expit(-2 * noise / left) / signal if signal else np.nan
    return {"AdjR2": 1 - left / total, "FH_R2": float(1 - ratio)}
