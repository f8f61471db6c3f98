"""The rows of a unit-level fit under the survey's design: whom each counts, and in which PSU."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.columns import column_list, has_column, missing_rows, source_of, weights_of
from sae_core.data.survey_design import SurveyDesign
from sae_core.design_based.sampling import SampleDesign
from sae_core.errors import DataError, counted, listing, warn
from sae_core.unit_level.options import DataOptions

# A column of the usable rows that says where each stood in the whole survey.
POSITION = "(position)"


@dataclass(frozen=True)
class Surveyed:
    """`weights` has an entry for each row of the fit, and counts whom the estimates count.
    `household_weights` are the design's own, before any household size.

    `placed` lists the rows whose design is known, which are those of `sampling`; the others have
    weight 0. The survey's rows that the fit leaves out still hold their PSUs' places.
    """

    design: SurveyDesign
    weights: FloatArray
    household_weights: FloatArray
    placed: IntArray
    sampling: SampleDesign

    @classmethod
    def of(
        cls, whole: pd.DataFrame, table: pd.DataFrame, y: FloatArray, options: DataOptions
    ) -> "Surveyed":
        """`table` holds the rows of the fit, with their `POSITION` in `whole`."""
        design = options.survey
        columns = [*column_list(design.weights), *design.placing_columns]
        columns += [x for x in column_list(design.persons) if has_column(table, x)]
        lacking = missing_rows(table, columns, na_rm=True)
        if lacking.all():
            raise DataError(f"{source_of(table)}: no row has all of {listing(columns)}.")
        if lacking.any():
            warn(
                f"{source_of(table)}: {counted(int(lacking.sum()), 'row')} lack one of "
                f"{listing(columns)}. They serve the fit, but not the survey's own figures."
            )
        weights, own = np.zeros((2, len(table)))
        own[~lacking] = weights_of(table[~lacking], design.weights)
        weights[~lacking] = design.counted_weights(
            table[~lacking], y[~lacking], options.smp_domains
        )
        if not weights.any():
            raise DataError(f"{source_of(table)}: every weight in {design.weights!r} is 0.")
        inside = np.zeros(len(whole), dtype=bool)
        inside[table[POSITION].to_numpy()[~lacking]] = True
        return cls(
            design, weights, own, np.flatnonzero(~lacking), SampleDesign.of(whole, design, inside)
        )
