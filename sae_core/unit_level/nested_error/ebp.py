"""The empirical best predictor: its public call, and the checks of its arguments."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from sae_core.benchmarking import Benchmark, BenchmarkTargets, BenchmarkType
from sae_core.data.census import BLOCK_ROWS, CensusSource
from sae_core.data.columns import Columns, column_list
from sae_core.data.replicate_scheme import ReplicateCentre, ReplicateScales, ReplicateType
from sae_core.errors import phrase, warn
from sae_core.indicators.catalogue import INDICATORS, select
from sae_core.indicators.custom import custom_indicators
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import Threshold
from sae_core.options import non_default, one_of, switch, warn_if_given, whole_number
from sae_core.parallel import threads
from sae_core.simulation.choice import PredictorName
from sae_core.stages import Stage, Stages, keeps_warnings
from sae_core.transformations import TransformationName
from sae_core.unit_level.ingestion import ingest
from sae_core.unit_level.nested_error import ebp_stages as stages
from sae_core.unit_level.nested_error.ebp_spec import (
    BootType,
    EbpSpec,
    refuse_combinations,
)
from sae_core.unit_level.options import (
    CustomIndicators,
    DataOptions,
    FitOptions,
    Interval,
    LambdaMethod,
    Likelihood,
    PovertyLine,
    ReportedLevels,
    Unmatched,
    VarianceMethod,
    WeightsType,
    replicates_of,
)
from sae_core.unit_level.results import EbpResult


@keeps_warnings
def ebp(
    fixed: str,
    pop_data: pd.DataFrame | CensusSource,
    pop_domains: Columns,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    L: int = 50,
    threshold: PovertyLine = None,
    transformation: TransformationName = "box.cox",
    interval: Interval = "default",
    mse: bool = False,
    B: int = 50,
    seed: int = 123,
    boot_type: BootType = "parametric",
    *,
    cpus: int = 1,
    custom_indicator: CustomIndicators = None,
    na_rm: bool = False,
    weights: str | None = None,
    pop_weights: str | None = None,
    aggregate_to: ReportedLevels = None,
    weights_type: WeightsType = "Guadarrama",
    rescale_weights: bool = False,
    nlme_method: Likelihood = "REML",
    benchmark: BenchmarkTargets = None,
    benchmark_type: BenchmarkType = "ratio",
    benchmark_level: Columns | None = None,
    benchmark_weights: str | None = None,
    indicators: Sequence[str] | None = None,
    predictor: PredictorName = "auto",
    unmatched_domains: Unmatched = "error",
    pop_subdomains: Columns | None = None,
    smp_subdomains: Columns | None = None,
    method: VarianceMethod = "reml",
    alpha: str | None = None,
    link: str | None = None,
    lambda_method: LambdaMethod = "reml",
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
) -> EbpResult:
    """Empirical best prediction under a nested error model (Molina and Rao 2010).

    Args:
        fixed: The model, such as "income ~ hh_size + education".
        pop_data: The census.
        pop_domains: Its column of domains, or several columns that name one together.
        smp_data: The survey.
        smp_domains: Its column of domains.
        L: Simulated censuses, wherever estimates are drawn.
        threshold: The poverty line: a number, several, a census column, or a function of the
            incomes. The default is 60% of the survey's median.
        transformation: no, log, box.cox, dual, log.shift, arcsin or ordernorm.
        interval: Where to look for λ.
        mse: Whether to run the bootstrap.
        B: Its replicates.
        seed: Keys every random stream.
        boot_type: parametric or wild.
        cpus: Threads to work on.
        custom_indicator: Named functions of `y` and, if wanted, `weights` and `threshold`.
        na_rm: Drop rows with a missing value, instead of refusing them.
        weights: The survey's column of weights, to use in the model.
        pop_weights: A census column that weights the indicators, such as household size. The
            survey's column of that name then makes its own figures count persons too.
        aggregate_to: The census column to report by, or a list of such levels. "(all)" is the
            whole country.
        weights_type: Guadarrama, nlme or nlme_lambda.
        rescale_weights: Divide each weight by its domain's mean weight.
        nlme_method: REML or ML, for the final fit.
        benchmark: Names of indicators to adjust to the survey's own estimates; or their targets, as
            a mapping (national) or a table with the column `benchmark_level`.
        benchmark_type: ratio, raking or ratio_complement.
        benchmark_level: The column whose groups have targets. The default is the whole country.
        benchmark_weights: The survey weights for its own targets. The default is
            `design_weights`.
        indicators: Which to compute. The default is the standard ten.
        predictor: monte_carlo, integration, or auto for the more accurate of the two.
        unmatched_domains: For survey domains that the census lacks: error, fit or drop.
        pop_subdomains: The census's sub-areas, for the two-fold model.
        smp_subdomains: The survey's sub-areas.
        method: reml, or henderson3 for Henderson's method III with GLS.
        alpha: The model of household variances, such as "~ urban + assets:yhat".
        link: A column in both files that identifies households; those surveyed keep their income.
        lambda_method: reml, or skewness for the λ that makes the skewness 0.
        block_rows: Census rows worked on at a time. It changes no result.
        pop_counts: For a census of cells: its column of the households in each.
        design_weights: The survey's weights for what is taken from the survey alone: benchmark
            targets, a threshold function's line, and the figures that the model is checked
            against. The default is `weights`.
        strata: The survey's strata, for that check.
        psu: Its primary sampling units, for that check, and to warn if they make the MSE too small.
        replicate_weights: The survey's replicate weights, as names or a pattern, for the check of
            the model against the survey.
        replicate_type: As in `direct`.
        rho: Likewise.
        replicate_centre: Likewise.
        replicate_scales: Likewise.

    Returns:
        Each level's `estimates` and `mse`, with the fit's coefficients and diagnostics.

    Example:
        >>> import sae_core as sae
        >>> survey, census = sae.synthetic_country(households=6000, domain_size=300).tables()
        >>> result = sae.ebp(
        ...     "income ~ hh_size + education + assets", census, "district", survey, "district",
        ...     threshold=7200, mse=True, B=10,
        ... )
        >>> result.estimates[["Head_Count", "Gini"]].head(2).round(2)
                  Head_Count  Gini
        district
        D01             0.25  0.24
        D02             0.21  0.23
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
        mse=mse,
        B=B,
        seed=seed,
        boot_type=boot_type,
        cpus=cpus,
        custom_indicator=custom_indicator,
        na_rm=na_rm,
        weights=weights,
        pop_weights=pop_weights,
        aggregate_to=aggregate_to,
        weights_type=weights_type,
        rescale_weights=rescale_weights,
        nlme_method=nlme_method,
        benchmark=benchmark,
        benchmark_type=benchmark_type,
        benchmark_level=benchmark_level,
        benchmark_weights=benchmark_weights,
        indicators=indicators,
        predictor=predictor,
        unmatched_domains=unmatched_domains,
        pop_subdomains=pop_subdomains,
        smp_subdomains=smp_subdomains,
        method=method,
        alpha=alpha,
        link=link,
        lambda_method=lambda_method,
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
    with threads(spec.cpus):
        data = ingest(spec)
        groups = stages.aggregate(spec, data)
        model = stages.fit(spec, groups)
        estimates = stages.simulate(spec, model)
        estimates = stages.bootstrap(spec, estimates)
        estimates = stages.benchmark(spec, estimates)
    return stages.result_of(spec, estimates)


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
    mse: bool,
    B: int,
    seed: int,
    boot_type: BootType,
    cpus: int,
    custom_indicator: CustomIndicators,
    na_rm: bool,
    weights: str | None,
    pop_weights: str | None,
    aggregate_to: ReportedLevels,
    weights_type: WeightsType,
    rescale_weights: bool,
    nlme_method: Likelihood,
    benchmark: BenchmarkTargets,
    benchmark_type: BenchmarkType,
    benchmark_level: Columns | None,
    benchmark_weights: str | None,
    indicators: Sequence[str] | None,
    predictor: PredictorName,
    unmatched_domains: Unmatched,
    pop_subdomains: Columns | None,
    smp_subdomains: Columns | None,
    method: VarianceMethod,
    alpha: str | None,
    link: str | None,
    lambda_method: LambdaMethod,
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
) -> EbpSpec:
    """Check the arguments of `ebp`, each alone and then together."""
    data = DataOptions.of(
        fixed=fixed,
        pop_domains=pop_domains,
        smp_domains=smp_domains,
        na_rm=na_rm,
        unmatched_domains=unmatched_domains,
        pop_subdomains=pop_subdomains,
        smp_subdomains=smp_subdomains,
        aggregate_to=aggregate_to,
        pop_weights=pop_weights,
        pop_counts=pop_counts,
        weights=weights,
        design_weights=design_weights,
        benchmark_weights=benchmark_weights,
        strata=strata,
        psu=psu,
        replicate_weights=replicate_weights,
        replicate_type=replicate_type,
        rho=rho,
        replicate_centre=replicate_centre,
        replicate_scales=replicate_scales,
        alpha=alpha,
        link=link,
        block_rows=block_rows,
    )
    weights_type = one_of("weights_type", weights_type, WeightsType)
    fit = replace(
        FitOptions.of(
            transformation=transformation, interval=interval, lambda_method=lambda_method
        ),
        henderson=one_of("method", method, VarianceMethod) == "henderson3",
        restricted=one_of("nlme_method", nlme_method, Likelihood) == "REML",
        as_precisions=weights_type != "Guadarrama",
        weighted_search=weights_type == "nlme_lambda",
        rescale_weights=switch("rescale_weights", rescale_weights),
    )
    line = Threshold.of(threshold)
    built_in = select(indicators)
    benchmark_type = one_of("benchmark_type", benchmark_type, BenchmarkType)
    targets = None
    if benchmark is not None:
        targets = Benchmark.of(benchmark, benchmark_type, column_list(benchmark_level))
        # What is benchmarked must be estimated, whether or not it was asked for.
        built_in = tuple(dict.fromkeys([*built_in, *(INDICATORS[x] for x in targets.indicators)]))
    custom = custom_indicators(custom_indicator, weighted=pop_weights is not None)
    spec = EbpSpec(
        pop_data=pop_data,
        smp_data=smp_data,
        data=data,
        threshold=line,
        measures=Measures(built_in, line.suffixes, custom),
        benchmark=targets,
        fit=fit,
        predictor=one_of("predictor", predictor, PredictorName),
        draws=whole_number("L", L, least=1),
        draws_were_given=bool(non_default(ebp, {"L": L})),
        replicates=replicates_of(mse, B),
        boot_type=one_of("boot_type", boot_type, BootType),
        seed=whole_number("seed", seed, least=0),
        cpus=whole_number("cpus", cpus, least=1),
    )
    refuse_combinations(spec, has_benchmark_level=bool(column_list(benchmark_level)))
    if not spec.replicates:
        warn_if_given(ebp, phrase("mse is off"), B=B, boot_type=boot_type)
    if spec.benchmark is None:
        warn_if_given(ebp, phrase("there is no benchmark"), benchmark_type=benchmark_type)
    if spec.predictor == "integration":
        warn_if_given(ebp, phrase("predictor='integration' makes no draws"), L=L)
    if fit.weighted_search and not fit.transformation.has_parameter:
        warn("weights_type='nlme_lambda' is the same as 'nlme' here: there is no λ to choose.")
    return spec


STAGES = Stages[EbpSpec](
    specify=specify,
    ingest=ingest,
    later=(
        Stage("aggregate", stages.aggregate),
        Stage("fit", stages.fit),
        Stage("simulate", stages.simulate),
        Stage("bootstrap", stages.bootstrap, is_needed=lambda spec: spec.replicates > 0),
        Stage("benchmark", stages.benchmark, is_needed=lambda spec: spec.benchmark is not None),
    ),
    result_of=stages.result_of,
)
