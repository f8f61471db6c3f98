"""The EBLUP of a domain's mean, from covariate means alone (Battese, Harter and Fuller 1988)."""

from collections.abc import Hashable, Sequence

import pandas as pd

from sae_core.data.census import CensusSource
from sae_core.data.columns import Columns
from sae_core.data.replicate_scheme import ReplicateCentre, ReplicateScales, ReplicateType
from sae_core.errors import OptionError, phrase
from sae_core.options import one_of, warn_if_given, whole_number
from sae_core.stages import Stage, Stages, keeps_warnings
from sae_core.transformations import TRANSFORMATIONS
from sae_core.unit_level.nested_error.eblup_stages import (
    EblupSpec,
    GivenMeans,
    aggregate,
    bootstrap,
    fit,
    ingest,
    result_of,
)
from sae_core.unit_level.options import DataOptions, FitOptions, Likelihood, replicates_of
from sae_core.unit_level.results import NestedErrorResult


@keeps_warnings
def eblup_bhf(
    formula: str,
    dom: Columns,
    data: pd.DataFrame,
    meanxpop: pd.DataFrame | None = None,
    popnsize: pd.DataFrame | None = None,
    selectdom: Sequence[Hashable] | None = None,
    method: Likelihood = "REML",
    mse: bool = False,
    B: int = 200,
    seed: int = 123,
    *,
    pop_data: pd.DataFrame | CensusSource | None = None,
    pop_domains: Columns | None = None,
    pop_counts: str | None = None,
    design_weights: str | None = None,
    strata: Columns | None = None,
    psu: Columns | None = None,
    replicate_weights: Columns | None = None,
    replicate_type: ReplicateType | None = None,
    rho: float | None = None,
    replicate_centre: ReplicateCentre | None = None,
    replicate_scales: ReplicateScales | None = None,
) -> NestedErrorResult:
    """The EBLUP of each domain's mean: `eblupBHF` and `pbmseBHF` of the R package sae.

    Args:
        formula: The model, such as "income ~ hh_size + education".
        dom: The survey's column of domains.
        data: The survey. Rows with a missing value are dropped, with a count.
        meanxpop: A row per domain: its label, and the mean of each model column under its name.
        popnsize: A row per domain: its label and its size.
        selectdom: The domains to report. The default is the sampled ones, or all of a census.
        method: REML or ML.
        mse: Whether to run the parametric bootstrap.
        B: Its replicates.
        seed: Keys every random stream.
        pop_data: A census, in place of `meanxpop` and `popnsize`.
        pop_domains: Its column of domains. The default is `dom`.
        pop_counts: For a census of cells: its column of the households in each.
        design_weights: The survey's weights, to check the model against; the fit takes none.
        strata: The survey's strata, for that check.
        psu: Its primary sampling units, for that check, and to warn if they make the MSE too small.
        replicate_weights: The survey's replicate weights, as names or a pattern, for the check of
            the model against the survey.
        replicate_type: As in `direct`.
        rho: Likewise.
        replicate_centre: Likewise.
        replicate_scales: Likewise.

    Returns:
        The column `Mean` in `estimates` and `mse`, with the fit's coefficients and diagnostics.

    Example:
        >>> import sae_core as sae
        >>> survey, census = sae.synthetic_country(households=6000, domain_size=300).tables()
        >>> result = sae.eblup_bhf("income ~ hh_size + assets", "district", survey, pop_data=census)
        >>> result.estimates.head(2).round(-2)
                     Mean
        district
        D01       10400.0
        D02       10600.0
    """
    spec = specify(
        formula=formula,
        dom=dom,
        data=data,
        meanxpop=meanxpop,
        popnsize=popnsize,
        selectdom=selectdom,
        method=method,
        mse=mse,
        B=B,
        seed=seed,
        pop_data=pop_data,
        pop_domains=pop_domains,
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
    ingested = ingest(spec)
    domains = aggregate(spec, ingested)
    estimates = fit(spec, domains)
    estimates = bootstrap(spec, estimates)
    return result_of(spec, estimates)


def specify(
    *,
    formula: str,
    dom: Columns,
    data: pd.DataFrame,
    meanxpop: pd.DataFrame | None,
    popnsize: pd.DataFrame | None,
    selectdom: Sequence[Hashable] | None,
    method: Likelihood,
    mse: bool,
    B: int,
    seed: int,
    pop_data: pd.DataFrame | CensusSource | None,
    pop_domains: Columns | None,
    pop_counts: str | None,
    design_weights: str | None,
    strata: Columns | None,
    psu: Columns | None,
    replicate_weights: Columns | None,
    replicate_type: ReplicateType | None,
    rho: float | None,
    replicate_centre: ReplicateCentre | None,
    replicate_scales: ReplicateScales | None,
) -> EblupSpec:
    """Check the arguments of `eblup_bhf`."""
    if not mse:
        warn_if_given(eblup_bhf, phrase("mse is off"), B=B)
    population: pd.DataFrame | CensusSource | GivenMeans
    if pop_data is not None and meanxpop is None and popnsize is None:
        population = pop_data
    elif pop_data is None and meanxpop is not None and popnsize is not None:
        population = GivenMeans(means=meanxpop, sizes=popnsize)
        warn_if_given(eblup_bhf, phrase("there is no pop_data"), pop_domains=pop_domains)
        if pop_counts is not None:
            raise OptionError("pop_counts is a column of pop_data: give both or neither.")
    else:
        raise OptionError("Give either meanxpop and popnsize, or a census as pop_data.")
    return EblupSpec(
        survey=data,
        population=population,
        chosen_domains=selectdom,
        data=DataOptions.of(
            fixed=formula,
            pop_domains=pop_domains or dom,
            smp_domains=dom,
            # As in R's sae, which has no argument for it.
            na_rm=True,
            pop_counts=pop_counts,
            design_weights=design_weights,
            strata=strata,
            psu=psu,
            replicate_weights=replicate_weights,
            replicate_type=replicate_type,
            rho=rho,
            replicate_centre=replicate_centre,
            replicate_scales=replicate_scales,
        ),
        fit=FitOptions(
            TRANSFORMATIONS["no"], restricted=one_of("method", method, Likelihood) == "REML"
        ),
        replicates=replicates_of(mse, B),
        seed=whole_number("seed", seed, least=0),
    )


STAGES = Stages[EblupSpec](
    specify=specify,
    ingest=ingest,
    later=(
        Stage("aggregate", aggregate),
        Stage("fit", fit),
        Stage("bootstrap", bootstrap, is_needed=lambda spec: spec.replicates > 0),
    ),
    result_of=result_of,
)
