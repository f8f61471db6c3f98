"""`ebp_glmm`: its public call, and the checks of its arguments."""

from collections.abc import Mapping, Sequence

import pandas as pd

from sae_core.benchmarking import BenchmarkTargets, BenchmarkType
from sae_core.data.census import BLOCK_ROWS, CensusSource
from sae_core.data.columns import Columns, column_list
from sae_core.data.replicate_scheme import ReplicateCentre, ReplicateScales, ReplicateType
from sae_core.errors import OptionError, phrase
from sae_core.options import named, one_of, warn_if_given, whole_number
from sae_core.parallel import threads
from sae_core.stages import Stage, Stages, keeps_warnings
from sae_core.unit_level.glmm import stages
from sae_core.unit_level.glmm.families import FamilyName
from sae_core.unit_level.glmm.ingestion import ingest
from sae_core.unit_level.glmm.outcomes import Answer, outcomes_of
from sae_core.unit_level.glmm.results import GlmmResult
from sae_core.unit_level.glmm.spec import MEAN, TOTAL, GlmmSpec, benchmarks_of
from sae_core.unit_level.nested_error import combinations
from sae_core.unit_level.options import DataOptions, ReportedLevels, Unmatched, replicates_of


@keeps_warnings
def ebp_glmm(
    fixed: str | Sequence[str],
    pop_data: pd.DataFrame | CensusSource,
    pop_domains: Columns,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    *,
    family: FamilyName | Mapping[str, FamilyName] = "binomial",
    exposure: str | Mapping[str, str] | None = None,
    counted: Answer | Mapping[str, Answer] | None = None,
    mse: bool = False,
    B: int = 50,
    L: int = 250,
    seed: int = 123,
    weights: str | None = None,
    strata: Columns | None = None,
    psu: Columns | None = None,
    replicate_weights: Columns | None = None,
    replicate_type: ReplicateType | None = None,
    rho: float | None = None,
    replicate_centre: ReplicateCentre | None = None,
    replicate_scales: ReplicateScales | None = None,
    pop_weights: str | None = None,
    pop_counts: str | None = None,
    aggregate_to: ReportedLevels = None,
    indicators: Sequence[str] | None = None,
    benchmark: BenchmarkTargets = None,
    benchmark_type: BenchmarkType = "ratio",
    benchmark_level: Columns | None = None,
    benchmark_weights: str | None = None,
    design_weights: str | None = None,
    na_rm: bool = False,
    unmatched_domains: Unmatched = "error",
    cpus: int = 1,
    block_rows: int = BLOCK_ROWS,
) -> GlmmResult:
    """Best prediction of a yes-or-no outcome or a count, under a logistic or Poisson mixed model.

    Args:
        fixed: The model, such as "stunted ~ age + education"; or a list of them, one for each
            outcome. With a list, columns are named as in "Mean@stunted".
        pop_data: The census.
        pop_domains: Its column of domains, or several columns that name one together.
        smp_data: The survey.
        smp_domains: Its column of domains.
        family: binomial for yes or no, poisson for a count, or quasipoisson for a count that varies
            more than a Poisson one. This and the next two may be mappings by outcome.
        exposure: A column of both files to which a count's mean is proportional, such as the
            household's size. `Mean` is still the mean count of a row.
        counted: Which of two answers is counted. The default is 1, true or yes; or else the later
            label, with a warning.
        mse: Whether to give the MSE and the limits.
        B: The refits of the MSE's bootstrap.
        L: The draws that the limits come from.
        seed: Keys every random stream.
        weights: The survey's column of weights. The default is `design_weights`.
        strata: Its strata.
        psu: Its primary sampling units. Each gets an effect of its own.
        replicate_weights: The survey's replicate weights, as names or a pattern, for the check of
            the model against the survey.
        replicate_type: As in `direct`.
        rho: Likewise.
        replicate_centre: Likewise.
        replicate_scales: Likewise.
        pop_weights: A census column that weights the indicators, such as household size. The
            survey's column of that name then makes its own figures count persons too.
        pop_counts: For a census of cells: its column of the rows that each stands for.
        aggregate_to: The census column to report by, or a list of such levels. A level may be a list
            of columns, such as ["district", "sex"]; "(all)" is the whole country.
        indicators: Mean, Total, or by default both.
        benchmark: ["Mean"], to adjust to the survey's own estimates; or the targets, as a mapping
            (national) or a table with the column `benchmark_level`. Totals follow the means.
        benchmark_type: ratio, raking or ratio_complement. No share is moved past 0 or 1.
        benchmark_level: The column whose groups have targets. The default is the whole country.
        benchmark_weights: The survey weights for its own targets. The default is
            `design_weights`.
        design_weights: The weights for what is taken from the survey alone, if they are not
            `weights`: benchmark targets, and the figures that the model is checked against.
        na_rm: Drop rows with a missing value, instead of refusing them. Each outcome keeps all the
            survey rows that it can use.
        unmatched_domains: For survey domains that the census lacks: error, fit or drop.
        cpus: Threads to work on.
        block_rows: Census rows worked on at a time. It changes no result.

    Returns:
        Each level's `estimates` and `mse`, the fit, and the draws that limits and ranks come from.

    Example:
        >>> import sae_core as sae
        >>> survey, census = sae.synthetic_country(households=6000, domain_size=300).tables()
        >>> survey["poor"] = survey["income"] < 7200
        >>> result = sae.ebp_glmm(
        ...     "poor ~ hh_size + assets", census, "district", survey, "district",
        ...     weights="weight", psu="village", mse=True,
        ... )
        >>> result.estimates[["Mean"]].head(2).round(1)
                  Mean
        district
        D01        0.2
        D02        0.2
    """
    spec = specify(
        fixed=fixed,
        pop_data=pop_data,
        pop_domains=pop_domains,
        smp_data=smp_data,
        smp_domains=smp_domains,
        family=family,
        exposure=exposure,
        counted=counted,
        mse=mse,
        B=B,
        L=L,
        seed=seed,
        weights=weights,
        strata=strata,
        psu=psu,
        replicate_weights=replicate_weights,
        replicate_type=replicate_type,
        rho=rho,
        replicate_centre=replicate_centre,
        replicate_scales=replicate_scales,
        pop_weights=pop_weights,
        pop_counts=pop_counts,
        aggregate_to=aggregate_to,
        indicators=indicators,
        benchmark=benchmark,
        benchmark_type=benchmark_type,
        benchmark_level=benchmark_level,
        benchmark_weights=benchmark_weights,
        design_weights=design_weights,
        na_rm=na_rm,
        unmatched_domains=unmatched_domains,
        cpus=cpus,
        block_rows=block_rows,
    )
    with threads(spec.cpus):
        data = ingest(spec)
        groups = stages.aggregate(spec, data)
        models = stages.fit(spec, groups)
        estimates = stages.simulate(spec, models)
        estimates = stages.bootstrap(spec, estimates)
        estimates = stages.benchmark(spec, estimates)
    return stages.result_of(spec, estimates)


def specify(
    *,
    fixed: str | Sequence[str],
    pop_data: pd.DataFrame | CensusSource,
    pop_domains: Columns,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    family: FamilyName | Mapping[str, FamilyName],
    exposure: str | Mapping[str, str] | None,
    counted: Answer | Mapping[str, Answer] | None,
    mse: bool,
    B: int,
    L: int,
    seed: int,
    weights: str | None,
    strata: Columns | None,
    psu: Columns | None,
    replicate_weights: Columns | None,
    replicate_type: ReplicateType | None,
    rho: float | None,
    replicate_centre: ReplicateCentre | None,
    replicate_scales: ReplicateScales | None,
    pop_weights: str | None,
    pop_counts: str | None,
    aggregate_to: ReportedLevels,
    indicators: Sequence[str] | None,
    benchmark: BenchmarkTargets,
    benchmark_type: BenchmarkType,
    benchmark_level: Columns | None,
    benchmark_weights: str | None,
    design_weights: str | None,
    na_rm: bool,
    unmatched_domains: Unmatched,
    cpus: int,
    block_rows: int,
) -> GlmmSpec:
    """Check the arguments of `ebp_glmm`."""
    outcomes = outcomes_of(fixed=fixed, family=family, exposure=exposure, counted=counted)
    data = DataOptions.of(
        fixed=column_list(fixed)[0],
        pop_domains=pop_domains,
        smp_domains=smp_domains,
        na_rm=na_rm,
        unmatched_domains=unmatched_domains,
        aggregate_to=aggregate_to,
        pop_weights=pop_weights,
        pop_counts=pop_counts,
        # The model allows for weights in any case, so any that the survey has will serve.
        weights=weights or design_weights or benchmark_weights,
        design_weights=design_weights,
        benchmark_weights=benchmark_weights,
        strata=strata,
        psu=psu,
        replicate_weights=replicate_weights,
        replicate_type=replicate_type,
        rho=rho,
        replicate_centre=replicate_centre,
        replicate_scales=replicate_scales,
        block_rows=block_rows,
    )
    names = [MEAN, TOTAL] if indicators is None else column_list(indicators)
    if not names:
        raise OptionError("indicators must list Mean, Total or both.")
    names = [named("indicators", name, MEAN, TOTAL) for name in names]
    benchmark_type = one_of("benchmark_type", benchmark_type, BenchmarkType)
    level = column_list(benchmark_level)
    benchmarks = {}
    if benchmark is None:
        warn_if_given(ebp_glmm, phrase("there is no benchmark"), benchmark_type=benchmark_type)
    else:
        benchmarks = benchmarks_of(benchmark, benchmark_type, level, outcomes)
        # What is benchmarked must be estimated, whether or not it was asked for.
        names.append(MEAN)
    features = combinations.benchmark_features(
        next(iter(benchmarks.values()), None),
        has_level=bool(level),
        has_weights=benchmark_weights is not None,
        lines=1,
    )
    # The mean of a yes-or-no outcome has a complement, as a head count has.
    combinations.check_combination(features - {combinations.COMPLEMENT})
    replicates = replicates_of(mse, B)
    if not replicates:
        warn_if_given(ebp_glmm, phrase("mse is off"), B=B, L=L)
    return GlmmSpec(
        pop_data=pop_data,
        smp_data=smp_data,
        data=data,
        outcomes=outcomes,
        indicators=tuple(dict.fromkeys(names)),
        benchmarks=benchmarks,
        replicates=replicates,
        draws=whole_number("L", L, least=4),
        seed=whole_number("seed", seed, least=0),
        cpus=whole_number("cpus", cpus, least=1),
    )


STAGES = Stages[GlmmSpec](
    specify=specify,
    ingest=ingest,
    later=(
        Stage("aggregate", stages.aggregate),
        Stage("fit", stages.fit),
        Stage("simulate", stages.simulate),
        Stage("bootstrap", stages.bootstrap, is_needed=lambda spec: spec.replicates > 0),
        Stage("benchmark", stages.benchmark, is_needed=lambda spec: bool(spec.benchmarks)),
    ),
    result_of=stages.result_of,
)
