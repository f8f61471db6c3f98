"""A table with a row per area, as area-level models take it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sae_core.arrays import BoolArray, FloatArray
from sae_core.data.columns import Columns, as_table, missing_rows, numbers, source_of
from sae_core.data.labels import Labels, one_row_each
from sae_core.errors import DataError, counted, listing, warn
from sae_core.formulas.model_matrix import Design, learn_design, require_full_rank
from sae_core.formulas.terms import Formula

# What a spreadsheet calls the row that adds up the others, at its top or its bottom.
TOTALS = ("total", "totals", "grand total", "all", "national", "ensemble", "insgesamt")


@dataclass(frozen=True)
class Areas:
    """Areas in their input order. One is sampled if it has a response; `y` holds only those."""

    table: pd.DataFrame
    labels: Labels
    design: Design
    x_all: FloatArray
    sampled: BoolArray
    y: FloatArray

    @classmethod
    def of(cls, formula: Formula, data: object, domains: Columns | None) -> "Areas":
        """Without a column of domains, areas are numbered from 1."""
        table = as_table(data, "combined_data")
        if domains is None:
            labels = Labels(pd.RangeIndex(1, len(table) + 1, name="area"), "area", source_of(table))
        else:
            labels = one_row_each(table, domains)
        first_and_last = labels.texts[:1] + labels.texts[-1:]
        if totals := [text for text in first_and_last if text.casefold() in TOTALS]:
            warn(
                f"{labels.source!s}: {listing(totals)} counts as an area. If that row adds up the "
                "others, take it out."
            )
        response = numbers(table, str(formula.response), allow_missing=True)
        sampled = ~np.isnan(response)
        design, x_all = _design(formula, table, labels, sampled)
        return cls(
            table=table,
            labels=labels,
            design=design,
            x_all=x_all,
            sampled=sampled,
            y=response[sampled],
        )

    def with_formula(self, formula: Formula) -> "Areas":
        """The same areas under other covariates."""
        design, x_all = _design(formula, self.table, self.labels, self.sampled)
        return replace(self, design=design, x_all=x_all)

    @property
    def x(self) -> FloatArray:
        """The sampled areas' covariates."""
        return self.x_all[self.sampled]

    @property
    def response(self) -> str:
        """The column of direct estimates."""
        return str(self.design.formula.response)

    def refuse(self, wrong: BoolArray, fault: str, advice: str) -> None:
        """Refuse the sampled areas that `wrong` marks."""
        if wrong.any():
            names = listing(self.labels.values[self.sampled][wrong])
            raise DataError(
                f"{self.labels.source}: {fault} in {counted(int(wrong.sum()), 'area')} ({names}). {advice}"
            )

    def variances(self, column: str) -> FloatArray:
        """The sampled areas' values of a column that may not be missing or negative."""
        values = numbers(self.table, column, allow_missing=True)[self.sampled]
        advice = "Correct it, or leave those areas' direct estimates empty."
        # Written so, the comparison also catches missing values.
        self.refuse(~(values >= 0), f"{column!r} is missing or negative", advice)
        return values

    def spread_out(self, values: ArrayLike, fill: float = np.nan) -> FloatArray:
        """Values of the sampled areas, in the places of all."""
        out = np.full(self.sampled.size, fill, dtype=float)
        out[self.sampled] = values
        return out


def _design(
    formula: Formula, table: pd.DataFrame, labels: Labels, sampled: BoolArray
) -> tuple[Design, FloatArray]:
    for name in formula.variables:
        if (gaps := missing_rows(table, [name], na_rm=True)).any():
            raise DataError(
                f"{labels.source}: {name!r} is missing for {listing(labels.values[gaps])}. Every "
                "area needs its covariates: fill them in, or take the area out."
            )
    design = learn_design(formula, table)
    x_all = design.matrix(table)
    require_full_rank(x_all[sampled], design.columns, f"{labels.source}, sampled areas")
    return design, x_all
