"""The marks that all plots are made of, in one style."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sae_core.report.findings import Finding, Influence, Spread
from sae_core.report.outcome_findings import MARGIN, Calibration, Effects
from sae_core.report.variance_findings import Variances

# Matplotlib takes a second to import, so that is left until something is drawn.
if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for the colour-blind.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREY = "#666666"
# More marks than this are drawn as one image, which keeps an SVG small.
MOST_VECTOR_MARKS = 2000
# On the page the browser's fonts differ from ours, so margins are fixed and not fitted to the text.
MARGINS = {"left": 0.19, "right": 0.98, "bottom": 0.15, "top": 0.91}
TITLE_CHARACTERS_PER_INCH = 8
FALLBACK_FONTS = (
    "Noto Sans",
    "Noto Sans Thai",
    "Noto Sans Arabic",
    "Noto Sans Devanagari",
    "Noto Sans CJK SC",
    "Tahoma",
)


@contextmanager
def style(*, for_page: bool = False) -> Iterator[None]:
    """Labels are never read as mathematics. On the page, the browser sets the text."""
    import matplotlib
    from matplotlib.font_manager import fontManager

    installed = {font.name for font in fontManager.ttflist}
    settings: dict[str, object] = {
        "text.parse_math": False,
        "text.usetex": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.useoffset": False,
        "legend.frameon": False,
        "font.family": ["DejaVu Sans", *(font for font in FALLBACK_FONTS if font in installed)],
        # Without a salt an SVG's ids are random, and a page drawn again would differ.
        "svg.hashsalt": "saeflow",
        "figure.constrained_layout.use": not for_page,
    }
    if for_page:
        settings |= {
            "font.family": "sans-serif",
            "svg.fonttype": "none",
            "legend.loc": "upper left",
        }
        settings |= {f"figure.subplot.{side}": share for side, share in MARGINS.items()}
    with matplotlib.rc_context(matplotlib.RcParams(settings)):
        yield


def canvas(
    x: str = "", y: str = "", title: str = "", size: tuple[float, float] = (4.6, 3.3)
) -> "tuple[Figure, Axes]":
    """A figure with one pair of labelled axes."""
    from matplotlib.figure import Figure

    figure = Figure(size)
    axes = figure.add_subplot(xlabel=x, ylabel=y, title=title)
    # A title may hold the user's own names, and be too long for the figure.
    room = TITLE_CHARACTERS_PER_INCH * size[0]
    if len(title) > room:
        axes.title.set_fontsize(max(float(axes.title.get_fontsize()) * room / len(title), 6))
    return figure, axes


def quantile_plot(normal: ArrayLike, quantiles: ArrayLike, title: str = "") -> "Figure":
    """A normal Q-Q plot of standardised values."""
    figure, axes = canvas("Quantile of a normal distribution", "Quantile found", title)
    axes.axline((0, 0), slope=1, color=GREY, linewidth=1)
    axes.plot(normal, quantiles, ".", color=BLUE)
    return figure


def density_plot(edges: ArrayLike, density: ArrayLike, title: str = "") -> "Figure":
    """A histogram of standardised values beside the normal density."""
    figure, axes = canvas("Standard deviations from the mean", "Density", title)
    axes.stairs(density, edges, fill=True, color=BLUE, alpha=0.6, label="Found")
    low, high = np.asarray(edges)[[0, -1]]
    grid = np.linspace(low, high, 200)
    axes.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), color=ORANGE, label="Normal")
    axes.legend()
    return figure


def profile_plot(
    values: ArrayLike, likelihoods: ArrayLike, chosen: float, title: str = ""
) -> "Figure":
    """The restricted log-likelihood by λ."""
    figure, axes = canvas("Transformation parameter λ", "Restricted log-likelihood", title)
    axes.plot(values, likelihoods, color=BLUE)
    axes.axvline(chosen, color=ORANGE, linestyle="--", label="Chosen")
    axes.legend()
    return figure


def _spread_plot(finding: Spread) -> "Figure":
    figure, axes = canvas("Fitted value, in groups of equal size", "Residual: mean ± 1 SD")
    axes.axhline(0, color=GREY, linewidth=1)
    axes.errorbar(
        finding["fitted"],
        finding["means"],
        finding["deviations"],
        fmt="o",
        color=BLUE,
        markersize=4,
    )
    return figure


def _influence_plot(finding: Influence) -> "Figure":
    figure, axes = canvas("Cook's distance, as a power of ten", "Households")
    axes.stairs(finding["counts"], finding["edges"], fill=True, color=BLUE)
    return figure


def distribution_plot(table: pd.DataFrame, title: str = "") -> "Figure":
    """The share below each of some incomes, in the survey and under the model."""
    figure, axes = canvas("Income", "Share below it (%)", title)
    # Evenly spaced, or the top incomes would squeeze the poor into a corner.
    places = np.arange(len(table))
    axes.plot(places, 100 * table["model"], "o-", color=BLUE, markersize=4, label="Model")
    axes.plot(places, 100 * table["survey"], "x", color=ORANGE, markersize=8, label="Survey")
    labels = [f"{amount:,.10g}" for amount in table["income"]]
    axes.set_xticks(places, labels, fontsize=min(9, 52 / max(map(len, labels))))
    axes.set_ylim(0, 100)
    axes.legend()
    return figure


def calibration_plot(finding: Calibration, title: str = "") -> "Figure":
    """Each band's observed mean outcome against its predicted one."""
    scale, unit = (100, "share (%)") if finding["is_share"] else (1, "mean")
    figure, axes = canvas(f"Predicted {unit}", f"Observed {unit}, ± {MARGIN} SE", title)
    predicted = scale * np.array(finding["predicted"])
    observed = scale * np.array(finding["observed"])
    margins = scale * MARGIN * np.array(finding["std_errors"])
    room_above = scale - observed if finding["is_share"] else np.inf
    axes.axline((predicted[0], predicted[0]), slope=1, color=GREY, linewidth=1, label="Equal")
    bars = [np.minimum(margins, observed), np.minimum(margins, room_above).clip(min=0)]
    axes.errorbar(predicted, observed, bars, fmt="o", color=BLUE, markersize=4)
    axes.legend()
    return figure


def _effects_plot(finding: Effects) -> "Figure":
    from matplotlib.ticker import FuncFormatter, NullLocator

    figure, axes = canvas(
        "Surveyed areas, from the lowest effect", f"Ratio of {finding['ratio_of']}, ± {MARGIN} SD"
    )
    means = np.array(finding["means"])
    margins = MARGIN * np.array(finding["deviations"])
    places = np.arange(means.size)
    axes.axhline(1, color=GREY, linewidth=1)
    axes.vlines(places, np.exp(means - margins), np.exp(means + margins), color=BLUE, alpha=0.4)
    axes.plot(places, np.exp(means), ".", color=BLUE)
    axes.set_yscale("log")
    # A log axis has its ticks at powers of ten, and most ratios lie between two of those.
    reach = np.abs(means).max() + margins.mean()
    ticks = [float(f"{x:.3g}") for x in np.exp(np.linspace(-reach, reach, 5))]
    axes.set_yticks([float(f"{x:.2g}") for x in ticks] if reach > 0.3 else ticks)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda ratio, _: f"{ratio:g}"))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set_xticks([])
    return figure


def _variances_plot(finding: Variances) -> "Figure":
    """On a scale of logarithms, whose ticks are plain numbers since no label is read as mathematics."""
    figure, axes = canvas(
        "Fitted variance, as a power of ten", "Direct variance, as a power of ten"
    )
    fitted, direct = np.log10(finding["fitted"]), np.log10(finding["direct"])
    axes.axline((fitted[0], fitted[0]), slope=1, color=GREY, linewidth=1, label="Equal")
    axes.plot(fitted, direct, ".", color=BLUE, alpha=0.7)
    axes.legend()
    return figure


def figures_of(finding: Finding) -> "list[Figure]":
    """The plots that go with a finding's sentence."""
    if finding["kind"] == "normality":
        return [
            quantile_plot(finding["normal"], finding["quantiles"]),
            density_plot(finding["edges"], finding["density"]),
        ]
    if finding["kind"] == "distribution":
        return [distribution_plot(pd.DataFrame(finding["columns"]))]
    if finding["kind"] == "statement":
        return []
    if finding["kind"] == "calibration":
        return [calibration_plot(finding)]
    if finding["kind"] == "effects":
        return [_effects_plot(finding)]
    if finding["kind"] == "variances":
        return [_variances_plot(finding)] if finding["fitted"] else []
    if finding["kind"] == "spread":
        return [_spread_plot(finding)]
    if finding["kind"] == "influence":
        return [_influence_plot(finding)]
    return [profile_plot(finding["values"], finding["likelihoods"], finding["chosen"])]


def against_direct(direct: pd.Series, model: pd.Series, title: str = "") -> "Figure":
    """Model estimates against direct ones."""
    figure, axes = canvas("Direct estimate", "Model estimate", title)
    middle = float(np.nanmean(direct))
    axes.axline((middle, middle), slope=1, color=GREY, linewidth=1, label="Equal")
    axes.plot(direct, model, ".", color=BLUE, alpha=0.7, rasterized=len(direct) > MOST_VECTOR_MARKS)
    axes.legend()
    return figure


def side_by_side(
    direct: pd.Series, model: pd.Series, *, x: str, y: str, title: str = "", joined: bool = False
) -> "Figure":
    """Both estimators' values over the areas in their given order; `joined` by lines, or not."""
    figure, axes = canvas(x, y, title)

    def draw(values: pd.Series, label: str, colour: str, marker: str) -> None:
        axes.plot(
            np.arange(1, len(values) + 1),
            np.asarray(values),
            label=label,
            color=colour,
            marker=marker,
            markersize=4,
            linestyle="-" if joined else "none",
            linewidth=0.8,
            rasterized=len(values) > MOST_VECTOR_MARKS,
        )

    draw(direct, "Direct", colour=ORANGE, marker="x")
    draw(model, "Model", colour=BLUE, marker=".")
    axes.legend()
    return figure
