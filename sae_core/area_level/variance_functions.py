"""Generalised variance functions: direct variances as a smooth function of what is known of an area."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import BoolArray, FloatArray
from sae_core.coefficients import coefficient_table
from sae_core.data.areas import Areas
from sae_core.data.columns import missing_rows, require_columns
from sae_core.design_based.area_tables import COMPLETE, DESCRIPTION, POOLED_SIZE, PSUS, SEEN
from sae_core.design_based.smoothing import (
    Smoothed,
    VarianceFunction,
    of_lone_psu,
    predicted_means,
    sampled_column,
    smooth,
    uninformative,
)
from sae_core.errors import DataError, OptionError, counted, listing, phrase, warn
from sae_core.formulas.model_matrix import learn_design, require_full_rank
from sae_core.formulas.terms import Formula, parse_formula
from sae_core.indicators.facts import lies_within_unit
from sae_core.json_values import Json
from sae_core.summary import Section

FEWEST_AREAS = 4
POWER_RANGE = (-1.5, 0)
# In a variance formula: the area's value as the model's covariates predict it.
PREDICTED = "predicted"
# The degrees of freedom that a fitted variance is worth, against those of an area's own. They are
# many, since an own variance moves with the area's sampling error, and a fitted one does not.
FREEDOM_OF_FITTED = 100
SECTION = phrase("Variance function")


@dataclass(frozen=True, kw_only=True, repr=False)
class VarianceFit:
    """A regression of the logarithms of the direct variances.

    Attributes:
        formula: Its terms.
        coefficient_table: Its estimates, standard errors and t tests.
        r_squared: The part of the logarithms' variance that it explains.
        scale: The factor on its exponentiated predictions that keeps the variances' total.
        variances: By sampled area: the `direct` and the `fitted` variance, whether the area was
            `in_fit`, and the `own_weight` that its direct variance has in the one that is used.
    """

    formula: Formula
    coefficient_table: pd.DataFrame
    r_squared: float
    scale: float
    variances: pd.DataFrame

    def __repr__(self) -> str:
        return f"<VarianceFit {self.formula}: see to_dict(), coefficient_table and variances>"

    def _facts(self) -> dict[str, Json]:
        return {
            "formula": str(self.formula),
            "fitted_domains": int(self.variances["in_fit"].sum()),
            "r_squared": self.r_squared,
            "scale": self.scale,
        }

    def to_dict(self) -> dict[str, Json]:
        """The parameters, as plain values. No area's variance is among them."""
        table = self.coefficient_table
        return {
            **self._facts(),
            "coefficients": dict(zip(table.index, table["estimate"].tolist(), strict=True)),
            "standard_errors": dict(zip(table.index, table["std_error"].tolist(), strict=True)),
        }

    def sections(self) -> dict[str, Section]:
        """Its part of the summary."""
        return {SECTION: self._facts(), f"{SECTION}: coefficients": self.coefficient_table}


def smooth_by_formula(
    areas: Areas, variances: FloatArray, formula: Formula, *, vardir: str | None, plain_scale: bool
) -> tuple[Smoothed, VarianceFit]:
    """The sampled areas' variances at their predicted values, and the regression that gave them."""
    _refuse_own_errors(areas, formula, vardir)
    y = areas.y
    is_share = lies_within_unit(y)
    means = _predictions(areas, is_share=is_share)
    if not plain_scale:
        formula = _with_predicted(formula, areas, means, is_share=is_share)

    complete = _column_or(areas, COMPLETE, 0) == 1
    seen = _column_or(areas, SEEN, 1)
    useless = uninformative(areas, variances)
    at_edge = np.isin(y, (0, 1)) if is_share else y == 0
    # Without a case in the sample, a variance of 0 is an honest estimate, and counts in the total.
    telling = ~np.isnan(variances) & (seen > 0) & ~complete & (~useless | at_edge)
    in_fit = telling & ~useless

    x, columns = _covariates(areas, formula, means, in_fit)
    logs = np.log(variances[in_fit] / seen[in_fit])
    table, r_squared = _least_squares(x[in_fit], logs, columns)
    fitted = np.exp(x @ table["estimate"].to_numpy())
    scale = float(variances[telling].sum() / (seen * fitted)[telling].sum())
    fitted = scale * fitted
    # No area with one PSU is in the fit, so the formula may not know how much that costs.
    if SEEN not in areas.table:
        has_lone_psu = useless & ~at_edge & ~np.isnan(variances)
        fitted = np.where(has_lone_psu, np.maximum(fitted, of_lone_psu(fitted[in_fit])), fitted)
    elif (has_lone_psu := (seen == 0) & ~complete).any():
        at_mean = PREDICTED not in formula.variables and plain_scale
        pooled = smooth(areas, variances, None, is_share=is_share, plain_scale=at_mean)
        fitted = np.where(has_lone_psu, pooled.variances, fitted)

    function = VarianceFunction(is_share, power=1 if is_share or at_edge.any() else 2)
    own = np.where(telling, variances, 0) / np.where(telling, seen, 1)
    if not plain_scale:
        # An own variance is of the direct value. On a curved scale it is wanted at the predicted.
        own = own * function(means) / function(np.where(at_edge, means, y))
    freedom = _freedom(areas, fitted, means, is_share=is_share)
    own_weight = np.where(telling, freedom / (freedom + FREEDOM_OF_FITTED), complete)
    own = np.where(complete, np.nan_to_num(variances), own)

    by_area = {"direct": variances, "fitted": fitted, "in_fit": in_fit, "own_weight": own_weight}
    fit = VarianceFit(
        formula=formula,
        coefficient_table=table,
        r_squared=r_squared,
        scale=scale,
        variances=pd.DataFrame(by_area, areas.labels.values[areas.sampled]),
    )
    blended = own_weight * own + (1 - own_weight) * fitted
    return Smoothed(variances=blended, means=means, function=function), fit


def _column_or(areas: Areas, name: str, default: float) -> FloatArray:
    values = sampled_column(areas, name)
    return np.full(areas.y.size, float(default)) if values is None else values


def _refuse_own_errors(areas: Areas, formula: Formula, vardir: str | None) -> None:
    """A term that moves with an area's sampling error makes the low estimates look precise."""
    own = (areas.response, vardir, f"Var_{areas.response}", f"n_eff_{areas.response}")
    if refused := [name for name in formula.variables if name in own]:
        raise OptionError(
            f"smooth_variances may not use {listing(refused)}: an area's weight would follow its "
            f"own sampling error, and bias the estimates. Use {PREDICTED!r} for its value, and n or "
            f"{POOLED_SIZE + areas.response!r} for its sample size."
        )
    estimated = areas.table.attrs.get(DESCRIPTION, {}).get("facts", {})
    if doubted := [name for name in formula.variables if name.removeprefix("Var_") in estimated]:
        warn(
            f"smooth_variances uses {listing(doubted)}, a direct estimate from the same sample. If "
            f"its errors go with those of {areas.response!r}, the estimates are biased."
        )


def _predictions(areas: Areas, *, is_share: bool) -> FloatArray:
    if areas.y.min() >= 0:
        return predicted_means(areas, is_share=is_share)
    return np.asarray(areas.x @ np.linalg.lstsq(areas.x, areas.y)[0])


def _with_predicted(
    formula: Formula, areas: Areas, means: FloatArray, *, is_share: bool
) -> Formula:
    """A transformation divides a variance by a function of the value, so it must rise with that too."""
    knows_value = {PREDICTED, *areas.design.formula.variables} & set(formula.variables)
    if knows_value or PREDICTED in areas.table or np.ptp(means) < 1e-6 * means.mean():
        return formula
    term = f"log({PREDICTED} * (1 - {PREDICTED}))" if is_share else f"log({PREDICTED})"
    return formula.with_terms([*formula.terms, *parse_formula(f"~ {term}").terms])


def _covariates(
    areas: Areas, formula: Formula, means: FloatArray, in_fit: BoolArray
) -> tuple[FloatArray, tuple[str, ...]]:
    """The sampled areas' model matrix, and its columns' names. The others have no sample sizes."""
    table = areas.table[areas.sampled]
    if PREDICTED not in table:
        table = table.assign(**{PREDICTED: means})
    source = f"{areas.labels.source}, smooth_variances"
    table.attrs = {**areas.table.attrs, "source": source}
    require_columns(table, formula.variables)
    for name in formula.variables:
        gaps = np.asarray(missing_rows(table, [name], na_rm=True))
        areas.refuse(gaps, f"{name!r} of smooth_variances is missing", "Fill it in.")
    design = learn_design(formula, table)
    needed = max(FEWEST_AREAS, len(design.columns) + 2)
    if in_fit.sum() < needed:
        raise DataError(
            f"{source}: the direct variance is above 0 in {counted(int(in_fit.sum()), 'area')}, and "
            f"this formula needs {needed}. Shorten it, or set smooth_variances=True."
        )
    x = design.matrix(table)
    require_full_rank(x[in_fit], design.columns, f"{source}, areas with a variance above 0")
    return x, design.columns


def _least_squares(
    x: FloatArray, logs: FloatArray, columns: tuple[str, ...]
) -> tuple[pd.DataFrame, float]:
    """The table of coefficients, and R²."""
    basis, triangle = np.linalg.qr(x)
    inverse = np.linalg.inv(triangle)
    beta = inverse @ (basis.T @ logs)
    unexplained = float(np.sum((logs - x @ beta) ** 2))
    freedom = logs.size - beta.size
    errors = np.sqrt(unexplained / freedom * np.sum(inverse**2, axis=1))
    total = float(np.sum((logs - logs.mean()) ** 2))
    table = coefficient_table(pd.Series(beta, list(columns)), errors, freedom)
    return table, 1 - unexplained / total if total else 0.0


def _freedom(areas: Areas, fitted: FloatArray, means: FloatArray, *, is_share: bool) -> FloatArray:
    """The degrees of freedom of each area's own variance: none, unless its PSUs are counted."""
    freedom = np.maximum(np.nan_to_num(_column_or(areas, PSUS, 1)) - 1, 0)
    if not is_share:
        return freedom
    # A rare share's variance rests on its cases: about two degrees for each expected one.
    return np.minimum(freedom, 2 * (means * (1 - means)) ** 2 / fitted)


def power_of_size(variances: FloatArray, sizes: FloatArray) -> FloatArray:
    """A power of the sample size, fitted to the variances above 0.

    Its level is the mean ratio of the known variances to it, zeros included: the regression's own
    intercept would give their geometric mean, which is too low.
    """
    known = np.isfinite(variances)
    above_zero = variances > 1e-12 * np.nanmax(variances, initial=0)
    if above_zero.sum() < FEWEST_AREAS:
        raise DataError("Smoothing needs four areas with a direct variance above 0.")
    log_sizes = np.log(sizes[above_zero])
    # Sizes within a factor of two cannot show a slope, so that of simple random sampling stands.
    power = -1.0
    if np.ptp(log_sizes) > np.log(2):
        slope = np.polyfit(log_sizes, np.log(variances[above_zero]), 1)[0]
        power = float(np.clip(slope, *POWER_RANGE))
    return sizes**power * np.mean(variances[known] / sizes[known] ** power)
