"""`m_quantile`: its public call, and the checks of its arguments."""

from collections.abc import Sequence

import pandas as pd

from sae_core.data.census import BLOCK_ROWS, CensusSource
from sae_core.data.columns import Columns
from sae_core.data.replicate_scheme import ReplicateCentre, ReplicateScales, ReplicateType
from sae_core.errors import OptionError, listing, phrase
from sae_core.indicators.catalogue import select
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import Threshold
from sae_core.options import warn_if_given, whole_number
from sae_core.stages import Stage, Stages, keeps_warnings
from sae_core.transformations import TransformationName
from sae_core.unit_level.aggregation import aggregate
from sae_core.unit_level.ingestion import ingest
from sae_core.unit_level.m_quantile.stages import MQuantileSpec, bootstrap, fit, result_of, simulate
from sae_core.unit_level.options import (
    DataOptions,
    FitOptions,
    Interval,
    ReportedLevels,
    Unmatched,
    replicates_of,
)
from sae_core.unit_level.results import MQuantileResult


@keeps_warnings
def m_quantile(
    fixed: str,
    pop_data: pd.DataFrame | CensusSource,
    pop_domains: Columns,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    threshold: float | Sequence[float] | None = None,
    transformation: TransformationName = "log",
    interval: Interval = "default",
    mse: bool = False,
    B: int = 50,
    seed: int = 123,
    *,
    pop_weights: str | None = None,
    aggregate_to: ReportedLevels = None,
    indicators: Sequence[str] = ("Mean", "Head_Count", "Poverty_Gap"),
    unmatched_domains: Unmatched = "error",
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
) -> MQuantileResult:
    """An estimator that resists outliers, and assumes neither random effects nor normality.

    Its fit takes no survey weights.

    Args:
        fixed: The model, such as "income ~ hh_size + education".
        pop_data: The census.
        pop_domains: Its column of domains, or several columns that name one together.
        smp_data: The survey.
        smp_domains: Its column of domains.
        threshold: The poverty line, or several. The default is 60% of the survey's median.
        transformation: no, log, box.cox, dual, log.shift, arcsin or ordernorm.
        interval: Where to look for λ.
        mse: Whether to run the bootstrap.
        B: Its replicates.
        seed: Keys every random stream.
        pop_weights: A census column that weights the indicators, such as household size. The
            survey's column of that name then makes its own figures count persons too.
        aggregate_to: The census column to report by, or a list of such levels. "(all)" is the
            whole country.
        indicators: Which to compute, among means, totals and poverty indicators.
        unmatched_domains: For survey domains that the census lacks: error, fit or drop.
        na_rm: Drop rows with a missing value, instead of refusing them.
        block_rows: Census rows worked on at a time. It changes no result.
        pop_counts: For a census of cells: its column of the households in each.
        design_weights: The survey's weights, for the figures that the model is checked against.
        strata: The survey's strata, for that check.
        psu: Its primary sampling units, for that check, and to warn if they make the MSE too small.
        replicate_weights: The survey's replicate weights, as names or a pattern, for the check of
            the model against the survey.
        replicate_type: As in `direct`.
        rho: Likewise.
        replicate_centre: Likewise.
        replicate_scales: Likewise.

    Returns:
        Each level's `estimates` and `mse`, and as `theta` each sampled area's M-quantile order.

    Example:
        >>> import sae_core as sae
        >>> survey, census = sae.synthetic_country(households=6000, domain_size=300).tables()
        >>> result = sae.m_quantile(
        ...     "income ~ hh_size + education + assets", census, "district", survey, "district",
        ...     threshold=7200,
        ... )
        >>> result.estimates[["Head_Count", "Poverty_Gap"]].head(2).round(2)
                  Head_Count  Poverty_Gap
        district
        D01             0.27         0.06
        D02             0.24         0.05
    """
    spec = specify(
        fixed=fixed,
        pop_data=pop_data,
        pop_domains=pop_domains,
        smp_data=smp_data,
        smp_domains=smp_domains,
        threshold=threshold,
        transformation=transformation,
        interval=interval,
        mse=mse,
        B=B,
        seed=seed,
        pop_weights=pop_weights,
        aggregate_to=aggregate_to,
        indicators=indicators,
        unmatched_domains=unmatched_domains,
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
    estimates = bootstrap(spec, estimates)
    return result_of(spec, estimates)


def specify(
    *,
    fixed: str,
    pop_data: pd.DataFrame | CensusSource,
    pop_domains: Columns,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    threshold: float | Sequence[float] | None,
    transformation: TransformationName,
    interval: Interval,
    mse: bool,
    B: int,
    seed: int,
    pop_weights: str | None,
    aggregate_to: ReportedLevels,
    indicators: Sequence[str],
    unmatched_domains: Unmatched,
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
) -> MQuantileSpec:
    """Check the arguments of `m_quantile`."""
    line = Threshold.of(threshold)
    spec = MQuantileSpec(
        pop_data=pop_data,
        smp_data=smp_data,
        data=DataOptions.of(
            fixed=fixed,
            pop_domains=pop_domains,
            smp_domains=smp_domains,
            na_rm=na_rm,
            unmatched_domains=unmatched_domains,
            aggregate_to=aggregate_to,
            pop_weights=pop_weights,
            pop_counts=pop_counts,
            design_weights=design_weights,
            strata=strata,
            psu=psu,
            replicate_weights=replicate_weights,
            replicate_type=replicate_type,
            rho=rho,
            replicate_centre=replicate_centre,
            replicate_scales=replicate_scales,
            block_rows=block_rows,
        ),
        threshold=line,
        measures=Measures(select(indicators), line.suffixes),
        fit=FitOptions.of(transformation=transformation, interval=interval),
        replicates=replicates_of(mse, B),
        seed=whole_number("seed", seed, least=0),
    )
    if ranked := [column.name for column in spec.measures.columns if not column.additive]:
        raise OptionError(
            f"Smearing gives means and poverty indicators only, not {listing(ranked)}. Use ebp."
        )
    if line.column or line.function:
        raise OptionError("m_quantile takes poverty lines as numbers.")
    if not spec.replicates:
        warn_if_given(m_quantile, phrase("mse is off"), B=B)
    return spec


STAGES = Stages[MQuantileSpec](
    specify=specify,
    ingest=ingest,
    later=(
        Stage("aggregate", aggregate),
        Stage("fit", fit),
        Stage("simulate", simulate),
        Stage("bootstrap", bootstrap, is_needed=lambda spec: spec.replicates > 0),
    ),
    result_of=result_of,
)
