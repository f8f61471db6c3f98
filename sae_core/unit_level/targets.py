"""Benchmarking a unit-level run: its targets, and the adjustment of every reported level."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.benchmarking import Benchmark, Spreading, adjusted_within
from sae_core.data.columns import numbers, source_of, weights_of
from sae_core.data.labels import Labels, encode
from sae_core.errors import DataError, OptionError, counted, listing, recording, warn
from sae_core.indicators.measures import Column
from sae_core.unit_level.aggregation import Aggregated
from sae_core.unit_level.ingestion import Ingested
from sae_core.unit_level.surveyed import Surveyed


@dataclass(frozen=True)
class GivenTargets:
    """Targets from outside the survey: a row per column, missing for a group that has none."""

    values: FloatArray

    def for_fit(self, surveyed: Surveyed) -> Self:
        """They are the same in a bootstrap."""
        return self

    def under(self, y: FloatArray, lines: FloatArray) -> FloatArray:
        """They are the same whatever the survey's incomes."""
        return self.values


@dataclass(frozen=True)
class SurveyTargets:
    """What it takes to compute targets from any incomes of the survey's rows."""

    columns: tuple[Column, ...]
    group_count: int
    group_of_row: IntArray
    weights: FloatArray
    own_lines: FloatArray | None

    def for_fit(self, surveyed: Surveyed) -> Self:
        """For a bootstrap's surveys, which have incomes for the fit's rows alone."""
        rows = surveyed.of_fit
        return replace(
            self,
            group_of_row=self.group_of_row[rows],
            weights=surveyed.in_fit(self.weights),
            own_lines=None if self.own_lines is None else self.own_lines[rows],
        )

    def under(self, y: FloatArray, lines: FloatArray) -> FloatArray:
        """A row of targets per column; missing for a group that has none."""
        if self.own_lines is not None:
            lines = self.own_lines[None]
        totals = self._sums(self.weights)
        sums = [self._sums(self.weights * column.terms(y, lines)) for column in self.columns]
        return np.array(sums) / np.where(totals > 0, totals, np.nan)

    def _sums(self, values: FloatArray) -> FloatArray:
        return np.asarray(np.bincount(self.group_of_row, values, self.group_count), dtype=float)


Targets = GivenTargets | SurveyTargets


@dataclass(frozen=True)
class _Nesting:
    """Groups within larger ones: the parent of each, and its share of that parent's people.

    `rows` are those of the level that is benchmarked through this nesting.
    """

    rows: slice
    parents: IntArray
    shares: FloatArray

    @classmethod
    def of(cls, rows: slice, parents: IntArray, people: FloatArray) -> Self:
        return cls(rows, parents, people / np.bincount(parents, people)[parents])


@dataclass(frozen=True)
class Benchmarker:
    """Adjusts the estimates of every reported level.

    Attributes:
        kept: The places, among a run's columns, of those that are benchmarked.
        names: The names of their benchmarked twins.
        labels: The groups that have targets.
        adjusted: The levels that lie within those groups. Each is adjusted itself.
        summed: The coarser levels. Each adds up the first level's adjusted estimates.
        bounds: Those that no adjusted value passes.
    """

    kept: list[int]
    names: list[str]
    spreading: Spreading
    labels: Labels
    adjusted: list[_Nesting]
    summed: list[_Nesting]
    targets: Targets
    bounds: tuple[float, float] = (-np.inf, np.inf)

    @classmethod
    def of(cls, aggregated: Aggregated, benchmark: Benchmark) -> Self:
        """Refuses levels that neither lie within the benchmark's groups nor are made of the first."""
        groups, labels = aggregated.groups, aggregated.data.census.labels
        outer = aggregated.field_of(benchmark.level)
        adjusted_levels, summed_levels = [], []
        for number, field in enumerate(groups.fields):
            rows = groups.level(number)
            within_targets = aggregated.parent_of(field, outer)
            of_first_level = aggregated.parent_of(groups.fields[0], field)
            if within_targets is not None:
                adjusted_levels.append(_Nesting.of(rows, within_targets, groups.weight[rows]))
            elif number > 0 and of_first_level is not None:
                people = groups.weight[groups.level(0)]
                summed_levels.append(_Nesting.of(rows, of_first_level, people))
            else:
                raise DataError(
                    f"Some groups of {labels[field].column!r} lie in several of "
                    f"{labels[outer].column!r}, so they have no one target. Choose a "
                    "benchmark_level that holds them whole."
                )
        columns = {
            place: column
            for place, column in enumerate(aggregated.data.measures.columns)
            if column.indicator and column.indicator.name in benchmark.indicators
        }
        return cls(
            kept=list(columns),
            names=[f"{column.name}_bench" for column in columns.values()],
            spreading=benchmark.spreading,
            labels=labels[outer],
            adjusted=adjusted_levels,
            summed=summed_levels,
            targets=_targets(aggregated, benchmark, tuple(columns.values()), labels[outer]),
        )

    def __call__(self, values: FloatArray, targets: FloatArray) -> FloatArray:
        """The benchmarked columns of every group, from the kept ones."""
        out = np.empty(values.shape)
        for column, target in enumerate(targets):
            for level in self.adjusted:
                own = values[level.rows, column]
                out[level.rows, column] = adjusted_within(
                    own, self.spreading(own), level.shares, level.parents, target, self.bounds
                )
            first_level = out[self.adjusted[0].rows, column]
            for level in self.summed:
                out[level.rows, column] = np.bincount(level.parents, level.shares * first_level)
        return out

    def means_of_groups(self, values: FloatArray) -> FloatArray:
        """What one column of every reported group's values adds up to in the groups that have targets."""
        level = self.adjusted[0]
        return np.asarray(
            np.bincount(level.parents, level.shares * values[level.rows]), dtype=float
        )

    def warn_of(self, out: FloatArray) -> None:
        """Name the groups that could not be benchmarked, and count rates out of range."""
        first = self.adjusted[0]
        for name, values in zip(self.names, out.T, strict=True):
            if (lacking := np.unique(first.parents[np.isnan(values[first.rows])])).size:
                warn(
                    f"{name!s} is missing in {listing(self.labels.values[lacking])}: there is no "
                    "target, or no survey row to give one, or the estimates there are all 0."
                )
            outside = int(((values < 0) | (values > 1)).sum())
            if name.startswith("Head_Count") and outside:
                warn(
                    f"{name!s} lies outside 0 to 1 in {counted(outside, 'area')}; nothing is clipped."
                )


def _target_weights(data: Ingested) -> FloatArray:
    """Targets count whom the estimates count, whichever weights they come from."""
    options, surveyed = data.options, data.surveyed
    if options.benchmark_weights is None:
        return surveyed.weights
    given = weights_of(surveyed.table, options.benchmark_weights)
    design = replace(surveyed.design, weights=options.benchmark_weights)
    with recording(private=True):
        counted_weights = design.counted_weights(surveyed.table, surveyed.y, options.smp_domains)
    if not np.array_equal(counted_weights, given):
        warn(
            f"The benchmark's weights {options.benchmark_weights!r} are those of households, and "
            f"the estimates count {options.census.persons!r}; so the targets count that too."
        )
    return counted_weights


def _targets(
    aggregated: Aggregated, benchmark: Benchmark, columns: tuple[Column, ...], labels: Labels
) -> Targets:
    data = aggregated.data
    if benchmark.given is not None:
        given = benchmark.given_targets(labels, of_region=data.census.is_region)
        return GivenTargets(np.array([given[x.name.partition("@")[0]] for x in columns]))
    if data.options.survey.weights is None:
        raise OptionError(
            "Targets from the survey need its weights: give design_weights, or weights."
        )
    table = data.surveyed.table
    groups = aggregated.surveyed_groups(benchmark.level)
    if groups is None:
        # The level's column is absent or has gaps, and reading it names that fault.
        codes, own = encode(table, benchmark.level)
        groups = labels.locate(own)[codes]
    if (lost := int((groups < 0).sum())) and not data.census.is_region:
        warn(
            f"{source_of(table)!s}: {counted(lost, 'row')} lie in no {labels.column!r} of the census, "
            "and count towards no benchmark target."
        )
    line = data.threshold.column
    own_lines = None
    if line and line in table and "Head_Count" in benchmark.indicators:
        own_lines = numbers(table, line)
    return SurveyTargets(
        columns=columns,
        group_count=len(labels),
        # A row of no group is put in the first, with no weight.
        group_of_row=np.maximum(groups, 0),
        weights=np.where(groups >= 0, _target_weights(data), 0),
        own_lines=own_lines,
    )
