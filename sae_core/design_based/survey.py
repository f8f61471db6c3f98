"""A survey as design-based estimators see it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.columns import (
    Columns,
    as_table,
    column_list,
    missing_rows,
    numbers,
    report_dropped,
    source_of,
    weights_of,
)
from sae_core.data.labels import Labels, encode
from sae_core.data.survey_design import SurveyDesign
from sae_core.design_based.sampling import SampleDesign
from sae_core.errors import DataError, counted, listing, warn
from sae_core.indicators.evaluation import SortedGroups
from sae_core.indicators.measures import Column, Measures
from sae_core.indicators.threshold import Threshold
from sae_core.options import switch


@dataclass(frozen=True)
class Survey:
    """`weights` count persons where the design names them; `row_weights` are then the rows' own.

    Rows of weight 0 stay, since their PSUs count; `rows` lists the others.
    """

    table: pd.DataFrame
    y: FloatArray
    weights: FloatArray
    domains: IntArray
    labels: Labels
    design: SampleDesign
    threshold: Threshold
    lines: FloatArray
    row_weights: FloatArray | None = None

    @classmethod
    def of(
        cls,
        data: pd.DataFrame,
        outcome: str,
        smp_domains: Columns,
        survey_design: SurveyDesign,
        threshold: Threshold,
        *,
        measures: Measures,
        na_rm: bool,
        more: Sequence[str] = (),
    ) -> "Survey":
        """Check a survey. `more` names further columns that must be complete."""
        whole = as_table(data, "smp_data")
        used = [outcome, *column_list(smp_domains), *survey_design.columns]
        missing = missing_rows(whole, [*used, *column_list(threshold.column), *more], na_rm=na_rm)
        report_dropped(source_of(whole), int(missing.sum()), len(whole))
        table = whole[~missing] if missing.any() else whole
        y = numbers(table, outcome)
        weights = survey_design.counted_weights(table, y, smp_domains, whole)
        domains, labels = encode(table, smp_domains)
        if not weights.any():
            raise DataError(f"{labels.source}: every weight in {survey_design.weights!r} is 0.")
        if idle := int((weights == 0).sum()):
            empty = labels.values[np.bincount(domains, weights) == 0]
            where = f" That leaves no estimate for {listing(empty)}." if len(empty) else ""
            warn(f"{labels.source}: {counted(idle, 'row')} of weight 0 take no part.{where}")
        design = SampleDesign.of(whole, survey_design, ~missing)
        threshold = threshold.for_outcome(y[weights > 0], weights[weights > 0], measures)
        threshold.warn_if_unweighted(weights[weights > 0])
        if threshold.column:
            lines = weights_of(table, threshold.column, allow_zero=False)[None]
        else:
            lines = threshold.lines(y[weights > 0], weights[weights > 0])
        return cls(
            table,
            y,
            weights,
            domains,
            labels,
            design,
            threshold,
            lines,
            weights_of(table, survey_design.weights),
        )

    @classmethod
    def of_call(cls, a: Mapping[str, Any], measures: Measures, more: Sequence[str]) -> "Survey":
        """From the arguments that the indirect estimators share with `direct`."""
        design = SurveyDesign.of(
            weights=a["weights"],
            strata=a["strata"],
            psu=a["psu"],
            fpc=a["fpc"],
            lonely_psu=a["lonely_psu"],
        )
        return cls.of(
            a["smp_data"],
            a["y"],
            a["smp_domains"],
            design,
            Threshold.of(a["threshold"]),
            measures=measures,
            na_rm=switch("na_rm", a["na_rm"]),
            more=more,
        )

    @cached_property
    def rows(self) -> Any:
        """The rows that have weight."""
        return slice(None) if self.weights.all() else np.flatnonzero(self.weights)

    @cached_property
    def sorted(self) -> SortedGroups:
        """The incomes by domain."""
        return SortedGroups(self.y, self.domains, len(self.labels))

    @cached_property
    def sizes(self) -> IntArray:
        """Each domain's rows that have weight."""
        return np.bincount(self.domains[self.rows], minlength=len(self.labels))

    @cached_property
    def weight_sums(self) -> FloatArray:
        """Each domain's sum of weights; missing where that is 0."""
        return np.where(self.sizes > 0, self.sums(self.weights), np.nan)

    def sums(self, values: Any) -> FloatArray:
        """Add values up by domain."""
        return np.bincount(self.domains, values, len(self.labels)).astype(float)

    def totals(self, scores: FloatArray) -> Any:
        """Scores by domain and PSU."""
        return self.design.totals(
            scores[self.rows], self.domains[self.rows], len(self.labels), self.rows
        )

    def mean_scores(self, terms: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each domain's weighted mean of the terms, and each row's score for it."""
        means = self.sums(self.weights * terms) / self.weight_sums
        return means, self.weights * (terms - means[self.domains]) / self.weight_sums[self.domains]

    def each_additive(
        self, columns: Sequence[Column], function: Callable[[FloatArray, Column], Any]
    ) -> FloatArray:
        """A column of `function(terms, column)` per additive column; missing for the others."""
        out = np.full((len(self.labels), len(columns)), np.nan)
        for k, column in enumerate(columns):
            if column.additive:
                out[:, k] = function(column.terms(self.y, self.lines), column)
        return out
