"""Tables with a row per area that a run builds, before its estimator can be called."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, Self

import pandas as pd

import sae_core as sae
from sae_core.area_level.tables import means_needs
from sae_core.area_level.variance_functions import PREDICTED
from sae_core.data.columns import column_key, text_rows
from sae_core.data.labels import Labels, encode, one_row_each
from sae_core.data.survey_design import warn_unless_expanding
from sae_core.design_based.area_tables import (
    COMPLETE,
    POOLED_SIZE,
    PSUS,
    SEEN,
)
from sae_core.design_based.result import DirectResult
from sae_core.errors import OptionError, phrase, recording
from sae_core.files.reading import first_rows
from sae_core.formulas.terms import Formula, quoted
from sae_core.indicators.catalogue import indicator_of
from sae_core.results import labels_of
from sae_flows.config.inputs import Inputs
from sae_flows.config.model_section import call_with

# Columns that `area_means` adds, and that a formula may use though the census has none such.
SIZE_COLUMNS = ("n_population", "n_persons")
# Likewise for a formula of the variances: what the direct estimates bring, by name and by prefix.
SAMPLE_COLUMNS = ("n", "n_kish", PSUS, SEEN, COMPLETE, PREDICTED)
SAMPLE_PREFIXES = (POOLED_SIZE, "n_eff_", "Var_")


@dataclass(frozen=True)
class BuiltTable:
    """The estimator's arguments that hold the table. `shares` names each share column's category."""

    arguments: Mapping[str, object]
    shares: Mapping[str, str] = field(default_factory=dict)


class TableBuilder(Protocol):
    """Builds a table in a run's first two stages."""

    def ingest(self, inputs: Inputs) -> Self:
        """Store what it needs of the census. Gives the builder with what it learnt on the way."""

    def build(self, inputs: Inputs, direct: Sequence[DirectResult]) -> BuiltTable:
        """Add the census up."""


@dataclass(frozen=True)
class CensusMeans:
    """The arguments of `area_means` after the census and its domains, as a config gives them."""

    na_rm: object = False
    pop_weights: object = None
    pop_counts: object = None
    numbers: Sequence[str] = ()
    categories: Sequence[str] = ()
    groups: Sequence[str] = ()

    def store(self, inputs: Inputs) -> None:
        """Build the census's store."""
        arguments = {"domains": inputs.census_section.domain, **vars(self)}
        inputs.census.open_census(call_with(means_needs, arguments))

    def table(self, inputs: Inputs) -> pd.DataFrame:
        """A row per domain of the census."""
        census = {"pop_data": inputs.census, "pop_domains": inputs.census_section.domain}
        return call_with(sae.area_means, census | vars(self))


@dataclass(frozen=True)
class DomainSizes:
    """The census's households by domain, for the estimator's `argument`."""

    argument: str
    means: CensusMeans

    def ingest(self, inputs: Inputs) -> Self:
        self.means.store(inputs)
        return self

    def build(self, inputs: Inputs, direct: Sequence[DirectResult]) -> BuiltTable:
        return BuiltTable({self.argument: self.means.table(inputs)})


@dataclass(frozen=True)
class GivenCovariates:
    """A ready table of covariates, joined to the survey's direct estimates.

    `takes_direct` says that the estimator joins them itself, and so can see the survey's design.
    """

    table: pd.DataFrame
    domains: list[str]
    takes_direct: bool

    def ingest(self, inputs: Inputs) -> Self:
        if not self.domains:
            raise OptionError("[model] needs domains, the column of labels in combined_data.")
        return self

    def build(self, inputs: Inputs, direct: Sequence[DirectResult]) -> BuiltTable:
        if self.takes_direct:
            return BuiltTable({"combined_data": self.table, "direct": direct[0]})
        combined = sae.combine_data(self.table, self.domains, direct[0])
        return BuiltTable({"combined_data": combined})


@dataclass(frozen=True)
class CensusCovariates:
    """The census's means of a formula's variables, joined to the survey's direct estimates.

    A category in the formula, or in that of the variances, stands for the shares of all its levels
    but the first.
    """

    formula: Formula
    means: CensusMeans
    takes_direct: bool
    variance_formula: Formula | None = None

    def _census_columns(self) -> list[str]:
        names = list(self.formula.variables)
        if self.variance_formula is not None:
            names += [
                name
                for name in self.variance_formula.variables
                if name not in (self.formula.response, *SAMPLE_COLUMNS)
                and not name.startswith(SAMPLE_PREFIXES)
            ]
        return [name for name in dict.fromkeys(names) if name not in SIZE_COLUMNS]

    def ingest(self, inputs: Inputs) -> Self:
        names = self._census_columns()
        categories = _categories_among(names, inputs)
        numbers = [name for name in names if name not in categories]
        means = replace(self.means, numbers=numbers, categories=categories)
        means.store(inputs)
        return replace(self, means=means)

    def build(self, inputs: Inputs, direct: Sequence[DirectResult]) -> BuiltTable:
        table = self.means.table(inputs)
        self._check_totals(table, direct[0])
        levels, domains = table.attrs["levels"], table.columns[0]
        with_direct = GivenCovariates(table, [domains], self.takes_direct).build(inputs, direct)
        arguments: dict[str, object] = {
            "domains": domains,
            "fixed": _with_shares(self.formula, levels),
        }
        if self.variance_formula is not None:
            arguments["smooth_variances"] = _with_shares(self.variance_formula, levels)
        return BuiltTable(
            arguments={**arguments, **with_direct.arguments},
            shares={name + level: name for name in levels for level in levels[name]},
        )

    def _check_totals(self, table: pd.DataFrame, direct: DirectResult) -> None:
        """A total is modelled beside the census's sizes, so the weights must expand to those."""
        indicator = indicator_of(str(self.formula.response))
        if indicator is None or not indicator.total:
            return
        sizes = table.get("n_persons", table["n_population"]).to_numpy()
        at = one_row_each(table, table.columns[0]).locate(labels_of(direct))
        total = float(direct.weight_sums.sum())
        warn_unless_expanding(
            phrase("The survey"), total, sizes[at[at >= 0]].sum(), phrase("A model of totals")
        )


def _with_shares(formula: Formula, levels: Mapping[str, list[str]]) -> str:
    def shares(category: str) -> str:
        return " + ".join(quoted(category + level) for level in levels[category][1:])

    terms = [
        ":".join(f"({shares(x.value)})" if x.value in levels else x.text for x in term.factors)
        for term in formula.terms
    ]
    if not terms:
        return str(formula)
    return f"{formula.with_terms([])} + {' + '.join(terms)}"


def _categories_among(names: list[str], inputs: Inputs) -> list[str]:
    """The census columns that have value labels, or mostly text in the file's first chunk."""
    if not names:
        return []
    # The pieces of one file have one sheet.
    sheets = list({id(x.sheet): x.sheet for x in inputs.census.plain_pieces(names)}.values())
    chunk = first_rows(sheets, names)
    if chunk.empty:
        return []
    labelled = {column_key(name) for sheet in sheets for name in sheet.value_labels}
    return [x for x in names if text_rows(chunk[x]).mean() > 0.5 or column_key(x) in labelled]


def proximity_of(
    inputs: Inputs, given: object, table: pd.DataFrame, domains: list[str]
) -> pd.DataFrame | sae.SparseProximity:
    """The proximity matrix of an area table: from a file of pairs, a matrix, or the boundaries."""
    if given is None:
        source = inputs.boundaries
        column = inputs.boundaries_section.domain
        inputs.contents.append([inputs.hashes[source.attrs["source"]], column])
    else:
        source, column = inputs.table("[model] cor_matrix", given), None
        is_pairs = source.shape[1] == 2
        if not is_pairs:
            return source
    _, areas = encode(table, domains)
    with recording(private=True):
        own = Labels.of(
            sae.proximity(source, column).index, column="label", source=source.attrs["source"]
        )
    if given is None:
        own.require(areas, "Every area needs a polygon.")
    elif inputs.region is None:
        # One region's table lacks the other regions' areas as a matter of course.
        areas.require(own, "Correct the labels, or take those pairs out.")
    return sae.proximity(source, column, list(areas.values))
