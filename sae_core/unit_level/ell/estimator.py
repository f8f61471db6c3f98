"""`ell`: its public call, and the checks of its arguments."""

from collections.abc import Sequence

import pandas as pd

from sae_core.data.census import BLOCK_ROWS, CensusSource
from sae_core.data.columns import Columns
from sae_core.data.replicate_scheme import ReplicateCentre, ReplicateScales, ReplicateType
from sae_core.indicators.catalogue import select
from sae_core.indicators.custom import custom_indicators
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import Threshold
from sae_core.options import one_of, whole_number
from sae_core.stages import Stage, Stages, keeps_warnings
from sae_core.transformations import TransformationName
from sae_core.unit_level.aggregation import aggregate
from sae_core.unit_level.ell.stages import EllSpec, ErrorLaw, fit, result_of, simulate
from sae_core.unit_level.ingestion import ingest
from sae_core.unit_level.options import (
    CustomIndicators,
    DataOptions,
    FitOptions,
    Interval,
    LambdaMethod,
    PovertyLine,
    ReportedLevels,
)
from sae_core.unit_level.results import EllResult


@keeps_warnings
def ell(
    fixed: str,
    pop_data: pd.DataFrame | CensusSource,
    pop_domains: Columns,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    L: int = 100,
    threshold: PovertyLine = None,
    transformation: TransformationName = "log",
    interval: Interval = "default",
    seed: int = 123,
    *,
    errors: ErrorLaw = "normal",
    weights: str | None = None,
    pop_weights: str | None = None,
    aggregate_to: ReportedLevels = None,
    alpha: str | None = None,
    indicators: Sequence[str] | None = None,
    custom_indicator: CustomIndicators = None,
    lambda_method: LambdaMethod = "reml",
    na_rm: bool = False,
    block_rows: int = BLOCK_ROWS,
    pop_counts: str | None = None,
    design_weights: str | None = None,
    strata: Columns | None = None,
    psu: Columns | None = None,
    replicate_weights: Columns | None = None,
    replicate_type: ReplicateType | None = None,
    rho: float | None = None,
    replicate_centre: ReplicateCentre | None = None,
    replicate_scales: ReplicateScales | None = None,
) -> EllResult:
    """Traditional ELL (Elbers, Lanjouw and Lanjouw 2003), for comparison with old maps.

    Args:
        fixed: The model, such as "income ~ hh_size + education".
        pop_data: The census.
        pop_domains: The census's clusters, such as villages. `aggregate_to` names the areas.
        smp_data: The survey.
        smp_domains: The survey's clusters. Their labels need not match the census's.
        L: The draws, each of the parameters and of a census.
        threshold: The poverty line: a number, several, a census column, or a function of the
            incomes. The default is 60% of the survey's median.
        transformation: no, log, box.cox, dual, log.shift, arcsin or ordernorm.
        interval: Where to look for λ.
        seed: Keys every random stream.
        errors: normal, or resampled from the survey's residuals.
        weights: The survey's column of weights, to use in the model.
        pop_weights: A census column that weights the indicators, such as household size. The
            survey's column of that name then makes its own figures count persons too.
        aggregate_to: The census column to report by, or a list of such levels. "(all)" is the
            whole country.
        alpha: The model of household variances, such as "~ urban + assets:yhat".
        indicators: Which to compute. The default is the standard ten.
        custom_indicator: Named functions of `y` and, if wanted, `weights` and `threshold`.
        lambda_method: reml, or skewness for the λ that makes the skewness 0.
        na_rm: Drop rows with a missing value, instead of refusing them.
        block_rows: Census rows worked on at a time. It changes no result.
        pop_counts: For a census of cells: its column of the households in each.
        design_weights: The survey's weights for a threshold function's line, and for the figures
            that the model is checked against. The default is `weights`.
        strata: The survey's strata, for that check.
        psu: Its primary sampling units, for that check, and to warn if they make the MSE too small.
        replicate_weights: The survey's replicate weights, as names or a pattern, for the check of
            the model against the survey.
        replicate_type: As in `direct`.
        rho: Likewise.
        replicate_centre: Likewise.
        replicate_scales: Likewise.

    Returns:
        Each level's `estimates`. Its `mse` is the variance between draws, and not an MSE.

    Example:
        >>> import sae_core as sae
        >>> survey, census = sae.synthetic_country(households=6000, domain_size=300).tables()
        >>> result = sae.ell(
        ...     "income ~ hh_size + education + assets", census, "village", survey, "village",
        ...     L=20, threshold=7200, aggregate_to="district",
        ... )
        >>> result.estimates[["Head_Count", "Gini"]].head(2).round(2)
                  Head_Count  Gini
        district
        D01             0.17  0.25
        D02             0.13  0.25
    """
    spec = specify(
        fixed=fixed,
        pop_data=pop_data,
        pop_domains=pop_domains,
        smp_data=smp_data,
        smp_domains=smp_domains,
        L=L,
        threshold=threshold,
        transformation=transformation,
        interval=interval,
        seed=seed,
        errors=errors,
        weights=weights,
        pop_weights=pop_weights,
        aggregate_to=aggregate_to,
        alpha=alpha,
        indicators=indicators,
        custom_indicator=custom_indicator,
        lambda_method=lambda_method,
        na_rm=na_rm,
        block_rows=block_rows,
        pop_counts=pop_counts,
        design_weights=design_weights,
        strata=strata,
        psu=psu,
        replicate_weights=replicate_weights,
        replicate_type=replicate_type,
        rho=rho,
        replicate_centre=replicate_centre,
        replicate_scales=replicate_scales,
    )
    data = ingest(spec)
    aggregated = aggregate(spec, data)
    model = fit(spec, aggregated)
    estimates = simulate(spec, model)
    return result_of(spec, estimates)


def specify(
    *,
    fixed: str,
    pop_data: pd.DataFrame | CensusSource,
    pop_domains: Columns,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    L: int,
    threshold: PovertyLine,
    transformation: TransformationName,
    interval: Interval,
    seed: int,
    errors: ErrorLaw,
    weights: str | None,
    pop_weights: str | None,
    aggregate_to: ReportedLevels,
    alpha: str | None,
    indicators: Sequence[str] | None,
    custom_indicator: CustomIndicators,
    lambda_method: LambdaMethod,
    na_rm: bool,
    block_rows: int,
    pop_counts: str | None,
    design_weights: str | None,
    strata: Columns | None,
    psu: Columns | None,
    replicate_weights: Columns | None,
    replicate_type: ReplicateType | None,
    rho: float | None,
    replicate_centre: ReplicateCentre | None,
    replicate_scales: ReplicateScales | None,
) -> EllSpec:
    """Check the arguments of `ell`."""
    line = Threshold.of(threshold)
    custom = custom_indicators(custom_indicator, weighted=pop_weights is not None)
    return EllSpec(
        pop_data=pop_data,
        smp_data=smp_data,
        data=DataOptions.of(
            fixed=fixed,
            pop_domains=pop_domains,
            smp_domains=smp_domains,
            matches_domains=False,
            na_rm=na_rm,
            aggregate_to=aggregate_to,
            pop_weights=pop_weights,
            pop_counts=pop_counts,
            weights=weights,
            design_weights=design_weights,
            strata=strata,
            psu=psu,
            replicate_weights=replicate_weights,
            replicate_type=replicate_type,
            rho=rho,
            replicate_centre=replicate_centre,
            replicate_scales=replicate_scales,
            alpha=alpha,
            block_rows=block_rows,
        ),
        threshold=line,
        measures=Measures(select(indicators), line.suffixes, custom),
        fit=FitOptions.of(
            transformation=transformation, interval=interval, lambda_method=lambda_method
        ),
        errors=one_of("errors", errors, ErrorLaw),
        draws=whole_number("L", L, least=2),
        seed=whole_number("seed", seed, least=0),
    )


STAGES = Stages[EllSpec](
    specify=specify,
    ingest=ingest,
    later=(Stage("aggregate", aggregate), Stage("fit", fit), Stage("simulate", simulate)),
    result_of=result_of,
)
