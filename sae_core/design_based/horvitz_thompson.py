"""A domain's mean over its known size: `direct` of the R package sae."""

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.columns import Columns, column_list
from sae_core.data.labels import ByLabel
from sae_core.data.replicate_scheme import ReplicateCentre, ReplicateScales, ReplicateType
from sae_core.data.sizes import domain_sizes
from sae_core.data.survey_design import Fpc, LonelyRule, SurveyDesign, warn_of_uneven_expansion
from sae_core.design_based.inclusion import warn_of_small_weights
from sae_core.design_based.replication import replicate_notes
from sae_core.design_based.result import DirectResult
from sae_core.design_based.survey import Survey, SurveySpec
from sae_core.errors import DataError, OptionError, counted, listing, phrase, warn
from sae_core.indicators.catalogue import facts_for_outcome, select
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import NO_LINE
from sae_core.options import switch, warn_unused
from sae_core.results import Facts, Level
from sae_core.stages import keeps_warnings


@keeps_warnings
def horvitz_thompson(
    y: str,
    dom: Columns,
    data: pd.DataFrame,
    sweight: str | None = None,
    domsize: pd.DataFrame | ByLabel | None = None,
    replace: bool = False,
    *,
    na_rm: bool = False,
    strata: Columns | None = None,
    psu: Columns | None = None,
    fpc: Fpc = None,
    lonely_psu: LonelyRule = "fail",
    replicate_weights: Columns | None = None,
    replicate_type: ReplicateType | None = None,
    rho: float | None = None,
    replicate_centre: ReplicateCentre | None = None,
    replicate_scales: ReplicateScales | None = None,
) -> DirectResult:
    """Horvitz and Thompson's estimate of each domain's mean, with its variance.

    With strata, PSUs, `fpc` or replicate weights, which are as in `direct`, the variance is that of
    the domain's total under that design, over its squared size.

    Args:
        y: The column to average.
        dom: The column of domains.
        data: The survey.
        sweight: Its column of weights. Without one, the sample is taken as simple random.
        domsize: Each domain's population: a Series by label, or a table of label and size.
        replace: Whether the sample was drawn with replacement.
        na_rm: Drop rows with a missing value, instead of refusing them.
        strata: The column of strata.
        psu: The column of primary sampling units, read within their stratum.
        fpc: Each stratum's number of PSUs in the population, or its sampling fraction.
        lonely_psu: For a stratum with one PSU: fail, certainty, remove, adjust or average.
        replicate_weights: The survey's replicate weights, as names or a pattern. The sampling
            variances then come from them.
        replicate_type: As in `direct`.
        rho: Likewise.
        replicate_centre: Likewise.
        replicate_scales: Likewise.

    Returns:
        The column Mean, with its variance as `mse`, for every domain of `domsize`. Both are missing
        in a domain without sample.

    Example:
        >>> import sae_core as sae
        >>> import pandas as pd
        >>> survey = pd.DataFrame({"area": list("aabb"), "income": [2, 4, 5, 9], "weight": 10})
        >>> result = sae.horvitz_thompson("income", "area", survey, "weight", {"a": 20, "b": 20})
        >>> result.estimates["Mean"].round(2).to_dict()
        {'a': 3.0, 'b': 7.0}
    """
    design = SurveyDesign.of(
        weights=sweight,
        strata=strata,
        psu=psu,
        replicate_weights=replicate_weights,
        replicate_type=replicate_type,
        rho=rho,
        replicate_centre=replicate_centre,
        replicate_scales=replicate_scales,
        fpc=fpc,
        lonely_psu=lonely_psu,
    )
    replace = switch("replace", replace)
    if replace and fpc is not None:
        raise OptionError("A sample with replacement has no fpc: give one of the two.")
    if replace and design.is_complex:
        warn_unused(
            ["replace"],
            ["replace"],
            phrase("without fpc, PSUs count as drawn with replacement anyway"),
        )
    survey = Survey.of(
        SurveySpec(
            table=data,
            outcome=y,
            domains=dom,
            design=design,
            threshold=NO_LINE,
            measures=Measures(select("Mean")),
            na_rm=switch("na_rm", na_rm),
        )
    )
    # The result has the domains of `domsize`, among which `places` finds the survey's.
    labels = survey.labels
    places = np.arange(len(labels))
    all_sizes: FloatArray = np.full(len(labels), np.nan)
    if domsize is not None:
        labels, all_sizes = domain_sizes(domsize, column_list(dom), "domsize")
        places = labels.require(survey.labels)
    elif sweight is not None or not replace:
        raise OptionError(
            "domsize is needed, unless the sample is unweighted and with replacement."
        )
    sizes = all_sizes[places]
    if (small := sizes < survey.sizes).any() and not replace:
        raise DataError(
            f"domsize is below the sample size in {listing(labels.values[places][small])}."
        )
    if sweight is not None:
        warn_of_uneven_expansion(
            survey.labels, survey.sums(survey.weights), sizes, "horvitz_thompson"
        )
    means, variances = _means_and_variances(survey, design, sizes, replace=replace)

    def placed(values: FloatArray, fill: float = np.nan) -> pd.Series:
        return (
            pd.Series(values, places)
            .reindex(range(len(labels)), fill_value=fill)
            .set_axis(labels.values)
        )

    level = Level(
        name=labels.column,
        estimates=placed(means).to_frame("Mean"),
        mse=placed(variances).to_frame("Mean"),
        n_sample=placed(survey.sizes.astype(float), 0).astype(int),
        n_population=pd.Series(all_sizes, labels.values),
        stand_in_mse=placed(_stand_in(survey, sizes, variances)).to_frame("Mean"),
    )
    return DirectResult(
        estimator="horvitz_thompson",
        levels=(level,),
        fit=Facts({"replace": replace}),
        notes=replicate_notes(survey),
        weight_sums=placed(survey.sums(survey.weights), 0),
        labels=labels,
        column_facts=facts_for_outcome(["Mean"], survey.y),
    )


def _stand_in(survey: Survey, sizes: FloatArray, variances: FloatArray) -> FloatArray:
    """For a variance of 0: the other domains' variance per row, unless the domain was surveyed whole."""
    whole = survey.sizes == sizes
    if zero := int(((variances == 0) & ~whole).sum()):
        warn(
            f"The variance is 0 in {counted(zero, 'domain')}. It says nothing about precision, so "
            "the published limits there are from the other domains' variances."
        )
    if not (others := variances > 0).any():
        return np.where(whole, 0, np.nan)
    per_row = (variances * survey.sizes)[others].mean()
    return np.where(whole, 0, per_row / np.maximum(survey.sizes, 1))


def _means_and_variances(
    survey: Survey, design: SurveyDesign, sizes: FloatArray, *, replace: bool
) -> tuple[FloatArray, FloatArray]:
    """By the survey's domains, whose populations are `sizes`."""
    weights = survey.weights
    domains = survey.domains
    is_weighted = design.weights is not None
    is_sampled = survey.sizes > 0
    n = np.where(is_sampled, survey.sizes, np.nan)
    # Each row's own estimate of its domain's mean.
    by_row = (n / sizes)[domains] * weights * survey.y if is_weighted else survey.y
    means = survey.sums(by_row) / n
    deviations = (by_row - means[domains]) * (weights > 0)
    if design.is_complex:
        # With weights the domain's sample size is left to chance, and that is part of the variance.
        scores = (by_row if is_weighted else deviations) / n[domains]
        return means, np.where(is_sampled, survey.variance(scores), np.nan)
    with_replacement = survey.sums(deviations**2) / (n * np.where(n > 1, n - 1, np.nan))
    if replace:
        return means, with_replacement
    if not is_weighted:
        return means, with_replacement * (1 - n / sizes)
    # The chances of pairs of rows are unknown, so the rows are taken as drawn independently.
    warn_of_small_weights(weights)
    of_total = survey.sums(weights * (weights - 1) * survey.y**2)
    return means, np.where(is_sampled, of_total / sizes**2, np.nan)
