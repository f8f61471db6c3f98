"""The stages of `fh`: ingest, fit and bootstrap."""

from dataclasses import dataclass, replace

import numpy as np

from sae_core.area_level.bayes.posterior import Posterior
from sae_core.area_level.bayes.setup import BayesModel, BayesSpec
from sae_core.area_level.bayes.sizes import binomial_observations
from sae_core.area_level.criteria import bootstrap_criteria, likelihood_criteria, r_squared
from sae_core.area_level.fh_spec import FEWEST_DRAWS, FEWEST_REPLICATES, FhSpec, TableSpec
from sae_core.area_level.fh_warnings import (
    warn_of_edges,
    warn_of_extrapolation,
    warn_of_level,
    warn_of_unused,
)
from sae_core.area_level.fitted_model import FittedModel
from sae_core.area_level.groupings import Grouping, populations_of
from sae_core.area_level.models.fay_herriot import FayHerriotModel
from sae_core.area_level.models.model import AreaData, AreaModel
from sae_core.area_level.models.variance_methods import REML
from sae_core.area_level.observations import Observations, at_survey_level, observations_of
from sae_core.area_level.precision.joint import (
    BasicErrors,
    JointErrors,
    PosteriorErrors,
    ReplicatedErrors,
)
from sae_core.area_level.precision.limits import BootstrapLimits
from sae_core.area_level.precision.populations import Resampling
from sae_core.area_level.results import (
    MODEL_COLUMN,
)
from sae_core.area_level.tables import combine_data
from sae_core.area_level.transformations import Arcsin
from sae_core.arrays import FloatArray
from sae_core.data.areas import Areas
from sae_core.data.columns import as_table, column_list
from sae_core.design_based.area_tables import POOLED_SIZE, response_facts
from sae_core.errors import OptionError, counted, listing, warn
from sae_core.parallel import one_thread


@dataclass(frozen=True, kw_only=True)
class Ingested:
    """The checked table, what its direct estimates say, and a model that is ready to be fitted."""

    areas: Areas
    observations: Observations
    model: AreaModel | BayesModel
    levels: tuple[Grouping, ...]


@dataclass(frozen=True, kw_only=True)
class Estimated:
    """Every area's estimate on the original scale; and, after the bootstrap stage, its precision.

    With a `posterior`, `fitted` holds its means, and the normal observations that it took.
    """

    areas: Areas
    observations: Observations
    fitted: FittedModel
    estimates: FloatArray
    criteria: dict[str, float]
    levels: tuple[Grouping, ...]
    posterior: Posterior | None = None
    errors: JointErrors | None = None
    level_mses: tuple[FloatArray, ...] = ()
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
    table = combine_data(as_table(source.combined_data, "combined_data"), source.domains, direct)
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
    if source.is_binomial:
        if source.vardir is None and source.eff_smpsize is None:
            raise OptionError(
                "likelihood='binomial' needs eff_smpsize, the effective sample sizes."
            )
    else:
        # A variance function reads the variances; else the arcsin and smoothing read the sizes.
        has_formula = source.variance_formula is not None
        lacks_variances = source.vardir is None and (has_formula or not is_arcsin)
        needs_sizes = (is_arcsin or source.smooth_variances) and not has_formula
        if lacks_variances or (needs_sizes and source.eff_smpsize is None):
            raise OptionError("Name vardir; and eff_smpsize, for arcsin or smooth_variances.")
    with one_thread():
        areas = Areas.of(spec.formula, source.combined_data, source.domains)
        levels = _groupings(spec, areas)
        observations, sizes = _observed(spec, source, areas)
        warn_of_unused(spec, observations)
        model: AreaModel | BayesModel
        if isinstance(spec.model, BayesSpec):
            model = spec.model.model_of(areas, observations, sizes)
        else:
            mse_type = spec.precision.method
            model = spec.model.model_of(
                areas,
                AreaData.of(areas.x_all, areas.sampled, observations.psi),
                sampled_only=mse_type is not None and mse_type.resamples_residuals,
            )
    return Ingested(areas=areas, observations=observations, model=model, levels=levels)


def _observed(
    spec: FhSpec, source: TableSpec, areas: Areas
) -> tuple[Observations, FloatArray | None]:
    """What the direct estimates say; and for a binomial likelihood, their sample sizes."""
    if source.is_binomial:
        return binomial_observations(areas, vardir=source.vardir, eff_smpsize=source.eff_smpsize)
    observations = observations_of(
        areas if spec.smoothed_by is None else areas.with_formula(spec.smoothed_by),
        spec.transformation,
        vardir=source.vardir,
        eff_smpsize=source.eff_smpsize,
        smooth_all=source.smooth_variances,
        from_direct=source.direct is not None,
        variance_formula=source.variance_formula,
    )
    return observations, None


def _groupings(spec: FhSpec, areas: Areas) -> tuple[Grouping, ...]:
    """The levels of `aggregate_to`."""
    domains = tuple(column_list(spec.table.domains))
    populations = None
    if spec.population is not None or set(spec.levels) - {domains}:
        populations = populations_of(areas, spec.population)
    return tuple(
        Grouping.of_areas(areas)
        if columns and columns == domains
        else Grouping.of(areas, columns, populations)
        for columns in spec.levels
    )


def fit(spec: FhSpec, data: Ingested) -> Estimated:
    """Fit the model, and estimate every area."""
    with one_thread():
        if isinstance(data.model, BayesModel):
            estimated = integrated(spec, data, data.model)
        else:
            estimated = _fitted(spec, data, data.model)
    warn_of_extrapolation(data.areas, data.model.data)
    # A robust model is meant to leave outliers out of the level, and smoothing is the remedy.
    if not (spec.options.is_robust or data.observations.was_smoothed):
        warn_of_level(data.areas, data.observations, estimated.estimates)
    warn_of_edges(estimated.fitted.solution)
    return estimated


def _fitted(spec: FhSpec, data: Ingested, model: AreaModel) -> Estimated:
    y = data.observations.y
    # The move depends on the formula, and the candidates of `step` must share their response.
    if spec.smoothed_by is None:
        y = at_survey_level(data.areas, spec.transformation, model, data.observations)
    fitted = FittedModel.of(model, spec.transformation, y)
    criteria = likelihood_criteria(fitted.solution, y.size)
    if not spec.options.is_robust:
        criteria |= r_squared(model.data, y)
    if spec.criteria_replicates >= FEWEST_REPLICATES:
        resampling = Resampling(replicates=spec.criteria_replicates, seed=spec.seed)
        criteria |= bootstrap_criteria(fitted, resampling)
    return Estimated(
        areas=data.areas,
        observations=data.observations,
        fitted=fitted,
        estimates=fitted.estimates(),
        criteria=criteria,
        levels=data.levels,
    )


def integrated(spec: FhSpec, data: Ingested, model: BayesModel) -> Estimated:
    """The fit of a Bayesian model."""
    posterior = Posterior.of(model.effects, model.likelihood)
    observed, sampled = posterior.likeliest.slice.observed, data.areas.sampled
    working = replace(model.data, psi=1 / observed.precisions[sampled])
    fitted = FittedModel(
        model=FayHerriotModel(data=working, method=REML),
        transformation=spec.transformation,
        y=observed.values[sampled],
        solution=posterior.solution(),
    )
    return Estimated(
        areas=data.areas,
        observations=data.observations,
        fitted=fitted,
        estimates=posterior.means,
        criteria={},
        levels=data.levels,
        posterior=posterior,
    )


def bootstrap(spec: FhSpec, estimated: Estimated) -> Estimated:
    """Add the MSE, of whichever type, that of each level, and any draws for the limits."""
    if not spec.precision.mse:
        return estimated
    with one_thread():
        if estimated.posterior is None:
            estimated = _with_mse(spec, estimated)
        else:
            estimated = _with_draws(spec, estimated, estimated.posterior)
        errors, mse = estimated.errors, estimated.mse
        assert errors is not None and mse is not None
        mses = [mse if groups.are_areas else errors.mse(groups) for groups in estimated.levels]
    return replace(estimated, level_mses=tuple(mses))


def _with_draws(spec: FhSpec, estimated: Estimated, posterior: Posterior) -> Estimated:
    draws = posterior.draws(max(spec.precision.replicates, FEWEST_DRAWS), spec.seed)
    mse, bounds = posterior.variances, _bounds(spec, estimated)
    errors = PosteriorErrors(
        estimates=estimated.estimates.clip(*bounds),
        area_mse=mse,
        draws=draws.clip(*bounds, out=draws),
        sampling_variances=estimated.areas.spread_out(posterior.sampling_variances, fill=0),
        seed=spec.seed,
    )
    return replace(estimated, mse=mse, errors=errors)


def _with_mse(spec: FhSpec, estimated: Estimated) -> Estimated:
    method, fitted = spec.precision.method, estimated.fitted
    assert method is not None
    mse = _mended_at_edges(method.estimate(fitted, spec.resampling), estimated)
    limits = _limits(spec, estimated) if spec.precision.bootstrap_limits else None
    if lacking := int(np.isnan(mse).sum()):
        warn(
            f"mse_type={spec.precision.mse_type!r} gives no MSE for "
            f"{counted(lacking, 'unsampled area')}: it needs a direct estimate, or a place in the "
            "proximity matrix."
        )
    errors: JointErrors
    if spec.has_closed_covariance:
        errors = BasicErrors(fitted=fitted, area_mse=mse)
    else:
        errors = ReplicatedErrors(fitted=fitted, area_mse=mse, resampling=spec.resampling)
    return replace(estimated, mse=mse, limits=limits, errors=errors)


def _bounds(spec: FhSpec, estimated: Estimated) -> tuple[float, float]:
    """The range of the estimates."""
    return spec.transformation.bounds or response_facts(estimated.areas, estimated.estimates).bounds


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
