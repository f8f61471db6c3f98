"""From the last stage of `fh` to its result."""

from dataclasses import replace

import pandas as pd

from sae_core.area_level.area_fit import AreaFit
from sae_core.area_level.fh_spec import FhSpec
from sae_core.area_level.fh_stages import Estimated
from sae_core.area_level.results import (
    MODEL_COLUMN,
    RESPONSE_COLUMNS,
    FhResult,
    beside_direct,
    level_of,
)
from sae_core.data.areas import Areas
from sae_core.design_based.area_tables import response_facts
from sae_core.results import Level, within_range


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
    if options.is_bayesian:
        settings["likelihood"] = "binomial" if spec.table.is_binomial else "normal"
    if spec.precision.mse:
        settings["mse_type"] = spec.precision.mse_type
    parameters = {"sigma2_u": solution.sigma2_u}
    if solution.rho is not None:
        parameters["rho"] = solution.rho
    if estimated.posterior is not None and options.is_spatial:
        parameters["phi"] = estimated.posterior.phi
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
        variance_fit=estimated.observations.variance_fit,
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
    by_area = _level(spec, estimated)
    result = FhResult(
        estimator="fh",
        levels=(by_area,),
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
        area_level=by_area,
        errors=estimated.errors,
        variance_function=estimated.observations.variance_fit,
    )
    # The groups add up what is published for the areas, which lies within the range.
    result = within_range(result, [MODEL_COLUMN])
    result = replace(result, area_level=result.levels[0])
    if not estimated.levels:
        return result
    mses = estimated.level_mses or (None,) * len(estimated.levels)
    levels = (
        level_of(groups, result.area_level, mse)
        for groups, mse in zip(estimated.levels, mses, strict=True)
    )
    return replace(
        result,
        levels=tuple(levels),
        labels=estimated.levels[0].labels,
        groupings={groups.labels.column: groups for groups in estimated.levels},
    )
