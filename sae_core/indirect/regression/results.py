"""What the area-level regressions return."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.areas import Areas
from sae_core.errors import phrase
from sae_core.indirect.regression.fit import RegressionFit
from sae_core.indirect.results import IndirectResult
from sae_core.results import Limits

UPPER_BOUND_NOTE = phrase(
    "Without vardir the sampling noise counts as variation between areas: the MSE is an upper bound."
)


@dataclass(frozen=True, repr=False, kw_only=True)
class RegressionResult(IndirectResult):
    """A regression's fitted values for every area. Its `variance` is that of the fitted line.

    Attributes:
        fit: The fitted regression.
        selection: If terms were selected, the path: each move, its criterion and its formula.
    """

    # Not keyword-only, since such fields are also listed in `details`.
    fit: RegressionFit = field(kw_only=False)
    selection: pd.DataFrame | None = None

    @property
    def areas(self) -> Areas:
        """The table that was fitted, with its labels and its model matrix."""
        return self.fit.areas

    @property
    def coefficients(self) -> pd.Series:
        """The coefficients, by column of the model matrix."""
        return self.fit.coefficients

    @property
    def coefficient_table(self) -> pd.DataFrame:
        """The coefficients with their standard errors and tests."""
        return self.fit.coefficient_table

    @property
    def covariance(self) -> FloatArray:
        """The coefficients' covariance matrix."""
        return self.fit.covariance

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence limits of the coefficients."""
        return self.fit.confint(level)

    @property
    def fitted(self) -> pd.Series:
        """The sampled areas' fitted values."""
        return self.fit.fitted

    @property
    def residuals(self) -> pd.Series:
        """The response less the fitted value."""
        return self.fit.residuals

    @property
    def std_residuals(self) -> pd.Series:
        """The residuals over their standard deviations."""
        return self.fit.std_residuals

    @property
    def statistics(self) -> Mapping[str, float]:
        """Measures of the fit, and tests of its residuals, by name."""
        return self.fit.statistics


@dataclass(frozen=True, repr=False, kw_only=True)
class LogisticResult(RegressionResult):
    """The result of `logistic_regression`.

    Attributes:
        classes: Each area's class, 0 or 1, by the cutoff.
        confusion: The sampled areas, counted by their observed class and the one they are given.
        limits: A function of the confidence that gives the lower and upper limits of the chances,
            formed on the logit scale. `intervals` gives the same.
    """

    classes: pd.Series
    confusion: pd.DataFrame
    limits: Callable[[float], tuple[pd.DataFrame, pd.DataFrame]]

    def _own_limits(self, confidence: float) -> Mapping[str, Limits]:
        lower, upper = self.limits(confidence)
        return {name: Limits(lower=lower[name], upper=upper[name]) for name in lower.columns}
