"""Benchmarking a unit-level run: its targets, and the adjustment of every reported level."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.benchmarking import Benchmark, Spreading, adjusted
from sae_core.data.columns import numbers, source_of, weights_of
from sae_core.data.labels import Labels, encode
from sae_core.errors import DataError, OptionError, counted, listing, recording, warn
from sae_core.indicators.measures import Column
from sae_core.unit_level.census_job import CensusJob
from sae_core.unit_level.surveyed import Surveyed


@dataclass(frozen=True)
class Targets:
    """External targets, or what it takes to compute them from any survey incomes."""

    columns: tuple[Column, ...]
    count: int
    given: FloatArray | None = None
    groups: Any = None
    weights: Any = None
    own_lines: Any = None

    def for_fit(self, surveyed: Surveyed) -> "Targets":
        """For a bootstrap's surveys, which have incomes for the fit's rows alone."""
        if self.given is not None:
            return self
        rows = surveyed.of_fit
        own_lines = None if self.own_lines is None else self.own_lines[rows]
        return replace(
            self,
            groups=self.groups[rows],
            weights=surveyed.in_fit(self.weights),
            own_lines=own_lines,
        )

    def under(self, y: FloatArray, lines: FloatArray) -> FloatArray:
        """A row of targets per column; missing for a group that has none."""
        if self.given is not None:
            return self.given
        totals = np.bincount(self.groups, self.weights, self.count)
        targets = []
        for column in self.columns:
            terms = column.terms(y, lines if self.own_lines is None else [self.own_lines])
            targets.append(np.bincount(self.groups, self.weights * terms, self.count))
        return np.array(targets) / np.where(totals > 0, totals, np.nan)


@dataclass(frozen=True)
class _Placed:
    """A level's groups, the group that holds each, and each one's share of it."""

    rows: slice
    parents: IntArray
    shares: FloatArray


class Benchmarker:
    """A level within the benchmark's is adjusted itself; a coarser one adds up the first level."""

    def __init__(self, job: CensusJob, benchmark: Benchmark) -> None:
        columns = job.options.measures.columns
        self.kept = [
            k
            for k, x in enumerate(columns)
            if x.indicator and x.indicator.name in benchmark.indicators
        ]
        self.names = [f"{columns[k].name}_bench" for k in self.kept]
        self.spreading: Spreading = benchmark.spreading
        outer, groups = job.field_of(benchmark.level), job.groups
        self.labels: Labels = job.census.labels[outer]
        self.adjusted, self.summed = list[_Placed](), list[_Placed]()
        for k, field in enumerate(groups.fields):
            inside = job.parent_of(field, outer)
            above = job.parent_of(groups.fields[0], field)
            if inside is None and (k == 0 or above is None):
                raise DataError(
                    f"Some groups of {job.census.labels[field].column!r} lie in several of "
                    f"{self.labels.column!r}, so they have no one target. Choose a benchmark_level "
                    "that holds them whole."
                )
            parents: Any = above if inside is None else inside
            weight = groups.weight[groups.level(0 if inside is None else k)]
            placed = _Placed(
                groups.level(k), parents, weight / np.bincount(parents, weight)[parents]
            )
            (self.summed if inside is None else self.adjusted).append(placed)
        self.targets = _targets(job, benchmark, tuple(columns[k] for k in self.kept), self.labels)

    def __call__(self, values: FloatArray, targets: FloatArray) -> FloatArray:
        """The benchmarked columns of every group, from the kept ones."""
        out = np.empty(values.shape)
        for k, target in enumerate(targets):
            for level in self.adjusted:
                own = values[level.rows, k]
                out[level.rows, k] = adjusted(
                    own, self.spreading(own), level.shares, level.parents, target
                )
            for level in self.summed:
                out[level.rows, k] = np.bincount(
                    level.parents, level.shares * out[self.adjusted[0].rows, k]
                )
        return out

    def warn_of(self, out: FloatArray) -> None:
        """Name the groups that could not be benchmarked, and count rates out of range."""
        first = self.adjusted[0]
        for name, values in zip(self.names, out.T, strict=True):
            if (lacking := np.unique(first.parents[np.isnan(values[first.rows])])).size:
                warn(
                    f"{name} is missing in {listing(self.labels.values[lacking])}: there is no "
                    "target, or no survey row to give one, or the estimates there are all 0."
                )
            if name.startswith("Head_Count") and (
                outside := int(((values < 0) | (values > 1)).sum())
            ):
                warn(
                    f"{name} lies outside 0 to 1 in {counted(outside, 'area')}; nothing is clipped."
                )


def _target_weights(job: CensusJob) -> FloatArray:
    """Targets count whom the estimates count, whichever weights they come from."""
    data = job.options.data
    surveyed = job.surveyed
    if data.benchmark_weights is None:
        return surveyed.weights
    given = weights_of(surveyed.table, data.benchmark_weights)
    design = replace(surveyed.design, weights=data.benchmark_weights)
    with recording(private=True):
        counted_weights = design.counted_weights(surveyed.table, surveyed.y, data.smp_domains)
    if not np.array_equal(counted_weights, given):
        warn(
            f"The benchmark's weights {data.benchmark_weights!r} are those of households, and the "
            f"estimates count {data.census.persons!r}; so the targets count that too."
        )
    return counted_weights


def _targets(
    job: CensusJob, benchmark: Benchmark, columns: tuple[Column, ...], labels: Labels
) -> Targets:
    if benchmark.given is not None:
        given = benchmark.given_targets(labels, of_region=job.census.is_region)
        return Targets(
            columns, len(labels), np.array([given[x.name.partition("@")[0]] for x in columns])
        )
    data = job.options.data
    table = job.surveyed.table
    line = job.options.threshold.column
    if (data.benchmark_weights or data.survey.weights) is None:
        raise OptionError(
            "Targets from the survey need its weights: give design_weights, or weights."
        )
    groups = job.surveyed_groups(benchmark.level)
    if groups is None:
        encode(table, benchmark.level)
    assert groups is not None
    if (lost := int((groups < 0).sum())) and not job.census.is_region:
        warn(
            f"{source_of(table)}: {counted(lost, 'row')} lie in no {labels.column!r} of the census, "
            "and count towards no benchmark target."
        )
    weights = _target_weights(job) * (groups >= 0)
    rated = line and line in table and "Head_Count" in benchmark.indicators
    own_lines = numbers(table, str(line)) if rated else None
    return Targets(columns, len(labels), None, np.maximum(groups, 0), weights, own_lines)
