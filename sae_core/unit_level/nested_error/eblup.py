"""The EBLUP of a domain's mean, from covariate means alone (Battese, Harter and Fuller 1988)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.census import BLOCK_ROWS, DOMAIN, CensusDesign
from sae_core.data.census_description import households_of
from sae_core.data.columns import Columns, as_table, column_list, numbers
from sae_core.data.comparability import compare_means
from sae_core.data.labels import Labels, one_row_each
from sae_core.data.sizes import domain_sizes, label_columns
from sae_core.data.totals import cell_totals
from sae_core.errors import DataError, OptionError, counted, listing, warn
from sae_core.formulas.model_matrix import INTERCEPT
from sae_core.indicators.catalogue import facts_for_outcome
from sae_core.indicators.threshold import NO_LINE
from sae_core.jobs import Job, estimator
from sae_core.options import named, non_default, switch, warn_unused, whole_number
from sae_core.parallel import batches, one_thread, spread
from sae_core.results import Level, Result, within_range
from sae_core.simulation.normals import draw_keys, effect_normals, label_keys
from sae_core.streams import generator
from sae_core.unit_level.checks.agreement import Figures, compare_with_survey
from sae_core.unit_level.checks.dependence import warn_of_dependence
from sae_core.unit_level.checks.extrapolation import SurveyedRange, warn_of_driving_rows
from sae_core.unit_level.checks.likely_causes import likely_causes
from sae_core.unit_level.checks.model_checks import Checked, whole_country
from sae_core.unit_level.nested_error.ebp_job import warn_of_fit
from sae_core.unit_level.nested_error.fitting import Fitter
from sae_core.unit_level.nested_error.likelihood import ModelFit, group_means
from sae_core.unit_level.nested_error.unit_fit import UnitFit
from sae_core.unit_level.options import options_of
from sae_core.unit_level.sample import Sample, usable_rows
from sae_core.unit_level.surveyed import Surveyed


@dataclass(frozen=True)
class _Domains:
    """The reported domains: covariate means, sizes, and each one's place in the survey or -1."""

    sample: Sample
    means: FloatArray
    sizes: FloatArray
    areas: IntArray

    def survey_means(self, values: FloatArray) -> FloatArray:
        means = group_means(values, self.sample.areas, np.ones(values.size))
        return np.append(means, 0)[self.areas]

    @property
    def sampled(self) -> IntArray:
        return np.append(np.bincount(self.sample.areas), 0)[self.areas]

    def predict(self, y: FloatArray, model: ModelFit) -> FloatArray:
        share = self.sampled / self.sizes
        residuals = self.survey_means(y - self.sample.x @ model.beta)
        return (
            self.means @ model.beta + share * residuals + (1 - share) * model.areas.mean[self.areas]
        )


def _squared_errors(replicates: range, shared: tuple[Any, ...]) -> FloatArray:
    domains, fitter, model, (area_keys, keys), seed = shared
    sample, total = domains.sample, np.zeros(domains.sizes.size)
    sigma_u, sigma_e = np.sqrt([model.sigma2_u, model.sigma2_e])
    for b in replicates:
        draws = draw_keys(2, seed, "truth", b)
        effects, unseen = effect_normals(draws, keys).astype(float)
        errors = sigma_e * generator(seed, "survey", b).standard_normal(sample.y.size)
        own = sigma_u * effect_normals(draws, area_keys)[0].astype(float)
        y = sample.x @ model.beta + own[sample.areas] + errors
        summed = domains.sampled * domains.survey_means(errors)
        summed += sigma_e * np.sqrt(domains.sizes - domains.sampled) * unseen
        truth = domains.means @ model.beta + sigma_u * effects + summed / domains.sizes
        with one_thread():
            total += (domains.predict(y, fitter.model.fit(y)) - truth) ** 2
    return total


class EblupJob(Job):
    """A call of `eblup_bhf`."""

    def __init__(self, a: Mapping[str, Any]) -> None:
        tables = a["meanxpop"] is not None, a["popnsize"] is not None
        if tables != (a["pop_data"] is None,) * 2:
            raise OptionError("Give either meanxpop and popnsize, or a census as pop_data.")
        if a["pop_data"] is None and a["pop_counts"] is not None:
            raise OptionError("pop_counts is a column of pop_data: give both or neither.")
        plain = dict.fromkeys(("threshold", "interval", "pop_weights"))
        plain |= {name: a[name] for name in ("pop_counts", "design_weights", "strata", "psu")}
        plain |= {
            "indicators": ["Mean"],
            "transformation": "no",
            "na_rm": True,
            "block_rows": BLOCK_ROWS,
            "seed": a["seed"],
        }
        plain |= {
            "fixed": a["formula"],
            "smp_domains": a["dom"],
            "pop_domains": a["pop_domains"] or a["dom"],
        }
        self.a = a
        self.options = options_of(
            plain | {"nlme_method": named("method", a["method"], "REML", "ML")}
        )
        self.replicates = whole_number("B", a["B"], least=2) if switch("mse", a["mse"]) else 0
        self.mse: Any = None

    def needs(self, stage: str) -> bool:
        return super().needs(stage) and (stage != "bootstrap" or self.replicates > 0)

    def ingest(self) -> None:
        """Check the survey, and the census if there is one."""
        data = self.options.data
        whole = as_table(self.a["data"], "data")
        self.table = usable_rows(whole, data)
        self.sample = sample = Sample.of(self.table, data)
        self.surveyed = Surveyed.of(whole, self.table, data)
        if self.a["pop_data"] is not None:
            categories = [(name,) for name in sample.design.categories]
            needs = data.census.needs(labels=categories, numbers=sample.design.numeric)
            self.census = households_of(self.a["pop_data"], needs)

    def aggregate(self) -> None:
        """Each domain's size and covariate means."""
        if self.a["pop_data"] is None:
            labels, means, sizes = self._given()
        else:
            cells = cell_totals(
                self.census, design=CensusDesign.of(self.sample.design, self.census)
            )
            labels = self.census.domains
            means = cells.sums / cells.weight[:, None]
            sizes = cells.weight
            labels.require(self.sample.labels)
        self.labels = labels if self.a["pop_data"] is not None else self.sample.labels
        if self.a["selectdom"] is not None:
            self.labels = Labels.of(self.a["selectdom"], column=labels.column, source="selectdom")
        at = labels.locate(self.labels)
        means = np.vstack([means, means[0] * np.nan])[at]
        sizes = np.append(sizes, np.nan)[at]
        if (lacking := np.isnan(means).any(axis=1) | np.isnan(sizes)).any():
            names = listing(self.labels.values[lacking])
            warn(
                f"No estimate for {counted(int(lacking.sum()), 'domain')} without means or size: {names}."
            )
        self.domains = _Domains(self.sample, means, sizes, self.sample.labels.locate(self.labels))
        if (small := sizes < self.domains.sampled).any():
            raise DataError(
                f"The survey has more rows than the population in {listing(self.labels.values[small])}."
                " Correct the sizes."
            )

    def _given(self) -> tuple[Labels, FloatArray, FloatArray]:
        dom = column_list(self.a["dom"])
        means = as_table(self.a["meanxpop"], "meanxpop")
        labels = one_row_each(means, label_columns(means, dom))
        size_labels, sizes = domain_sizes(self.a["popnsize"], dom, "popnsize")
        columns = [
            np.ones(len(means)) if name == INTERCEPT else numbers(means, name, allow_missing=True)
            for name in self.sample.design.columns
        ]
        return labels, np.array(columns).T, np.append(sizes, np.nan)[size_labels.locate(labels)]

    def fit(self) -> None:
        """Fit the survey, and predict."""
        with one_thread():
            self.fitter = Fitter(self.sample, self.options.fit)
            self.found = self.fitter.fit(self.sample.y, None)
        warn_of_fit(self.found)
        self.values = self.domains.predict(self.sample.y, self.found.model)
        self.checked = self._check()

    def _check(self) -> Checked:
        """The same checks as a model of the whole census gets, as far as the inputs allow."""
        sample, surveyed, found = self.sample, self.surveyed, self.found
        residuals = sample.y - sample.x @ found.model.beta
        warn_of_dependence(sample, surveyed, residuals)
        has_census = self.a["pop_data"] is not None
        if has_census:
            design = CensusDesign.of(sample.design, self.census)
            vouched = SurveyedRange.of(sample.x, found.model.beta)
            warn_of_driving_rows(self.census, design, vouched, found.transformation, [DOMAIN], None)
        known = np.isfinite(self.values)
        labels = replace(self.labels, values=self.labels.values[known])
        of_row = labels.locate(surveyed.labels)[surveyed.areas]
        domains = Figures(
            labels, self.values[known, None], self.domains.sizes[known], of_row, within_domains=True
        )
        table = compare_with_survey(
            surveyed.as_survey(NO_LINE, NO_LINE.lines(sample.y)),
            self.options.measures,
            domains,
            [whole_country(domains)] if known.any() else [],
            is_weighted=surveyed.design.weights is not None and self.a["selectdom"] is None,
        )

        def cause() -> str:
            means = None
            if has_census:
                means = compare_means(
                    sample.design, sample.x, surveyed.in_fit(surveyed.weights), self.census, None
                )
            # A linear model's mean is right under any law of the errors, so that is no suspect.
            return likely_causes(
                sample.y, residuals, None, surveyed.in_fit(surveyed.row_weights), means
            )

        return Checked.of(table, surveyed, cause)

    def bootstrap(self) -> None:
        """The parametric bootstrap, in which the survey is part of the population."""
        keys = label_keys(self.labels.keys)
        at = self.labels.locate(self.sample.labels)
        area_keys = np.where(at < 0, label_keys(self.sample.labels.keys), keys[at])
        shared = self.domains, self.fitter, self.found.model, (area_keys, keys), self.options.seed
        self.mse = sum(spread(_squared_errors, batches(self.replicates, 50), shared, "bootstrap"))
        self.mse /= self.replicates

    def result(self) -> Result:
        index = self.labels.values
        tables = [
            None if x is None else pd.DataFrame({"Mean": x}, index) for x in (self.values, self.mse)
        ]
        sizes = pd.Series(self.domains.sampled, index), pd.Series(self.domains.sizes, index)
        fit = UnitFit(
            self.sample, self.fitter, self.found, "reml" if self.options.fit.restricted else "ml"
        )
        result = Result(
            "eblup_bhf",
            (Level(self.labels.column, tables[0], tables[1], *sizes),),
            fit,
            column_facts=facts_for_outcome(["Mean"], self.sample.y),
        )
        return within_range(self.checked.added_to(result))


@estimator
def eblup_bhf(
    formula: str,
    dom: Columns,
    data: pd.DataFrame,
    meanxpop: pd.DataFrame | None = None,
    popnsize: pd.DataFrame | None = None,
    selectdom: Sequence[Any] | None = None,
    method: str = "REML",
    mse: bool = False,
    B: int = 200,
    seed: int = 123,
    *,
    pop_data: pd.DataFrame | None = None,
    pop_domains: Columns | None = None,
    pop_counts: str | None = None,
    design_weights: str | None = None,
    strata: Columns | None = None,
    psu: Columns | None = None,
) -> Job:
    """The EBLUP of each domain's mean: `eblupBHF` and `pbmseBHF` of the R package sae.

    Args:
        formula: The model, such as "income ~ hh_size + education".
        dom: The survey's column of domains.
        data: The survey. Rows with a missing value are dropped, with a count.
        meanxpop: A row per domain: its label, and the mean of each model column under its name.
        popnsize: A row per domain: its label and its size.
        selectdom: The domains to report. The default is the sampled ones, or all of a census.
        method: REML or ML.
        mse: Whether to run the parametric bootstrap.
        B: Its replicates.
        seed: Keys every random stream.
        pop_data: A census, in place of `meanxpop` and `popnsize`.
        pop_domains: Its column of domains. The default is `dom`.
        pop_counts: For a census of cells: its column of the households in each.
        design_weights: The survey's weights, to check the model against; the fit takes none.
        strata: The survey's strata, for that check.
        psu: Its primary sampling units, for that check, and to warn if they make the MSE too small.
    """
    arguments = dict(locals())
    given = non_default(eblup_bhf, arguments)
    if not mse:
        warn_unused(given, ["B"], "mse is off")
    if pop_data is None:
        warn_unused(given, ["pop_domains"], "there is no pop_data")
    return EblupJob(arguments)
