"""What the area-level models return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Final, Literal, NotRequired, TypedDict

import numpy as np
import pandas as pd

from sae_core.area_level.adjustment import Adjustment
from sae_core.area_level.area_fit import AreaFit
from sae_core.area_level.fh_spec import FhSpec
from sae_core.area_level.groupings import Grouping
from sae_core.area_level.precision.joint import JointErrors, PosteriorErrors
from sae_core.area_level.precision.limits import BootstrapLimits
from sae_core.area_level.variance_functions import VarianceFit
from sae_core.arrays import FloatArray, SingleArray
from sae_core.data.areas import Areas
from sae_core.draws import chance_above, quantiles_of
from sae_core.errors import OptionError, phrase
from sae_core.options import is_number, named
from sae_core.results import Level, Limits, Result, require_result

DIRECT_COLUMN: Final = "Direct"
MODEL_COLUMN: Final = "FH"
BENCHMARKED_COLUMN: Final = "FH_bench"
# All of them estimate one quantity: the result's `response`.
RESPONSE_COLUMNS: Final = (DIRECT_COLUMN, MODEL_COLUMN, BENCHMARKED_COLUMN)
COLUMN_TITLES: Final[Mapping[str, str]] = {
    MODEL_COLUMN: phrase("Fay-Herriot estimate"),
    DIRECT_COLUMN: phrase("Direct estimate"),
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

    benchmark: float | str | pd.Series
    share: FloatArray
    type: AdjustmentName
    level: NotRequired[tuple[str, ...]]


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
        area_level: The areas' own figures, whether or not `aggregate_to` reports them.
        groupings: With `aggregate_to`: how each level is made of the areas.
        errors: With `mse`: the errors of all areas together.
        adjustment: After `benchmark`: the regions, their targets, and how a gap is spread.
        variance_function: Its fit, if `smooth_variances` was a formula.
    """

    spec: FhSpec
    arguments: Mapping[str, object]
    out_of_sample: pd.Series
    synthetic: pd.Series
    limits: BootstrapLimits | None = None
    selection: pd.DataFrame | None = None
    benchmarking: Benchmarking | None = None
    area_level: Level
    groupings: Mapping[str, Grouping] | None = None
    errors: JointErrors | None = None
    adjustment: Adjustment | None = None
    variance_function: VarianceFit | None = None

    def grouping(self, level: str) -> Grouping:
        """How a reported level is made of the areas."""
        return self.groupings[level] if self.groupings else Grouping.of_areas(self.areas)

    def _draws(self, column: str) -> SingleArray | FloatArray | None:
        if not isinstance(self.errors, PosteriorErrors):
            return None
        if column == MODEL_COLUMN:
            draws = self.errors.draws
        elif column == BENCHMARKED_COLUMN and self.adjustment is not None:
            draws = self.errors.benchmarked_draws(self.adjustment)
        else:
            return None
        groups = self.grouping(self.levels[0].name)
        return draws if groups.are_areas else groups.figures(draws)

    def joint_draws(self, column: str) -> pd.DataFrame | None:
        """With method="hb" and `mse`: draws of the true values from the posterior, by areas."""
        draws = self._draws(column)
        return None if draws is None else pd.DataFrame(draws, columns=self.estimates.index)

    def exceedance(self, indicator: str, value: float) -> pd.Series:
        """With method="hb" and `mse`: each area's chance that its true value lies above this one.

        `indicator` is a column of the model's, or the name of its response.
        """
        columns = [name for name in self.estimates.columns if name != DIRECT_COLUMN]
        column = named("indicator", indicator, *columns, self.areas.response)
        draws = self._draws(column if column in columns else MODEL_COLUMN)
        if draws is None:
            raise OptionError("Chances come from the posterior of method='hb', with mse=True.")
        if not is_number(value):
            raise OptionError(f"value must be a number, not {value!r}.")
        return pd.Series(chance_above(draws, value), self.estimates.index, name="chance")

    def _own_limits(self, confidence: float) -> Mapping[str, Limits]:
        if isinstance(self.errors, PosteriorErrors):
            return self._posterior_limits(confidence)
        if self.limits is None or not self.grouping(self.levels[0].name).are_areas:
            return {}
        lower, upper = self.limits(confidence)
        return {MODEL_COLUMN: Limits(lower=lower[MODEL_COLUMN], upper=upper[MODEL_COLUMN])}

    def _posterior_limits(self, confidence: float) -> dict[str, Limits]:
        limits: dict[str, Limits] = {}
        for column, estimates in self.estimates.items():
            if (draws := self._draws(str(column))) is None:
                continue
            lower, upper = quantiles_of(draws, (0.5 - confidence / 2, 0.5 + confidence / 2))
            values = estimates.to_numpy()
            limits[str(column)] = Limits(np.minimum(lower, values), np.maximum(upper, values))
        return limits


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


def level_of(groups: Grouping, areas: Level, model_mse: FloatArray | None) -> Level:
    """The groups' figures, from the areas'. A group with an unsampled area has no direct one."""
    if groups.are_areas:
        return areas
    index, mse = groups.labels.values, None
    if areas.mse is not None:
        # The areas' samples are taken to be independent.
        of_direct = groups.matrix**2 @ areas.mse[DIRECT_COLUMN].to_numpy()
        mse = pd.DataFrame({DIRECT_COLUMN: of_direct, MODEL_COLUMN: model_mse}, index)
    figures = groups.figures(areas.estimates.to_numpy().T).T
    return Level(
        name=groups.labels.column,
        estimates=pd.DataFrame(figures, index, areas.estimates.columns),
        mse=mse,
        n_sample=groups.counts(areas.n_sample),
        n_population=groups.counts(areas.n_population),
    )
