"""What every way of fitting a nested error model takes and gives."""

from dataclasses import dataclass
from typing import Protocol

from sae_core.arrays import FloatArray
from sae_core.simulation.scenario import Effects, ErrorVariances

# An error variance under this share of the outcome's is rounding error: the fit is exact.
LEAST_ERROR_SHARE = 1e-13


@dataclass(frozen=True, slots=True)
class Rescaling:
    """The plain transformation of an income is `offset` + `scale` * its value on the working scale."""

    offset: float
    scale: float


NO_RESCALING = Rescaling(offset=0.0, scale=1.0)


@dataclass(frozen=True)
class ModelFit:
    """A fitted model on the working scale.

    Attributes:
        beta: The coefficients.
        covariance: Theirs.
        sigma2_u: The variance of the areas' effects.
        sigma2_e: That of the households' errors.
        areas: The distributions of the areas' effects, given the survey.
        deviance: -2 times the maximised log-likelihood, where the method has one.
        sigma2_v: The variance of the sub-areas' effects, in the two-fold model.
        subareas: Their distributions, given the survey.
        variances: Gives each household's error variance, where an alpha model lets them differ.
        diagnosed: The fit that diagnostics describe, where that is another one.
    """

    beta: FloatArray
    covariance: FloatArray
    sigma2_u: float
    sigma2_e: float
    areas: Effects
    deviance: float | None = None
    sigma2_v: float | None = None
    subareas: Effects | None = None
    variances: ErrorVariances | None = None
    diagnosed: "ModelFit | None" = None


class Model(Protocol):
    """A way to fit transformed incomes, with the survey's covariates built in."""

    def fit(self, t: FloatArray, rescaling: Rescaling = NO_RESCALING) -> ModelFit:
        """Fit the model to these values. Only an alpha model's yhat depends on `rescaling`."""
