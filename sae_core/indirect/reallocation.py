"""Weight reallocation (Schirm and Zaslavsky 1997): every row of a group serves each of its domains."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.census import CensusDesign, Needs, as_census, label_field
from sae_core.data.columns import Columns, column_list
from sae_core.data.labels import Labels, encode
from sae_core.data.totals import cell_totals, parents_of
from sae_core.design_based.calibration import rake
from sae_core.design_based.survey import Survey
from sae_core.errors import DataError, FitError, OptionError, listing
from sae_core.formulas.model_matrix import learn_design
from sae_core.formulas.terms import parse_formula
from sae_core.indicators.catalogue import facts_for_outcome, select
from sae_core.indicators.evaluation import SortedGroups
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import Threshold
from sae_core.indirect.average_bias import AVERAGE_NOTE, variance_and_bias
from sae_core.jobs import Job, estimator
from sae_core.options import positive_number, whole_number
from sae_core.results import Facts, Level, Result, blank_without_line

MOST_WEIGHTS = 100_000_000


def shared_weights(
    x: FloatArray, weights: FloatArray, totals: FloatArray, tolerance: float, rounds: int
) -> tuple[FloatArray, FloatArray]:
    """Rows by domains: weights that add up to each row's own and, if it can be, to the totals.

    Also gives each domain's and control's gap as a multiple of the tolerance.
    """
    units = np.abs(x).mean(axis=0)
    units[units == 0] = 1
    x, totals = x / units, totals / units
    exponents = np.tile(np.log(totals[:, 0]), (len(x), 1))
    for _ in range(rounds):
        shares = np.exp(exponents - exponents.max(axis=1, keepdims=True))
        shared = shares * (weights / shares.sum(axis=1))[:, None]
        gaps = totals - shared.T @ x
        misses = np.abs(gaps) / np.maximum(tolerance * (shared.T @ np.abs(x)), 1e-300)
        if misses.max() <= 1:
            break
        information = np.array([(shared * column[:, None]).T @ x for column in x.T]).swapaxes(0, 1)
        steps = x @ (np.linalg.pinv(information, hermitian=True) @ gaps[..., None])[..., 0].T
        exponents += steps / np.maximum(np.abs(steps).max(axis=0), 1)
    return shared, misses


class ReallocationJob(Job):
    """A call of `reallocate_weights`."""

    def __init__(self, a: Mapping[str, Any]) -> None:
        self.a = a
        self.formula = parse_formula(a["controls"], response=False)
        self.grouping = tuple(column_list(a["groups"]))
        self.limits = (
            positive_number("tol", a["tol"]),
            whole_number("max_iter", a["max_iter"], least=1),
        )
        self.measures = Measures(select(a["indicators"]), Threshold.of(a["threshold"]).suffixes)
        if not self.formula.intercept:
            raise OptionError("controls must keep its intercept.")
        if (a["pop_data"] is None) != (a["pop_domains"] is None):
            raise OptionError("Give pop_data and pop_domains together.")

    def ingest(self) -> None:
        """Check the survey, and the census if there is one."""
        self.survey = survey = Survey.of_call(
            self.a, self.measures, [*self.formula.variables, *self.grouping]
        )
        self.design = design = learn_design(self.formula, survey.table)
        self.x = design.matrix(survey.table)
        if self.a["pop_data"] is not None:
            labels = (self.grouping, *((name,) for name in design.categories))
            needs = Needs(
                tuple(column_list(self.a["pop_domains"])),
                labels,
                design.numeric,
                na_rm=self.a["na_rm"],
            )
            self.census = as_census(self.a["pop_data"], needs)
            self.census.domains.require(survey.labels)

    def aggregate(self) -> None:
        """Each domain's control totals and its group."""
        survey, self.labels = self.survey, self.survey.labels
        if self.a["pop_data"] is not None:
            census, field = self.census, label_field(*self.grouping)
            cells = cell_totals(census, [field], design=CensusDesign.of(self.design, census))
            self.group_of_domain = parents_of(cells, census, field)
            self.labels = census.domains
            self.groups = census.labels[field]
            self.totals = cells.sums
            return
        self.totals = np.array([survey.sums(survey.weights * column) for column in self.x.T]).T
        self.group_of_domain = np.zeros(len(self.labels), dtype=np.int64)
        self.groups = Labels.of(["(all)"], column="(all)", source="")
        if self.grouping:
            codes, self.groups = encode(survey.table, self.grouping)
            self.group_of_domain[survey.domains] = codes
            if (
                split := np.unique(survey.domains[self.group_of_domain[survey.domains] != codes])
            ).size:
                raise DataError(
                    f"{listing(self.labels.values[split])} lie in several groups. Each domain must lie in one."
                )

    def _solve(self, group: int, rows: IntArray, domains: IntArray) -> FloatArray:
        name = self.groups.texts[group]
        x = self.x[rows]
        weights = self.survey.weights[rows]
        if not 0 < rows.size * domains.size <= MOST_WEIGHTS:
            raise DataError(
                f"The group {name!r} has {rows.size:,} survey rows for {domains.size:,} domains. It "
                f"needs at least one, and may have {MOST_WEIGHTS:,} weights. Choose other groups."
            )
        raking = rake(x, weights, self.totals[domains].sum(axis=0), 1e-12)
        met, worst = raking.weights, raking.farthest
        where = f"the group {name!r}"
        if met is not None:
            shared, misses = shared_weights(x, met, self.totals[domains], *self.limits)
            if misses.max() <= 1:
                return shared
            domain, worst = divmod(int(misses.argmax()), misses.shape[1])
            where = repr(self.labels.texts[domains[domain]])
        raise FitError(
            f"No weights meet the total of {self.design.columns[worst]!r} in {where}: its mean lies "
            "at or beyond the edge of the sample's range. Drop that control, or use larger groups."
        )

    def fit(self) -> None:
        """Share the weights out, and measure every domain under its own."""
        survey = self.survey
        measures = self.measures
        self.sampled_as = survey.labels.locate(self.labels)
        group_of_row = self.group_of_domain[self.labels.locate(survey.labels)][survey.domains]
        self.estimates = np.full((len(self.labels), len(measures.names)), np.nan)
        self.solved = {}
        for group in np.unique(self.group_of_domain[self.totals[:, 0] > 0]).tolist():
            rows = np.flatnonzero((group_of_row == group) & (survey.weights > 0))
            domains = np.flatnonzero((self.group_of_domain == group) & (self.totals[:, 0] > 0))
            shared = self._solve(group, rows, domains)
            incomes = SortedGroups(survey.y[rows], np.zeros(rows.size, dtype=np.int64), 1)
            lines = survey.lines[:, rows] if survey.lines.ndim > 1 else survey.lines
            self.estimates[domains] = [
                incomes.measure(w.copy(), lines, measures)[0] for w in shared.T
            ]
            self.solved[group] = rows, domains, shared
        self.variances, self.biases = self.estimates * np.nan, {}
        for k, column in enumerate(measures.columns):
            if column.additive and not column.total:
                terms = column.terms(survey.y, survey.lines)
                means = self.estimates[:, k]
                found = variance_and_bias(
                    survey, terms, means, self.sampled_as, self._scores(terms, means)
                )
                self.variances[:, k], self.biases[column.name] = found

    def _scores(self, terms: FloatArray, means: FloatArray) -> Iterator[tuple[IntArray, Any]]:
        for rows, domains, shared in self.solved.values():
            scores = shared * (terms[rows, None] - means[domains]) / shared.sum(axis=0)
            own = np.tile(np.arange(domains.size), rows.size)
            yield (
                domains,
                self.survey.design.totals(
                    scores.ravel(), own, domains.size, rows.repeat(domains.size)
                ),
            )

    def result(self) -> Result:
        index = self.labels.values
        survey = self.survey
        names = self.measures.names
        estimates, variance = (
            pd.DataFrame(x, index, names) for x in (self.estimates, self.variances)
        )
        sizes = (
            pd.Series(np.append(survey.sizes, 0)[self.sampled_as], index),
            pd.Series(self.totals[:, 0], index),
        )
        level = Level(
            self.labels.column,
            estimates,
            variance + pd.Series(self.biases).reindex(names),
            n_sample=sizes[0],
            n_population=sizes[1],
            stand_in_mse=variance * np.nan,
        )
        weights = {
            self.groups.values[group]: pd.DataFrame(
                shared, survey.table.index[rows], index[domains]
            )
            for group, (rows, domains, shared) in self.solved.items()
        }
        details = {"variance": variance, "weights": weights, "labels": self.labels}
        fit = Facts({"controls": str(self.formula), "bias2": self.biases})
        line = survey.threshold.shown(survey.lines)
        result = Result(
            "reallocate_weights",
            (level,),
            fit,
            line,
            details,
            (AVERAGE_NOTE,),
            column_facts=facts_for_outcome(names, survey.y),
        )
        return blank_without_line(result)


@estimator
def reallocate_weights(
    y: str,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    weights: str,
    controls: str,
    groups: Columns | None = None,
    pop_data: pd.DataFrame | None = None,
    pop_domains: Columns | None = None,
    threshold: float | Sequence[float] | str | Callable[..., float] | None = None,
    strata: Columns | None = None,
    psu: Columns | None = None,
    fpc: str | Mapping[Any, float] | None = None,
    lonely_psu: str = "fail",
    tol: float = 1e-8,
    max_iter: int = 5000,
    *,
    indicators: Sequence[str] | None = None,
    na_rm: bool = False,
) -> Job:
    """Share each row's weight among the domains of its group, so that each meets its controls.

    The survey, its design and `threshold` are as in `direct`. `result.weights` has a matrix of rows
    by domains for each group.

    Args:
        controls: A one-sided formula of the totals to meet.
        groups: The column that splits the domains into sets of similar ones.
        pop_data: A census that gives the totals. Without one, each domain's sample does.
        pop_domains: Its column of domains.
        tol: How closely the totals are met.
        max_iter: The most rounds.
    """
    return ReallocationJob(locals())
