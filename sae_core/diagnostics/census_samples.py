"""Surveys drawn from a census whose outcome is known. Only the drawn rows leave their blocks."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sae_core.arrays import IntArray, KeyArray, stable_order
from sae_core.data.census import DOMAIN, IDENTIFIER, Needs, Part, Rows, joined, label_field
from sae_core.data.columns import Columns, column_list
from sae_core.data.labels import identifier_keys
from sae_core.data.totals import cell_totals
from sae_core.diagnostics.census_outcome import CensusOutcome
from sae_core.diagnostics.keyed_draws import pair_keys, thinned
from sae_core.diagnostics.populations import simple_random_sample
from sae_core.diagnostics.truths import TrueValues
from sae_core.errors import OptionError
from sae_core.options import whole_number
from sae_core.parallel import spread
from sae_core.simulation.geography import Lookup, positions_in
from sae_core.streams import generator
from sae_core.trials.census import StudyCensus, field_of
from sae_core.trials.trial import COUNTED, WEIGHT, Trial

# Enough to learn what a term such as poly(x, 2) takes from its column.
PILOT_ROWS = 20_000


@dataclass(frozen=True, kw_only=True)
class SamplingPlan:
    """The arguments of `validate` that say how a survey is drawn. Without PSUs, a stratum is one."""

    strata: tuple[str, ...]
    psu: tuple[str, ...]
    psus: int | None
    households: int | None

    @classmethod
    def of(
        cls,
        *,
        strata: Columns | None,
        psu: Columns | None,
        psus: int | None,
        households: int | None,
    ) -> Self:
        """Without `households`, each domain gets as many as the real survey has."""
        if (psu is None) != (psus is None) or (households is None and (psu or strata)):
            raise OptionError(
                "For design='sample', psu and psus go together; with them or strata, give households."
            )
        if households is not None:
            households = whole_number("households", households, least=1)
        return cls(
            strata=tuple(column_list(strata)) or (DOMAIN,),
            psu=tuple(column_list(psu)),
            psus=None if psus is None else whole_number("psus", psus, least=1),
            households=households,
        )

    def added_to(self, needs: Needs) -> Needs:
        """Also its own columns; and each column of labels singly, as a survey has them."""
        joint = [*needs.labels, *(x for x in (self.strata, self.psu) if x not in ((), (DOMAIN,)))]
        single = [(name,) for columns in joint for name in columns]
        return replace(needs, labels=tuple(dict.fromkeys([*joint, *single])))


@dataclass(frozen=True, kw_only=True)
class SurveyColumns:
    """Makes a survey's table of some census rows. `labels` are the columns of those."""

    labels: tuple[str, ...]
    response: str
    outcome: CensusOutcome

    def table(self, rows: Rows, census: StudyCensus) -> pd.DataFrame:
        """A column that is both labels and numbers comes as numbers, which match those labels."""
        blocks = census.blocks
        table = pd.DataFrame({DOMAIN: blocks.domains.values.to_numpy(object)[rows[DOMAIN]]})
        for name in self.labels:
            field = label_field(name)
            texts = pd.Index(blocks.labels[field].texts)
            table[name] = pd.Categorical.from_codes(rows[field], texts).remove_unused_categories()
        columns = {name: rows[name] for name in census.numbers}
        columns |= {name: means[rows[field]] for name, (field, means) in blocks.derived.items()}
        table = table.assign(**columns | {self.response: self.outcome(rows)})
        table.attrs["source"] = blocks.source
        return table


@dataclass(frozen=True, kw_only=True)
class _Pilot:
    share: float
    categories: tuple[str, ...]

    def chosen(self, rows: Rows) -> Rows:
        """Of a block, or of all blocks' choices in their order, which gives the census's own."""
        firsts = [np.unique(rows[label_field(x)], return_index=True)[1] for x in self.categories]
        kept = np.unique(np.concatenate([thinned(rows, self.share), *firsts]))
        return {name: values[kept] for name, values in rows.items()}


def _pilot_of_block(part: Part, pilot: _Pilot) -> Rows:
    return pilot.chosen(part.load())


def pilot_rows(census: StudyCensus, categories: Iterable[str]) -> Rows:
    """Rows to learn a formula's coding from: some at random, and the first of each category."""
    blocks = census.blocks
    pilot = _Pilot(share=PILOT_ROWS / int(blocks.sizes.sum()), categories=tuple(categories))
    return pilot.chosen(joined(list(spread(_pilot_of_block, blocks.parts, pilot, "pilot"))))


@dataclass(frozen=True)
class _RelinkedPart:
    """Blocks keep only a hash of each identifier, so a drawn household goes by a new one."""

    part: Part
    drawn: Lookup
    identifiers: KeyArray

    def load(self, fields: Iterable[str] | None = None) -> Rows:
        rows = self.part.load(fields)
        if IDENTIFIER not in rows:
            return rows
        found = self.drawn(rows[IDENTIFIER])
        return rows | {IDENTIFIER: np.where(found >= 0, self.identifiers[found], rows[IDENTIFIER])}


@dataclass(frozen=True, kw_only=True)
class FromCensus:
    """A stratified two-stage sample.

    Attributes:
        fields: Those of the strata and of the PSUs, which may be numbered anew in each stratum.
        clusters: The `pair_keys` of each cluster's two codes, in order.
        sizes: Its households.
        clusters_drawn: How many are drawn in each stratum; None for all.
        households: How many are drawn in each cluster, if it is.
    """

    fields: tuple[str, str]
    clusters: KeyArray
    sizes: IntArray
    clusters_drawn: int | None
    households: IntArray
    columns: SurveyColumns
    truth: TrueValues

    @classmethod
    def of(
        cls, trial: Trial, design: SamplingPlan, columns: SurveyColumns, truth: TrueValues
    ) -> Self:
        """Count the clusters' households."""
        census = trial.census.blocks
        fields = (field_of(design.strata), field_of(design.psu or design.strata))
        cells = cell_totals(census, fields)
        keys = pair_keys(*(cells.codes[field] for field in fields))
        clusters, of_cell = np.unique(keys, return_inverse=True)
        sizes = np.bincount(of_cell, cells.rows).astype(np.int64)
        wanted: ArrayLike
        if design.households is None:
            surveyed = trial.survey[DOMAIN].value_counts()
            wanted = surveyed.reindex(census.domains.values, fill_value=0).to_numpy()
        else:
            wanted = design.households
        return cls(
            fields=fields,
            clusters=clusters,
            sizes=sizes,
            clusters_drawn=design.psus,
            households=np.minimum(wanted, sizes).astype(np.int64),
            columns=columns,
            truth=truth,
        )

    def __call__(self, trial: Trial, number: int) -> tuple[Trial, TrueValues]:
        rng = generator(trial.seed, "sample")
        strata = (self.clusters >> np.uint64(32)).astype(np.int64)
        first_stage = simple_random_sample(strata, self.clusters_drawn or strata.size, rng)
        starts = np.cumsum(self.sizes) - self.sizes
        places = [
            starts[k] + rng.choice(self.sizes[k], self.households[k], replace=False)
            for k in np.flatnonzero(first_stage.is_drawn & (self.households > 0))
        ]
        rows = self._rows_at(np.sort(np.concatenate(places)), trial.census)
        clusters = self._clusters_of(rows)
        weights = first_stage.weights[clusters] * self.sizes[clusters] / self.households[clusters]
        persons = rows[name] if (name := trial.model.get("pop_weights")) else 1
        survey = self.columns.table(rows, trial.census)
        trial = replace(
            trial, survey=survey.assign(**{WEIGHT: weights, COUNTED: weights * persons})
        )
        return _linked(trial, rows[IDENTIFIER]) if IDENTIFIER in rows else trial, self.truth

    def _clusters_of(self, rows: Rows) -> IntArray:
        return np.searchsorted(self.clusters, pair_keys(*(rows[field] for field in self.fields)))

    def _rows_at(self, places: IntArray, census: StudyCensus) -> Rows:
        """`places` count the households by cluster, and within one in the census's own order."""
        next_places = np.cumsum(self.sizes) - self.sizes
        found = []
        for part in census.blocks.parts:
            rows = part.load()
            clusters = self._clusters_of(rows)
            order, counts = stable_order(clusters), np.bincount(clusters, minlength=self.sizes.size)
            shifts = next_places - (np.cumsum(counts) - counts)
            own_places = np.arange(order.size) + np.repeat(shifts, counts)
            drawn = np.sort(order[positions_in(places, own_places) >= 0])
            found.append({name: values[drawn] for name, values in rows.items()})
            next_places += counts
        return joined(found)


def _linked(trial: Trial, hashes: KeyArray) -> Trial:
    """The trial whose survey and census know the drawn households by one identifier."""
    link, census = trial.model["link"], trial.census
    survey = trial.survey.assign(**{link: hashes})
    drawn, identifiers = Lookup.of(hashes), identifier_keys(survey[link])
    parts = [_RelinkedPart(part, drawn, identifiers) for part in census.blocks.parts]
    census = replace(census, blocks=replace(census.blocks, parts=parts))
    return replace(trial, survey=survey, census=census)
