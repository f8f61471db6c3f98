"""A domain's mean over its known size: `direct` of the R package sae."""

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.columns import Columns, column_list
from sae_core.data.sizes import domain_sizes
from sae_core.data.survey_design import Fpc, SurveyDesign, warn_of_uneven_expansion
from sae_core.design_based.linearisation import warn_of_small_weights
from sae_core.design_based.result import DirectResult
from sae_core.design_based.survey import Survey
from sae_core.errors import DataError, OptionError, counted, listing, warn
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
    domsize: pd.DataFrame | pd.Series | None = None,
    replace: bool = False,
    *,
    na_rm: bool = False,
    strata: Columns | None = None,
    psu: Columns | None = None,
    fpc: Fpc = None,
    lonely_psu: str = "fail",
) -> DirectResult:
    """Horvitz and Thompson's estimate of each domain's mean, with its variance.

    With strata, PSUs or `fpc`, which are as in `direct`, the variance is that of the domain's total
    under that design, over its squared size.

    Args:
        y: The column to average.
        dom: The column of domains.
        data: The survey.
        sweight: Its column of weights. Without one, the sample is taken as simple random.
        domsize: Each domain's population: a Series by label, or a table of label and size.
        replace: Whether the sample was drawn with replacement.
        na_rm: Drop rows with a missing value, instead of refusing them.
    """
    design = SurveyDesign.of(
        weights=sweight, strata=strata, psu=psu, fpc=fpc, lonely_psu=lonely_psu
    )
    replace = switch("replace", replace)
    if replace and fpc is not None:
        raise OptionError("A sample with replacement has no fpc: give one of the two.")
    if replace and design.is_complex:
        warn_unused(
            ["replace"], ["replace"], "without fpc, PSUs count as drawn with replacement anyway"
        )
    survey = Survey.of(
        data,
        y,
        dom,
        design,
        NO_LINE,
        measures=Measures(select("Mean")),
        na_rm=switch("na_rm", na_rm),
    )
    labels, at = survey.labels, np.arange(len(survey.labels))
    all_sizes: FloatArray = np.full(len(labels), np.nan)
    if domsize is not None:
        labels, all_sizes = domain_sizes(domsize, column_list(dom), "domsize")
        at = labels.require(survey.labels)
    elif sweight is not None or not replace:
        raise OptionError(
            "domsize is needed, unless the sample is unweighted and with replacement."
        )
    sizes = all_sizes[at]
    if (small := sizes < survey.sizes).any() and not replace:
        raise DataError(f"domsize is below the sample size in {listing(labels.values[at][small])}.")
    if sweight is not None:
        warn_of_uneven_expansion(
            survey.labels, survey.sums(survey.weights), sizes, "horvitz_thompson"
        )
    means, variances = _means_and_variances(survey, design, sizes, replace)

    def placed(values: FloatArray, fill: float = np.nan) -> pd.Series:
        return (
            pd.Series(values, at)
            .reindex(range(len(labels)), fill_value=fill)
            .set_axis(labels.values)
        )

    level = Level(
        labels.column,
        estimates=placed(means).to_frame("Mean"),
        mse=placed(variances).to_frame("Mean"),
        n_sample=placed(survey.sizes.astype(float), 0).astype(int),
        n_population=pd.Series(all_sizes, labels.values),
        stand_in_mse=placed(_stand_in(survey, sizes, variances)).to_frame("Mean"),
    )
    return DirectResult(
        "horvitz_thompson",
        (level,),
        Facts({"replace": replace}),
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
    survey: Survey, design: SurveyDesign, sizes: FloatArray, replace: bool
) -> tuple[FloatArray, FloatArray]:
    """By the survey's domains, whose populations are `sizes`."""
    w, y, domains = survey.weights, survey.y, survey.domains
    n = np.where(survey.sizes > 0, survey.sizes, np.nan)
    # Each row's own estimate of its domain's mean.
    scaled = y if design.weights is None else (n / sizes)[domains] * w * y
    means = survey.sums(scaled) / n
    deviations = (scaled - means[domains]) * (w > 0)
    if design.is_complex:
        # With weights the domain's sample size is left to chance, and that is part of the variance.
        scores = (deviations if design.weights is None else scaled) / n[domains]
        return means, survey.design.variance(survey.totals(scores)) + 0 * n
    with_replacement = survey.sums(deviations**2) / (n * np.where(n > 1, n - 1, np.nan))
    if replace:
        return means, with_replacement
    if design.weights is None:
        return means, with_replacement * (1 - n / sizes)
    warn_of_small_weights(w)
    return means, survey.sums(w * (w - 1) * y**2) / sizes**2 + 0 * n
