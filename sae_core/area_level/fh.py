"""The Fay-Herriot family's public call, and the checks of its arguments."""

from collections.abc import Sequence

import pandas as pd

from sae_core.area_level.bayes.setup import BayesSpec
from sae_core.area_level.combinations import (
    BackTransformationName,
    CorrelationName,
    LikelihoodName,
    LimitsName,
    MethodName,
    ModelOptions,
    MseTypeName,
    TransformationName,
)
from sae_core.area_level.fh_result import result_of
from sae_core.area_level.fh_spec import (
    FEWEST_REPLICATES,
    FhSpec,
    PrecisionSpec,
    TableSpec,
    is_bootstrap,
    replicate_counts,
)
from sae_core.area_level.fh_stages import bootstrap, fit, ingest
from sae_core.area_level.model_specs import (
    BasicSpec,
    MeasurementErrorSpec,
    ModelSpec,
    RobustSpec,
    SpatialSpec,
    checked_interval,
)
from sae_core.area_level.models.measurement_error import ErrorVariances
from sae_core.area_level.models.model import Convergence
from sae_core.area_level.models.variance_methods import VARIANCE_METHODS
from sae_core.area_level.proximity_matching import ProximityMatrix
from sae_core.area_level.results import FhResult
from sae_core.data.census_description import reported_levels
from sae_core.data.columns import Columns
from sae_core.errors import OptionError
from sae_core.formulas.terms import parse_formula
from sae_core.options import non_default, one_of, positive_number, switch, whole_number
from sae_core.results import Result, require_result
from sae_core.stages import Stage, Stages, keeps_warnings


@keeps_warnings
def fh(
    fixed: str,
    vardir: str | None = None,
    combined_data: pd.DataFrame | None = None,
    domains: Columns | None = None,
    method: MethodName = "reml",
    interval: Sequence[float] | None = None,
    k: float = 1.345,
    mult_constant: float = 1,
    transformation: TransformationName = "no",
    backtransformation: BackTransformationName | None = None,
    eff_smpsize: str | None = None,
    correlation: CorrelationName = "no",
    cor_matrix: ProximityMatrix | None = None,
    error_variances: ErrorVariances | None = None,
    tol: float = 1e-9,
    maxit: int = 1000,
    mse: bool = False,
    mse_type: MseTypeName | None = None,
    B: int | Sequence[int] = 50,
    seed: int = 123,
    *,
    direct: Result | None = None,
    smooth_variances: bool | str = False,
    spatial_unsampled: bool = True,
    limits: LimitsName = "normal",
    likelihood: LikelihoodName = "normal",
    aggregate_to: str | Sequence[Columns] | None = None,
    population: str | None = None,
) -> FhResult:
    """The area-level model of Fay and Herriot (1979), and its extensions.

    Args:
        fixed: The model; its response is the direct estimate, missing for an unsampled area.
        vardir: The column of the direct estimates' variances.
        combined_data: A row per area.
        domains: Its column of labels.
        method: reml, ml, amrl, ampl, amrl_yl, ampl_yl, fh, pr; reblup or reblupbc (robust); me;
            or hb, hierarchical Bayes.
        interval: Where to look for the variance between areas.
        k: Huber's constant, for the robust methods.
        mult_constant: How many standard errors reblupbc may stray from the direct estimate.
        transformation: no, log, arcsin or logit.
        backtransformation: bc_crude or bc_sm for log; naive or bc for arcsin and logit.
        eff_smpsize: The column of effective sample sizes, for arcsin, smoothing and the binomial.
            With `direct`, the default includes the design effect.
        correlation: no or spatial; with hb, no or bym2.
        cor_matrix: The proximity matrix, labelled by domain on both axes. It may be sparse.
        error_variances: For me: {covariate: its variance's column}, or emdi's array `Ci`.
        tol: The relative change at which iterations stop.
        maxit: The most iterations. A fit that needs more is an error.
        mse: Whether to estimate the MSE.
        mse_type: Its kind. The default is the model's first in the manual's table.
        B: The MSE's replicates; or a pair, whose second is for the bootstrap criteria. With
            hb, the draws of the posterior, and at least 2,000.
        seed: Keys every random stream.
        direct: A result of `direct`, to join to `combined_data`. The response is its indicator.
        smooth_variances: Replace the direct variances by a fitted function of the sample size; or
            of a formula's terms, such as "~ log(n)". If some are 0, they are smoothed without being asked.
        spatial_unsampled: Let unsampled areas in `cor_matrix` borrow from their neighbours. False
            cuts the matrix to the sampled areas, as emdi has it.
        limits: normal; or bootstrap, for intervals from the quantiles of B replicates, and at least
            200. With method="amrl" they hold their coverage when the areas are few.
        likelihood: For hb: normal; or binomial, which is recommended for shares, and takes those of
            0 and 1 as data.
        aggregate_to: The column to report by, or a list of such levels. "(all)" is the whole
            country. The areas are reported only if their own column is among them.
        population: The column that weights the areas in a level. The default is the count of
            `area_means`. A total needs none.

    Returns:
        A row per area, with the columns `Direct` and `FH`. `coefficients`, `gamma`, `synthetic` and
        its other attributes describe the fit.

    Example:
        >>> import sae_core as sae
        >>> import pandas as pd
        >>> areas = pd.DataFrame({"area": list("abcdefgh"), "x": [1, 2, 3, 4, 5, 6, 7, 8]})
        >>> areas["income"] = [12, 11, 17, 15, 22, 19, 26, None]
        >>> areas["variance"] = [1, 4, 2, 1, 4, 2, 1, None]
        >>> result = sae.fh("income ~ x", "variance", areas, "area", mse=True)
        >>> result.estimates.tail(3).round(1)
              Direct    FH
        area
        f       19.0  19.9
        g       26.0  25.7
        h        NaN  26.3
    """
    spec = specify(
        fixed=fixed,
        vardir=vardir,
        combined_data=combined_data,
        domains=domains,
        method=method,
        interval=interval,
        k=k,
        mult_constant=mult_constant,
        transformation=transformation,
        backtransformation=backtransformation,
        eff_smpsize=eff_smpsize,
        correlation=correlation,
        cor_matrix=cor_matrix,
        error_variances=error_variances,
        tol=tol,
        maxit=maxit,
        mse=mse,
        mse_type=mse_type,
        B=B,
        seed=seed,
        direct=direct,
        smooth_variances=smooth_variances,
        spatial_unsampled=spatial_unsampled,
        limits=limits,
        likelihood=likelihood,
        aggregate_to=aggregate_to,
        population=population,
    )
    data = ingest(spec)
    estimated = fit(spec, data)
    estimated = bootstrap(spec, estimated)
    return result_of(spec, estimated)


def specify(
    *,
    fixed: str,
    vardir: str | None,
    combined_data: pd.DataFrame | None,
    domains: Columns | None,
    method: MethodName,
    interval: Sequence[float] | None,
    k: float,
    mult_constant: float,
    transformation: TransformationName,
    backtransformation: BackTransformationName | None,
    eff_smpsize: str | None,
    correlation: CorrelationName,
    cor_matrix: ProximityMatrix | None,
    error_variances: ErrorVariances | None,
    tol: float,
    maxit: int,
    mse: bool,
    mse_type: MseTypeName | None,
    B: int | Sequence[int],
    seed: int,
    direct: Result | None,
    smooth_variances: bool | str,
    spatial_unsampled: bool,
    limits: LimitsName,
    likelihood: LikelihoodName,
    aggregate_to: str | Sequence[Columns] | None,
    population: str | None,
) -> FhSpec:
    """Check the arguments of `fh`, each alone and in combination."""
    # `result.arguments` promises the call as it was written, so it is noted before any is respelt.
    as_written: dict[str, object] = {
        "fixed": fixed,
        "vardir": vardir,
        "combined_data": combined_data,
        "domains": domains,
        "method": method,
        "interval": interval,
        "k": k,
        "mult_constant": mult_constant,
        "transformation": transformation,
        "backtransformation": backtransformation,
        "eff_smpsize": eff_smpsize,
        "correlation": correlation,
        "cor_matrix": cor_matrix,
        "error_variances": error_variances,
        "tol": tol,
        "maxit": maxit,
        "mse": mse,
        "mse_type": mse_type,
        "B": B,
        "seed": seed,
        "direct": direct,
        "smooth_variances": smooth_variances,
        "spatial_unsampled": spatial_unsampled,
        "limits": limits,
        "likelihood": likelihood,
        "aggregate_to": aggregate_to,
        "population": population,
    }
    options = ModelOptions.of(
        method=method,
        correlation=correlation,
        transformation=transformation,
        backtransformation=backtransformation,
    )
    mse_type = one_of("mse_type", mse_type or options.default_mse_type, MseTypeName)
    mse = switch("mse", mse)
    if mse:
        options.require_mse_type(mse_type)
    if options.is_spatial != (cor_matrix is not None):
        name = "bym2" if options.is_bayesian else "spatial"
        raise OptionError(f"cor_matrix and correlation={name!r} go together: give both or neither.")
    is_binomial = one_of("likelihood", likelihood, LikelihoodName) == "binomial"
    if is_binomial and not options.is_bayesian:
        raise OptionError("likelihood='binomial' needs method='hb'.")
    variance_formula = None
    if isinstance(smooth_variances, str):
        variance_formula = parse_formula(smooth_variances, response=False)
    if (options.method == "me") != (error_variances is not None):
        raise OptionError("error_variances and method='me' go together: give both or neither.")
    formula = parse_formula(fixed, response=True)
    replicates, criteria_replicates = replicate_counts(B, for_mse=mse and is_bootstrap(mse_type))
    convergence = Convergence.of(tol=tol, maxit=maxit)
    if not options.is_basic and (criteria_replicates >= FEWEST_REPLICATES or interval is not None):
        raise OptionError("interval and the bootstrap criteria are for the plain model only.")
    bootstrap_limits = one_of("limits", limits, LimitsName) == "bootstrap"
    if bootstrap_limits and not (mse and options.is_eblup):
        raise OptionError("limits='bootstrap' needs mse=True, and no robust method, me or hb.")

    model: ModelSpec | BayesSpec
    if options.is_bayesian:
        model = BayesSpec(cor_matrix=cor_matrix)
    elif options.is_robust:
        has_band = options.method == "reblupbc"
        model = RobustSpec(
            cor_matrix=cor_matrix,
            band=positive_number("mult_constant", mult_constant) if has_band else None,
            k=positive_number("k", k),
            convergence=convergence,
        )
    elif cor_matrix is not None:
        model = SpatialSpec(
            cor_matrix=cor_matrix,
            spatial_unsampled=spatial_unsampled,
            restricted=options.method == "reml",
            convergence=convergence,
        )
    elif error_variances is not None:
        model = MeasurementErrorSpec(error_variances=error_variances, convergence=convergence)
    else:
        model = BasicSpec(
            method=VARIANCE_METHODS[options.method], interval=checked_interval(interval)
        )

    return FhSpec(
        formula=formula,
        table=TableSpec(
            combined_data=combined_data,
            domains=domains,
            vardir=vardir,
            eff_smpsize=eff_smpsize,
            smooth_variances=bool(variance_formula) or switch("smooth_variances", smooth_variances),
            variance_formula=variance_formula,
            is_binomial=is_binomial,
            direct=None if direct is None else require_result(direct, "direct"),
        ),
        options=options,
        model=model,
        precision=PrecisionSpec(
            mse=mse, mse_type=mse_type, replicates=replicates, bootstrap_limits=bootstrap_limits
        ),
        criteria_replicates=criteria_replicates,
        seed=whole_number("seed", seed, least=0),
        arguments=as_written,
        given=non_default(fh, as_written),
        levels=reported_levels(aggregate_to),
        population=population,
    )


def _wants_mse(spec: FhSpec) -> bool:
    return spec.precision.mse


STAGES: Stages[FhSpec] = Stages(
    specify=specify,
    ingest=ingest,
    later=(Stage("fit", fit), Stage("bootstrap", bootstrap, is_needed=_wants_mse)),
    result_of=result_of,
)
