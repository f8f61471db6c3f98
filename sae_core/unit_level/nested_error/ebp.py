"""The empirical best predictor's public call."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from sae_core.data.census import BLOCK_ROWS
from sae_core.data.columns import Columns
from sae_core.jobs import Job, estimator
from sae_core.options import non_default
from sae_core.unit_level.nested_error.ebp_job import EbpJob


@estimator
def ebp(
    fixed: str,
    pop_data: pd.DataFrame,
    pop_domains: Columns,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    L: int = 50,
    threshold: float | Sequence[float] | str | Callable[..., float] | None = None,
    transformation: str = "box.cox",
    interval: Sequence[float] | str = "default",
    mse: bool = False,
    B: int = 50,
    seed: int = 123,
    boot_type: str = "parametric",
    *,
    cpus: int = 1,
    custom_indicator: Mapping[str, Callable[..., float]] | None = None,
    na_rm: bool = False,
    weights: str | None = None,
    pop_weights: str | None = None,
    aggregate_to: str | Sequence[Columns] | None = None,
    weights_type: str = "Guadarrama",
    rescale_weights: bool = False,
    nlme_method: str = "REML",
    benchmark: Any = None,
    benchmark_type: str = "ratio",
    benchmark_level: Columns | None = None,
    benchmark_weights: str | None = None,
    indicators: Sequence[str] | None = None,
    predictor: str = "auto",
    unmatched_domains: str = "error",
    pop_subdomains: Columns | None = None,
    smp_subdomains: Columns | None = None,
    method: str = "reml",
    alpha: str | None = None,
    link: str | None = None,
    lambda_method: str = "reml",
    block_rows: int = BLOCK_ROWS,
    pop_counts: str | None = None,
    design_weights: str | None = None,
    strata: Columns | None = None,
    psu: Columns | None = None,
) -> Job:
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
    """
    arguments = dict(locals())
    return EbpJob(arguments, non_default(ebp, arguments))
