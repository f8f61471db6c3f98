"""Plots of a model's estimates against the direct ones."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sae_core.arrays import IntArray
from sae_core.errors import OptionError, listing
from sae_core.report import charts
from sae_core.report.figures import canvas, figure_of, style, tick_format
from sae_core.report.marks import ORANGE
from sae_core.report.methods import method_of, own_direct_column
from sae_core.report.outcomes import column_title
from sae_core.report.selecting import chosen_columns, require_mse
from sae_core.report.wording import BENCHMARKED, in_words
from sae_core.results import Result, labels_of, require_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PRECISION_TITLES = {"mse": "Mean squared error", "cv": "Coefficient of variation"}


def _is_design_based(result: Result) -> bool:
    return method_of(require_result(result).estimator).is_design_based


def _precision(result: Result, measure: str) -> pd.DataFrame:
    mse = require_mse(result)
    return mse if measure == "mse" else result.levels[0].cv


def _counterparts(model: Result, direct: Result, indicator: str | Sequence[str]) -> dict[str, str]:
    """The direct column for each of the model's chosen columns that has one."""
    names = chosen_columns(model, indicator)
    own = own_direct_column(model)
    wanted = {name: own or name.removesuffix(BENCHMARKED) for name in names if name != own}
    found = {name: theirs for name, theirs in wanted.items() if theirs in direct.estimates}
    if not found:
        raise OptionError(f"The direct estimates have none of {listing(names)}.")
    return found


def _title(model: Result, name: str) -> str:
    """What is estimated. An area model's own title names the method, so would not suit both."""
    if model.response and name in method_of(model.estimator).response_columns:
        return in_words(model.response + (BENCHMARKED if name.endswith(BENCHMARKED) else ""))
    return column_title(model, name)


def _order(sizes: pd.Series | None, estimates: pd.Series) -> tuple[IntArray, str]:
    """The areas' order along the axis, and its title. Equal samples go by the model's estimate."""
    if sizes is None or sizes[sizes > 0].nunique() < 2:
        return np.argsort(
            estimates.to_numpy(), kind="stable"
        ), "Areas, from the lowest model estimate"
    return np.lexsort((estimates, sizes)), "Areas, from the smallest sample"


def _scatter_plot(direct: pd.Series, model: pd.Series, title: str, *, is_share: bool) -> "Figure":
    """Both axes have one range, or the model's narrower spread would not show."""
    figure = figure_of(charts.against_direct(direct, model, title))
    (axes,) = figure.axes
    ends = (*axes.get_xlim(), *axes.get_ylim())
    axes.set(xlim=(min(ends), max(ends)), ylim=(min(ends), max(ends)))
    axes.locator_params(nbins=5)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(tick_format(is_share=is_share))
    return figure


def _box_plot(direct: pd.Series, model: pd.Series, y: str, title: str) -> "Figure":
    figure, axes = canvas("Estimator", y, title)
    axes.boxplot(
        [direct.dropna(), model.dropna()],
        tick_labels=["Direct", "Model"],
        medianprops={"color": ORANGE},
    )
    return figure


def compare_plot(
    model: Result,
    direct: Result | None = None,
    indicator: str | Sequence[str] = "all",
    mse: bool = False,
    cv: bool = False,
) -> "dict[str, Figure]":
    """Model against direct estimates in the sampled areas.

    Args:
        model: A model's result.
        direct: The direct estimates. A Fay-Herriot result holds its own. The two may come in
            either order.
        indicator: Names or groups, as in `estimators`.
        mse: Add the MSEs, as box plots and by sample size.
        cv: Add the CVs, likewise.

    Returns:
        Matplotlib figures by name: `scatter_<name>` and `line_<name>` for each indicator, and if
        asked for `mse_by_size_<name>`, `mse_box_<name>`, and the same with `cv`.

    Example:
        >>> import sae_core as sae
        >>> survey, census = sae.synthetic_country(sizes=[200] * 5).tables()
        >>> result = sae.ebp("income ~ assets", census, "district", survey, "district",
        ...                  threshold=7000, transformation="log", L=5)
        >>> direct = sae.direct("income", survey, "district", "weight", threshold=7000)
        >>> list(sae.compare_plot(result, direct, "Head_Count"))
        ['scatter_Head_Count', 'line_Head_Count']
    """
    if direct is not None and _is_design_based(model) and not _is_design_based(direct):
        model, direct = direct, model
    if own_direct_column(require_result(model)) is not None:
        direct = model
    direct = require_result(direct, "direct")
    counterparts = _counterparts(model, direct, indicator)
    model_rows = labels_of(model).require(labels_of(direct))
    measures = [measure for measure, wanted in (("mse", mse), ("cv", cv)) if wanted]
    figures = {}
    with style():
        for name, counterpart in counterparts.items():
            title = _title(model, name)
            is_share = model.facts_of(name).unit == "share"
            order, along = _order(direct.levels[0].n_sample, model.estimates[name].iloc[model_rows])
            rows = order[direct.estimates[counterpart].notna().to_numpy()[order]]
            theirs = direct.estimates[counterpart].iloc[rows]
            ours = model.estimates[name].iloc[model_rows[rows]]
            figures[f"scatter_{name}"] = _scatter_plot(theirs, ours, title, is_share=is_share)
            line = figure_of(charts.side_by_side(theirs, ours, x=along, y=title, joined=True))
            line.axes[0].yaxis.set_major_formatter(tick_format(is_share=is_share))
            figures[f"line_{name}"] = line
            for measure in measures:
                label = PRECISION_TITLES[measure]
                ours = _precision(model, measure)[name].iloc[model_rows[rows]]
                theirs = _precision(direct, measure)[counterpart].iloc[rows]
                by_size = figure_of(
                    charts.side_by_side(theirs, ours, x=along, y=label, title=title)
                )
                boxes = _box_plot(theirs, ours, y=label, title=title)
                if measure == "cv":
                    for figure in (by_size, boxes):
                        figure.axes[0].yaxis.set_major_formatter(tick_format(is_share=True))
                figures[f"{measure}_by_size_{name}"] = by_size
                figures[f"{measure}_box_{name}"] = boxes
    return figures
