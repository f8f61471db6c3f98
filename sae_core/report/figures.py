"""Matplotlib figures in one style, for the functions that return such."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from sae_core.report.marks import (
    CHART_SIZE,
    MOST_VECTOR_POINTS,
    Chart,
    Histogram,
    Mark,
    Points,
    Ranges,
    title_size,
)
from sae_core.report.methods import method_of
from sae_core.report.outcomes import column_title
from sae_core.report.wording import in_words
from sae_core.results import Result

# Matplotlib takes a second to import, so that is left until something is drawn.
if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import Formatter

_MARKERS = {"dot": "o", "cross": "x", None: "none"}
_LEGEND_HEIGHT = 22
FALLBACK_FONTS = (
    "Noto Sans",
    "Noto Sans Thai",
    "Noto Sans Arabic",
    "Noto Sans Devanagari",
    "Noto Sans CJK SC",
    "Tahoma",
)


@contextmanager
def style() -> Iterator[None]:
    """Labels are never read as mathematics."""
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
        "figure.constrained_layout.use": True,
    }
    with matplotlib.rc_context(matplotlib.RcParams(settings)):
        yield


def canvas(
    x: str = "", y: str = "", title: str = "", size: tuple[float, float] = CHART_SIZE
) -> "tuple[Figure, Axes]":
    """A figure with one pair of labelled axes."""
    from matplotlib.figure import Figure

    figure = Figure(size)
    axes = figure.add_subplot(xlabel=x, ylabel=y, title=title)
    usual = float(axes.title.get_fontsize())
    axes.title.set_fontsize(title_size(title, usual=usual, inches=size[0]))
    return figure, axes


def subject_of(result: Result, column: str) -> str:
    """A column's title. That of an area model names a method, so this adds what it estimates."""
    title = column_title(result, column)
    if result.response and column in method_of(result.estimator).response_columns:
        return f"{in_words(result.response)}: {title}"
    return title


def _tick_text(value: float, _position: int | None, *, is_share: bool) -> str:
    # The tick at 0 may be rounding noise, of either sign.
    value = round(value, 12) + 0.0
    text = f"{100 * value:.10g}%" if is_share else f"{value:,.12g}"
    return text.replace("-", "\N{MINUS SIGN}")


def tick_format(*, is_share: bool) -> "Formatter":
    """Shares in per cent, as on the page; other figures with their thousands marked."""
    from matplotlib.ticker import FuncFormatter

    return FuncFormatter(partial(_tick_text, is_share=is_share))


def add_legend(axes: "Axes") -> None:
    """In a row above the marks: among them, its symbols would be taken for data."""
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, borderaxespad=0)
    axes.set_title(axes.get_title(), fontsize=axes.title.get_fontsize(), pad=_LEGEND_HEIGHT)


def _draw(mark: Mark, axes: "Axes") -> None:
    look: dict[str, Any] = {"color": mark.colour, "alpha": mark.opacity, "label": mark.label}
    if isinstance(mark, Points):
        axes.plot(
            np.asarray(mark.x),
            np.asarray(mark.y),
            marker=_MARKERS[mark.marker],
            markersize=mark.size,
            linestyle="-" if mark.width else "none",
            linewidth=mark.width,
            rasterized=np.size(mark.x) > MOST_VECTOR_POINTS,
            **look,
        )
    elif isinstance(mark, Histogram):
        axes.stairs(mark.heights, mark.edges, fill=True, **look)
    elif isinstance(mark, Ranges):
        axes.vlines(mark.x, mark.low, mark.high, **look)
    else:
        look |= {"linewidth": 1, "linestyle": "--" if mark.is_dashed else "-"}
        if mark.direction == "upright":
            axes.axvline(mark.at, **look)
        elif mark.direction == "level":
            axes.axhline(mark.at, **look)
        else:
            axes.axline((mark.at, mark.at), slope=1, **look)


def figure_of(chart: Chart) -> "Figure":
    """Call it within `style`."""
    figure, axes = canvas(chart.x.title, chart.y.title, chart.title)
    for mark in chart.marks:
        _draw(mark, axes)
    for axis, drawn in ((chart.x, axes.xaxis), (chart.y, axes.yaxis)):
        if axis.ticks is not None:
            drawn.set_ticks(list(axis.ticks), list(axis.ticks.values()), fontsize=axis.tick_size)
    if chart.x.limits:
        axes.set_xlim(chart.x.limits)
    if chart.y.limits:
        axes.set_ylim(chart.y.limits)
    if any(mark.label for mark in chart.marks):
        add_legend(axes)
    return figure
