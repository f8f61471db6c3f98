"""A fit's diagnostics as quantiles and bins, each with a sentence on what it says of this run.

No household's own value is among them, so they may be stored and published. They are dicts, since
report.json holds them as they are.
"""

from collections.abc import Sequence
from typing import Literal, TypeAlias, TypedDict

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sae_core.area_level.results import FhResult
from sae_core.errors import counted, phrase
from sae_core.report.fits import HasRandomEffects, HasResiduals, OfHouseholds, chosen_lambda
from sae_core.report.outcome_findings import (
    Calibration,
    Effects,
    calibration,
    dispersion_sentence,
    effects,
)
from sae_core.report.variance_findings import Variances
from sae_core.results import Result
from sae_core.unit_level.flexible.distribution_check import (
    COLUMNS,
    SHAPE_TITLE,
    below,
    distribution_sentence,
)
from sae_core.unit_level.flexible.results import FlexibleResult
from sae_core.unit_level.flexible.summary import FOUND_TITLE
from sae_core.unit_level.glmm.results import GlmmResult
from sae_core.unit_level.results import EbpResult

MOST_POINTS = 99
MOST_BINS = 20
FEWEST_IN_BIN = 10
# A large survey finds any departure significant, so one must also be of at least this size.
CLEAR_SKEW = 0.5
CLEAR_KURTOSIS = 1.5
CLEAR_SPREAD = 1.6
LARGE_COOK = 0.5
# What is checked for normality: its name within a sentence, and as a title.
NORMALITY_TITLES = {
    phrase("household errors"): phrase("Household errors"),
    phrase("standardised residuals"): phrase("Standardised residuals"),
    phrase("area effects"): phrase("Area effects"),
}


class Normality(TypedDict):
    """Standardised values: their `quantiles` beside the `normal` ones, and their histogram."""

    kind: Literal["normality"]
    title: str
    sentence: str
    normal: list[float]
    quantiles: list[float]
    edges: list[float]
    density: list[float]


class Spread(TypedDict):
    """The residuals' `means` and standard `deviations`, in groups by `fitted` value."""

    kind: Literal["spread"]
    title: str
    sentence: str
    deviations: list[float]
    fitted: list[float]
    means: list[float]


class Influence(TypedDict):
    """A histogram of Cook's distances, whose `edges` are powers of ten."""

    kind: Literal["influence"]
    title: str
    sentence: str
    edges: list[float]
    counts: list[int]


class Profile(TypedDict):
    """The restricted log-likelihood at some `values` of λ."""

    kind: Literal["profile"]
    title: str
    sentence: str
    values: list[float]
    likelihoods: list[float]
    chosen: float


class Distribution(TypedDict):
    """The share below some round incomes in the survey and under the model.

    `columns` are those of a result's `distribution`.
    """

    kind: Literal["distribution"]
    title: str
    sentence: str
    columns: dict[str, list[float]]


class Statement(TypedDict):
    """Words without a plot. Each line of `sentence` is a paragraph."""

    kind: Literal["statement"]
    title: str
    sentence: str


Finding: TypeAlias = (
    Normality
    | Spread
    | Influence
    | Profile
    | Distribution
    | Statement
    | Calibration
    | Effects
    | Variances
)


def normality(
    name: str, sample: pd.Series, consequence: str, *, is_warned_of: bool = False
) -> Normality:
    """`name` is one of `NORMALITY_TITLES`.

    `consequence` is a sentence that is added if the sample is clearly not normal.
    `is_warned_of` says that the model's own, sharper test has found so. The page must not deny it.
    """
    values = np.asarray(sample, dtype=float)
    standard = (values - values.mean()) / values.std()
    skewness = float(np.mean(standard**3))
    kurtosis = float(np.mean(standard**4))
    # Under normality these two have the variances 6/n and 24/n.
    faults = []
    if abs(skewness) > max(CLEAR_SKEW, 2 * (6 / values.size) ** 0.5):
        faults.append(phrase("skewed to the right" if skewness > 0 else "skewed to the left"))
    if kurtosis - 3 > max(CLEAR_KURTOSIS, 2 * (24 / values.size) ** 0.5):
        faults.append(phrase("heavy in the tails"))
    figures = f"skewness {skewness:.2f} and kurtosis {kurtosis:.1f}, against 0 and 3"
    if faults:
        sentence = phrase(f"The {name} are {' and '.join(faults)}: {figures}. {consequence}")
    elif is_warned_of:
        sentence = phrase(
            f"The {name} are not normal, as the warning says. The plots leave the area effects in, "
            f"which may hide some of that: {figures}. {consequence}"
        )
    else:
        sentence = phrase(f"The {name} are close to normal, as the model assumes: {figures}.")
    points = min(MOST_POINTS, max(values.size // 2, 3))
    probabilities = np.arange(1, points + 1) / (points + 1)
    edges = np.linspace(-4, 4, 33 if values.size > 300 else 13)
    counts, _ = np.histogram(standard, edges)
    return Normality(
        kind="normality",
        title=NORMALITY_TITLES[name],
        sentence=sentence,
        normal=ndtri(probabilities).tolist(),
        quantiles=np.quantile(standard, probabilities).tolist(),
        edges=edges.tolist(),
        # Values beyond the edges count too, so that the bars compare with the normal density.
        density=(counts / values.size / (edges[1] - edges[0])).tolist(),
    )


def spread(fitted: pd.Series, residuals: pd.Series, advice: str = "") -> Spread:
    """Whether the residuals widen or narrow with the fitted value. If so, `advice` is added."""
    predictions = fitted.to_numpy()
    errors = residuals.to_numpy()
    count = min(MOST_BINS, fitted.size // FEWEST_IN_BIN)
    bins = np.array_split(np.argsort(predictions, kind="stable"), count)
    deviations = [float(errors[rows].std(ddof=1)) for rows in bins]
    third = max(count // 3, 1)
    ratio = sum(deviations[-third:]) / max(sum(deviations[:third]), 1e-300)
    if 1 / CLEAR_SPREAD < ratio < CLEAR_SPREAD:
        sentence = phrase(
            "The residuals spread about as widely in the lowest third of fitted values as in the "
            "highest."
        )
    else:
        sentence = phrase(
            f"The residuals spread {ratio:.1f} times as widely at high fitted values as at low ones. "
            f"Another transformation may suit better.{advice}"
        )
    return Spread(
        kind="spread",
        title=phrase("Residuals by fitted value"),
        sentence=sentence,
        deviations=deviations,
        fitted=[float(predictions[rows].mean()) for rows in bins],
        means=[float(errors[rows].mean()) for rows in bins],
    )


def influence(distances: pd.Series) -> Influence:
    """Whether any household's Cook's distance is large."""
    if large := int((distances > LARGE_COOK).sum()):
        sentence = phrase(
            f"Cook's distance is over {LARGE_COOK} for {counted(large, 'household')}. "
            "One such household can steer the coefficients, so check the data."
        )
    else:
        sentence = phrase(
            "No single household steers the coefficients: every Cook's distance is under "
            f"{LARGE_COOK}."
        )
    edges = np.arange(-8, 1.5, 0.5)
    within_edges = distances.dropna().clip(10 ** edges[0], 10 ** edges[-1])
    counts, _ = np.histogram(np.log10(within_edges), edges)
    return Influence(
        kind="influence",
        title=phrase("Influence of single households"),
        sentence=sentence,
        edges=edges.tolist(),
        counts=counts.tolist(),
    )


def _profile(likelihoods: pd.Series, chosen: float) -> Profile:
    return Profile(
        kind="profile",
        title=phrase("Choice of λ"),
        sentence=phrase(
            f"The transformation uses λ = {chosen:.4g}. The higher the curve, the better a "
            "value fits the survey."
        ),
        values=likelihoods.index.tolist(),
        likelihoods=likelihoods.tolist(),
        chosen=chosen,
    )


def distribution(table: pd.DataFrame) -> Distribution:
    """From a result's `distribution`."""
    return Distribution(
        kind="distribution",
        title=SHAPE_TITLE,
        sentence=distribution_sentence(table),
        columns={name: table[name].astype(float).tolist() for name in COLUMNS},
    )


def distribution_table(findings: Sequence[Distribution]) -> pd.DataFrame:
    """One finding's table; or the nation's, from those of the regions of one model."""
    rows = pd.concat([pd.DataFrame(finding["columns"]) for finding in findings])
    rows["survey"] *= rows["survey_total"]
    rows["model"] *= rows["census_total"]
    table = rows.groupby("income", as_index=False).sum()
    table["survey"] /= table["survey_total"]
    table["model"] /= table["census_total"]
    return table.set_axis([below(amount) for amount in table["income"]])


def _has_shape(sample: pd.Series) -> bool:
    return sample.size >= FEWEST_IN_BIN and bool(np.ptp(np.asarray(sample, dtype=float)) > 0)


def _of_outcome(result: GlmmResult, name: str) -> list[Finding]:
    """Their titles are those of the summary's sections, so that the page says nothing twice."""
    fit = result.fits[name]
    ending = f": {name!s}" if result.parts else ""
    words = "\n".join([*fit.sentences, dispersion_sentence(fit)])
    found: list[Finding] = [
        Statement(kind="statement", title=phrase(f"What the model found{ending}"), sentence=words)
    ]
    # One band would only repeat the survey's mean.
    if len(fit.calibration) > 1:
        is_share = fit.counted is not None
        title = phrase(f"Calibration{ending}")
        found.append(calibration(title, fit.calibration, is_share=is_share))
    if of_areas := effects(phrase(f"Area effects{ending}"), fit):
        found.append(of_areas)
    return found


def findings_of(result: Result) -> list[Finding]:
    """Those that the result's fit has."""
    if isinstance(result, GlmmResult):
        # Its effects are not tested for normality: those of a rare outcome are skewed even if it is right.
        return [finding for name in result.fits for finding in _of_outcome(result, name)]
    fit = result.fit
    found: list[Finding] = []
    advice = phrase(" flexible_ebp allows for this.") if isinstance(fit, OfHouseholds) else ""
    # A binomial's residuals are skewed, and spread more at low shares, even if the model is right.
    assumes_normal = not (isinstance(result, FhResult) and result.spec.table.is_binomial)
    if assumes_normal and isinstance(fit, HasResiduals) and _has_shape(fit.std_residuals):
        name = "household errors" if isinstance(fit, OfHouseholds) else "standardised residuals"
        consequence = phrase(f"Rates far from the middle, and the intervals, may be off.{advice}")
        misfit = result.misfit if isinstance(result, EbpResult) else None
        is_warned_of = misfit is not None and misfit.is_far_from_normal
        found.append(normality(name, fit.std_residuals, consequence, is_warned_of=is_warned_of))
    if isinstance(fit, HasRandomEffects) and _has_shape(fit.random_effects):
        consequence = phrase("Unusual areas are pulled too far toward the rest.")
        found.append(normality("area effects", fit.random_effects, consequence))
    if assumes_normal and isinstance(fit, HasResiduals) and fit.fitted.size >= 3 * FEWEST_IN_BIN:
        found.append(spread(fit.fitted, fit.residuals, advice))
    if isinstance(fit, OfHouseholds):
        found.append(influence(fit.cooks_distance))
        if (likelihoods := fit.lambda_profile()) is not None:
            found.append(_profile(likelihoods.dropna(), chosen_lambda(fit)))
    if isinstance(result, FlexibleResult):
        if len(result.distribution):
            found.append(distribution(result.distribution))
        words = "\n".join(result.fit.sentences)
        found.append(Statement(kind="statement", title=FOUND_TITLE, sentence=words))
    return found
