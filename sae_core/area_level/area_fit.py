"""An area-level fit as users see it. Its quantities are on the model's scale."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.area_level.models.model import AreaData, Solution
from sae_core.area_level.variance_functions import VarianceFit
from sae_core.arrays import FloatArray
from sae_core.coefficients import Regression, coefficient_table
from sae_core.data.areas import Areas
from sae_core.json_values import Json
from sae_core.summary import Section, normality_table


@dataclass(frozen=True, repr=False, kw_only=True)
class AreaFit(Regression):
    """A fitted model of the Fay-Herriot family.

    Attributes:
        areas: The table, with its labels and its model matrix.
        data: The covariates and sampling variances, as the model took them.
        y: The sampled areas' response, as the model took it.
        solution: What the model found, in the basis of `data`.
        settings: The method and the other named options.
        parameters: The variances and correlations of the area effects.
        criteria: The log-likelihood, information criteria and R², as far as the method has them.
        variance_fit: The variance function, if `smooth_variances` was a formula.
    """

    areas: Areas
    data: AreaData
    y: FloatArray
    solution: Solution
    settings: dict[str, str]
    parameters: dict[str, float]
    criteria: dict[str, float]
    variance_fit: VarianceFit | None = None

    def _by_area(self, values: FloatArray) -> pd.Series:
        return pd.Series(values, self.areas.labels.values[self.data.sampled])

    @property
    def coefficients(self) -> pd.Series:
        """The coefficients, by column."""
        return pd.Series(self.data.rotation @ self.solution.beta, list(self.areas.design.columns))

    @property
    def coefficient_table(self) -> pd.DataFrame:
        """Estimates, standard errors and normal tests."""
        covariance = self.data.rotation @ self.solution.covariance @ self.data.rotation.T
        return coefficient_table(self.coefficients, np.sqrt(np.diag(covariance)))

    @property
    def fitted(self) -> pd.Series:
        """x'beta of the sampled areas."""
        return self._by_area(self.data.x @ self.solution.beta)

    @property
    def random_effects(self) -> pd.Series:
        """The estimate less x'beta."""
        return self._by_area(self.solution.estimates[self.data.sampled]) - self.fitted

    @property
    def residuals(self) -> pd.Series:
        """The direct estimate less the model's."""
        return self._by_area(self.y - self.solution.estimates[self.data.sampled])

    @property
    def std_residuals(self) -> pd.Series:
        """The residuals over the sampling standard errors, where those are above 0."""
        errors = np.sqrt(np.where(self.data.psi > 0, self.data.psi, np.nan))
        return (self.residuals / errors).dropna()

    @property
    def gamma(self) -> pd.Series | None:
        """Each area's weight on its direct estimate. Spatial and robust models have none."""
        gamma = self.solution.gamma
        return None if gamma is None else pd.Series(gamma, self.areas.labels.values)

    @property
    def normality(self) -> pd.DataFrame:
        """Skewness, kurtosis and Shapiro-Wilk's test of the residuals and the random effects."""
        samples = {
            "Standardised_residual": self.std_residuals,
            "Random_effect": self.random_effects,
        }
        present = {name: values for name, values in samples.items() if values.size}
        return normality_table(present, fewest=3)

    def to_dict(self) -> dict[str, Json]:
        """The parameters, as plain values."""
        table = self.coefficient_table
        return {
            "formula": str(self.areas.design.formula),
            **self.settings,
            **self.parameters,
            "coefficients": dict(zip(table.index, table["estimate"].tolist(), strict=True)),
            "standard_errors": dict(zip(table.index, table["std_error"].tolist(), strict=True)),
            **self.criteria,
            **({"variance_function": self.variance_fit.to_dict()} if self.variance_fit else {}),
        }

    def sections(self) -> dict[str, Section]:
        """The fit's part of the summary."""
        counts = {
            "sampled_domains": self.y.size,
            "unsampled_domains": self.data.sampled.size - self.y.size,
        }
        return {
            "Counts": counts,
            "Model": {**self.settings, **self.parameters, **self.criteria},
            "Normality": self.normality,
            "Coefficients": self.coefficient_table,
            **(self.variance_fit.sections() if self.variance_fit else {}),
        }
