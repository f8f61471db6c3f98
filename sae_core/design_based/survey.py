"""A survey as design-based estimators see it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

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
from sae_core.design_based.clustering import Clusters
from sae_core.design_based.sampling import PsuTotals, SampleDesign
from sae_core.errors import DataError, counted, listing, warn
from sae_core.indicators.evaluation import SortedGroups
from sae_core.indicators.measures import Column, Measures
from sae_core.indicators.threshold import Threshold


@dataclass(frozen=True)
class SurveySpec:
    """What a call says of its survey, and what it wants measured. The table is not yet checked."""

    table: pd.DataFrame
    outcome: str
    domains: Columns
    design: SurveyDesign
    threshold: Threshold
    measures: Measures
    na_rm: bool


@dataclass(frozen=True)
class Survey:
    """The checked rows. Those of weight 0 stay, since their PSUs count; `rows` lists the others.

    Attributes:
        table: The rows, without those that `na_rm` dropped.
        y: Their outcomes.
        weights: Their weights, which count persons where the design names them.
        domains: Each row's position among `labels`.
        labels: The sampled domains.
        design: The strata and PSUs, with those of the dropped rows; and any replicate weights.
        threshold: How the poverty line is found.
        lines: A row per poverty line: one number, or one for each row of the survey.
        row_weights: The rows' own weights, whatever `weights` count.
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
    def of(cls, spec: SurveySpec, more: Sequence[str] = ()) -> Self:
        """Check a survey. `more` names further columns that must be complete."""
        whole = as_table(spec.table, "smp_data")
        used = [
            spec.outcome,
            *column_list(spec.domains),
            *spec.design.columns,
            *column_list(spec.threshold.column),
            *more,
        ]
        missing = missing_rows(whole, used, na_rm=spec.na_rm)
        report_dropped(source_of(whole), int(missing.sum()), len(whole))
        table = whole[~missing] if missing.any() else whole
        y = numbers(table, spec.outcome)
        weights = spec.design.counted_weights(table, y, spec.domains, whole)
        domains, labels = encode(table, spec.domains)
        if not weights.any():
            raise DataError(f"{labels.source}: every weight in {spec.design.weights!r} is 0.")
        if idle := int((weights == 0).sum()):
            empty = labels.values[np.bincount(domains, weights) == 0]
            where = f" That leaves no estimate for {listing(empty)}." if len(empty) else ""
            warn(f"{labels.source}: {counted(idle, 'row')} of weight 0 take no part.{where}")
        replicates = spec.design.replicates_in(table, taken=used)
        design = SampleDesign.of(whole, spec.design, inside=~missing, replicates=replicates)

        weighty = weights > 0
        threshold = spec.threshold.for_outcome(y[weighty], weights[weighty], spec.measures)
        threshold.warn_if_unweighted(weights[weighty])
        if threshold.column:
            lines = weights_of(table, threshold.column, allow_zero=False)[None]
        else:
            lines = threshold.lines(y[weighty], weights[weighty])
        return cls(
            table=table,
            y=y,
            weights=weights,
            domains=domains,
            labels=labels,
            design=design,
            threshold=threshold,
            lines=lines,
            row_weights=weights_of(table, spec.design.weights),
        )

    @cached_property
    def rows(self) -> IntArray | slice:
        """The rows that have weight; a slice where that is all of them, which copies nothing."""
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

    @cached_property
    def freedom(self) -> IntArray:
        """Each domain's degrees of freedom. Replicates give no more than the whole sample has."""
        if self.design.replicates is None:
            return self.design.freedom(self.totals(self.weights))
        clusters = Clusters.of(self.domains[self.rows], self.design.clusters[self.rows])
        counts = np.bincount(clusters.domain, minlength=len(self.labels))
        return np.clip(counts - 1, 0, self.design.replicates.freedom)

    def sizes_of(self, labels: Labels) -> pd.Series:
        """The sample sizes of another table's domains: 0 where the survey lacks one."""
        places = self.labels.locate(labels)
        return pd.Series(np.where(places >= 0, self.sizes[places], 0), labels.values)

    def sums(self, values: FloatArray) -> FloatArray:
        """Add values up by domain."""
        return np.bincount(self.domains, values, len(self.labels)).astype(float)

    def totals(self, scores: FloatArray) -> PsuTotals:
        """Scores by domain and PSU."""
        return self.design.totals(
            scores[self.rows], self.domains[self.rows], len(self.labels), self.rows
        )

    def variance(self, scores: FloatArray) -> FloatArray:
        """The design's variance of each domain's sum of scores."""
        return self.design.variance(self.totals(scores))

    def mean_scores(self, terms: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each domain's weighted mean of the terms, and each row's score for it."""
        means = self.sums(self.weights * terms) / self.weight_sums
        return means, self.weights * (terms - means[self.domains]) / self.weight_sums[self.domains]

    def each_additive(
        self, columns: Sequence[Column], function: Callable[[FloatArray, Column], FloatArray]
    ) -> FloatArray:
        """A column of `function(terms, column)` per additive column; missing for the others."""
        out = np.full((len(self.labels), len(columns)), np.nan)
        for k, column in enumerate(columns):
            if column.additive:
                out[:, k] = function(column.terms(self.y, self.lines), column)
        return out
