"""Rates of a larger area, applied to population counts (Purcell and Kish 1979)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.census import DOMAIN, Needs, as_census, label_field
from sae_core.data.columns import Columns, column_list, numbers
from sae_core.data.labels import combine, encode
from sae_core.data.sizes import domain_sizes
from sae_core.data.survey_design import warn_of_uneven_expansion
from sae_core.data.totals import cell_totals, parents_of
from sae_core.design_based.survey import Survey
from sae_core.errors import DataError, OptionError, counted, listing, warn
from sae_core.indicators.catalogue import TOTALS, facts_for_outcome, select
from sae_core.indicators.facts import IndicatorFacts
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import Threshold
from sae_core.indirect.average_bias import AVERAGE_NOTE, variance_and_bias
from sae_core.jobs import Job, estimator
from sae_core.options import is_number, named, positive_number
from sae_core.parallel import batches
from sae_core.results import Facts, Level, Result, blank_without_line

LINEAR = (*select(["Mean", "Head_Count", "Poverty_Gap"]), *TOTALS)
SCORES_AT_ONCE = 2_000_000


class SyntheticJob(Job):
    """A cell is a class within a broad area."""

    def __init__(self, name: str, a: Mapping[str, Any]) -> None:
        self.name, self.a = name, a
        self.known = named("denominator", a["denominator"], "estimated", "known") == "known"
        self.columns = tuple(column_list(a["broad_area"])), tuple(column_list(a["by"]))
        chosen = LINEAR if a["indicators"] is None else select(a["indicators"])
        if ranked := [x.name for x in chosen if x.term is None]:
            raise OptionError(f"{name} gives means, rates and totals only, not {listing(ranked)}.")
        self.measures = Measures(chosen, Threshold.of(a["threshold"]).suffixes)

    def ingest(self) -> None:
        """Check both tables, and match their labels."""
        a = self.a
        self.survey = Survey.of_call(
            a, self.measures, [*self.columns[0], *self.columns[1], *column_list(a["size"])]
        )
        self.summed = tuple(filter(None, [a["pop_counts"], a["size"]]))
        needs = Needs(
            tuple(column_list(a["pop_domains"])), self.columns, self.summed, na_rm=a["na_rm"]
        )
        self.census = census = as_census(a["pop_data"], needs)
        census.domains.require(self.survey.labels)
        self.places = []
        for columns in self.columns:
            codes = np.zeros(self.survey.y.size, dtype=np.int64)
            if columns:
                codes, labels = encode(self.survey.table, columns)
                codes = census.labels[label_field(*columns)].require(labels)[codes]
            self.places.append(codes)

    def aggregate(self) -> None:
        """Count the population by domain and cell."""
        self.fields = [label_field(*columns) for columns in self.columns]
        self.cells = cells = cell_totals(self.census, self.fields, sums=self.summed)
        parents_of(cells, self.census, self.fields[0])
        if (cells.sums < 0).any():
            raise DataError(f"{self.census.source}: {listing(self.summed)} may not be negative.")
        counts = cells.sums[:, 0] if self.a["pop_counts"] else cells.weight
        self.amounts = cells.sums[:, -1] if self.a["size"] else counts
        self.sizes = np.bincount(cells.codes[DOMAIN], counts).astype(float)

    def _rates(self) -> tuple[IntArray, IntArray, IntArray, FloatArray]:
        """The survey rows behind each rate, as pairs; each population row's rate; their amounts.

        A cell without sample takes its class's rate over the whole sample.
        """
        survey = self.survey
        areas, classes = (self.cells.codes[x] for x in self.fields)
        rows = np.arange(survey.y.size)[survey.rows]
        own = [place[rows] for place in self.places]
        cell = combine([np.r_[own[0], areas], np.r_[own[1], classes]])[0]
        of_row = cell[: rows.size]
        wanted = cell[rows.size :]
        count = int(cell.max()) + 1
        empty = ~np.isin(wanted, of_row) & (self.amounts > 0)
        names = self.census.labels[self.fields[1]].values
        if (unseen := np.setdiff1d(classes[empty], own[1])).size:
            raise DataError(
                f"{survey.labels.source} has no row of the class {listing(names[unseen])}, which "
                "the population has. Merge it with another."
            )
        if empty.any():
            where = self.census.labels[self.fields[0]].values
            cells = dict.fromkeys(
                f"{names[c]} in {where[b]}"
                for b, c in zip(areas[empty], classes[empty], strict=True)
            )
            warn(
                f"No survey row in {counted(len(cells), 'cell')} ({listing(cells)}): the whole sample's rate stands in."
            )
        lent = np.isin(own[1], classes[empty])
        total = count + len(names)
        amounts = np.bincount(np.r_[wanted, count + classes], np.tile(self.amounts, 2), total)
        pairs = np.r_[rows, rows[lent]], np.r_[of_row, count + own[1][lent]]
        return *pairs, np.where(empty, count + classes, wanted), amounts.astype(float)

    def _check_weights(self) -> None:
        """Each broad area's weighted totals are divided by its own counts."""
        areas = replace(self.census.labels[self.fields[0]], source=self.survey.labels.source)
        counts = self.cells.sums[:, 0] if self.a["pop_counts"] else self.cells.weight
        warn_of_uneven_expansion(
            areas,
            np.bincount(self.places[0], self.survey.weights, len(areas)).astype(float),
            np.bincount(self.cells.codes[self.fields[0]], counts, len(areas)).astype(float),
            "denominator='known'",
        )

    def fit(self) -> None:
        """The rates, each domain's estimate, and its MSE."""
        survey = self.survey
        domain = self.cells.codes[DOMAIN]
        count = self.sizes.size
        rows, rate_of_row, rate_of_cell, amounts = self._rates()
        w = survey.weights[rows]
        x = numbers(survey.table, self.a["size"])[rows] if self.a["size"] else 1
        if self.known:
            self._check_weights()
        divisors = amounts if self.known else np.bincount(rate_of_row, w * x, amounts.size)
        if (divisors[rate_of_cell[self.amounts > 0]] <= 0).any():
            raise DataError(f"{self.a['size']!r} adds up to 0 or less in a cell of the survey.")
        divisors = np.where(divisors > 0, divisors, np.inf)
        sizes = np.where(self.sizes > 0, self.sizes, np.nan)
        entries = np.nan_to_num(self.amounts / sizes[domain]), (domain, rate_of_cell)
        shares = sparse.csr_array(entries, shape=(count, amounts.size))
        self.sampled_as = survey.labels.locate(self.census.domains)
        self.found = {}
        at_once = max(SCORES_AT_ONCE // survey.design.stratum_of_psu.size, 1)
        # A total shares its slot, and so its rate, with the mean of the same term.
        for column in {x.slot: x for x in self.measures.columns}.values():
            terms = column.terms(survey.y, survey.lines)
            rates = np.bincount(rate_of_row, w * terms[rows], amounts.size) / divisors
            scores = w * (terms[rows] - (0 if self.known else rates[rate_of_row] * x))
            totals = survey.design.totals(
                scores / divisors[rate_of_row], rate_of_row, rates.size, rows
            )
            parts = (
                (np.array(some), shares[some.start : some.stop] @ totals)
                for some in batches(count, at_once)
            )
            estimates = shares @ rates + 0 * sizes
            self.found[column.slot] = (
                estimates,
                *variance_and_bias(survey, terms, estimates, self.sampled_as, parts),
            )

    def result(self) -> Result:
        index, survey = self.census.domains.values, self.survey
        estimates, variance, mse = (pd.DataFrame(index=index) for _ in range(3))
        for column in self.measures.columns:
            values, spread, bias = self.found[column.slot]
            scale = self.sizes if column.total else 1
            estimates[column.name] = values * scale
            variance[column.name] = spread * scale**2
            mse[column.name] = (spread + bias) * scale**2
        biases = {x.name: self.found[x.slot][2] for x in self.measures.columns if not x.total}
        if (estimates.filter(regex="^Head_Count(@|$)") > 1 + 1e-9).any(axis=None):
            warn("A head count exceeds 1: the weights do not add up to the population's counts.")
        sampled = pd.Series(np.append(survey.sizes, 0)[self.sampled_as], index)
        level = Level(
            self.census.domains.column,
            estimates,
            mse,
            sampled,
            pd.Series(self.sizes, index),
            stand_in_mse=mse * np.nan,
        )
        fit = Facts({"denominator": "known" if self.known else "estimated", "bias2": biases})
        details = {"variance": variance, "labels": self.census.domains}
        result = Result(
            self.name,
            (level,),
            fit,
            survey.threshold.shown(survey.lines),
            details,
            (AVERAGE_NOTE,),
            column_facts=facts_for_outcome(self.measures.names, survey.y),
        )
        return blank_without_line(result)


@estimator
def synthetic(
    y: str,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    pop_data: pd.DataFrame,
    pop_domains: Columns,
    by: Columns | None = None,
    broad_area: Columns | None = None,
    weights: str | None = None,
    threshold: float | Sequence[float] | str | Callable[..., float] | None = None,
    pop_counts: str | None = None,
    size: str | None = None,
    denominator: str = "estimated",
    strata: Columns | None = None,
    psu: Columns | None = None,
    fpc: str | Mapping[Any, float] | None = None,
    lonely_psu: str = "fail",
    *,
    na_rm: bool = False,
    indicators: Sequence[str] | None = None,
) -> Job:
    """Each class's survey rate, applied to every domain's population in that class.

    The survey's design and `threshold` are as in `direct`.

    Args:
        y: The column of incomes.
        smp_data: The survey.
        smp_domains: Its column of domains.
        pop_data: A row per household, or per domain and class with `pop_counts`.
        pop_domains: Its column of domains.
        by: The columns of classes, in both tables.
        broad_area: The column of larger areas within which rates are taken, in both tables.
        pop_counts: The population's column of counts.
        size: A column in both tables to which the income is taken as proportional.
        denominator: Divide by the survey's estimated count, or by the known one.
        indicators: Which means, rates and totals to compute. The default is all but the severity.
    """
    return SyntheticJob("synthetic", locals())


@estimator
def broad_area_ratio(
    y: str,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    pop_data: pd.DataFrame,
    pop_domains: Columns,
    broad_area: Columns,
    *,
    by: Columns | None = None,
    weights: str | None = None,
    threshold: float | Sequence[float] | str | Callable[..., float] | None = None,
    pop_counts: str | None = None,
    size: str | None = None,
    denominator: str = "estimated",
    strata: Columns | None = None,
    psu: Columns | None = None,
    fpc: str | Mapping[Any, float] | None = None,
    lonely_psu: str = "fail",
    na_rm: bool = False,
    indicators: Sequence[str] | None = None,
) -> Job:
    """The rate of each domain's broad area: `synthetic`, with `broad_area` required."""
    if not column_list(broad_area):
        raise OptionError("broad_area must name the column of larger areas.")
    return SyntheticJob("broad_area_ratio", locals())


@estimator
def broad_area_ratio_from_rate(
    rate: float, population: pd.DataFrame | pd.Series | Mapping[Any, float], cv: float | None = None
) -> Result:
    """A published rate times each domain's population. Its bias cannot be judged: it has no MSE.

    Args:
        rate: The larger area's rate.
        population: Each domain's size: by label, or as a table of label and size.
        cv: The rate's coefficient of variation, as a fraction; it gives `result.variance`.
    """
    if not is_number(rate) or rate < 0:
        raise OptionError(f"rate must be a number of at least 0, not {rate!r}.")
    labels, sizes = domain_sizes(population, (), "population")
    totals = pd.DataFrame({"Total": rate * sizes}, labels.values)
    details = {}
    if cv is not None:
        details["variance"] = (positive_number("cv", cv) * totals) ** 2
    level = Level(labels.column, totals, n_population=pd.Series(sizes, labels.values))
    note = (
        "Each total has the rate's sampling error, and a bias that cannot be judged: no MSE exists."
    )
    fit = Facts({"rate": rate, "cv": cv})
    return Result(
        "broad_area_ratio_from_rate",
        (level,),
        fit,
        details=details,
        notes=(note,),
        column_facts={"Total": IndicatorFacts("count", (0, np.inf))},
    )
