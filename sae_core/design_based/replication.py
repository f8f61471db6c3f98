"""Variances of direct estimates from a survey's own replicate weights."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import BoolArray, FloatArray
from sae_core.data.replicate_weights import Replicates
from sae_core.design_based.linearisation import ROUNDING, TaylorVariances, with_design_effects
from sae_core.design_based.replicate_moments import ReplicateMoments, seen_share
from sae_core.design_based.survey import Survey
from sae_core.errors import counted, listing, phrase, warn
from sae_core.indicators.catalogue import INDICATORS
from sae_core.indicators.measures import Measures
from sae_core.json_values import Json


@dataclass(frozen=True)
class ReplicateVariances(TaylorVariances):
    """`empty` counts the replicates that give each domain no weight.

    `is_noise` marks the values that show only how the weights were rounded or calibrated.
    """

    empty: pd.Series
    is_noise: BoolArray
    description: str


def replicated(survey: Survey, measures: Measures, estimates: FloatArray) -> ReplicateVariances:
    """Every indicator is computed anew under each replicate's weights.

    A replicate without a value is left out and the others keep their scale, as in R's survey.
    """
    replicates = survey.design.replicates
    assert replicates is not None
    _warn_of_quantiles(survey, measures, replicates)
    _warn_of_negative_weights(survey, measures, replicates)
    moments = ReplicateMoments(estimates.shape)
    empty = np.zeros(len(survey.labels), dtype=np.int64)
    for scale, factors in zip(replicates.scales, replicates.factors, strict=True):
        weights = survey.weights * factors
        moments.add(_measured(survey, measures, weights) - estimates, scale)
        empty += (survey.sums(weights) <= 0) & (survey.sizes > 0)
    variances = moments.variances(replicates.scheme.centre)
    variances[variances <= ROUNDING * estimates**2] = 0
    empty_by_domain = pd.Series(empty, survey.labels.values)
    lost = np.where(np.isfinite(estimates), len(replicates) - moments.counts, 0)
    _warn_of_lost_replicates(empty_by_domain, lost.max(axis=1) > empty, len(replicates))

    # Where all of a domain's rows go up and down together, only its totals can vary.
    is_total = np.array([column.total for column in measures.columns])
    is_noise = (seen_share(survey, replicates) == 0)[:, None] & ~is_total & (variances > 0)
    effects = with_design_effects(survey, measures, estimates, np.where(is_noise, 0, variances))
    return ReplicateVariances(
        values=variances,
        deff=effects.deff,
        n_eff=effects.n_eff,
        df=effects.df,
        logit_intervals=effects.logit_intervals,
        empty=empty_by_domain,
        is_noise=is_noise,
        description=replicates.description,
    )


def _measured(survey: Survey, measures: Measures, weights: FloatArray) -> FloatArray:
    """Every domain's columns under one replicate's weights."""
    # Ranks need weights of at least 0, and so do the functions that users write.
    positive = np.maximum(weights, 0)
    lines = survey.lines
    if survey.threshold.fixed is None and positive.any():
        # A line that is estimated from the survey adds to the variance, so it is found anew.
        lines = survey.threshold.lines(survey.y[positive > 0], positive[positive > 0])
    values = np.full((len(survey.labels), len(measures.columns)), np.nan)
    if not all(column.additive for column in measures.columns):
        values = survey.sorted.measure(positive, lines, measures)
    sums = survey.sums(weights)
    divisors = np.where(sums > 0, sums, np.nan)
    for k, column in enumerate(measures.columns):
        if column.additive:
            totals = survey.sums(weights * column.terms(survey.y, lines))
            values[:, k] = totals if column.total else totals / divisors
    return values


def _at_estimated_line(survey: Survey, measures: Measures) -> list[str]:
    if survey.threshold.fixed is not None:
        return []
    return [x.name for x in measures.columns if x.indicator and x.indicator.facts.needs_line]


def _warn_of_quantiles(survey: Survey, measures: Measures, replicates: Replicates) -> None:
    """A quantile moves in steps, and a jackknife's replicates are too near the sample to pass many."""
    if not replicates.scheme.method.is_jackknife:
        return
    names = [
        x.name for x in measures.indicators if x.probability or x is INDICATORS["Quintile_Share"]
    ]
    if survey.threshold.is_default:
        names += _at_estimated_line(survey, measures)
    if names:
        warn(
            "The delete-one jackknife fails for quantiles, so the variances of "
            f"{listing(names, most=len(names))}, which rest on them, may be far off either way. Use "
            "other replicates if the survey has them, or a fixed poverty line and other indicators."
        )


def _warn_of_negative_weights(survey: Survey, measures: Measures, replicates: Replicates) -> None:
    names = [column.name for column in measures.columns if not column.additive]
    if _at_estimated_line(survey, measures):
        names.insert(0, phrase("the poverty line"))
    if names and (negative := int((replicates.factors.min(axis=0) < 0).sum())):
        warn(
            f"The negative replicate weights of {counted(negative, 'row')} count as 0 for "
            f"{phrase(listing(names, quote=False))}. Means, rates and totals take them as they are."
        )


def _warn_of_lost_replicates(empty: pd.Series, lacks_values: BoolArray, count: int) -> None:
    if empty.any():
        warn(
            f"Up to {empty.max()} of the {count} replicates give no weight to "
            f"{counted(int((empty > 0).sum()), 'domain')} ({listing(empty.index[empty > 0])}). They "
            "are left out there, except from totals, which lowers the variance; see empty_replicates."
        )
    if lacks_values.any():
        warn(
            f"Some replicates give an indicator no value in "
            f"{counted(int(lacks_values.sum()), 'domain')} ({listing(empty.index[lacks_values])}). "
            "They are left out there, which lowers its variance."
        )


def replicate_facts(survey: Survey) -> dict[str, Json]:
    """The method behind the variances, for a result's `fit`. JKn's scales differ, and are not shown."""
    replicates = survey.design.replicates
    if replicates is None:
        return {}
    scales = replicates.scales
    return {
        "replicate_type": replicates.scheme.method.name,
        "replicate_centre": replicates.scheme.centre,
        "replicates": len(replicates),
        "scale": None if np.ptp(scales) else float(scales[0]),
        "df": replicates.freedom,
    }


def replicate_notes(survey: Survey, *, redoes_line: bool = False) -> tuple[str, ...]:
    """What a result says of the replicate weights behind its variances, if there are any."""
    replicates = survey.design.replicates
    if replicates is None:
        return ()
    note = phrase(f"The sampling variances come from {replicates.description}.")
    if survey.design.clustered or len(survey.design.strata) > 1:
        note += phrase(
            " They cannot use its strata and PSUs as well: the replicates stand for those."
        )
    if survey.threshold.fixed is None:
        treatment = "found anew in each replicate" if redoes_line else "taken as given"
        note += phrase(f" The poverty line is {treatment}.")
    return (note,)
