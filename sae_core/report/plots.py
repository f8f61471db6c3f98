"""A result's diagnostic plots. They show single households: publish the page instead."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sae_core.options import named
from sae_core.report import charts
from sae_core.report.figures import add_legend, canvas, figure_of, style, subject_of, tick_format
from sae_core.report.fits import HasRandomEffects, HasResiduals, OfHouseholds, chosen_lambda
from sae_core.report.marks import BLUE, GREY, ORANGE
from sae_core.report.methods import method_of
from sae_core.report.outcome_findings import calibration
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
    figure, axes = canvas("Fitted value, on the model's scale", "Residual")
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


def _ranked_column(result: Result, indicator: str | None) -> str:
    if indicator is not None:
        return named("indicator", indicator, *result.estimates.columns)
    name = method_of(result.estimator).main_column
    return name if name is not None and name in result.estimates else result.estimates.columns[0]


def _ranked(result: Result, name: str) -> "Figure":
    estimates = result.estimates[name].dropna().sort_values(kind="stable")
    order = estimates.index
    lower, upper = (limits[name].loc[order] for limits in result.intervals(smoothed=True))
    limits = "\nwith 95% limits" if lower.notna().any() else ""
    figure, axes = canvas(
        x="Areas, from the lowest estimate", y=subject_of(result, name) + limits, size=(7, 4)
    )
    axes.yaxis.set_major_formatter(tick_format(is_share=result.facts_of(name).unit == "share"))
    ranks = np.arange(1, len(order) + 1)
    axes.vlines(ranks, lower, upper, color=GREY, linewidth=1)
    sizes = result.levels[0].n_sample
    unsampled = np.zeros(ranks.size, bool) if sizes is None else sizes.loc[order].eq(0).to_numpy()
    axes.plot(ranks[~unsampled], estimates[~unsampled], ".", color=BLUE, label="Surveyed")
    if unsampled.any():
        axes.plot(
            ranks[unsampled],
            estimates[unsampled],
            "o",
            color=ORANGE,
            markerfacecolor="white",
            markersize=4,
            label="Not surveyed",
        )
        add_legend(axes)
    if len(order) <= MOST_NAMED_AREAS:
        axes.set_xticks(ranks, map(str, order), rotation=90, parse_math=False)
    return figure


def plot(result: Result, indicator: str | None = None) -> "dict[str, Figure]":
    """The diagnostic plots that a result has, and its estimates in rank order.

    Args:
        result: Any estimator's result.
        indicator: The column that the plot `estimates` shows, such as "Head_Count". The default is
            an area model's own estimate, or else the first.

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
        figures["estimates"] = _ranked(result, _ranked_column(result, indicator))
    return figures
