"""What plots and tables ask of a fitted model.

A fit gets every diagnostic whose attributes it has, so a new model needs no entry here.
"""

from typing import Protocol, runtime_checkable

import pandas as pd

from sae_core.results import Fit


@runtime_checkable
class HasResiduals(Protocol):
    """A regression. Each series has a value per survey row, or per sampled area."""

    @property
    def fitted(self) -> pd.Series: ...

    @property
    def residuals(self) -> pd.Series: ...

    @property
    def std_residuals(self) -> pd.Series: ...


@runtime_checkable
class HasRandomEffects(Protocol):
    """A mixed model."""

    @property
    def random_effects(self) -> pd.Series: ...


@runtime_checkable
class HasCoefficients(Protocol):
    """`coefficients` are those that predict; the table may be of an unweighted fit."""

    @property
    def coefficients(self) -> pd.Series: ...

    @property
    def coefficient_table(self) -> pd.DataFrame: ...


@runtime_checkable
class OfHouseholds(Fit, Protocol):
    """A model of single households' transformed incomes."""

    @property
    def cooks_distance(self) -> pd.Series: ...

    def lambda_profile(self) -> pd.Series | None:
        """The restricted log-likelihood by λ, if the transformation has one."""


def chosen_lambda(fit: OfHouseholds) -> float:
    """The λ of a fit that has a profile."""
    value = fit.to_dict()["lambda"]
    if not isinstance(value, int | float):
        raise TypeError(f"A fit with a profile of λ must state a number for it, not {value!r}.")
    return value
