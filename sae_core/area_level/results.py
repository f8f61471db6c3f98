"""What the area-level models return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Final, Literal, TypedDict

import pandas as pd

from sae_core.area_level.area_fit import AreaFit
from sae_core.area_level.fh_spec import FhSpec
from sae_core.area_level.precision.limits import BootstrapLimits
from sae_core.arrays import FloatArray
from sae_core.data.areas import Areas
from sae_core.errors import OptionError
from sae_core.results import Limits, Result, require_result

DIRECT_COLUMN: Final = "Direct"
MODEL_COLUMN: Final = "FH"
BENCHMARKED_COLUMN: Final = "FH_bench"
# All of them estimate one quantity: the result's `response`.
RESPONSE_COLUMNS: Final = (DIRECT_COLUMN, MODEL_COLUMN, BENCHMARKED_COLUMN)
COLUMN_TITLES: Final[Mapping[str, str]] = {
    MODEL_COLUMN: "Fay-Herriot estimate",
    DIRECT_COLUMN: "Direct estimate",
}


@dataclass(frozen=True, repr=False, kw_only=True)
class AreaLevelResult(Result):
    """An area-level model's estimates of one response, beside the direct ones.

    The properties that describe the fit are on the model's scale, which is the transformed one.

    Attributes:
        fit: The fitted model.
    """

    fit: AreaFit = field(kw_only=False)

    @property
    def main_column(self) -> str:
        """The column of the model's own estimates."""
        return MODEL_COLUMN

    @property
    def direct_column(self) -> str:
        """The column of the direct estimates that the model was fitted to."""
        return DIRECT_COLUMN

    def estimator_of(self, column: str) -> str:
        """The estimator behind a column: the direct estimates are not the model's."""
        return "direct" if column == DIRECT_COLUMN else self.estimator

    @property
    def areas(self) -> Areas:
        """The table that the model was fitted to, with its labels and its model matrix."""
        return self.fit.areas

    @property
    def coefficients(self) -> pd.Series:
        """The regression's coefficients, by column of the model matrix."""
        return self.fit.coefficients

    @property
    def coefficient_table(self) -> pd.DataFrame:
        """The coefficients with their standard errors and normal tests."""
        return self.fit.coefficient_table

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence limits of the coefficients."""
        return self.fit.confint(level)

    @property
    def settings(self) -> Mapping[str, str]:
        """The method and the other named options, in the manual's spelling."""
        return self.fit.settings

    @property
    def parameters(self) -> Mapping[str, float]:
        """The variances and correlations of the area effects."""
        return self.fit.parameters

    @property
    def criteria(self) -> Mapping[str, float]:
        """The log-likelihood, information criteria and R², as far as the method has them."""
        return self.fit.criteria

    @property
    def fitted(self) -> pd.Series:
        """The regression's prediction, x'β, for each sampled area."""
        return self.fit.fitted

    @property
    def random_effects(self) -> pd.Series:
        """Each sampled area's estimate less x'β."""
        return self.fit.random_effects

    @property
    def residuals(self) -> pd.Series:
        """Each sampled area's direct estimate less the model's."""
        return self.fit.residuals

    @property
    def std_residuals(self) -> pd.Series:
        """The residuals over the sampling standard errors, where those are above 0."""
        return self.fit.std_residuals

    @property
    def gamma(self) -> pd.Series | None:
        """Each area's weight on its direct estimate. Spatial and robust models have none."""
        return self.fit.gamma

    @property
    def normality(self) -> pd.DataFrame:
        """Skewness, kurtosis and Shapiro-Wilk's test of the residuals and the random effects."""
        return self.fit.normality


AdjustmentName = Literal["raking", "ratio", "MSE_adj"]


class Benchmarking(TypedDict):
    """What `benchmark` was asked for, under the names of its arguments; `share` is by position."""

    benchmark: float
    share: FloatArray
    type: AdjustmentName


@dataclass(frozen=True, repr=False, kw_only=True)
class FhResult(AreaLevelResult):
    """The result of `fh`, which `step`, `compare`, `benchmark` and `validate_fh` take.

    Attributes:
        spec: The call, checked. Refits start from it.
        arguments: The call as it was written, with the defaults filled in.
        out_of_sample: Whether each area lacks a direct estimate.
        synthetic: Each area's prediction from its covariates alone, on the estimates' scale.
        limits: With limits="bootstrap": gives the lower and upper limits at a confidence.
        selection: After `step`: a row for each move, with its criterion and formula.
        benchmarking: After `benchmark`: the target, the shares and the type.
    """

    spec: FhSpec
    arguments: Mapping[str, object]
    out_of_sample: pd.Series
    synthetic: pd.Series
    limits: BootstrapLimits | None = None
    selection: pd.DataFrame | None = None
    benchmarking: Benchmarking | None = None

    def _own_limits(self, confidence: float) -> Mapping[str, Limits]:
        if self.limits is None:
            return {}
        lower, upper = self.limits(confidence)
        return {MODEL_COLUMN: Limits(lower=lower[MODEL_COLUMN], upper=upper[MODEL_COLUMN])}


def require_fh(value: object, function: str) -> FhResult:
    """Accept a result of `fh`, for the public function of this name."""
    result = require_result(value)
    if not isinstance(result, FhResult):
        raise OptionError(f"{function} takes a result of fh, not of {result.estimator}.")
    return result


def beside_direct(areas: Areas, *, direct: FloatArray, model: FloatArray) -> pd.DataFrame:
    """A result's two columns, from the sampled areas' direct values and all areas' modelled ones."""
    columns = {DIRECT_COLUMN: areas.spread_out(direct), MODEL_COLUMN: model}
    return pd.DataFrame(columns, index=areas.labels.values)
