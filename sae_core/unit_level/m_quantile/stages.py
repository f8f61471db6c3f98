"""The stages of `m_quantile`."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.errors import FitError
from sae_core.indicators.catalogue import facts_for_outcome
from sae_core.indicators.facts import is_binary
from sae_core.json_values import Json
from sae_core.parallel import one_thread
from sae_core.results import Facts, blank_without_line, within_range
from sae_core.unit_level.aggregation import Aggregated
from sae_core.unit_level.checks.model_checks import Checked, check_model
from sae_core.unit_level.m_quantile.bootstrap import bootstrap_mse
from sae_core.unit_level.m_quantile.regression import area_lines
from sae_core.unit_level.m_quantile.smearing import Smearing, Visit, smear
from sae_core.unit_level.nested_error.fitting import Fitter
from sae_core.unit_level.nested_error.group_sums import constant_of
from sae_core.unit_level.options import CensusSpec, FitOptions
from sae_core.unit_level.results import MQuantileResult
from sae_core.unit_level.sample import Sample

SHOWN_ORDERS = {"coefficients": 0.5, "coefficients_q25": 0.25, "coefficients_q75": 0.75}


@dataclass(frozen=True, kw_only=True)
class MQuantileSpec(CensusSpec):
    """`fit` chooses the transformation. `replicates` is the argument `B`, or 0 without an MSE."""

    fit: FitOptions
    replicates: int
    seed: int


@dataclass(frozen=True, repr=False)
class MQuantileModel:
    """The fit, and what chooses λ again in a bootstrap."""

    aggregated: Aggregated
    fitter: Fitter
    smearing: Smearing


@dataclass(frozen=True, repr=False)
class MQuantileEstimates:
    """A row per group."""

    model: MQuantileModel
    values: FloatArray
    checked: Checked
    mse: FloatArray | None = None


def fit(spec: MQuantileSpec, aggregated: Aggregated) -> MQuantileModel:
    """The grid of M-quantiles, and each area's own."""
    sample, lines = aggregated.data.sample, aggregated.data.poverty_lines()
    with one_thread():
        fitter = Fitter(sample, spec.fit)
        transformation, _ = fitter.transformation(sample.y, spec.fit.interval)
        try:
            areas = area_lines(sample.x, transformation.forward(sample.y), sample.areas, exact=True)
        except FitError:
            if not is_binary(sample.y):
                raise
            raise FitError(
                "The outcome is 0 or 1, and its M-quantiles do not converge. Use eblup_bhf, or fh."
            ) from None
    return MQuantileModel(aggregated, fitter, Smearing(transformation, lines, areas))


def simulate(spec: MQuantileSpec, model: MQuantileModel) -> MQuantileEstimates:
    """Smear every household."""
    aggregated, smearing = model.aggregated, model.smearing
    smeared = smear(aggregated.tasks, Visit(aggregated.plan(), fits=[smearing]), "simulate")
    (values,) = smeared.values
    checked = check_model(
        aggregated,
        values,
        smearing.lines,
        smearing.transformation,
        smearing.areas.betas[-1],
        census_extent=smeared.extent,
    )
    return MQuantileEstimates(model=model, values=values, checked=checked)


def bootstrap(spec: MQuantileSpec, estimates: MQuantileEstimates) -> MQuantileEstimates:
    """Add the MSE, if it was asked for."""
    if not spec.replicates:
        return estimates
    model = estimates.model
    mse = bootstrap_mse(model.aggregated, model.fitter, model.smearing, spec.replicates, spec.seed)
    return replace(estimates, mse=mse)


def _parameters(sample: Sample, smearing: Smearing) -> Facts:
    """The coefficients are carried from the working scale to the textbook's."""
    transformation = smearing.transformation
    values: dict[str, Json] = {"transformation": transformation.name}
    if transformation.parameter is not None:
        values["lambda"] = transformation.parameter
    for name, order in SHOWN_ORDERS.items():
        beta = transformation.scale * smearing.areas.at(order)
        if transformation.offset:
            beta = beta + transformation.offset * np.asarray(constant_of(sample.x))
        values[name] = dict(zip(sample.design.columns, beta.tolist(), strict=True))
    return Facts(values)


def result_of(spec: MQuantileSpec, estimates: MQuantileEstimates) -> MQuantileResult:
    """Put the labels back on."""
    aggregated, smearing = estimates.model.aggregated, estimates.model.smearing
    data, names = aggregated.data, spec.measures.names
    result = MQuantileResult(
        estimator="m_quantile",
        levels=aggregated.levels(names, estimates.values, estimates.mse),
        fit=_parameters(data.sample, smearing),
        threshold=data.threshold.shown(smearing.lines),
        notes=estimates.checked.notes,
        column_facts=facts_for_outcome(names, data.sample.y),
        labels=aggregated.first_labels,
        against_survey=estimates.checked.table,
        alerts=estimates.checked.alerts,
        survey=data.table,
        data_options=spec.data,
        domain_level=data.census.domains.column,
        theta=pd.Series(smearing.areas.orders[:-1], data.sample.labels.values),
        has_telling_lambda=smearing.transformation.is_telling,
    )
    return blank_without_line(within_range(result))
