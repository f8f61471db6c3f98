"""`flexible_ebp`: its public call, and the checks of its arguments."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from sae_core.benchmarking import Benchmark, BenchmarkTargets, BenchmarkType
from sae_core.data.census import BLOCK_ROWS, CensusSource
from sae_core.data.columns import Columns, column_list
from sae_core.data.replicate_scheme import ReplicateCentre, ReplicateScales, ReplicateType
from sae_core.errors import OptionError, phrase
from sae_core.indicators.catalogue import INDICATORS, select
from sae_core.indicators.custom import custom_indicators
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import Threshold
from sae_core.options import is_number, named, one_of, switch, warn_if_given, whole_number
from sae_core.parallel import threads
from sae_core.stages import Stage, Stages, keeps_warnings
from sae_core.unit_level.flexible import stages
from sae_core.unit_level.flexible.results import FlexibleResult
from sae_core.unit_level.flexible.stages import FlexibleSpec
from sae_core.unit_level.nested_error import combinations
from sae_core.unit_level.options import (
    CustomIndicators,
    DataOptions,
    PovertyLine,
    ReportedLevels,
    Unmatched,
)


@keeps_warnings
def flexible_ebp(
    fixed: str,
    pop_data: pd.DataFrame | CensusSource,
    pop_domains: Columns,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    L: int = 250,
    threshold: PovertyLine = None,
    *,
    mse: bool = False,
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
    custom_indicator: CustomIndicators = None,
    exceeds: Mapping[str, float | Sequence[float]] | None = None,
    benchmark: BenchmarkTargets = None,
    benchmark_type: BenchmarkType = "ratio",
    benchmark_level: Columns | None = None,
    benchmark_weights: str | None = None,
    design_weights: str | None = None,
    na_rm: bool = False,
    unmatched_domains: Unmatched = "error",
    cpus: int = 1,
    block_rows: int = BLOCK_ROWS,
) -> FlexibleResult:
    """Best prediction under a model that learns the shape of incomes from the survey.

    Areas differ in level, slope and spread. There is no transformation to choose, and the census's
    area means are used without being named.

    Args:
        fixed: The model, such as "income ~ hh_size + education".
        pop_data: The census.
        pop_domains: Its column of domains, or several columns that name one together.
        smp_data: The survey.
        smp_domains: Its column of domains.
        L: Simulated censuses, each with its own draw of the parameters.
        threshold: The poverty line: a number, several, a census column, or a function of the
            incomes. The default is 60% of the survey's median.
        mse: Whether to give the MSE and the limits. They come from the same draws, at no cost.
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
        pop_counts: For a census of cells: its column of the households in each.
        aggregate_to: The census column to report by, or a list of such levels. "(all)" is the
            whole country.
        indicators: Which to compute. The default is the standard ten.
        custom_indicator: Named functions of `y` and, if wanted, `weights` and `threshold`.
        exceeds: Values by column, such as {"Head_Count": 0.3}. Each adds a column with the chance
            that the true indicator lies above it.
        benchmark: Names of indicators to adjust to the survey's own estimates; or their targets, as
            a mapping (national) or a table with the column `benchmark_level`.
        benchmark_type: ratio, raking or ratio_complement.
        benchmark_level: The column whose groups have targets. The default is the whole country.
        benchmark_weights: The survey weights for its own targets. The default is
            `design_weights`.
        design_weights: The weights for what is taken from the survey alone, if they are not
            `weights`: its distribution of incomes, benchmark targets, and a threshold function's
            line.
        na_rm: Drop rows with a missing value, instead of refusing them.
        unmatched_domains: For survey domains that the census lacks: error, fit or drop.
        cpus: Threads to work on.
        block_rows: Census rows worked on at a time. It changes no result.

    Returns:
        Each level's `estimates` and `mse`, with the joint draws that limits and ranks come from.

    Example:
        >>> import sae_core as sae
        >>> survey, census = sae.synthetic_country(households=6000, domain_size=300).tables()
        >>> result = sae.flexible_ebp(
        ...     "income ~ hh_size + education + assets", census, "district", survey, "district",
        ...     threshold=7200, weights="weight", psu="village", mse=True,
        ... )
        >>> result.estimates[["Head_Count", "Gini"]].head(2).round(1)
                  Head_Count  Gini
        district
        D01              0.2   0.2
        D02              0.2   0.2
    """
    spec = specify(
        fixed=fixed,
        pop_data=pop_data,
        pop_domains=pop_domains,
        smp_data=smp_data,
        smp_domains=smp_domains,
        L=L,
        threshold=threshold,
        mse=mse,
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
        custom_indicator=custom_indicator,
        exceeds=exceeds,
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
        data = stages.ingest(spec)
        groups = stages.aggregate(spec, data)
        model = stages.fit(spec, groups)
        estimates = stages.simulate(spec, model)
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
    mse: bool,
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
    custom_indicator: CustomIndicators,
    exceeds: Mapping[str, float | Sequence[float]] | None,
    benchmark: BenchmarkTargets,
    benchmark_type: BenchmarkType,
    benchmark_level: Columns | None,
    benchmark_weights: str | None,
    design_weights: str | None,
    na_rm: bool,
    unmatched_domains: Unmatched,
    cpus: int,
    block_rows: int,
) -> FlexibleSpec:
    """Check the arguments of `flexible_ebp`."""
    data = DataOptions.of(
        fixed=fixed,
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
    line = Threshold.of(threshold)
    built_in = select(indicators)
    benchmark_type = one_of("benchmark_type", benchmark_type, BenchmarkType)
    targets = None
    if benchmark is None:
        warn_if_given(flexible_ebp, phrase("there is no benchmark"), benchmark_type=benchmark_type)
    else:
        targets = Benchmark.of(benchmark, benchmark_type, column_list(benchmark_level))
        # What is benchmarked must be estimated, whether or not it was asked for.
        built_in = tuple(dict.fromkeys([*built_in, *(INDICATORS[x] for x in targets.indicators)]))
    combinations.check_combination(
        combinations.benchmark_features(
            targets,
            has_level=bool(column_list(benchmark_level)),
            has_weights=benchmark_weights is not None,
            lines=len(line.suffixes),
        )
    )
    custom = custom_indicators(custom_indicator, weighted=pop_weights is not None)
    measures = Measures(built_in, line.suffixes, custom)
    return FlexibleSpec(
        pop_data=pop_data,
        smp_data=smp_data,
        data=data,
        threshold=line,
        measures=measures,
        benchmark=targets,
        draws=whole_number("L", L, least=4),
        mse=switch("mse", mse),
        exceeds=_checked_exceeds(exceeds, measures, targets),
        seed=whole_number("seed", seed, least=0),
        cpus=whole_number("cpus", cpus, least=1),
    )


def _checked_exceeds(
    exceeds: object, measures: Measures, benchmark: Benchmark | None
) -> dict[str, tuple[float, ...]]:
    if exceeds is None:
        return {}
    if not isinstance(exceeds, Mapping):
        raise OptionError("exceeds must give values by column, as in {'Head_Count': 0.3}.")
    columns = {column.name: column for column in measures.columns}
    columns |= {
        f"{name}_bench": column
        for name, column in columns.items()
        if benchmark and column.indicator and column.indicator.name in benchmark.indicators
    }
    checked = {}
    for given, value in exceeds.items():
        name = named("exceeds", given, *columns)
        values = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
        if not all(map(is_number, values)):
            raise OptionError(f"exceeds: {name} needs a number, or several, not {value!r}.")
        indicator = columns[name].indicator
        if indicator and indicator.facts.unit == "share" and max(values, default=0) > 1:
            raise OptionError(f"exceeds: {name} is a fraction, between 0 and 1, not {value!r}.")
        checked[name] = tuple(map(float, values))
    return checked


STAGES = Stages[FlexibleSpec](
    specify=specify,
    ingest=stages.ingest,
    later=(
        Stage("aggregate", stages.aggregate),
        Stage("fit", stages.fit),
        Stage("simulate", stages.simulate),
        Stage("benchmark", stages.benchmark, is_needed=lambda spec: spec.benchmark is not None),
    ),
    result_of=stages.result_of,
)
