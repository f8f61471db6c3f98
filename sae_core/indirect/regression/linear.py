"""The regression-synthetic estimator: a line through the direct estimates."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.areas import Areas
from sae_core.data.columns import Columns
from sae_core.design_based.area_tables import response_facts
from sae_core.design_based.smoothing import usable_variances
from sae_core.errors import FitError, OptionError, counted, phrase, warn
from sae_core.formulas.stepwise import Direction, stepwise
from sae_core.formulas.terms import Formula, parse_formula
from sae_core.indirect.average_bias import AVERAGE_NOTE
from sae_core.indirect.regression.checks import residual_tests
from sae_core.indirect.regression.fit import RegressionFit
from sae_core.indirect.regression.results import UPPER_BOUND_NOTE, RegressionResult
from sae_core.options import one_of
from sae_core.results import Level, within_range
from sae_core.stages import keeps_warnings

Weighting = Literal["none", "residual", "variance"]

ORDER_NOTE = phrase("Durbin-Watson's test means little unless the rows' order does.")


@keeps_warnings
def regression_synthetic(
    fixed: str,
    combined_data: pd.DataFrame,
    domains: Columns | None = None,
    vardir: str | None = None,
    select: Direction | None = None,
    weighting: Weighting = "residual",
) -> RegressionResult:
    """Regress the direct estimates on area covariates, and predict every area.

    Args:
        fixed: The model; its response is the direct estimate.
        combined_data: A row per area.
        domains: Its column of labels.
        vardir: The column of the direct estimates' variances.
        select: Choose terms by AIC: both, forward or backward. `result.selection` has the path.
        weighting: none; residual, from the residuals' fitted size; or variance, from `vardir`.

    Returns:
        The column Estimate for every area, with the regression's coefficients and tests. The MSE
        adds the variance between areas to that of the fitted line.

    Example:
        >>> import sae_core as sae
        >>> import pandas as pd
        >>> areas = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6], "income": [13, 13, 16, 17, 21, None]})
        >>> result = sae.regression_synthetic("income ~ x", areas, weighting="none")
        >>> result.coefficients.round(2).to_dict()
        {'(Intercept)': 10.0, 'x': 2.0}
        >>> result.estimates["Estimate"].round(2).tolist()
        [12.0, 14.0, 16.0, 18.0, 20.0, 22.0]
    """
    formula = parse_formula(fixed, response=True)
    weighting = one_of("weighting", weighting, Weighting)
    if weighting == "variance" and vardir is None:
        raise OptionError("weighting='variance' needs vardir.")
    selection = None
    if select is None:
        areas = Areas.of(formula, combined_data, domains)
    else:
        direction = one_of("select", select, Direction)
        areas, selection = _select_terms(formula, combined_data, domains, direction)
    sampling_variances = usable_variances(areas, vardir) if vardir else np.zeros(areas.y.size)
    fit = _fit(areas, sampling_variances, weighting)

    predictions = areas.x_all @ fit.beta

    def table(values: FloatArray) -> pd.DataFrame:
        return pd.DataFrame({"Estimate": values}, areas.labels.values)

    level = Level(
        name=areas.labels.column,
        estimates=table(predictions),
        mse=table(fit.link_variances + fit.statistics["A"]),
    )
    notes = (AVERAGE_NOTE, ORDER_NOTE)
    result = RegressionResult(
        estimator="regression_synthetic",
        levels=(level,),
        fit=fit,
        notes=notes if vardir else (*notes, UPPER_BOUND_NOTE),
        column_facts={"Estimate": response_facts(areas, predictions)},
        labels=areas.labels,
        variance=table(fit.link_variances),
        selection=selection,
    )
    return within_range(result, ["Estimate"])


@dataclass(frozen=True)
class _LeastSquares:
    """A weighted fit. The covariance is that for residual variances of one over the weights."""

    beta: FloatArray
    unit_covariance: FloatArray
    fitted: FloatArray
    weighted_residuals: FloatArray
    residual_squares: float
    total_squares: float
    freedom: float


def _least_squares(
    x: FloatArray, y: FloatArray, weights: FloatArray | float = 1.0
) -> _LeastSquares:
    from statsmodels.regression.linear_model import WLS

    # On columns of unit length, no covariate is lost to the pseudo-inverse for its unit.
    norms = np.linalg.norm(x, axis=0)
    found = WLS(y, x / norms, weights).fit()
    return _LeastSquares(
        beta=found.params / norms,
        unit_covariance=found.normalized_cov_params / np.outer(norms, norms),
        fitted=found.fittedvalues,
        weighted_residuals=found.wresid,
        residual_squares=found.ssr,
        total_squares=found.centered_tss,
        freedom=found.df_resid,
    )


def _select_terms(
    formula: Formula, table: pd.DataFrame, domains: Columns | None, direction: Direction
) -> tuple[Areas, pd.DataFrame]:
    """The areas under the chosen terms, and the path to those."""
    smallest = formula.with_terms([])
    # Without an intercept the smallest model has no column, so it cannot be the start.
    start = formula if direction == "backward" or not formula.intercept else smallest
    areas = Areas.of(start, table, domains)
    # The search passes over a term that it cannot fit, so a misspelt one is refused here.
    for term in formula.terms:
        areas.with_formula(formula.with_terms([term]))
    chosen, path = stepwise(start, smallest, formula, direction, partial(_aic, areas))
    return areas.with_formula(chosen), path


def _aic(areas: Areas, formula: Formula) -> float:
    """Without its constant, as R's `step` has it."""
    fit = _least_squares(areas.with_formula(formula).x, areas.y)
    count = areas.y.size
    return float(count * np.log(fit.residual_squares / count) + 2 * fit.beta.size)


def _fit(areas: Areas, sampling_variances: FloatArray, weighting: Weighting) -> RegressionFit:
    """An unweighted fit gives the variance between areas and the weights, and a second the line."""
    unweighted = _least_squares(areas.x, areas.y)
    if not unweighted.residual_squares > 1e-20 * (areas.y**2).sum():
        raise FitError("The covariates explain the direct estimates exactly. Shorten the formula.")
    # By moments: what the residuals have beyond their share of the sampling variances.
    leverages = (np.linalg.qr(areas.x).Q ** 2).sum(axis=1)
    noise = (sampling_variances * (1 - leverages)).sum()
    between = max(0.0, (unweighted.residual_squares - noise) / unweighted.freedom)

    variances: FloatArray = np.ones(areas.y.size)
    if weighting == "variance":
        variances = between + sampling_variances
    elif weighting == "residual":
        variances = _fitted_residual_sizes(areas, unweighted) ** 2
    areas.refuse(variances == 0, "the weight would be infinite", "Use weighting='none'.")
    weighted = _least_squares(areas.x, areas.y, 1 / variances)

    mean_square = weighted.residual_squares / weighted.freedom
    deviation = float(np.sqrt(mean_square))
    r2 = 1 - weighted.residual_squares / weighted.total_squares
    # Variances from `vardir` have their own scale; the other weights are known up to a factor.
    scale = 1 if weighting == "variance" else mean_square
    return RegressionFit(
        areas=areas,
        beta=weighted.beta,
        covariance=weighted.unit_covariance * scale,
        means=weighted.fitted,
        scaled=weighted.weighted_residuals / deviation,
        statistics={
            "s": deviation,
            "r2": r2,
            "A": between,
            "adj_r2": 1 - (1 - r2) * (areas.y.size - 1) / weighted.freedom,
            **residual_tests(areas.x, 1 / variances, weighted.fitted, areas.y),
        },
        freedom=weighted.freedom,
    )


def _fitted_residual_sizes(areas: Areas, unweighted: _LeastSquares) -> FloatArray:
    """A regression of the absolute residuals on the same covariates."""
    sizes = _least_squares(areas.x, np.abs(areas.y - unweighted.fitted)).fitted
    if low := int((sizes <= 0).sum()):
        warn(
            f"The residuals' fitted size is 0 or below in {counted(low, 'area')}: try another "
            "weighting."
        )
    return sizes
