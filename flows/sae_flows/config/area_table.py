"""Jobs whose table is first built from the census, and the survey's direct estimates."""

from collections.abc import Callable
from typing import Any

import pandas as pd

import sae_core as sae
from sae_core.area_level.tables import means_needs
from sae_core.data.columns import column_key, column_list, text_rows
from sae_core.data.labels import Labels, encode, one_row_each
from sae_core.data.survey_design import warn_unless_expanding
from sae_core.errors import OptionError, recording
from sae_core.files.reading import Piece
from sae_core.formulas.terms import parse_formula, quoted
from sae_core.indicators.catalogue import indicator_of
from sae_core.jobs import Job
from sae_core.results import Result, labels_of
from sae_flows.config.inputs import Inputs


class FromCensus(Job):
    """Ingests and adds up the census, then hands over to the job that `make` sets up."""

    def __init__(self, inputs: Inputs, make: Callable[[Any], Job], *, na_rm: bool = False) -> None:
        self.inputs, self.make = inputs, make
        self.means: dict[str, Any] = {
            "numbers": [],
            "categories": [],
            "pop_weights": None,
            "na_rm": na_rm,
            "pop_counts": None,
        }

    def needs(self, stage: str) -> bool:
        return stage in ("ingest", "aggregate") or self.inner.needs(stage)

    def ingest(self) -> None:
        """Build the census's store."""
        self.inputs.census.open_census(
            means_needs(self.inputs.section("census").domain, **self.means)
        )

    def table(self) -> pd.DataFrame:
        """A row per domain of the census."""
        census: Any = self.inputs.census
        return sae.area_means(census, self.inputs.section("census").domain, **self.means)

    def aggregate(self) -> None:
        """Add the census up."""
        self.inner: Any = self.make(self.table())

    def fit(self) -> None:
        """The inner job's fit."""
        self.inner.fit()

    def bootstrap(self) -> None:
        """The inner job's MSE."""
        self.inner.bootstrap()

    def result(self) -> Result:
        return self.inner.result()


class AreaTable(FromCensus):
    """Covariates from the census, or from a table, joined to the survey's direct estimates.

    A category in the formula stands for the shares of all its levels but the first.
    """

    def __init__(
        self,
        inputs: Inputs,
        make: Callable[[Any], Job],
        keys: dict[str, Any],
        given: pd.DataFrame | None,
        direct: list[Result],
        takes_direct: bool,
    ) -> None:
        super().__init__(inputs, make, na_rm=keys.get("na_rm", False))
        self.means |= {name: keys.get(name) for name in ("pop_weights", "pop_counts")}
        self.keys = keys
        self.given = given
        self.direct = direct
        self.takes_direct = takes_direct
        # The category behind each column of shares.
        self.shares: dict[str, str] = {}
        self.formula = parse_formula(keys["fixed"], response=True)

    def ingest(self) -> None:
        if self.given is not None:
            if "domains" not in self.keys:
                raise OptionError("[model] needs domains, the column of labels in combined_data.")
            return
        sheet = self.inputs.census.sheets()[0]
        names = [x for x in self.formula.variables if x not in ("n_population", "n_persons")]
        first = (
            next(Piece(sheet, sheet.spans[0] if sheet.spans else None).chunks([], names, {}), None)
            if names
            else None
        )
        labelled = set(map(column_key, sheet.value_labels))
        texts = [
            x
            for x in names
            if first is not None and (text_rows(first[x]).mean() > 0.5 or column_key(x) in labelled)
        ]
        self.means |= {"numbers": [x for x in names if x not in texts], "categories": texts}
        super().ingest()

    def aggregate(self) -> None:
        table, found = self.given, dict[str, Any]()
        if table is None:
            table = self.table()
            self._check_totals(table)
            levels = table.attrs["levels"]
            self.shares = {name + level: name for name in levels for level in levels[name]}
            found = {"domains": table.columns[0], "fixed": self._with_shares(levels)}
        if self.takes_direct:
            found |= {"combined_data": table, "direct": self.direct[0]}
        else:
            found["combined_data"] = sae.combine_data(
                table, (self.keys | found)["domains"], self.direct[0]
            )
        self.inner = self.make(found)

    def _check_totals(self, table: pd.DataFrame) -> None:
        """A total is modelled beside the census's sizes, so the weights must expand to those."""
        indicator = indicator_of(str(self.formula.response))
        if indicator is None or not indicator.total:
            return
        direct, sizes = self.direct[0], table.get("n_persons", table["n_population"]).to_numpy()
        at = one_row_each(table, table.columns[0]).locate(labels_of(direct))
        total = float(direct.weight_sums.sum())
        warn_unless_expanding("The survey", total, sizes[at[at >= 0]].sum(), "A model of totals")

    def _with_shares(self, levels: dict[str, list[str]]) -> str:
        terms = []
        for term in self.formula.terms:
            factors = [
                f"({' + '.join(quoted(x.value + level) for level in levels[x.value][1:])})"
                if x.value in levels
                else x.text
                for x in term.factors
            ]
            terms.append(":".join(factors))
        return (
            f"{self.formula.with_terms([])} + {' + '.join(terms)}" if terms else str(self.formula)
        )


def proximity_of(inputs: Inputs, given: Any, arguments: dict[str, Any]) -> Any:
    """The proximity matrix of an area table: from a file of pairs, a matrix, or the boundaries."""
    if given is None:
        source = inputs.boundaries
        column = inputs.section("boundaries").domain
        inputs.contents.append([inputs.hashes[source.attrs["source"]], column])
    else:
        source, column = inputs.table("[model] cor_matrix", given), None
        if source.shape[1] != 2:
            return source
    areas: Labels = encode(arguments["combined_data"], column_list(arguments.get("domains")))[1]
    with recording(private=True):
        own = Labels.of(
            sae.proximity(source, column).index, column="label", source=source.attrs["source"]
        )
    if given is None:
        own.require(areas, "Every area needs a polygon.")
    else:
        areas.require(own, "Correct the labels, or take those pairs out.")
    return sae.proximity(source, column, areas.values)
