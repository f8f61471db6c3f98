"""Maps of a result, as Matplotlib figures."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.columns import Columns, as_table
from sae_core.data.labels import Labels, one_row_each
from sae_core.errors import OptionError, listing, warn
from sae_core.indicators.chances import chance_of
from sae_core.options import is_number, named
from sae_core.report.boundaries import aspect_of, polygons_of
from sae_core.report.figures import canvas, style, subject_of, tick_format
from sae_core.report.selecting import estimators
from sae_core.results import Result, labels_of

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries
    from matplotlib.figure import Figure
    from matplotlib.ticker import Formatter

Ends: TypeAlias = str | Sequence[float]
ScalePoints: TypeAlias = Ends | Mapping[str, Ends | Mapping[str, Ends]] | None

# What a map's title starts with, by the suffix of its column.
TITLE_STARTS = {"_MSE": "MSE: ", "_CV": "CV: ", "": ""}
BORDER_WIDTH = 0.3
ABSENT_FILL = "#eeeeee"
ABSENT_LINES = "#999999"
ABSENT_HATCH = "////"


def _suffix_of(column: str) -> str:
    return next(suffix for suffix in TITLE_STARTS if column.endswith(suffix))


def _given_ends(scale_points: ScalePoints, column: str) -> Ends | Mapping[str, Ends] | None:
    """What the user gave for one map, unchecked."""
    if not isinstance(scale_points, Mapping):
        return scale_points
    suffix = _suffix_of(column)
    nested = scale_points.get(column.removesuffix(suffix))
    if not isinstance(nested, Mapping):
        return scale_points.get(column)
    # emdi's form, in which "ind" stands for the indicator itself.
    parts = {named("scale_points", key, "ind", "MSE", "CV"): ends for key, ends in nested.items()}
    if not suffix:
        return parts.get("ind")
    return parts.get(suffix.removeprefix("_"), scale_points.get(column))


def _scale_ends(
    scale_points: ScalePoints, column: str, table: pd.DataFrame
) -> tuple[float, float] | None:
    """The values of one map's lowest and highest colour, if the user set them."""
    ends = _given_ends(scale_points, column)
    if ends is None:
        return None
    if isinstance(ends, str):
        named("scale_points", ends, "shared")
        # Estimates share a scale with estimates, and CVs with CVs.
        alike = table[[name for name in table.columns if _suffix_of(name) == _suffix_of(column)]]
        return alike.min().min(), alike.max().max()
    if not isinstance(ends, Mapping) and np.shape(ends) == (2,):
        low, high = ends
        if is_number(low) and is_number(high) and low < high:
            return low, high
    raise OptionError(f"scale_points: the ends for {column!r} must be two rising numbers.")


def _translated(labels: Labels, map_tab: pd.DataFrame) -> Labels:
    """The polygons' own label for each of a result's."""
    pairs = as_table(map_tab, "map_tab")
    ours = one_row_each(pairs, [pairs.columns[0]])
    theirs = one_row_each(pairs, [pairs.columns[-1]])
    return replace(theirs, values=theirs.values[ours.require(labels)], column=labels.column)


def _map(
    polygons: "GeoSeries",
    values: FloatArray,
    *,
    title: str,
    ends: tuple[float, float] | None,
    colours: str,
    ticks: "Formatter | None",
) -> "Figure":
    from matplotlib.patches import Patch

    figure, axes = canvas(title=title, size=(7, 5))
    aspect = aspect_of(polygons)
    absent = np.isnan(values)
    if absent.any():
        polygons[absent].plot(
            ax=axes,
            aspect=aspect,
            linewidth=BORDER_WIDTH,
            facecolor=ABSENT_FILL,
            edgecolor=ABSENT_LINES,
            hatch=ABSENT_HATCH,
        )
        key = Patch(
            label="No estimate", facecolor=ABSENT_FILL, edgecolor=ABSENT_LINES, hatch=ABSENT_HATCH
        )
        figure.legend(handles=[key], loc="outside lower left")
    if not absent.all():
        low, high = ends or (None, None)
        polygons.to_frame("geometry").assign(value=values)[~absent].plot(
            "value",
            ax=axes,
            aspect=aspect,
            linewidth=BORDER_WIDTH,
            cmap=colours,
            vmin=low,
            vmax=high,
            edgecolor="white",
            legend=True,
            legend_kwds={"shrink": 0.7, "format": ticks},
        )
    axes.set_axis_off()
    # A map keeps its shape, and would else leave a gap beside it.
    figure.set_layout_engine("compressed")
    return figure


def map_plot(
    result: Result,
    map_obj: "GeoDataFrame",
    map_dom_id: Columns,
    indicator: str | Sequence[str] = "all",
    mse: bool = False,
    cv: bool = False,
    map_tab: pd.DataFrame | None = None,
    scale_points: ScalePoints = None,
    color: str = "viridis_r",
) -> "dict[str, Figure]":
    """A map of each chosen indicator, and of `<name>_MSE` and `<name>_CV` if asked for.

    Args:
        result: Any estimator's result.
        map_obj: Polygons, as `read_boundaries` gives them.
        map_dom_id: Their column of labels.
        indicator: Names or groups, as in `estimators`.
        mse: Map the MSEs too.
        cv: Map the CVs too.
        map_tab: Two columns: each of the result's labels, and the polygons' own for it.
        scale_points: The colour scale's ends: a pair, pairs by map name, or "shared"; or as in emdi,
            {"Mean": {"ind": (0, 9000), "MSE": ..., "CV": ...}}.
        color: A Matplotlib colour map.

    Returns:
        Matplotlib figures, by the name of the column that each shows.

    Example:
        >>> import sae_core as sae
        >>> country = sae.synthetic_country(sizes=[200] * 5)
        >>> survey, census = country.tables()
        >>> result = sae.direct("income", survey, "district", "weight", threshold=7000)
        >>> list(sae.map_plot(result, country.boundaries(), "district", "poverty"))
        ['Head_Count', 'Poverty_Gap']
    """
    table = estimators(result, indicator, mse, cv)
    labels = labels_of(result)
    if not hasattr(map_obj, "total_bounds"):
        raise OptionError("map_obj must be a GeoDataFrame, as read_boundaries gives.")
    if map_tab is not None:
        labels = _translated(labels, map_tab)
    if isinstance(scale_points, Mapping) and (idle := [x for x in scale_points if x not in table]):
        warn(f"scale_points: no map is named {listing(idle)}.")
    polygons, rows = polygons_of(map_obj, map_dom_id, labels)
    figures = {}
    with style():
        for column in table.columns:
            suffix = _suffix_of(column)
            is_chance = chance_of(column) is not None
            is_share = is_chance or suffix == "_CV" or result.facts_of(column).unit == "share"
            figures[column] = _map(
                polygons,
                # A polygon without an estimate has the row -1, and so takes the NaN.
                np.append(table[column], np.nan)[rows],
                title=TITLE_STARTS[suffix] + subject_of(result, column.removesuffix(suffix)),
                ends=_scale_ends(scale_points, column, table) or ((0, 1) if is_chance else None),
                colours=color,
                ticks=None if suffix == "_MSE" else tick_format(is_share=is_share),
            )
    return figures
