"""What the page shows of an area model's variance function."""

from typing import Literal, TypedDict

import numpy as np
import pandas as pd

from sae_core.area_level.variance_functions import SECTION, VarianceFit
from sae_core.errors import counted, phrase
from sae_core.report.json_text import Rows, rows_of

MOST_POINTS = 500


class Variances(TypedDict):
    """Some areas' `direct` and `fitted` variances, without their names; `rows` has the coefficients."""

    kind: Literal["variances"]
    title: str
    sentence: str
    direct: list[float]
    fitted: list[float]
    rows: Rows


def variances(fit: VarianceFit, withheld: pd.Index) -> Variances:
    """The `withheld` areas are left out: the variance of two rows is their difference squared."""
    by_area = fit.variances
    in_fit = by_area[by_area["in_fit"]]
    shown = in_fit[~in_fit.index.isin(withheld)].sort_values(["fitted", "direct"])
    terms = str(fit.formula).lstrip("~ ")
    sentence = phrase(
        f"The logarithms of the direct variances were regressed on {terms!s} "
        f"in {counted(len(in_fit), 'area')}, which explains {max(fit.r_squared, 0):.0%} of their "
        "spread. The fitted variances are scaled to keep the total."
    )
    if others := len(by_area) - len(in_fit):
        sentence += phrase(
            f" The direct variance says nothing in {counted(others, 'further area')}."
        )
    sentence += phrase(
        " A small sample's variance is more often too low than too high, so most points may lie below "
        "the line. A bend means that a term is lacking."
    )
    if len(shown) < len(in_fit):
        sentence += phrase(" The plot leaves out the areas that are too small to be published.")
    if len(shown) > MOST_POINTS:
        shown = shown.iloc[np.linspace(0, len(shown) - 1, MOST_POINTS).round().astype(int)]
    table = fit.coefficient_table[["estimate", "std_error"]].map("{:.3g}".format)
    return Variances(
        kind="variances",
        title=SECTION,
        sentence=sentence,
        direct=shown["direct"].tolist(),
        fitted=shown["fitted"].tolist(),
        rows=rows_of(
            table.set_axis([phrase("Coefficient"), phrase("Standard error")], axis="columns")
        ),
    )
