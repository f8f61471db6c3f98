"""A result's diagnostic plots. They show single households: publish the page instead."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sae_core.report import charts
from sae_core.report.figures import canvas, figure_of, style
from sae_core.report.fits import HasRandomEffects, HasResiduals, OfHouseholds, chosen_lambda
from sae_core.report.marks import BLUE, GREY, ORANGE
from sae_core.report.methods import method_of
from sae_core.report.outcome_findings import calibration
from sae_core.report.outcomes import column_title
from sae_core.results import Result, require_result
from sae_core.unit_level.flexible.results import FlexibleResult
from sae_core.unit_level.glmm.results import GlmmResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_NAMED_AREAS = 40
NAMED_ROWS = 3


def _distribution(name: str, title: str, values: pd.Series) -> "dict[str, Figure]":
    if values.nunique() < 2:
        return {}
    standard = np.sort((values - values.mean()) / values.std())
    bins = min(int(np.sqrt(values.size)) + 3, 40)
    density, edges = np.histogram(standard, bins, density=True)
    normal = ndtri((np.arange(values.size) + 0.5) / values.size)
    return {
        f"qq_{name}": figure_of(charts.quantile_plot(normal, standard, title)),
        f"density_{name}": figure_of(charts.density_plot(edges, density, title)),
    }


def _residuals(fit: HasResiduals) -> "Figure":
    figure, axes = canvas("Fitted value", "Residual")
    axes.axhline(0, color=GREY, linewidth=1)
    axes.plot(fit.fitted, fit.residuals, ".", color=BLUE, alpha=0.5)
    return figure


def _cooks_distances(distances: pd.Series) -> "Figure":
    figure, axes = canvas("Survey row", "Cook's distance")
    # Rows count from 1, as in messages.
    axes.vlines(distances.index + 1, 0, distances, color=BLUE, linewidth=0.8)
    largest = distances.nlargest(NAMED_ROWS)
    for row, distance in zip(largest.index + 1, largest, strict=True):
        axes.annotate(str(row), (row, distance), color=ORANGE)
    return figure


def _of_outcomes(result: GlmmResult) -> "dict[str, Figure]":
    """With a list of formulas each name ends with its outcome, as the columns do."""
    figures: dict[str, Figure] = {}
    for name, fit in result.fits.items():
        suffix = f"@{name}" if result.parts else ""
        if result.parts:
            figures |= _distribution(
                f"effects{suffix}", f"Random effects: {name}", fit.random_effects
            )
        if len(fit.calibration):
            bands = calibration(name, fit.calibration, is_share=fit.counted is not None)
            figures[f"calibration{suffix}"] = figure_of(charts.calibration_plot(bands, fit.subject))
    return figures


def _ranked(result: Result) -> "Figure":
    name = method_of(result.estimator).main_column
    if name is None or name not in result.estimates:
        name = result.estimates.columns[0]
    estimates = result.estimates[name].dropna().sort_values()
    order = estimates.index
    lower, upper = (limits[name].loc[order] for limits in result.intervals(smoothed=True))
    figure, axes = canvas(
        x="Areas, from the lowest estimate",
        y=f"{column_title(result, name)}, with 95% limits",
        size=(7, 4),
    )
    axes.vlines(np.arange(len(order)), lower, upper, color=GREY, linewidth=1)
    axes.plot(estimates.to_numpy(), ".", color=BLUE)
    if len(order) <= MOST_NAMED_AREAS:
        axes.set_xticks(range(len(order)), map(str, order), rotation=90, parse_math=False)
    return figure


def plot(result: Result) -> "dict[str, Figure]":
    """The diagnostic plots that a result has, and its estimates in rank order.

    Args:
        result: Any estimator's result.

    Returns:
        Matplotlib figures by name. Every result has `estimates`. A model may also have `qq_errors`,
        `density_errors`, `qq_effects`, `density_effects`, `residuals`, `cooks_distance` and
        `lambda_profile`. `flexible_ebp` has `distribution`: the survey's incomes against the model's.
        `ebp_glmm` has `calibration`; with a list of formulas its names end as in `calibration@stunted`.

    Example:
        >>> import sae_core as sae
        >>> survey, census = sae.synthetic_country(sizes=[200] * 5).tables()
        >>> result = sae.direct("income", survey, "district", "weight", threshold=7000)
        >>> figures = sae.plot(result)
        >>> list(figures)
        ['estimates']
        >>> figures["estimates"].savefig("estimates.png")
    """
    fit = require_result(result).fit
    figures: dict[str, Figure] = {}
    with style():
        if isinstance(fit, HasResiduals):
            figures |= _distribution("errors", "Errors", fit.std_residuals)
        if isinstance(fit, HasRandomEffects):
            figures |= _distribution("effects", "Random effects", fit.random_effects)
        if isinstance(fit, HasResiduals):
            figures["residuals"] = _residuals(fit)
        if isinstance(fit, OfHouseholds):
            figures["cooks_distance"] = _cooks_distances(fit.cooks_distance)
            if (profile := fit.lambda_profile()) is not None:
                figures["lambda_profile"] = figure_of(
                    charts.profile_plot(profile.index, profile, chosen_lambda(fit))
                )
        if isinstance(result, FlexibleResult) and len(result.distribution):
            figures["distribution"] = figure_of(charts.distribution_plot(result.distribution))
        if isinstance(result, GlmmResult):
            figures |= _of_outcomes(result)
        figures["estimates"] = _ranked(result)
    return figures
