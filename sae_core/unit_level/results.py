"""What unit-level estimators return."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd
from numpy.typing import ArrayLike

from sae_core.data.census import EVERYONE
from sae_core.indicators.catalogue import measures_inequality
from sae_core.results import Result
from sae_core.summary import Section
from sae_core.unit_level.checks.misfit import Misfit
from sae_core.unit_level.nested_error.unit_fit import UnitFit
from sae_core.unit_level.options import DataOptions


@dataclass(frozen=True, repr=False, kw_only=True)
class UnitLevelResult(Result):
    """The result of a model of households.

    Attributes:
        against_survey: The model's figures beside the survey's own, with a test of each gap.
        alerts: The warnings of a model that disagrees with the survey, or does not fit it.
    """

    against_survey: pd.DataFrame
    alerts: tuple[str, ...]

    def _own_sections(self) -> Mapping[str, Section]:
        table = self.against_survey
        national = table[table["level"] == EVERYONE].set_index("indicator").rename_axis(None)
        shown = ["model", "model_where_surveyed", "survey", "survey_se", "p_value"]
        return {"Model against survey": national[shown]} if len(national) else {}


@dataclass(frozen=True, repr=False, kw_only=True)
class CensusResult(UnitLevelResult):
    """The result of a model that predicts every household of a census.

    Attributes:
        survey: The survey's rows that the model was fitted to. They are confidential.
        data_options: The columns that the call named.
        domain_level: The name of the level that has the domains.
    """

    survey: pd.DataFrame
    data_options: DataOptions
    domain_level: str


@dataclass(frozen=True, repr=False, kw_only=True)
class NestedErrorResult(UnitLevelResult):
    """The result of a nested error regression, such as `eblup_bhf`.

    The fit's figures are on the transformed scale. Under Guadarrama's weights, `coefficients` are
    the weighted ones, and all diagnostics those of the unweighted fit.
    """

    fit: UnitFit = field(kw_only=False)

    @property
    def method(self) -> str:
        """How the variances were estimated: reml, ml, henderson3 or ell."""
        return self.fit.method

    @property
    def has_telling_lambda(self) -> bool:
        """Whether λ may give away the lowest or the highest income."""
        return self.fit.found.transformation.is_telling

    @property
    def coefficients(self) -> pd.Series:
        """The coefficients that predict the census."""
        return self.fit.coefficients

    @property
    def coefficient_table(self) -> pd.DataFrame:
        """Estimates, standard errors and tests."""
        return self.fit.coefficient_table

    @property
    def fitted(self) -> pd.Series:
        """x'β plus the effects, by survey row."""
        return self.fit.fitted

    @property
    def residuals(self) -> pd.Series:
        """The transformed income less `fitted`, by survey row."""
        return self.fit.residuals

    @property
    def std_residuals(self) -> pd.Series:
        """emdi's standardised errors: the residuals with the area effect left in."""
        return self.fit.std_residuals

    @property
    def cooks_distance(self) -> pd.Series:
        """How far the coefficients move without each survey row."""
        return self.fit.cooks_distance

    @property
    def random_effects(self) -> pd.Series:
        """The predicted effect of each sampled domain."""
        return self.fit.random_effects

    @property
    def random_effect_variances(self) -> pd.Series:
        """The variance of each sampled domain's effect, given the survey."""
        return self.fit.random_effect_variances

    @property
    def subarea_effects(self) -> pd.Series | None:
        """The predicted effect of each sampled sub-area, in the two-fold model."""
        return self.fit.subarea_effects

    @property
    def alpha_response(self) -> pd.Series | None:
        """The response of the alpha model's regression, to select its variables against."""
        return self.fit.alpha_response

    @property
    def explained(self) -> dict[str, float]:
        """The marginal and conditional R², and the intraclass correlation."""
        return self.fit.explained

    @property
    def normality(self) -> pd.DataFrame:
        """Skewness, kurtosis and Shapiro-Wilk's test of the errors and the random effects."""
        return self.fit.normality

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence limits of the coefficients."""
        return self.fit.confint(level)

    def lambda_profile(self, values: ArrayLike | None = None) -> pd.Series | None:
        """The restricted log-likelihood by λ; by default at 50 points around the chosen one."""
        return self.fit.lambda_profile(values)


@dataclass(frozen=True, repr=False, kw_only=True)
class EbpResult(NestedErrorResult, CensusResult):
    """The result of `ebp`.

    Attributes:
        predictor: By level, for each estimate: "integration" or "monte_carlo".
        benchmark_targets: A row per group of the benchmark's level, if there is a benchmark.
        misfit: The tests of the errors, if they show that areas differ in spread or that the errors
            are far from normal. No inequality figure is then 'reliable'.
    """

    predictor: Mapping[str, pd.DataFrame]
    benchmark_targets: pd.DataFrame | None = None
    misfit: Misfit | None = None

    def _is_doubted(self, column: str) -> bool:
        return self.misfit is not None and measures_inequality(column)


@dataclass(frozen=True, repr=False, kw_only=True)
class EllResult(NestedErrorResult, CensusResult):
    """The result of `ell`. Its `mse` is the variance between draws."""


@dataclass(frozen=True, repr=False, kw_only=True)
class MQuantileResult(CensusResult):
    """The result of `m_quantile`.

    Attributes:
        theta: Each sampled area's M-quantile order.
        has_telling_lambda: Whether λ may give away the lowest or the highest income.
    """

    theta: pd.Series
    has_telling_lambda: bool = False
