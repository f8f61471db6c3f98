"""Warning where the survey contradicts the one normal law that `ebp` gives to all errors."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.labels import JOINT, combine
from sae_core.errors import listing, phrase
from sae_core.indicators.catalogue import measures_inequality
from sae_core.indicators.facts import is_binary
from sae_core.unit_level.checks.error_tests import ShapeTest, SpreadTest, shape_test, spread_test
from sae_core.unit_level.checks.likely_causes import CLEAR_EXCESS_KURTOSIS, CLEAR_SKEWNESS
from sae_core.unit_level.nested_error.fitting import Fitted
from sae_core.unit_level.sample import Sample
from sae_core.unit_level.surveyed import Surveyed

# For each of three tests, so that together they wrong a right model under once in a hundred runs.
SIGNIFICANT = 0.003
# A Gini moves almost in step with the spread, and its CV under the model is a few percent.
NOTABLE_VARIATION = 0.05


@dataclass(frozen=True, slots=True)
class Misfit:
    """What the survey says of the model's errors. A fault must be both significant and large."""

    spread: SpreadTest
    shape: ShapeTest

    @property
    def spreads_differ(self) -> bool:
        """Whether areas clearly differ in the spread of their errors."""
        return self.spread.p_value < SIGNIFICANT and self.spread.variation > NOTABLE_VARIATION

    @property
    def is_far_from_normal(self) -> bool:
        """Whether the errors are clearly skewed, or their tails clearly too heavy or too light."""
        shape = self.shape
        skewed = shape.skewness_p_value < SIGNIFICANT and abs(shape.skewness) > CLEAR_SKEWNESS
        excess = abs(shape.kurtosis - 3)
        return skewed or (shape.kurtosis_p_value < SIGNIFICANT and excess > CLEAR_EXCESS_KURTOSIS)

    def warning(self, columns: Iterable[str]) -> str:
        """What is wrong, what it means for a result with these columns, and what to do."""
        faults = []
        if self.spreads_differ:
            faults.append(
                phrase(
                    "areas differ in the spread of their incomes (typically by "
                    f"{self.spread.variation:.0%})"
                )
            )
        if self.is_far_from_normal:
            # Adding 0 turns a rounded -0.0 into 0.0.
            faults.append(
                phrase(
                    f"the errors are far from normal (skewness {round(self.shape.skewness, 1) + 0:.1f} "
                    f"and kurtosis {self.shape.kurtosis:.1f}, against 0 and 3)"
                )
            )
        text = phrase(
            f"The survey shows that {', and that '.join(faults)}. ebp assumes normal errors with "
            "one spread in all areas, so its intervals may be too narrow, above all for inequality."
        )
        if doubted := [name for name in columns if measures_inequality(name)]:
            text += phrase(
                f" No estimate of {listing(doubted, quote=False)} is labelled 'reliable'."
            )
        return phrase(
            f"{text} Use flexible_ebp, which learns the shape and the spreads from the survey."
        )


def misfit_of(sample: Sample, surveyed: Surveyed, found: Fitted) -> Misfit | None:
    """None unless the survey shows a fault."""
    # A yes-or-no outcome has a warning of its own, and no model of incomes would suit it.
    if is_binary(sample.y):
        return None
    misfit = tests_of(sample, surveyed, found)
    return misfit if misfit.spreads_differ or misfit.is_far_from_normal else None


def tests_of(sample: Sample, surveyed: Surveyed, found: Fitted) -> Misfit:
    """Both tests, whatever they show."""
    errors = _standardised_errors(sample, found)
    modelled = sample.areas if sample.subareas is None else sample.subareas.of_row
    in_psus = _within_psus(modelled, sample, surveyed)
    clusters = modelled if in_psus is None else in_psus
    misfit = Misfit(
        spread=spread_test(errors, sample.areas, clusters, clusters_are_psus=in_psus is not None),
        shape=shape_test(errors, clusters),
    )
    # A design that favours the poor skews the sample of a normal population. The weighted test
    # undoes that, but is the noisier of the two, so it only confirms.
    if misfit.is_far_from_normal and (weights := _relative_weights(sample, surveyed)) is not None:
        return replace(misfit, shape=shape_test(errors, clusters, weights))
    return misfit


def _relative_weights(sample: Sample, surveyed: Surveyed) -> FloatArray | None:
    """The survey's weights over their area's mean; None if they do not vary within areas."""
    weights = surveyed.in_fit(surveyed.row_weights) if sample.weights is None else sample.weights
    known = weights > 0
    means = np.bincount(sample.areas, weights) / np.maximum(np.bincount(sample.areas, known), 1)
    # A row that serves the fit without a weight counts as an average one.
    relative: FloatArray = np.divide(
        weights, means[sample.areas], out=np.ones(weights.size), where=known
    )
    return relative if np.ptp(relative) > 1e-9 else None


def _standardised_errors(sample: Sample, found: Fitted) -> FloatArray:
    """Each row's error, over the deviation that the model would give it in the census.

    So weights that act as precisions do not count: no census household has one.
    """
    model = found.model
    errors: FloatArray = found.transformation.forward(sample.y) - sample.x @ model.beta
    if model.variances is None or sample.alpha is None:
        return errors
    # An area's effect no longer cancels between rows that are divided by different deviations.
    errors = errors - model.areas.mean[sample.areas]
    return errors / np.sqrt(model.variances(sample.x, sample.alpha.z))


def _within_psus(modelled: IntArray, sample: Sample, surveyed: Surveyed) -> IntArray | None:
    """Each row's part of a PSU within its modelled group; None if PSUs do not cluster the rows."""
    named = set(surveyed.design.psu)
    if not surveyed.sampling.has_clusters or named == set(sample.labels.column.split(JOINT)):
        return None
    # Rows that lack a design share one further PSU.
    psus = np.where(surveyed.of_fit >= 0, surveyed.sampling.clusters[surveyed.of_fit] + 1, 0)
    clusters, _ = combine([modelled, psus])
    # Where most PSUs' rows are alone, the households were in effect drawn one by one.
    # The groups that replicates show may be random ones, of such households from all areas.
    groups = psus if named else clusters
    is_alone = np.bincount(groups)[groups] == 1
    return None if is_alone.mean() > 0.5 else clusters
