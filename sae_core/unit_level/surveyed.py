"""The survey behind a unit-level fit, under its design: whom each row counts, and in which PSU."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.columns import (
    column_list,
    has_column,
    missing_rows,
    numbers,
    source_of,
    weights_of,
)
from sae_core.data.labels import Labels, encode
from sae_core.data.survey_design import SurveyDesign
from sae_core.design_based.sampling import SampleDesign
from sae_core.design_based.survey import Survey
from sae_core.errors import DataError, counted, listing, warn
from sae_core.indicators.threshold import Threshold
from sae_core.unit_level.options import DataOptions

# A column of the usable rows that says where each stood in the whole survey.
POSITION = "(position)"


@dataclass(frozen=True)
class Surveyed:
    """The rows that have an outcome and a design, as a direct estimate takes them.

    They are not quite the fit's rows: a missing covariate keeps a household from the fit, but the
    survey's own figures would be biased without it. `of_fit` gives the place here of each row of the
    fit, or -1. `weights` count whom the estimates count, and `row_weights` are the design's own.
    """

    design: SurveyDesign
    table: pd.DataFrame
    y: FloatArray
    weights: FloatArray
    row_weights: FloatArray
    areas: IntArray
    labels: Labels
    sampling: SampleDesign
    of_fit: IntArray

    @classmethod
    def of(
        cls,
        whole: pd.DataFrame,
        fitted: pd.DataFrame,
        options: DataOptions,
        *,
        more: Sequence[str] = (),
        only_domains: Labels | None = None,
    ) -> "Surveyed":
        """`fitted` holds the fit's rows, with their `POSITION` in `whole`.

        `more` names further columns that a row must have.
        """
        design, response = _usable_design(whole, options.survey), str(options.formula.response)
        columns = [
            *column_list(design.weights),
            *design.placing_columns,
            *column_list(design.persons),
        ]
        needed = [
            response,
            *options.smp_domains,
            *columns,
            *column_list(options.benchmark_weights),
            *more,
        ]
        inside = ~missing_rows(whole, needed, na_rm=True)
        if not inside.any():
            raise DataError(f"{source_of(whole)}: no row has all of {listing(columns)}.")
        if only_domains is not None:
            codes, labels = encode(whole[inside], options.smp_domains)
            inside[inside] = only_domains.locate(labels)[codes] >= 0
        of_fit = np.where(inside, np.cumsum(inside) - 1, -1)[fitted[POSITION].to_numpy()]
        if lacking := int((of_fit < 0).sum()):
            warn(
                f"{source_of(whole)!s}: one of {listing(columns)} is missing in {counted(lacking, 'row')}"
                ", which serve the fit but not the survey's own figures."
            )
        table = whole[inside]
        y = numbers(table, response)
        weights = design.counted_weights(table, y, options.smp_domains, whole)
        if not weights.any():
            raise DataError(f"{source_of(table)}: every weight in {design.weights!r} is 0.")
        areas, labels = encode(table, options.smp_domains)
        return cls(
            design=design,
            table=table,
            y=y,
            weights=weights,
            row_weights=weights_of(table, design.weights),
            areas=areas,
            labels=labels,
            sampling=SampleDesign.of(whole, design, inside, design.replicates_in(table, needed)),
            of_fit=of_fit,
        )

    def in_fit(self, values: FloatArray) -> FloatArray:
        """Values of these rows as those of the fit's rows; 0 for one that is not here."""
        return np.where(self.of_fit >= 0, values[self.of_fit], 0)

    def as_survey(self, threshold: Threshold, lines: FloatArray) -> Survey:
        """For a design-based estimator."""
        return Survey(
            table=self.table,
            y=self.y,
            weights=self.weights,
            domains=self.areas,
            labels=self.labels,
            design=self.sampling,
            threshold=threshold,
            lines=lines,
        )


def _usable_design(whole: pd.DataFrame, design: SurveyDesign) -> SurveyDesign:
    """`pop_weights` names a census column, which the survey may lack, or hold in classes such as 7+."""
    if design.persons is None or not has_column(whole, design.persons):
        return replace(design, persons=None)
    try:
        if not (numbers(whole, design.persons, allow_missing=True) < 0).any():
            return design
    except DataError:
        pass
    warn(
        f"{source_of(whole)!s}: {design.persons!r} holds text or negative codes, so the survey's own "
        "figures cannot count persons by it. Correct those values."
    )
    return replace(design, persons=None)
