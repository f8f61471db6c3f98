"""The estimators of sae_core, called from Python with their work on a Dask cluster."""

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import pandas as pd

import sae_core as sae
from sae_core.benchmarking import BenchmarkTargets, BenchmarkType
from sae_core.data.census import BLOCK_ROWS
from sae_core.data.columns import Columns
from sae_core.data.replicate_scheme import ReplicateCentre, ReplicateScales, ReplicateType
from sae_core.simulation.choice import PredictorName
from sae_core.transformations import TransformationName
from sae_core.unit_level.nested_error.ebp_spec import BootType
from sae_core.unit_level.options import (
    CustomIndicators,
    Interval,
    LambdaMethod,
    Likelihood,
    PovertyLine,
    ReportedLevels,
    Unmatched,
    VarianceMethod,
    WeightsType,
)
from sae_core.unit_level.results import EbpResult
from sae_flows.dask.calls import ClusterCensus, cluster_call

if TYPE_CHECKING:
    from distributed import Client

Answer = TypeVar("Answer")


def estimate(
    function: Callable[..., Answer],
    /,
    *args: object,
    client: "Client",
    work_dir: str | Path | None = None,
    **kwargs: object,
) -> Answer:
    """Call a function of sae_core with its work on a Dask cluster.

    Its `pop_data` may also be a file, folder, glob or URL, or a Dask DataFrame.

    Args:
        function: Such as `sae_core.ell`.
        *args: Its positional arguments.
        client: The cluster's client.
        work_dir: A folder or URL that the workers see too. The default is a temporary folder.
        **kwargs: Its other arguments.

    Returns:
        What the function returns, with the same numbers as in memory.

    Example:
        >>> import sae_core as sae
        >>> import sae_flows
        >>> from distributed import Client
        >>> sae.synthetic_country(households=3000, domain_size=300).write("data")
        >>> client = Client(
        ...     processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ... )
        >>> with client:
        ...     means = sae_flows.estimate(
        ...         sae.area_means, "data/census", "district", ["hh_size"], client=client
        ...     )
        >>> means[["district", "hh_size"]].head(2).round(2)
          district  hh_size
        0      D01     3.25
        1      D02     3.09
    """
    bound = inspect.signature(function).bind(*args, **kwargs)
    with cluster_call(client, work_dir) as call:
        if "pop_data" in bound.arguments:
            bound.arguments["pop_data"] = call.census(
                bound.arguments["pop_data"], bound.arguments.get("block_rows")
            )
        return function(*bound.args, **bound.kwargs)


# The parameters are written out so that editors and type checkers see them. Those of
# `sae_core.ebp` are the original: a test holds their defaults, hints and descriptions to it.
def ebp(
    fixed: str,
    pop_data: "ClusterCensus",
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
    block_rows: int | None = None,
    pop_counts: str | None = None,
    design_weights: str | None = None,
    strata: Columns | None = None,
    psu: Columns | None = None,
    replicate_weights: Columns | None = None,
    replicate_type: ReplicateType | None = None,
    rho: float | None = None,
    replicate_centre: ReplicateCentre | None = None,
    replicate_scales: ReplicateScales | None = None,
    client: "Client",
    work_dir: str | Path | None = None,
) -> EbpResult:
    """`sae_core.ebp` on a Dask cluster, for a census that no one process need hold.

    Args:
        fixed: The model, such as "income ~ hh_size + education".
        pop_data: The census: a file, folder, glob or URL that the workers see too, a Dask
            DataFrame, or a pandas one.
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
        cpus: Not used here: the client's workers do the work.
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
        block_rows: Census rows per task. It changes no result. The default is at most 500,000, and
            less for a small census on disk, so that several workers get some of it.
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
        client: The cluster's client.
        work_dir: A folder or URL that the workers see too. The default is a temporary folder.

    Returns:
        The result of `sae_core.ebp`, with the same numbers as in memory.

    Example:
        >>> import sae_core as sae
        >>> import sae_flows
        >>> from distributed import Client
        >>> sae.synthetic_country(households=3000, domain_size=300).write("data")
        >>> survey = sae.read_table("data/survey.csv")
        >>> client = Client(
        ...     processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ... )
        >>> with client:
        ...     result = sae_flows.ebp(
        ...         "income ~ hh_size + assets", "data/census", "district", survey, "district",
        ...         threshold=7200, indicators=["Head_Count"], client=client,
        ...     )
        >>> result.estimates.head(2).round(2)
                  Head_Count
        district
        D01             0.07
        D02             0.03
    """
    with cluster_call(client, work_dir) as call:
        return sae.ebp(
            fixed=fixed,
            pop_data=call.census(pop_data, block_rows),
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
            block_rows=BLOCK_ROWS if block_rows is None else block_rows,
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
