"""The stages of `eblup_bhf`."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.census import DOMAIN, Census, CensusDesign, CensusSource
from sae_core.data.census_description import households_of
from sae_core.data.columns import as_table, numbers
from sae_core.data.comparability import compare_means
from sae_core.data.labels import Labels, one_row_each
from sae_core.data.sizes import domain_sizes, label_columns
from sae_core.data.totals import cell_totals
from sae_core.errors import DataError, counted, listing, warn
from sae_core.formulas.model_matrix import INTERCEPT
from sae_core.indicators.catalogue import facts_for_outcome, select
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import NO_LINE
from sae_core.parallel import one_thread
from sae_core.results import Level, within_range
from sae_core.unit_level.checks.agreement import Figures, compare_with_survey
from sae_core.unit_level.checks.dependence import warn_of_dependence
from sae_core.unit_level.checks.extrapolation import SurveyedRange, warn_of_driving_rows
from sae_core.unit_level.checks.likely_causes import likely_causes
from sae_core.unit_level.checks.model_checks import Checked, whole_country
from sae_core.unit_level.nested_error.eblup_model import Domains, bootstrap_mse
from sae_core.unit_level.nested_error.fitting import Fitted, Fitter
from sae_core.unit_level.nested_error.unit_fit import UnitFit
from sae_core.unit_level.options import DataOptions, FitOptions
from sae_core.unit_level.results import NestedErrorResult
from sae_core.unit_level.sample import Sample, usable_rows
from sae_core.unit_level.surveyed import Surveyed


@dataclass(frozen=True)
class GivenMeans:
    """The arguments `meanxpop` and `popnsize`, which stand in for a census."""

    means: pd.DataFrame
    sizes: pd.DataFrame


@dataclass(frozen=True)
class EblupSpec:
    """`replicates` is the argument `B`, or 0 without an MSE."""

    survey: pd.DataFrame
    population: pd.DataFrame | CensusSource | GivenMeans
    chosen_domains: Sequence[Hashable] | None
    data: DataOptions
    fit: FitOptions
    replicates: int
    seed: int


@dataclass(frozen=True, repr=False)
class EblupData:
    """The checked survey, and the checked census or the tables in its place."""

    sample: Sample
    surveyed: Surveyed
    population: Census | GivenMeans


@dataclass(frozen=True, repr=False)
class EblupDomains:
    """The data, and the domains that get an estimate."""

    data: EblupData
    domains: Domains


@dataclass(frozen=True, repr=False)
class EblupEstimates:
    """A value per domain."""

    domains: Domains
    fitter: Fitter
    found: Fitted
    values: FloatArray
    checked: Checked
    mse: FloatArray | None = None


@dataclass(frozen=True)
class _Population:
    """Every domain that is known: its covariate means and its size."""

    labels: Labels
    means: FloatArray
    sizes: FloatArray


def ingest(spec: EblupSpec) -> EblupData:
    """Check the survey, and the census if there is one."""
    whole = as_table(spec.survey, "data")
    table = usable_rows(whole, spec.data)
    sample = Sample.of(table, spec.data)
    surveyed = Surveyed.of(whole, table, spec.data)
    if isinstance(spec.population, GivenMeans):
        return EblupData(sample, surveyed, spec.population)
    needs = spec.data.census.needs(
        labels=[(name,) for name in sample.design.categories], numbers=sample.design.numeric
    )
    return EblupData(sample, surveyed, households_of(spec.population, needs))


def aggregate(spec: EblupSpec, data: EblupData) -> EblupDomains:
    """Each reported domain's size and covariate means."""
    sample = data.sample
    if isinstance(data.population, GivenMeans):
        known = _from_tables(data.population, sample, list(spec.data.smp_domains))
        labels = sample.labels
    else:
        known = _from_census(data.population, sample)
        labels = known.labels
    if spec.chosen_domains is not None:
        labels = Labels.of(spec.chosen_domains, column=known.labels.column, source="selectdom")
    # A domain that is not known is located at -1, where a row of missing values is put.
    at = known.labels.locate(labels)
    means = np.vstack([known.means, np.full(known.means.shape[1], np.nan)])[at]
    sizes = np.append(known.sizes, np.nan)[at]
    if (lacking := np.isnan(means).any(axis=1) | np.isnan(sizes)).any():
        warn(
            f"No estimate for {counted(int(lacking.sum()), 'domain')} without means or size: "
            f"{listing(labels.values[lacking])}."
        )
    domains = Domains(
        sample=sample, labels=labels, means=means, sizes=sizes, areas=sample.labels.locate(labels)
    )
    if (small := sizes < domains.sampled).any():
        raise DataError(
            f"The survey has more rows than the population in {listing(labels.values[small])}."
            " Correct the sizes."
        )
    return EblupDomains(data, domains)


def _from_census(census: Census, sample: Sample) -> _Population:
    cells = cell_totals(census, design=CensusDesign.of(sample.design, census))
    census.domains.require(sample.labels)
    return _Population(census.domains, means=cells.sums / cells.weight[:, None], sizes=cells.weight)


def _from_tables(given: GivenMeans, sample: Sample, domain_columns: list[str]) -> _Population:
    table = as_table(given.means, "meanxpop")
    labels = one_row_each(table, label_columns(table, domain_columns))
    size_labels, sizes = domain_sizes(given.sizes, domain_columns, "popnsize")
    columns = [
        np.ones(len(table)) if name == INTERCEPT else numbers(table, name, allow_missing=True)
        for name in sample.design.columns
    ]
    return _Population(
        labels,
        means=np.array(columns).T,
        sizes=np.append(sizes, np.nan)[size_labels.locate(labels)],
    )


def fit(spec: EblupSpec, aggregated: EblupDomains) -> EblupEstimates:
    """Fit the survey, and predict."""
    domains, sample = aggregated.domains, aggregated.data.sample
    with one_thread():
        fitter = Fitter(sample, spec.fit)
        found = fitter.fit(sample.y, None)
    found.warn_of_edges()
    values = domains.predict(sample.y, found.model)
    checked = _check(spec, aggregated, found, values)
    return EblupEstimates(
        domains=domains, fitter=fitter, found=found, values=values, checked=checked
    )


def _check(spec: EblupSpec, aggregated: EblupDomains, found: Fitted, values: FloatArray) -> Checked:
    """The same checks as a model of the whole census gets, as far as the inputs allow."""
    data, domains = aggregated.data, aggregated.domains
    sample, surveyed = data.sample, data.surveyed
    census = data.population if isinstance(data.population, Census) else None
    residuals = sample.y - sample.x @ found.model.beta
    warn_of_dependence(sample, surveyed, residuals)
    if census is not None:
        design = CensusDesign.of(sample.design, census)
        vouched = SurveyedRange.of(sample.x, found.model.beta)
        warn_of_driving_rows(census, design, vouched, found.transformation.inverse, [DOMAIN], None)
    known = np.isfinite(values)
    labels = replace(domains.labels, values=domains.labels.values[known])
    of_row = labels.locate(surveyed.labels)[surveyed.areas]
    figures = Figures(
        labels, values[known, None], domains.sizes[known], of_row, within_domains=True
    )
    table = compare_with_survey(
        surveyed.as_survey(NO_LINE, NO_LINE.lines(sample.y)),
        Measures(select(["Mean"]), NO_LINE.suffixes),
        figures,
        [whole_country(figures)] if known.any() else [],
        # The weights stand for the country, which chosen domains do not make up.
        is_weighted=surveyed.design.weights is not None and spec.chosen_domains is None,
    )

    def cause() -> str:
        covariates = None
        if census is not None:
            weights = surveyed.in_fit(surveyed.weights)
            covariates = compare_means(sample.design, sample.x, weights, census, None)
        return likely_causes(
            sample.y,
            residuals,
            # A linear model's mean is right under any law of the errors, so that is no suspect.
            transformation=None,
            unused_weights=surveyed.in_fit(surveyed.row_weights),
            covariates=covariates,
        )

    return Checked.of(table, surveyed, cause)


def bootstrap(spec: EblupSpec, estimates: EblupEstimates) -> EblupEstimates:
    """Add the MSE, if it was asked for."""
    if not spec.replicates:
        return estimates
    mse = bootstrap_mse(
        estimates.domains, estimates.fitter, estimates.found.model, spec.replicates, spec.seed
    )
    return replace(estimates, mse=mse)


def result_of(spec: EblupSpec, estimates: EblupEstimates) -> NestedErrorResult:
    """Put the labels back on."""
    domains, index = estimates.domains, estimates.domains.labels.values
    level = Level(
        name=domains.labels.column,
        estimates=pd.DataFrame({"Mean": estimates.values}, index),
        mse=None if estimates.mse is None else pd.DataFrame({"Mean": estimates.mse}, index),
        n_sample=pd.Series(domains.sampled, index),
        n_population=pd.Series(domains.sizes, index),
    )
    result = NestedErrorResult(
        estimator="eblup_bhf",
        levels=(level,),
        fit=UnitFit(
            sample=domains.sample,
            fitter=estimates.fitter,
            found=estimates.found,
            method=spec.fit.method,
        ),
        notes=estimates.checked.notes,
        column_facts=facts_for_outcome(["Mean"], domains.sample.y),
        against_survey=estimates.checked.table,
        alerts=estimates.checked.alerts,
    )
    return within_range(result)
