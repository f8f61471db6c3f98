"""Fitting a generalised linear model with its canonical link."""

import warnings
from typing import Literal

import numpy as np
from scipy.special import chdtrc

from sae_core.arrays import FloatArray
from sae_core.data.areas import Areas
from sae_core.errors import FitError
from sae_core.indirect.regression.fit import RegressionFit

Family = Literal["poisson", "binomial"]
Dispersion = Literal["none", "pearson", "robust"]

MOST_ROUNDS = 100


def fit_generalised(
    areas: Areas,
    family: Family,
    *,
    offset: FloatArray | None = None,
    dispersion: Dispersion = "none",
) -> RegressionFit:
    """By maximum likelihood. `dispersion` changes the coefficients' covariance alone."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    y = areas.y
    # On columns of unit length, no covariate is lost to the pseudo-inverse for its unit.
    norms = np.linalg.norm(areas.x, axis=0)
    x = areas.x / norms
    law = families.Poisson() if family == "poisson" else families.Binomial()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # Separation and failure to converge are reported in this package's own words.
        warnings.simplefilter("ignore")
        found = GLM(y, x, law, offset=offset).fit(maxiter=MOST_ROUNDS, atol=1e-10, rtol=1e-10)
        null = GLM(y, np.ones((y.size, 1)), law, offset=offset).fit(rtol=1e-10)
        # statsmodels computes these when they are first read, and may warn then.
        means = found.fittedvalues
        deviance = float(found.deviance)
        null_deviance = float(null.deviance)
    if not found.converged:
        raise FitError(
            f"The regression did not converge in {MOST_ROUNDS} rounds. Shorten the formula."
        )
    freedom = x.shape[0] - x.shape[1]
    # Under separation a fitted chance is exactly 0 or 1, and its variance 0.
    variances = np.maximum(law.variance(means), 1e-300)
    scaled = (y - means) / np.sqrt(variances)
    # No direction is cut off: one that the data barely fix must show a huge error, and not none.
    covariance = np.linalg.pinv((x.T * variances) @ x, rtol=0, hermitian=True)
    if dispersion == "pearson":
        covariance *= (scaled**2).sum() / freedom
    elif dispersion == "robust":
        covariance = covariance @ ((x.T * (y - means) ** 2) @ x) @ covariance
    return RegressionFit(
        areas=areas,
        beta=found.params / norms,
        covariance=covariance / np.outer(norms, norms),
        means=means,
        scaled=scaled,
        statistics={
            "deviance": deviance,
            "null_deviance": null_deviance,
            "r2_kl": 1 - deviance / null_deviance if null_deviance else np.nan,
            "deviance_p": float(chdtrc(freedom, deviance)),
        },
    )
