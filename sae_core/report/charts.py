"""The marks that all plots are made of, in one style."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sae_core.report.findings import Finding

# Okabe and Ito's colours, which stay apart for the colour-blind.
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#666666"
MARGINS = {"left": 0.19, "right": 0.98, "bottom": 0.15, "top": 0.91}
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
    settings: Any = {
        **{
            "text.parse_math": False,
            "text.usetex": False,
            "axes.spines.top": False,
            "axes.spines.right": False,
        },
        **{
            "font.family": ["DejaVu Sans", *(x for x in FALLBACK_FONTS if x in installed)],
            "svg.hashsalt": "saeflow",
        },
        **{"axes.formatter.useoffset": False, "legend.frameon": False},
    }
    if for_page:
        settings |= {
            "font.family": "sans-serif",
            "svg.fonttype": "none",
            "legend.loc": "upper left",
        }
        settings |= {f"figure.subplot.{side}": share for side, share in MARGINS.items()}
    with matplotlib.rc_context(settings | {"figure.constrained_layout.use": not for_page}):
        yield


def canvas(
    x: str = "", y: str = "", title: str = "", size: tuple[float, float] = (4.6, 3.3)
) -> tuple[Any, Any]:
    """A figure with one pair of labelled axes."""
    from matplotlib.figure import Figure

    figure = Figure(size)
    return figure, figure.add_subplot(xlabel=x, ylabel=y, title=title)


def quantile_plot(normal: Any, quantiles: Any, title: str = "") -> Any:
    """A normal Q-Q plot of standardised values."""
    figure, axes = canvas("Quantile of a normal distribution", "Quantile found", title)
    axes.axline((0, 0), slope=1, color=GREY, linewidth=1)
    axes.plot(normal, quantiles, ".", color=BLUE)
    return figure


def density_plot(edges: Any, density: Any, title: str = "") -> Any:
    """A histogram of standardised values beside the normal density."""
    figure, axes = canvas("Standard deviations from the mean", "Density", title)
    axes.stairs(density, edges, fill=True, color=BLUE, alpha=0.6, label="Found")
    grid = np.linspace(edges[0], edges[-1], 200)
    axes.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), color=ORANGE, label="Normal")
    axes.legend()
    return figure


def profile_plot(values: Any, likelihoods: Any, chosen: float, title: str = "") -> Any:
    """The restricted log-likelihood by λ."""
    figure, axes = canvas("Transformation parameter λ", "Restricted log-likelihood", title)
    axes.plot(values, likelihoods, color=BLUE)
    axes.axvline(chosen, color=ORANGE, linestyle="--", label="Chosen")
    axes.legend()
    return figure


def _spread(finding: Finding) -> list[Any]:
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
    return [figure]


def _influence(finding: Finding) -> list[Any]:
    figure, axes = canvas("Cook's distance, as a power of ten", "Households")
    axes.stairs(finding["counts"], finding["edges"], fill=True, color=BLUE)
    return [figure]


FIGURES = {
    "normality": lambda x: [
        quantile_plot(x["normal"], x["quantiles"]),
        density_plot(x["edges"], x["density"]),
    ],
    "spread": _spread,
    "influence": _influence,
    "profile": lambda x: [profile_plot(x["values"], x["likelihoods"], x["chosen"])],
}


def against_direct(direct: Any, model: Any, title: str = "") -> Any:
    """Model estimates against direct ones."""
    figure, axes = canvas("Direct estimate", "Model estimate", title)
    middle = float(np.nanmean(direct))
    axes.axline((middle, middle), slope=1, color=GREY, linewidth=1, label="Equal")
    axes.plot(direct, model, ".", color=BLUE, alpha=0.7, rasterized=len(direct) > 2000)
    axes.legend()
    return figure


def side_by_side(
    direct: Any, model: Any, x: str, y: str, title: str = "", line: str = "none"
) -> Any:
    """Both estimators' values over the areas in their given order."""
    figure, axes = canvas(x, y, title)
    for values, colour, marker, name in (
        (direct, ORANGE, "x", "Direct"),
        (model, BLUE, ".", "Model"),
    ):
        marks = {
            "color": colour,
            "marker": marker,
            "markersize": 4,
            "linestyle": line,
            "linewidth": 0.8,
        }
        axes.plot(
            np.arange(1, len(values) + 1),
            np.asarray(values),
            label=name,
            rasterized=len(values) > 2000,
            **marks,
        )
    axes.legend()
    return figure
