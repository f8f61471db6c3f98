"""The stages of `fh`: ingest, fit and bootstrap, and the result that they make."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_core.area_level.area_fit import AreaFit
from sae_core.area_level.criteria import bootstrap_criteria, likelihood_criteria, r_squared
from sae_core.area_level.fh_spec import FEWEST_REPLICATES, FhSpec, TableSpec
from sae_core.area_level.fh_warnings import (
    warn_of_edges,
    warn_of_extrapolation,
    warn_of_level,
    warn_of_unused,
)
from sae_core.area_level.fitted_model import FittedModel
from sae_core.area_level.models.model import AreaData, AreaModel
from sae_core.area_level.observations import Observations, at_survey_level, observations_of
from sae_core.area_level.precision.limits import BootstrapLimits
from sae_core.area_level.precision.populations import Resampling
from sae_core.area_level.results import MODEL_COLUMN, RESPONSE_COLUMNS, FhResult, beside_direct
from sae_core.area_level.tables import combine_data
from sae_core.area_level.transformations import Arcsin
from sae_core.arrays import FloatArray
from sae_core.data.areas import Areas
from sae_core.data.columns import as_table
from sae_core.design_based.area_tables import POOLED_SIZE, response_facts
from sae_core.errors import OptionError, counted, listing, warn
from sae_core.parallel import one_thread
from sae_core.results import Level, within_range


@dataclass(frozen=True, kw_only=True)
class Ingested:
    """The checked table, what its direct estimates say, and a model that is ready to be fitted."""

    areas: Areas
    observations: Observations
    model: AreaModel


@dataclass(frozen=True, kw_only=True)
class Estimated:
    """Every area's estimate on the original scale; and, after the bootstrap stage, its precision."""

    areas: Areas
    observations: Observations
    fitted: FittedModel
    estimates: FloatArray
    criteria: dict[str, float]
    mse: FloatArray | None = None
    limits: BootstrapLimits | None = None


def _with_direct_joined(spec: FhSpec) -> TableSpec:
    """The table with the columns of the `direct` result, which are then the default ones."""
    source = spec.table
    if source.direct is None:
        return source
    response = str(spec.formula.response)
    direct = source.direct
    if direct.mse is None or response not in direct.estimates or source.domains is None:
        raise OptionError(
            f"direct needs domains, and a result with {response!r} and its variance. It has "
            f"{listing(direct.estimates)}; in a formula, such a name stands in `backticks`."
        )
    table = combine_data(as_table(source.combined_data, "pop_data"), source.domains, direct)
    # The first counts the whole design effect, the second that of the weights, the last none.
    sizes = (name for name in (POOLED_SIZE + response, "n_kish", "n") if name in table)
    return replace(
        source,
        combined_data=table,
        vardir=source.vardir or f"Var_{response}",
        eff_smpsize=source.eff_smpsize or next(sizes),
    )


def ingest(spec: FhSpec) -> Ingested:
    """Read the table, and refuse all that cannot be fitted."""
    source = _with_direct_joined(spec)
    is_arcsin = isinstance(spec.transformation, Arcsin)
    lacks_variances = source.vardir is None and not is_arcsin
    lacks_sizes = source.eff_smpsize is None and (is_arcsin or source.smooth_variances)
    if lacks_variances or lacks_sizes:
        raise OptionError("Name vardir; and eff_smpsize, for arcsin or smooth_variances.")
    with one_thread():
        areas = Areas.of(spec.formula, source.combined_data, source.domains)
        observations = observations_of(
            areas if spec.smoothed_by is None else areas.with_formula(spec.smoothed_by),
            spec.transformation,
            vardir=source.vardir,
            eff_smpsize=source.eff_smpsize,
            smooth_all=source.smooth_variances,
            from_direct=source.direct is not None,
        )
        warn_of_unused(spec, observations)
        mse_type = spec.precision.method
        model = spec.model.model_of(
            areas,
            AreaData.of(areas.x_all, areas.sampled, observations.psi),
            sampled_only=mse_type is not None and mse_type.resamples_residuals,
        )
    return Ingested(areas=areas, observations=observations, model=model)


def fit(spec: FhSpec, data: Ingested) -> Estimated:
    """Fit the model, and estimate every area."""
    with one_thread():
        y = data.observations.y
        # The move depends on the formula, and the candidates of `step` must share their response.
        if spec.smoothed_by is None:
            y = at_survey_level(data.areas, spec.transformation, data.model, data.observations)
        fitted = FittedModel.of(data.model, spec.transformation, y)
        estimates = fitted.estimates()
    criteria = likelihood_criteria(fitted.solution, y.size)
    if not spec.options.is_robust:
        criteria |= r_squared(data.model.data, y)
    if spec.criteria_replicates >= FEWEST_REPLICATES:
        resampling = Resampling(replicates=spec.criteria_replicates, seed=spec.seed)
        criteria |= bootstrap_criteria(fitted, resampling)
    warn_of_extrapolation(data.areas, data.model.data)
    # A robust model is meant to leave outliers out of the level, and smoothing is the remedy.
    if not (spec.options.is_robust or data.observations.was_smoothed):
        warn_of_level(data.areas, data.observations, estimates)
    warn_of_edges(fitted.solution)
    return Estimated(
        areas=data.areas,
        observations=data.observations,
        fitted=fitted,
        estimates=estimates,
        criteria=criteria,
    )


def bootstrap(spec: FhSpec, estimated: Estimated) -> Estimated:
    """Add the MSE, of whichever type, and any bootstrap limits."""
    method = spec.precision.method
    if method is None:
        return estimated
    with one_thread():
        mse = method.estimate(estimated.fitted, spec.resampling)
        limits = _limits(spec, estimated) if spec.precision.bootstrap_limits else None
    mse = _mended_at_edges(mse, estimated)
    if lacking := int(np.isnan(mse).sum()):
        warn(
            f"mse_type={spec.precision.mse_type!r} gives no MSE for "
            f"{counted(lacking, 'unsampled area')}: it needs a direct estimate, or a place in the "
            "proximity matrix."
        )
    return replace(estimated, mse=mse, limits=limits)


def _limits(spec: FhSpec, estimated: Estimated) -> BootstrapLimits:
    bounds = spec.transformation.model_bounds
    if spec.transformation.is_identity:
        bounds = response_facts(estimated.areas, estimated.estimates).bounds
    return BootstrapLimits.of(
        estimated.fitted,
        spec.resampling,
        column=MODEL_COLUMN,
        index=estimated.areas.labels.values,
        bounds=bounds,
    )


def _mended_at_edges(mse: FloatArray, estimated: Estimated) -> FloatArray:
    """The MSE, with a stand-in where a share at or near 0 or 1 would get none."""
    fitted = estimated.fitted
    observations = estimated.observations
    if isinstance(fitted.transformation, Arcsin) and observations.was_smoothed:
        # Near 0 the bootstrap clips both truth and estimate, and so sees no error at all. The floor
        # is what makes an interval as long as two standard errors from 0 on the model's scale.
        reach = fitted.transformation.inverse(2 * np.sqrt(fitted.mse_on_model_scale()))
        mse = np.maximum(mse, (reach / 2) ** 2)
    if observations.unshrunk is not None:
        mse = mse.copy()
        unshrunk = np.flatnonzero(estimated.areas.sampled)[observations.unshrunk]
        mse[unshrunk] = observations.variances[observations.unshrunk]
    return mse


def _counts(areas: Areas, column: str) -> pd.Series:
    counts = pd.to_numeric(areas.table[column], errors="coerce")
    return pd.Series(counts.to_numpy(), areas.labels.values).fillna(0)


def _level(spec: FhSpec, estimated: Estimated) -> Level:
    areas = estimated.areas
    mse = None
    if estimated.mse is not None:
        mse = beside_direct(areas, direct=estimated.observations.variances, model=estimated.mse)
    return Level(
        name=areas.labels.column,
        estimates=beside_direct(areas, direct=areas.y, model=estimated.estimates),
        mse=mse,
        # In a user's own table, a column named n could be anything.
        n_sample=None if spec.table.direct is None else _counts(areas, "n"),
        n_population=_counts(areas, "n_population") if "n_population" in areas.table else None,
    )


def _area_fit(spec: FhSpec, estimated: Estimated) -> AreaFit:
    options = spec.options
    solution = estimated.fitted.solution
    settings: dict[str, str] = {
        "method": options.method,
        "correlation": options.correlation,
        "transformation": options.transformation,
    }
    if options.backtransformation is not None:
        settings["backtransformation"] = options.backtransformation
    if spec.precision.mse:
        settings["mse_type"] = spec.precision.mse_type
    parameters = {"sigma2_u": solution.sigma2_u}
    if solution.rho is not None:
        parameters["rho"] = solution.rho
    # emdi reports this. Here a fit that does not converge is an error.
    parameters["converged"] = True
    return AreaFit(
        areas=estimated.areas,
        data=estimated.fitted.model.data,
        y=estimated.fitted.y,
        solution=solution,
        settings=settings,
        parameters=parameters,
        criteria=estimated.criteria,
    )


def result_of(spec: FhSpec, estimated: Estimated) -> FhResult:
    """The result, with or without the bootstrap stage's part."""
    areas = estimated.areas
    index = areas.labels.values
    transformation = spec.transformation
    direct = spec.table.direct
    facts = response_facts(areas, estimated.estimates)
    if transformation.is_for_shares and facts.unit == "unknown":
        facts = replace(facts, unit="share")
    result = FhResult(
        estimator="fh",
        levels=(_level(spec, estimated),),
        fit=_area_fit(spec, estimated),
        threshold=None if direct is None else direct.threshold,
        ranges=dict.fromkeys(RESPONSE_COLUMNS, transformation.bounds or facts.bounds),
        column_facts=dict.fromkeys(RESPONSE_COLUMNS, facts),
        labels=areas.labels,
        response=spec.formula.response,
        spec=spec,
        arguments=dict(spec.arguments),
        out_of_sample=pd.Series(~areas.sampled, index),
        synthetic=pd.Series(transformation.inverse(estimated.fitted.synthetic()), index),
        limits=estimated.limits,
    )
    return within_range(result, [MODEL_COLUMN])
