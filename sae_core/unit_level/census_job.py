"""The stages that all models of a survey and a census share: reading both, and laying out groups."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sae_core.arrays import BoolArray, FloatArray, IntArray, KeyArray
from sae_core.data.census import DOMAIN, Census, CensusDesign, label_field
from sae_core.data.census_description import households_of
from sae_core.data.columns import as_table, rows_named, source_of
from sae_core.data.comparability import compare_means
from sae_core.data.labels import combine, encode, identifier_keys
from sae_core.data.totals import cell_totals
from sae_core.errors import DataError, warn
from sae_core.formulas.syntax import area_mean_parts
from sae_core.indicators.facts import is_binary
from sae_core.indicators.threshold import default_line
from sae_core.jobs import Job
from sae_core.results import Level
from sae_core.simulation.blocks import Geography, Lookup, Plan
from sae_core.simulation.layout import MERGED, Groups, tasks_for
from sae_core.simulation.normals import label_keys, subarea_keys
from sae_core.streams import generator
from sae_core.unit_level.options import options_of
from sae_core.unit_level.sample import Sample, matched_rows, usable_rows
from sae_core.unit_level.surveyed import POSITION, Surveyed

NOTABLE_LINE_GAP = 0.05


class CensusJob(Job):
    """`matches_domains` is false where the survey's clusters need not be the census's."""

    matches_domains = True

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self.options = options_of(arguments)
        self.pop_data = arguments["pop_data"]
        self.smp_data = arguments["smp_data"]
        data = self.options.data
        self.subdomain = self.field_of(data.census.subdomains) if data.census.subdomains else None

    def field_of(self, columns: tuple[str, ...]) -> str:
        """The census field that holds these columns' labels."""
        return DOMAIN if columns == self.options.data.census.domains else label_field(*columns)

    def ingest(self) -> None:
        """Check the survey, then the census, then that they fit together."""
        data = self.options.data
        benchmark = self.options.benchmark
        line = self.options.threshold.column
        rated = benchmark and benchmark.given is None and "Head_Count" in benchmark.indicators
        variables = [*data.formula.variables, *(data.alpha.variables if data.alpha else ())]
        means = {name: parts for name in variables if (parts := area_mean_parts(name))}
        survey = as_table(self.smp_data, "smp_data")
        # Stand-ins, until the census has been read: the design says which of its columns to read.
        survey = survey.assign(
            **{name: 1 + generator(0, name).random(len(survey)) for name in means}
        )
        more = [
            *([line] if line and rated else []),
            *(x for parts in means.values() for x in parts[1:]),
        ]
        self.table = usable_rows(survey, data, more)
        self.sample = Sample.of(self.table, data)
        designs = [self.sample.design, *filter(None, [self.sample.variance_design])]
        grouping = [*data.census.levels, *filter(None, [data.census.subdomains])]
        grouping += [benchmark.level] if benchmark else []
        places = [(*data.census.domains, *parts[1:]) for parts in means.values()]
        labels = [x for x in (*grouping, *places) if x != data.census.domains]
        needs = data.census.needs(
            labels=[*labels, *((x,) for design in designs for x in design.categories)],
            numbers=[means.get(x, [x])[0] for design in designs for x in design.numeric],
            positive=[line] if line else [],
            identifier=data.link,
            na_rm=data.na_rm,
        )
        self.grouping = [self.field_of(columns) for columns in grouping]
        self.census = census = households_of(self.pop_data, needs, data.block_rows)
        if self.matches_domains:
            matched = matched_rows(self.table, data, census)
            if len(matched) < len(self.table):
                self.table, self.sample = matched, Sample.of(matched, data)
        if means:
            census = self._add_area_means(means)
        inside = np.bincount(self.sample.areas)[
            census.domains.locate(self.sample.labels) >= 0
        ].sum()
        if data.census.persons is None and census.sizes.sum() < inside:
            raise DataError(
                f"{census.source} has fewer rows than {source_of(self.table)}. Check that census "
                "and survey are not swapped. If a row is a cell of several households, give "
                "pop_counts; if it is of a sample of the census, pop_weights."
            )
        self.design = CensusDesign.of(self.sample.design, census)
        variance = self.sample.variance_design
        self.variance_design = CensusDesign.of(variance, census) if variance else None
        self._match()
        self.surveyed = Surveyed.of(
            survey,
            self.table,
            data,
            more=[line] if line and rated else [],
            only_domains=census.domains if data.unmatched == "drop" else None,
        )
        self.table = self.table.drop(columns=POSITION)
        self._check_who_is_counted()
        threshold = self.options.threshold.for_outcome(self.sample.y, None, self.options.measures)
        self.options = replace(self.options, threshold=threshold)
        self._warn_of_default_line()
        if is_binary(self.sample.y):
            warn(
                f"{data.formula.response!r} is 0 or 1, which this model of a continuous income does "
                "not suit: its shares may be off by several points. fh on the direct shares, or "
                "eblup_bhf, needs no law of the errors."
            )

    def _check_who_is_counted(self) -> None:
        """The survey's own figures count persons only if it has the census's column of them."""
        data, threshold, benchmark = (
            self.options.data,
            self.options.threshold,
            self.options.benchmark,
        )
        persons = data.census.persons
        in_survey = self.surveyed.design.persons is not None
        are_counts = data.census.warn_if_counts(
            self.census, self.design.fields, in_survey=in_survey
        )
        self.lacks_persons = not (in_survey or are_counts) and data.census.has_unequal_weights(
            self.census
        )
        own_targets = benchmark and benchmark.given is None and not data.benchmark_weights
        if self.lacks_persons and (own_targets or threshold.function):
            warn(
                f"{source_of(self.table)} lacks {persons!r}, the model's pop_weights. If that holds a "
                "household size, the estimates count persons, while the survey's "
                f"{'benchmark targets count' if own_targets else 'poverty line counts'} what its "
                "weights do. Give the survey's household size that name, unless its weights are "
                "those of persons."
            )
        threshold.warn_if_unweighted(self.surveyed.weights)

    def poverty_lines(self) -> FloatArray:
        """The default line is unweighted, as in R; a function gets the weights if it asks."""
        threshold = self.options.threshold
        if threshold.function:
            return threshold.lines(self.surveyed.y, self.surveyed.weights)
        return threshold.lines(self.sample.y)

    def _warn_of_default_line(self) -> None:
        options, surveyed = self.options, self.surveyed
        if options.threshold.is_default and any(
            x.facts.needs_line for x in options.measures.indicators
        ):
            (used,), weighted = self.poverty_lines(), default_line(surveyed.y, surveyed.weights)
            if abs(weighted / used - 1) > NOTABLE_LINE_GAP:
                warn(
                    f"The default poverty line, {used:,.6g}, is 60% of the median of the survey's rows, "
                    f"as in R. For those whom the estimates count it would be {weighted:,.6g}, as in "
                    "direct. Give the threshold that you mean."
                )

    def covariate_means(self) -> pd.DataFrame:
        """The model's columns in survey and census, with the design's standard errors."""
        surveyed, persons = self.surveyed, self.options.data.census.persons
        rows = surveyed.of_fit[surveyed.of_fit >= 0]
        return compare_means(
            self.sample.design,
            self.sample.x[surveyed.of_fit >= 0],
            surveyed.weights[rows],
            self.census,
            persons,
            surveyed.sampling.psu_of_row[rows] if surveyed.design.psu else None,
        )

    def _add_area_means(self, means: dict[str, list[str]]) -> Census:
        data, census, derived = self.options.data, self.census, {}
        for name, (column, *within) in means.items():
            field = self.field_of((*data.census.domains, *within))
            cells = cell_totals(census, [field], sums=[column])
            values = np.bincount(cells.codes[field], cells.sums[:, 0]) / np.bincount(
                cells.codes[field], cells.weight
            )
            codes, labels = encode(self.table, [*data.smp_domains, *within])
            at = census.labels[field].require(labels, f"{name} needs each of them in the census.")
            derived[name], self.table = (
                (field, values),
                self.table.assign(**{name: values[at][codes]}),
            )
        self.sample = Sample.of(self.table, data)
        self.census = replace(census, derived=derived)
        return self.census

    def _match(self) -> None:
        census = self.census
        sample = self.sample
        link = self.options.data.link
        keys = label_keys(census.domains.keys)
        area_of_domain = np.full(census.sizes.size, -1)
        self.domain_of_area = census.domains.locate(sample.labels)
        known = (self.domain_of_area >= 0) & self.matches_domains
        area_of_domain[self.domain_of_area[known]] = np.flatnonzero(known)
        self.area_keys = _keys_of(sample.labels.keys, self.domain_of_area, keys)
        self.subarea_keys, parts = None, dict[str, Any]()
        if self.subdomain is not None:
            names = census.labels[self.subdomain]
            own = sample.subdomain_labels
            found, name_keys = names.locate(own), label_keys(names.keys)
            if self.options.data.unmatched == "error":
                names.require(own, "Correct the labels, or set unmatched_domains to 'fit'.")
            areas, codes = sample.subarea_members
            own_keys = _keys_of(own.keys, found, name_keys)[codes]
            self.subarea_keys = subarea_keys(self.area_keys[areas], own_keys)
            parts |= {"subdomain_keys": name_keys, "sampled_subareas": Lookup.of(self.subarea_keys)}
        if link is not None:
            identifiers = identifier_keys(self.table[link])
            if (twice := pd.Series(identifiers).duplicated().to_numpy()).any():
                raise DataError(
                    f"{source_of(self.table)}: {link!r} repeats an identifier in "
                    f"{rows_named(self.table, twice)}. Give each household its own."
                )
            parts |= {"households": Lookup.of(identifiers), "area_of_household": sample.areas}
        self.geography = Geography(keys, area_of_domain, self.subdomain, **parts)

    def aggregate(self) -> None:
        """Count the census by cell, and decide where each group's households meet."""
        data, census = self.options.data, self.census
        self.cells = cell_totals(census, self.grouping, weights=data.census.persons)
        fields = [self.field_of(columns) for columns in data.census.levels]
        self.groups = Groups.of(self.cells, census, fields, self.subdomain, self.options.measures)
        self.tasks = tasks_for(census, self.groups)

    def plan_for(self, additive: bool, integrated: BoolArray) -> Plan:
        """The plan, once it is known what is integrated."""
        options, groups = self.options, self.groups
        mixed = np.flatnonzero(integrated & (~groups.one_effect | (groups.place == MERGED)))
        work = options.measures, options.draws, additive, integrated, mixed
        columns = options.data.census.persons, options.threshold.column
        return Plan(self.design, self.geography, groups, *work, *columns, self.variance_design)

    def parent_of(self, inner: str, outer: str) -> IntArray | None:
        """The group of one field that holds each group of another; None unless they nest."""
        codes = self.cells.codes[inner], self.cells.codes[outer]
        first = combine(codes)[1]
        return codes[1][first] if first.size == len(self.census.labels[inner]) else None

    def surveyed_domains(self) -> IntArray:
        """The census's domain of each row of `surveyed`, or -1."""
        return self.census.domains.locate(self.surveyed.labels)[self.surveyed.areas]

    def surveyed_groups(self, columns: tuple[str, ...]) -> IntArray | None:
        """The group of each row of `surveyed`, as in `_groups_of`."""
        return self._groups_of(self.surveyed.table, self.surveyed_domains(), columns)

    def _groups_of(
        self, table: pd.DataFrame, domains: IntArray, columns: tuple[str, ...]
    ) -> IntArray | None:
        """Each survey row's group among the census's, or -1; None if the survey cannot tell."""
        data, field = self.options.data, self.field_of(columns)
        own = data.smp_subdomains if columns == data.census.subdomains else columns
        parents = self.parent_of(DOMAIN, field)
        if not columns:
            return np.zeros(domains.size, dtype=np.int64)
        if parents is not None and self.matches_domains and (domains.min() >= 0 or field == DOMAIN):
            return np.where(domains < 0, -1, parents[domains])
        if all(name in table and table[name].notna().all() for name in own):
            codes, labels = encode(table, own)
            return self.census.labels[field].locate(labels)[codes]
        return None if parents is None else np.where(domains < 0, -1, parents[domains])

    def warn_of_levels(self) -> None:
        """An effect belongs at the level that is reported (Marhuenda et al. 2017)."""
        lowest = self.subdomain or DOMAIN
        for field in self.groups.fields:
            pieces = combine([self.cells.codes[x] for x in (DOMAIN, lowest, field)])[1].size
            if pieces > combine([self.cells.codes[x] for x in (DOMAIN, lowest)])[1].size:
                warn(
                    f"{self.census.labels[field].column!r} cuts through the areas that have random "
                    "effects. What sets its groups apart is not modelled, so their MSE is too low."
                )
        if not {DOMAIN, lowest} & set(self.groups.fields) and not self.groups.one_effect.any():
            warn(
                "Every reported level is coarser than the random effects. If its areas have effects "
                "of their own, their MSE is too low: make them the domains, with subdomains below."
            )

    def details(self) -> dict[str, Any]:
        """What tables drawn from the result need to know of its inputs."""
        first = self.census.labels[self.groups.fields[0]]
        own = {"survey": self.table, "data_options": self.options.data}
        return own | {"labels": first, "domain_level": self.census.domains.column}

    def levels(self, names: list[str], values: FloatArray, mse: Any) -> tuple[Level, ...]:
        """The result's levels, from a row of columns per group."""
        levels = []
        for k, columns in enumerate(self.options.data.census.levels):
            labels = self.census.labels[self.field_of(columns)]
            rows = self.groups.level(k)
            index, found = (
                labels.values,
                self._groups_of(self.table, self.domain_of_area[self.sample.areas], columns),
            )
            sampled = (
                None if found is None else np.bincount(found[found >= 0], minlength=len(index))
            )
            tables = [
                None if x is None else pd.DataFrame(x[rows], index, names) for x in (values, mse)
            ]
            sizes = [
                None if x is None else pd.Series(x, index)
                for x in (sampled, self.groups.rows[rows])
            ]
            population = pd.Series(self.groups.weight[rows], index)
            levels.append(
                Level(labels.column, tables[0], tables[1], sizes[0], sizes[1], population)
            )
        return tuple(levels)


def _keys_of(own: list[str], found: IntArray, census_keys: KeyArray) -> KeyArray:
    """The census's key of each survey label, or one of its own where the census lacks it."""
    keys = census_keys[found]
    keys[found < 0] = label_keys([own[k] for k in np.flatnonzero(found < 0)])
    return keys
