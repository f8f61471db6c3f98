"""The second stage of every model of a survey and a census: the groups that get an estimate."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.census import DOMAIN
from sae_core.data.labels import Labels, combine, encode
from sae_core.data.totals import Cells, cell_totals
from sae_core.errors import warn
from sae_core.results import Level
from sae_core.simulation.layout import Groups, Task, tasks_for
from sae_core.simulation.plan import Plan
from sae_core.unit_level.ingestion import Ingested, field_of, groupings
from sae_core.unit_level.options import CensusSpec


@dataclass(frozen=True, repr=False)
class Aggregated:
    """The census counted by cell, the groups of all reported levels, and the tasks that visit them."""

    data: Ingested
    cells: Cells
    groups: Groups
    tasks: list[Task]

    @property
    def first_labels(self) -> Labels:
        """The labels of the first reported level."""
        return self.data.census.labels[self.groups.fields[0]]

    def field_of(self, columns: tuple[str, ...]) -> str:
        """The census field that holds these columns' labels."""
        return field_of(columns, self.data.options)

    def plan(self, *, draws: int = 1) -> Plan:
        """What each block computes, with nothing integrated."""
        data = self.data
        return Plan(
            design=data.design,
            variance_design=data.variance_design,
            weights=data.options.census.persons,
            own_lines=data.threshold.column,
            geography=data.matching.geography,
            groups=self.groups,
            measures=data.measures,
            draws=draws,
        )

    def parent_of(self, inner: str, outer: str) -> IntArray | None:
        """The group of one field that holds each group of another; None unless they nest."""
        codes = self.cells.codes
        _, first_cells = combine([codes[inner], codes[outer]])
        nests = first_cells.size == len(self.data.census.labels[inner])
        return codes[outer][first_cells] if nests else None

    def surveyed_groups(self, columns: tuple[str, ...]) -> IntArray | None:
        """The group of each row of `data.surveyed`, or -1; None if the survey cannot tell."""
        return self._groups_of(self.data.surveyed.table, self.data.surveyed_domains(), columns)

    def _groups_of(
        self, table: pd.DataFrame, domains: IntArray, columns: tuple[str, ...]
    ) -> IntArray | None:
        """Place survey rows, whose census `domains` are known, in the groups of these columns."""
        if not columns:
            return np.zeros(domains.size, dtype=np.int64)
        options, field = self.data.options, self.field_of(columns)
        parents = self.parent_of(DOMAIN, field)
        by_domain = None if parents is None else np.where(domains < 0, -1, parents[domains])
        # The census says best where a domain lies; but it cannot place a domain that it lacks.
        places_all = options.matches_domains and (domains.min() >= 0 or field == DOMAIN)
        if by_domain is not None and places_all:
            return by_domain
        own = options.in_survey(columns)
        if all(name in table and table[name].notna().all() for name in own):
            codes, labels = encode(table, own)
            return self.data.census.labels[field].locate(labels)[codes]
        return by_domain

    def levels(
        self, names: list[str], values: FloatArray, mse: FloatArray | None
    ) -> tuple[Level, ...]:
        """The result's levels, from a row per group with the columns `names`."""
        data = self.data
        domain_of_row = data.matching.domain_of_area[data.sample.areas]
        levels = []
        for number, columns in enumerate(data.options.census.levels):
            labels = data.census.labels[self.field_of(columns)]
            index, rows = labels.values, self.groups.level(number)
            n_sample = None
            if (group := self._groups_of(data.table, domain_of_row, columns)) is not None:
                n_sample = pd.Series(np.bincount(group[group >= 0], minlength=len(index)), index)
            levels.append(
                Level(
                    name=labels.column,
                    estimates=pd.DataFrame(values[rows], index, names),
                    mse=None if mse is None else pd.DataFrame(mse[rows], index, names),
                    n_sample=n_sample,
                    n_population=pd.Series(self.groups.rows[rows], index),
                    population=pd.Series(self.groups.weight[rows], index),
                )
            )
        return tuple(levels)


def aggregate(spec: CensusSpec, data: Ingested) -> Aggregated:
    """Count the census by cell, and decide where each group's households meet."""
    options, census = spec.data, data.census
    fields = [field_of(columns, options) for columns in groupings(spec)]
    cells = cell_totals(census, fields, weights=options.census.persons)
    reported = [field_of(columns, options) for columns in options.census.levels]
    groups = Groups.of(cells, census, reported, data.matching.geography.finest_field, spec.measures)
    return Aggregated(data=data, cells=cells, groups=groups, tasks=tasks_for(census, groups))


def warn_of_levels(aggregated: Aggregated) -> None:
    """A random effect belongs at the level that is reported (Marhuenda et al. 2017)."""
    groups, codes = aggregated.groups, aggregated.cells.codes
    lowest = aggregated.data.matching.geography.finest_field

    def pieces(*fields: str) -> int:
        _, first_cells = combine([codes[field] for field in fields])
        return first_cells.size

    for field in groups.fields:
        if pieces(DOMAIN, lowest, field) > pieces(DOMAIN, lowest):
            warn(
                f"{aggregated.data.census.labels[field].column!r} cuts through the areas that have "
                "random effects. What sets its groups apart is not modelled, so their MSE is too low."
            )
    warn_of_coarse_levels(aggregated)


def warn_of_coarse_levels(aggregated: Aggregated) -> None:
    """Warn if no reported level has the effects."""
    groups, lowest = aggregated.groups, aggregated.data.matching.geography.finest_field
    if not {DOMAIN, lowest} & set(groups.fields) and not groups.one_effect.any():
        warn(
            "Every reported level is coarser than the random effects. If its areas have effects "
            "of their own, their MSE is too low: make them the domains."
        )
