"""A sample design, and the variance of totals of scores under it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.arrays import BoolArray, FloatArray, IntArray, stable_order
from sae_core.data.columns import missing_rows, numbers, source_of
from sae_core.data.labels import Labels, combine, encode
from sae_core.data.left_out import with_left_out
from sae_core.data.replicate_weights import Replicates
from sae_core.data.survey_design import LONELY_RULES, Fpc, LonelyRule, SurveyDesign
from sae_core.errors import DataError, OptionError, counted, listing
from sae_core.options import is_number

# Sums of scores, with a row per group and a column per PSU, or per replicate where the design has
# those; see `SampleDesign.totals`.
PsuTotals: TypeAlias = sparse.csr_array


@dataclass(frozen=True)
class _GroupStrata:
    """The pairs of a group and a stratum that have rows, as runs of a `PsuTotals`'s entries."""

    starts: IntArray
    psus: IntArray
    group: IntArray
    stratum: IntArray


@dataclass(frozen=True)
class SampleDesign:
    """Strata and PSUs. PSUs are read within their stratum, and numbered in the strata's order.

    `psu_of_row` covers the rows that are estimated from. A PSU may have none of them.
    `fractions` are the strata's sampling fractions. Unless `clustered`, each row is its own PSU.
    Where there are `replicates`, all variances come from them.
    """

    psu_of_row: IntArray
    stratum_of_psu: IntArray
    strata: Labels
    fractions: FloatArray
    lonely_rule: LonelyRule
    clustered: bool
    replicates: Replicates | None = None

    @classmethod
    def of(
        cls,
        table: pd.DataFrame,
        design: SurveyDesign,
        inside: BoolArray,
        replicates: Replicates | None = None,
    ) -> "SampleDesign":
        """Without strata there is one; without PSUs each row is one.

        `table` is the whole sample, and `inside` marks the subpopulation. The other rows were drawn
        too, and how many fell inside was chance: so their PSUs stay in the design, as do those of
        the rows that `prepare` left out of the table. `replicates` are those of the rows inside,
        and hold that chance already.
        """
        table = with_left_out(table, design.placing_columns)
        inside = np.pad(inside, (0, len(table) - inside.size))
        placed = ~missing_rows(table, design.placing_columns, na_rm=True)
        if design.strata and not inside.all():
            # A stratum without a row inside adds nothing, and must not be refused for a lone PSU.
            stratum = encode(table[placed], design.strata)[0]
            placed[placed] = np.isin(stratum, stratum[inside[placed]])
        if not placed.all():
            table = table[placed]
            inside = inside[placed]
        stratum = np.zeros(len(table), dtype=np.int64)
        labels = Labels.of(["the whole sample"], column="strata", source=source_of(table))
        if design.strata:
            stratum, labels = encode(table, design.strata)
        if design.psu:
            units, example = combine([stratum, encode(table, design.psu)[0]])
        else:
            example = stable_order(stratum)
            units = np.empty(len(table), dtype=np.int64)
            units[example] = np.arange(len(table))
        return cls(
            psu_of_row=units[inside],
            stratum_of_psu=stratum[example],
            strata=labels,
            fractions=_fractions(table, design.fpc, stratum, labels, np.bincount(stratum[example])),
            lonely_rule=design.lonely_psu,
            clustered=bool(design.psu),
            replicates=replicates,
        )

    @property
    def has_clusters(self) -> bool:
        """Whether anything is known of which rows were drawn together."""
        return self.clustered or self.replicates is not None

    @property
    def clusters(self) -> IntArray:
        """Each row's PSU: as it is named, or else as the replicate weights show it."""
        if self.clustered or self.replicates is None:
            return self.psu_of_row
        return self.replicates.units

    @property
    def sizes(self) -> IntArray:
        """The sampled PSUs of each stratum."""
        return np.bincount(self.stratum_of_psu)

    def lonely(self) -> BoolArray:
        """The strata with one PSU that is not the whole stratum; refused under the rule 'fail'."""
        lonely = (self.sizes == 1) & (self.fractions < 1)
        if lonely.any() and self.lonely_rule == "fail":
            raise DataError(
                f"{self.strata.source}: only one PSU in {counted(int(lonely.sum()), 'stratum', 'strata')}"
                f" ({listing(self.strata.values[lonely])}), which gives no variance. Merge strata, "
                f"or set lonely_psu to one of {listing(LONELY_RULES[1:])}."
            )
        return np.asarray(lonely)

    def totals(
        self, scores: FloatArray, groups: IntArray, count: int, rows: IntArray | slice
    ) -> PsuTotals:
        """The sum of these rows' scores by group and PSU, as a sparse matrix.

        The imaginary part counts the rows, so that a PSU whose scores cancel stays in the matrix
        through sums and products. With replicates, a column is how far one of them moves the sum.
        """
        if self.replicates is not None:
            size = self.psu_of_row.size
            by_row = sparse.csr_array((scores, (groups, np.arange(size)[rows])), (count, size))
            moves = [by_row @ (factors - 1) for factors in self.replicates.factors]
            return sparse.csr_array(np.column_stack(moves) + 1j)
        places = (groups, self.psu_of_row[rows])
        return sparse.csr_array((scores + 1j, places), shape=(count, self.stratum_of_psu.size))

    def _group_strata(self, totals: PsuTotals) -> _GroupStrata:
        # This also sorts each group's PSUs, which puts those of one stratum side by side.
        totals.sum_duplicates()
        stratum = self.stratum_of_psu[totals.indices]
        # It has a place for the end of the last group, which is no start.
        is_start = np.zeros(stratum.size + 1, dtype=bool)
        is_start[1:-1] = stratum[1:] != stratum[:-1]
        is_start[totals.indptr] = True
        starts = np.flatnonzero(is_start[:-1])
        return _GroupStrata(
            starts=starts,
            psus=np.diff(starts, append=stratum.size),
            group=np.searchsorted(totals.indptr, starts, side="right") - 1,
            stratum=stratum[starts],
        )

    def variance(self, totals: PsuTotals) -> FloatArray:
        """The variance of each group's total. PSUs without rows of the group count as 0.

        It is the sum over strata of (1 - f) m / (m - 1) times the squared deviations of their m PSUs.
        """
        if self.replicates is not None:
            moves = totals.toarray().real
            if self.replicates.scheme.centre == "mean":
                moves = moves - moves.mean(axis=1, keepdims=True)
            return np.asarray(moves**2 @ self.replicates.scales)
        runs = self._group_strata(totals)
        count = totals.shape[0]
        values = totals.data.real
        lonely = self.lonely()[runs.stratum]
        sampled = self.sizes[runs.stratum]
        means = np.add.reduceat(values, runs.starts) / sampled
        of_present = np.add.reduceat((values - np.repeat(means, runs.psus)) ** 2, runs.starts)
        of_absent = (sampled - runs.psus) * means**2
        parts = (of_present + of_absent) * sampled / np.maximum(sampled - 1, 1)
        if self.lonely_rule == "adjust":
            # A lone PSU deviates from the mean of all PSUs, for want of its stratum's.
            centre = np.bincount(runs.group, means * sampled, count) / self.stratum_of_psu.size
            parts = np.where(lonely, (means - centre[runs.group]) ** 2, parts)
        corrected = (1 - self.fractions[runs.stratum]) * parts
        variance = np.bincount(runs.group, corrected, count).astype(float)
        if self.lonely_rule == "average":
            # A lone PSU's stratum adds what the group's other strata do on average.
            strata = np.bincount(runs.group, minlength=count)
            others = np.bincount(runs.group, ~lonely, count)
            variance *= strata / np.where(others > 0, others, np.nan)
        return variance

    def freedom(self, totals: PsuTotals) -> IntArray:
        """Each group's PSUs less its strata, in a design without replicates."""
        runs = self._group_strata(totals)
        return np.bincount(runs.group, runs.psus - 1, totals.shape[0]).astype(np.int64)


def _fractions(
    table: pd.DataFrame, fpc: Fpc, stratum: IntArray, labels: Labels, sampled: IntArray
) -> FloatArray:
    """Each stratum's sampling fraction. `sampled` are its numbers of PSUs."""
    values = np.zeros(len(labels))
    if isinstance(fpc, str):
        by_row = numbers(table, fpc)
        values[stratum] = by_row
        if (varying := np.unique(stratum[values[stratum] != by_row])).size:
            raise DataError(
                f"{labels.source}: {fpc!r} varies within the strata {listing(labels.values[varying])}."
                " Give each stratum one population size."
            )
    elif isinstance(fpc, Mapping | pd.Series) and all(is_number(x) for _, x in fpc.items()):
        given = Labels.of(fpc.keys(), column=labels.column, source="fpc")
        values = np.array([x for _, x in fpc.items()], dtype=float)[given.require(labels)]
    elif fpc is not None:
        raise OptionError("fpc must name a column, or map each stratum to a number.")
    # As in the R package survey, values are numbers of PSUs unless all could be fractions.
    are_counts = values.max() > 1
    least = sampled if are_counts else 0
    if (wrong := values < least).any():
        raise DataError(
            f"fpc: the population has fewer PSUs than the sample in {listing(labels.values[wrong])}."
            " Give each stratum's number of PSUs, or each one's sampling fraction."
        )
    return sampled / values if are_counts else values
