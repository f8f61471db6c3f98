"""The spatio-temporal Fay-Herriot model's public call, and its stages."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from sae_core.area_level.area_fit import AreaFit
from sae_core.area_level.criteria import information_criteria
from sae_core.area_level.fh_spec import FEWEST_REPLICATES
from sae_core.area_level.fitted_model import FittedModel
from sae_core.area_level.models.model import AreaData, Convergence
from sae_core.area_level.models.spacetime import VARIANCE_NAMES, SpaceTimeModel
from sae_core.area_level.periods import period_numbers
from sae_core.area_level.precision.bootstrap_mse import bootstrap_mse
from sae_core.area_level.precision.populations import NormalPopulations, Resampling
from sae_core.area_level.proximity_matching import ProximityMatrix, matched_neighbours
from sae_core.area_level.results import DIRECT_COLUMN, MODEL_COLUMN, AreaLevelResult, beside_direct
from sae_core.area_level.transformations import AreaTransformation
from sae_core.arrays import FloatArray
from sae_core.data.areas import Areas
from sae_core.data.columns import Columns, column_list
from sae_core.data.labels import encode
from sae_core.design_based.area_tables import response_facts
from sae_core.design_based.smoothing import usable_variances
from sae_core.errors import DataError, counted, phrase, warn
from sae_core.formulas.terms import Formula, parse_formula
from sae_core.options import one_of, switch, warn_if_given, whole_number
from sae_core.parallel import one_thread
from sae_core.results import Level, within_range
from sae_core.stages import keeps_warnings

SpaceTimeModelName = Literal["ST", "S"]


@keeps_warnings
def fh_spacetime(
    fixed: str,
    vardir: str,
    combined_data: pd.DataFrame,
    domains: Columns,
    time: str,
    cor_matrix: ProximityMatrix,
    model: SpaceTimeModelName = "ST",
    mse: bool = False,
    B: int = 100,
    seed: int = 123,
    tol: float = 1e-9,
    maxit: int = 1000,
) -> AreaLevelResult:
    """The spatio-temporal Fay-Herriot model: `eblupSTFH` and `pbmseSTFH` of the R package sae.

    Args:
        fixed: The model; its response is the direct estimate.
        vardir: The column of the direct estimates' variances.
        combined_data: A row per area and period. A row without a direct estimate is predicted, and
            one that is left out is a gap in its area's series.
        domains: Its column of areas.
        time: Its column of equally spaced periods: numbers, dates, an ordered category, or text
            whose order is clear, such as wave 1 or 2019-Q3.
        cor_matrix: The areas' proximity matrix.
        model: ST, with autocorrelation in time, or S, without.
        mse: Whether to run the parametric bootstrap.
        B: Its replicates.
        seed: Keys every random stream.
        tol: The change at which iterations stop.
        maxit: The most iterations.

    Returns:
        A row per area and period, labelled 'area / period', with the columns `Direct` and `FH`. Its
        `parameters` are the variances and correlations in space and in time.

    Example:
        >>> import sae_core as sae
        >>> import pandas as pd
        >>> panel = pd.DataFrame({"area": sorted(list("abcde") * 3), "year": [1, 2, 3] * 5})
        >>> panel["income"] = [10, 14, 13, 15, 14, 19, 21, 25, 22, 18, 17, 23, 12, 16, 15]
        >>> panel["variance"] = 2.0
        >>> in_a_row = sae.proximity([("a", "b"), ("b", "c"), ("c", "d"), ("d", "e")])
        >>> result = sae.fh_spacetime(
        ...     "income ~ year", "variance", panel, "area", "year", in_a_row, model="S"
        ... )
        >>> result.estimates.FH.head(3).round(1).to_dict()
        {'a / 1': 10.5, 'a / 2': 13.3, 'a / 3': 13.6}
    """
    spec = specify(
        fixed=fixed,
        vardir=vardir,
        combined_data=combined_data,
        domains=domains,
        time=time,
        cor_matrix=cor_matrix,
        model=model,
        mse=mse,
        B=B,
        seed=seed,
        tol=tol,
        maxit=maxit,
    )
    panel = ingest(spec)
    estimated = fit(spec, panel)
    estimated = bootstrap(spec, estimated)
    return result_of(spec, estimated)


@dataclass(frozen=True, kw_only=True, repr=False)
class SpaceTimeSpec:
    """The arguments of `fh_spacetime`, checked. Without `resampling` there is no MSE."""

    formula: Formula
    combined_data: pd.DataFrame
    vardir: str
    domains: Columns
    time: str
    cor_matrix: ProximityMatrix
    model: SpaceTimeModelName
    convergence: Convergence
    resampling: Resampling | None


def specify(
    *,
    fixed: str,
    vardir: str,
    combined_data: pd.DataFrame,
    domains: Columns,
    time: str,
    cor_matrix: ProximityMatrix,
    model: SpaceTimeModelName,
    mse: bool,
    B: int,
    seed: int,
    tol: float,
    maxit: int,
) -> SpaceTimeSpec:
    """Check the arguments of `fh_spacetime`."""
    resampling = None
    if switch("mse", mse):
        resampling = Resampling(
            replicates=whole_number("B", B, least=FEWEST_REPLICATES),
            seed=whole_number("seed", seed, least=0),
        )
    else:
        warn_if_given(fh_spacetime, phrase("mse is off"), B=B)
    return SpaceTimeSpec(
        formula=parse_formula(fixed, response=True),
        combined_data=combined_data,
        vardir=vardir,
        domains=domains,
        time=time,
        cor_matrix=cor_matrix,
        model=one_of("model", model, SpaceTimeModelName),
        convergence=Convergence.of(tol=tol, maxit=maxit),
        resampling=resampling,
    )


@dataclass(frozen=True, kw_only=True)
class Panel:
    """The checked table, with a row per area and period, and a model that is ready to be fitted."""

    rows: Areas
    model: SpaceTimeModel


@dataclass(frozen=True, kw_only=True)
class EstimatedPanel:
    """The fit, for refits and as users see it; and, after the bootstrap stage, each row's MSE."""

    fitted: FittedModel
    fit: AreaFit
    mse: FloatArray | None = None


def ingest(spec: SpaceTimeSpec) -> Panel:
    """Read the table, and refuse all that cannot be fitted."""
    rows = Areas.of(spec.formula, spec.combined_data, [*column_list(spec.domains), spec.time])
    areas, labels = encode(rows.table, spec.domains)
    periods = period_numbers(rows.table, spec.time)
    if np.bincount(areas[rows.sampled]).max() < 2:
        raise DataError(
            f"{labels.source}: no area has a direct estimate in at least two periods. Use fh for a "
            "single period."
        )
    # No pair of area and period stands twice, so their number shows how many are left out.
    if absent := len(labels) * (int(periods.max()) + 1) - areas.size:
        warn(
            f"{labels.source}: the panel lacks {counted(absent, 'row')} of area and period. To "
            "estimate such a gap, add its row, with the covariates and no direct estimate."
        )
    data = AreaData.of(rows.x_all, rows.sampled, usable_variances(rows, spec.vardir))
    # An area without any direct estimate borrows from its neighbours, so the matrix needs them all.
    all_sampled = np.ones(len(labels), dtype=bool)
    model = SpaceTimeModel(
        data=data,
        neighbours=matched_neighbours(spec.cor_matrix, labels, all_sampled, sampled_only=True),
        areas=areas,
        periods=periods,
        correlated_in_time=spec.model == "ST",
        convergence=spec.convergence,
    )
    return Panel(rows=rows, model=model)


def fit(spec: SpaceTimeSpec, panel: Panel) -> EstimatedPanel:
    """Fit the model, and estimate every area in every period."""
    model = panel.model
    with one_thread():
        fitted = FittedModel.of(model, AreaTransformation(), panel.rows.y)
    solution = fitted.solution
    parameters = model.parameters(solution)
    if zero := [name for name in VARIANCE_NAMES if parameters[name] == 0]:
        names = f"{zero[0]!s}" if len(zero) == 1 else f"{zero[0]!s} and {zero[1]!s}"
        warn(f"{names} is estimated as 0; its correlation is not identified, and is shown as 0.")
    errors = {f"{name}_se": error for name, error in model.standard_errors(solution).items()}
    assert solution.loglike is not None
    area_fit = AreaFit(
        areas=panel.rows,
        data=model.data,
        y=fitted.y,
        solution=solution,
        settings={"method": "reml", "model": spec.model},
        parameters=parameters | errors,
        criteria=information_criteria(
            solution.loglike, parameters=solution.beta.size + len(parameters), areas=fitted.y.size
        ),
    )
    return EstimatedPanel(fitted=fitted, fit=area_fit)


def bootstrap(spec: SpaceTimeSpec, estimated: EstimatedPanel) -> EstimatedPanel:
    """Add the parametric bootstrap's MSE, if it was asked for."""
    if spec.resampling is None:
        return estimated
    populations = NormalPopulations(estimated.fitted, spec.resampling.seed)
    return replace(estimated, mse=bootstrap_mse(populations, spec.resampling.replicates))


def result_of(spec: SpaceTimeSpec, estimated: EstimatedPanel) -> AreaLevelResult:
    """The result, with or without the bootstrap stage's part."""
    rows = estimated.fit.areas
    estimates = estimated.fitted.estimates()
    mse = None
    if estimated.mse is not None:
        mse = beside_direct(rows, direct=estimated.fit.data.psi, model=estimated.mse)
    level = Level(
        name=rows.labels.column,
        estimates=beside_direct(rows, direct=rows.y, model=estimates),
        mse=mse,
    )
    result = AreaLevelResult(
        estimator="fh_spacetime",
        levels=(level,),
        fit=estimated.fit,
        response=rows.response,
        column_facts=dict.fromkeys((DIRECT_COLUMN, MODEL_COLUMN), response_facts(rows, estimates)),
    )
    return within_range(result, [MODEL_COLUMN])
