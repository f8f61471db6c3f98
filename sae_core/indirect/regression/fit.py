"""A fitted area-level regression, whatever its link."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.coefficients import Regression, coefficient_table
from sae_core.data.areas import Areas
from sae_core.indirect.regression.checks import inflation_factors
from sae_core.json_values import Json
from sae_core.summary import Section


@dataclass(frozen=True, repr=False)
class RegressionFit(Regression):
    """Coefficients, and named statistics.

    Attributes:
        areas: The table that was fitted.
        beta: The coefficients.
        covariance: Their covariance matrix.
        means: The sampled areas' fitted values.
        scaled: Their residuals over their standard deviations.
        statistics: Measures of the fit, and tests of its residuals.
        freedom: The degrees of freedom of the coefficients' tests; infinite for normal ones.
    """

    areas: Areas
    beta: FloatArray
    covariance: FloatArray
    means: FloatArray
    scaled: FloatArray
    statistics: Mapping[str, float]
    freedom: float = np.inf

    def _by_area(self, values: FloatArray) -> pd.Series:
        return pd.Series(values, self.areas.labels.values[self.areas.sampled])

    @property
    def coefficients(self) -> pd.Series:
        """The coefficients, by column."""
        return pd.Series(self.beta, list(self.areas.design.columns))

    @property
    def coefficient_table(self) -> pd.DataFrame:
        """Estimates, standard errors and tests."""
        return coefficient_table(self.coefficients, np.sqrt(np.diag(self.covariance)), self.freedom)

    @property
    def fitted(self) -> pd.Series:
        """The sampled areas' fitted values."""
        return self._by_area(self.means)

    @property
    def residuals(self) -> pd.Series:
        """The response less the fitted value."""
        return self._by_area(self.areas.y - self.means)

    @property
    def std_residuals(self) -> pd.Series:
        """The residuals over their standard deviations."""
        return self._by_area(self.scaled)

    @property
    def link_variances(self) -> FloatArray:
        """The variance of x'b in every area."""
        return np.asarray(((self.areas.x_all @ self.covariance) * self.areas.x_all).sum(axis=1))

    def to_dict(self) -> dict[str, Json]:
        """The parameters, as plain values."""
        design = self.areas.design
        errors = self.coefficient_table["std_error"]
        return {
            "formula": str(design.formula),
            "coefficients": dict(zip(design.columns, self.beta.tolist(), strict=True)),
            "standard_errors": dict(zip(design.columns, errors.tolist(), strict=True)),
            **self.statistics,
            "vif": inflation_factors(self.covariance, design),
        }

    def sections(self) -> dict[str, Section]:
        """The fit's part of the summary."""
        return {
            "Model": self.statistics,
            "Coefficients": self.coefficient_table,
            "Variance inflation": inflation_factors(self.covariance, self.areas.design),
        }
