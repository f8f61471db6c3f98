"""Plots of a result, as Matplotlib figures. They show single households: publish the page instead."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sae_core.data.columns import Columns, as_table
from sae_core.data.labels import one_row_each
from sae_core.errors import OptionError, listing, warn
from sae_core.options import is_number, named
from sae_core.report import charts
from sae_core.report.boundaries import aspect_of, polygons_of
from sae_core.report.selecting import chosen_columns, estimators, in_words, require_mse
from sae_core.results import Result, labels_of, require_result

Figures = dict[str, Any]
MOST_NAMED_AREAS = 40


def _distribution(name: str, title: str, values: pd.Series) -> Figures:
    standard = np.sort((values - values.mean()) / values.std())
    density, edges = np.histogram(standard, min(int(np.sqrt(values.size)) + 3, 40), density=True)
    normal = ndtri((np.arange(values.size) + 0.5) / values.size)
    return {
        f"qq_{name}": charts.quantile_plot(normal, standard, title),
        f"density_{name}": charts.density_plot(edges, density, title),
    }


def _ranked(result: Result, name: str) -> Any:
    order = result.estimates[name].dropna().sort_values().index
    lower, upper = (limits.loc[order, name] for limits in result.intervals(smoothed=True))
    figure, axes = charts.canvas(
        "Areas, from the lowest estimate", f"{in_words(name)}, with 95% limits", size=(7, 4)
    )
    axes.vlines(np.arange(len(order)), lower, upper, color=charts.GREY, linewidth=1)
    axes.plot(result.estimates.loc[order, name].to_numpy(), ".", color=charts.BLUE)
    if len(order) <= MOST_NAMED_AREAS:
        axes.set_xticks(range(len(order)), map(str, order), rotation=90, parse_math=False)
    return figure


def plot(result: Result) -> Figures:
    """The diagnostic plots that a result has, by name; and its estimates in rank order."""
    fit: Any = require_result(result).fit
    figures: Figures = {}
    with charts.style():
        for name, attribute, title in (
            ("errors", "std_residuals", "Errors"),
            ("effects", "random_effects", "Random effects"),
        ):
            if hasattr(fit, attribute) and getattr(fit, attribute).nunique() > 1:
                figures |= _distribution(name, title, getattr(fit, attribute))
        if hasattr(fit, "residuals"):
            figures["residuals"], axes = charts.canvas("Fitted value", "Residual")
            axes.axhline(0, color=charts.GREY, linewidth=1)
            axes.plot(fit.fitted, fit.residuals, ".", color=charts.BLUE, alpha=0.5)
        if hasattr(fit, "cooks_distance"):
            distances = fit.cooks_distance
            figures["cooks_distance"], axes = charts.canvas("Survey row", "Cook's distance")
            axes.vlines(distances.index + 1, 0, distances, color=charts.BLUE, linewidth=0.8)
            for row, distance in distances.nlargest(3).items():
                axes.annotate(str(row + 1), (row + 1, distance), color=charts.ORANGE)
            if (profile := fit.lambda_profile()) is not None:
                figures["lambda_profile"] = charts.profile_plot(
                    profile.index, profile, fit.to_dict()["lambda"]
                )
        figures["estimates"] = _ranked(
            result, "FH" if "FH" in result.estimates else result.estimates.columns[0]
        )
    return figures


def _is_direct(result: Result) -> bool:
    return require_result(result).estimator in ("direct", "horvitz_thompson")


def compare_plot(
    model: Result,
    direct: Result | None = None,
    indicator: str | Sequence[str] = "all",
    mse: bool = False,
    cv: bool = False,
) -> Figures:
    """Model against direct estimates in the sampled areas: `scatter_<name>` and `line_<name>`.

    Args:
        model: A model's result.
        direct: The direct estimates. A Fay-Herriot result holds its own. The two may come in
            either order.
        indicator: Names or groups, as in `estimators`.
        mse: Add the MSEs, as box plots and by sample size.
        cv: Add the CVs, likewise.
    """
    if direct is not None and _is_direct(model) and not _is_direct(direct):
        model, direct = direct, model
    own = "Direct" in require_result(model).estimates
    other = model if own else require_result(direct, "direct")
    pairs = {
        x: "Direct" if own else x.removesuffix("_bench")
        for x in chosen_columns(model, indicator)
        if x != "Direct"
    }
    pairs = {name: theirs for name, theirs in pairs.items() if theirs in other.estimates}
    if not pairs:
        raise OptionError(
            f"The direct estimates have none of {listing(chosen_columns(model, indicator))}."
        )
    at = labels_of(model).require(labels_of(other))
    sizes = other.levels[0].n_sample
    order = np.arange(at.size) if sizes is None else np.argsort(sizes.to_numpy(), kind="stable")
    along = "Areas" + ", from the smallest sample" * (sizes is not None)
    figures = {}
    with charts.style():
        for name, theirs in pairs.items():
            rows = order[other.estimates[theirs].notna().to_numpy()[order]]
            words = in_words(name)
            both = other.estimates[theirs].iloc[rows], model.estimates[name].iloc[at[rows]]
            figures[f"scatter_{name}"] = charts.against_direct(*both, words)
            figures[f"line_{name}"] = charts.side_by_side(*both, along, words, line="-")
            for kind, label in (("mse", "Mean squared error"),) * mse + (
                ("cv", "Coefficient of variation"),
            ) * cv:
                require_mse(model)
                require_mse(other)
                both = (
                    getattr(other, kind)[theirs].iloc[rows],
                    getattr(model, kind)[name].iloc[at[rows]],
                )
                figures[f"{kind}_by_size_{name}"] = charts.side_by_side(*both, along, label, words)
                figures[f"{kind}_box_{name}"], axes = charts.canvas("Estimator", label, words)
                axes.boxplot(
                    [x.dropna() for x in both],
                    tick_labels=["Direct", "Model"],
                    medianprops={"color": charts.ORANGE},
                )
    return figures


def _scale_ends(scale_points: Any, name: str, kind: str, alike: pd.DataFrame) -> tuple[float, ...]:
    """One map's lowest and highest colour, or nothing. `kind` is its suffix, such as _MSE."""
    ends = scale_points
    if isinstance(scale_points, Mapping):
        nested = scale_points.get(name.removesuffix(kind))
        ends = scale_points.get(name)
        if isinstance(nested, Mapping):
            parts = {named("scale_points", k, "ind", "MSE", "CV"): v for k, v in nested.items()}
            ends = parts.get(kind[1:] or "ind", ends if kind else None)
    if ends is None:
        return ()
    if isinstance(ends, str):
        named("scale_points", ends, "shared")
        return alike.min(axis=None), alike.max(axis=None)
    if np.shape(ends) != (2,) or not all(map(is_number, ends)) or ends[0] >= ends[1]:
        raise OptionError(f"scale_points: the ends for {name!r} must be two rising numbers.")
    return tuple(ends)


def map_plot(
    result: Result,
    map_obj: Any,
    map_dom_id: Columns,
    indicator: str | Sequence[str] = "all",
    mse: bool = False,
    cv: bool = False,
    map_tab: pd.DataFrame | None = None,
    scale_points: str | Sequence[float] | Mapping[str, Any] | None = None,
    color: str = "viridis_r",
) -> Figures:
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
    """
    from matplotlib.patches import Patch

    table = estimators(result, indicator, mse, cv)
    labels = labels_of(result)
    if not hasattr(map_obj, "total_bounds"):
        raise OptionError("map_obj must be a GeoDataFrame, as read_boundaries gives.")
    if map_tab is not None:
        pairs = as_table(map_tab, "map_tab")
        ours, theirs = (one_row_each(pairs, [name]) for name in pairs.columns[[0, -1]])
        labels = replace(theirs, values=theirs.values[ours.require(labels)], column=labels.column)
    if isinstance(scale_points, Mapping) and (idle := [x for x in scale_points if x not in table]):
        warn(f"scale_points: no map is named {listing(idle)}.")
    polygons, at = polygons_of(map_obj, map_dom_id, labels)
    figures = {}
    kinds = {name: next((x for x in ("_MSE", "_CV") if name.endswith(x)), "") for name in table}
    with charts.style():
        for name, kind in kinds.items():
            values = np.append(table[name], np.nan)[at]
            alike = table[[x for x in table if kinds[x] == kind]]
            ends = _scale_ends(scale_points, name, kind, alike)
            words = {"": "", "_MSE": "MSE: ", "_CV": "CV: "}[kind] + in_words(
                name.removesuffix(kind)
            )
            figures[name], axes = charts.canvas(title=words, size=(7, 5))
            common = {"ax": axes, "aspect": aspect_of(polygons), "linewidth": 0.3}
            if np.isnan(values).any():
                absent: dict[str, Any] = {
                    "facecolor": "#eeeeee",
                    "edgecolor": "#999999",
                    "hatch": "////",
                }
                polygons[np.isnan(values)].plot(**absent, **common)
                figures[name].legend(
                    handles=[Patch(label="No estimate", **absent)], loc="outside lower left"
                )
            if not np.isnan(values).all():
                scale = dict(zip(("vmin", "vmax"), ends, strict=False))
                frame = polygons.to_frame("geometry").assign(value=values).dropna(subset="value")
                frame.plot(
                    "value",
                    cmap=color,
                    edgecolor="white",
                    legend=True,
                    legend_kwds={"shrink": 0.7},
                    **scale,
                    **common,
                )
            axes.set_axis_off()
    return figures
