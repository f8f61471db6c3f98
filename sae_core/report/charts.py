"""What each chart shows, and in which words."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sae_core.languages import ENGLISH, Language
from sae_core.report.findings import Finding, Influence, Spread
from sae_core.report.marks import ORANGE, Axis, Chart, Guide, Histogram, Points, Ranges
from sae_core.report.outcome_findings import MARGIN, Calibration, Effects
from sae_core.report.variance_findings import Variances


def _curve(x: ArrayLike, y: ArrayLike) -> Points:
    return Points(x=x, y=y, marker=None, width=1.5)


def _equal(at: float, language: Language) -> Guide:
    return Guide(direction="diagonal", at=at, label=language.text("Equal"))


def quantile_plot(
    normal: ArrayLike, quantiles: ArrayLike, title: str = "", language: Language = ENGLISH
) -> Chart:
    """A normal Q-Q plot of standardised values."""
    return Chart(
        title=title,
        x=Axis(language.text("Quantile of a normal distribution")),
        y=Axis(language.text("Quantile found")),
        marks=[Guide(direction="diagonal", at=0), Points(x=normal, y=quantiles)],
    )


def density_plot(
    edges: ArrayLike, density: ArrayLike, title: str = "", language: Language = ENGLISH
) -> Chart:
    """A histogram of standardised values beside the normal density."""
    low, high = np.asarray(edges)[[0, -1]]
    grid = np.linspace(low, high, 200)
    normal = _curve(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi))
    return Chart(
        title=title,
        x=Axis(language.text("Standard deviations from the mean")),
        y=Axis(language.text("Density")),
        marks=[
            Histogram(edges=edges, heights=density, opacity=0.6, label=language.text("Found")),
            replace(normal, colour=ORANGE, label=language.text("Normal")),
        ],
    )


def profile_plot(
    values: ArrayLike,
    likelihoods: ArrayLike,
    chosen: float,
    title: str = "",
    language: Language = ENGLISH,
) -> Chart:
    """The restricted log-likelihood by λ."""
    return Chart(
        title=title,
        x=Axis(language.text("Transformation parameter λ")),
        y=Axis(language.text("Restricted log-likelihood")),
        marks=[
            _curve(values, likelihoods),
            Guide(
                direction="upright",
                at=chosen,
                colour=ORANGE,
                is_dashed=True,
                label=language.text("Chosen"),
            ),
        ],
    )


def _spread_plot(finding: Spread, language: Language) -> Chart:
    means = np.array(finding["means"])
    deviations = np.array(finding["deviations"])
    return Chart(
        x=Axis(language.text("Fitted value, in groups of equal size")),
        y=Axis(language.text("Residual: mean ± 1 SD")),
        marks=[
            Guide(direction="level", at=0),
            Ranges(x=finding["fitted"], low=means - deviations, high=means + deviations),
            Points(x=finding["fitted"], y=means, size=4),
        ],
    )


def _influence_plot(finding: Influence, language: Language) -> Chart:
    return Chart(
        x=Axis(language.text("Cook's distance, as a power of ten")),
        y=Axis(language.text("Households")),
        marks=[Histogram(edges=finding["edges"], heights=finding["counts"])],
    )


def distribution_plot(table: pd.DataFrame, title: str = "", language: Language = ENGLISH) -> Chart:
    """The share below each of some incomes, in the survey and under the model."""
    # Evenly spaced, or the top incomes would squeeze the poor into a corner.
    places = np.arange(len(table))
    labels = [f"{amount:,.10g}" for amount in table["income"]]
    model, survey = 100 * table["model"], 100 * table["survey"]
    return Chart(
        title=title,
        x=Axis(
            language.text("Income"),
            dict(enumerate(labels)),
            tick_size=min(9, 52 / max(map(len, labels))),
        ),
        y=Axis(language.text("Share below it (%)"), limits=(0, 100)),
        marks=[
            Points(x=places, y=model, size=4, width=1.5, label=language.text("Model")),
            Points(
                x=places,
                y=survey,
                marker="cross",
                size=8,
                colour=ORANGE,
                label=language.text("Survey"),
            ),
        ],
    )


def calibration_plot(finding: Calibration, title: str = "", language: Language = ENGLISH) -> Chart:
    """Each band's observed mean outcome against its predicted one."""
    if finding["is_share"]:
        scale, x = 100, language.text("Predicted share (%)")
        y = language.text("Observed share (%), ± {margin} SE", margin=MARGIN)
    else:
        scale, x = 1, language.text("Predicted mean")
        y = language.text("Observed mean, ± {margin} SE", margin=MARGIN)
    predicted = scale * np.array(finding["predicted"])
    observed = scale * np.array(finding["observed"])
    margins = scale * MARGIN * np.array(finding["std_errors"])
    top = np.maximum(scale, observed) if finding["is_share"] else np.inf
    low, high = np.maximum(observed - margins, 0), np.minimum(observed + margins, top)
    return Chart(
        title=title,
        x=Axis(x),
        y=Axis(y),
        marks=[
            _equal(predicted[0], language),
            Ranges(x=predicted, low=low, high=high),
            Points(x=predicted, y=observed, size=4),
        ],
    )


def _effects_plot(finding: Effects, language: Language) -> Chart:
    """The effects are logarithms of ratios, and the ticks name the ratios."""
    means = np.array(finding["means"])
    margins = MARGIN * np.array(finding["deviations"])
    places = np.arange(means.size)
    reach = np.abs(means).max() + margins.mean()
    digits = 2 if reach > 0.3 else 3
    ratios = [float(f"{x:.{digits}g}") for x in np.exp(np.linspace(-reach, reach, 5))]
    ticks = {float(np.log(ratio)): f"{ratio:g}" for ratio in ratios}
    if finding["ratio_of"] == "odds":
        y = language.text("Ratio of odds, ± {margin} SD", margin=MARGIN)
    else:
        y = language.text("Ratio of rates, ± {margin} SD", margin=MARGIN)
    return Chart(
        x=Axis(language.text("Surveyed areas, from the lowest effect"), ticks={}),
        y=Axis(y, ticks),
        marks=[
            Guide(direction="level", at=0),
            Ranges(x=places, low=means - margins, high=means + margins, opacity=0.4),
            Points(x=places, y=means),
        ],
    )


def _variances_plot(finding: Variances, language: Language) -> Chart:
    fitted, direct = np.log10(finding["fitted"]), np.log10(finding["direct"])
    return Chart(
        x=Axis(language.text("Fitted variance, as a power of ten")),
        y=Axis(language.text("Direct variance, as a power of ten")),
        marks=[_equal(fitted[0], language), Points(x=fitted, y=direct, opacity=0.7)],
    )


def charts_of(finding: Finding, language: Language = ENGLISH) -> list[Chart]:
    """Those that go with a finding's sentence."""
    if finding["kind"] == "normality":
        return [
            quantile_plot(finding["normal"], finding["quantiles"], language=language),
            density_plot(finding["edges"], finding["density"], language=language),
        ]
    if finding["kind"] == "distribution":
        return [distribution_plot(pd.DataFrame(finding["columns"]), language=language)]
    if finding["kind"] == "statement":
        return []
    if finding["kind"] == "calibration":
        return [calibration_plot(finding, language=language)]
    if finding["kind"] == "effects":
        return [_effects_plot(finding, language)]
    if finding["kind"] == "variances":
        return [_variances_plot(finding, language)] if finding["fitted"] else []
    if finding["kind"] == "spread":
        return [_spread_plot(finding, language)]
    if finding["kind"] == "influence":
        return [_influence_plot(finding, language)]
    return [
        profile_plot(
            finding["values"], finding["likelihoods"], finding["chosen"], language=language
        )
    ]


def against_direct(
    direct: pd.Series, model: pd.Series, title: str = "", language: Language = ENGLISH
) -> Chart:
    """Model estimates against direct ones."""
    return Chart(
        title=title,
        x=Axis(language.text("Direct estimate")),
        y=Axis(language.text("Model estimate")),
        marks=[_equal(float(np.nanmean(direct)), language), Points(x=direct, y=model, opacity=0.7)],
    )


def side_by_side(
    direct: pd.Series,
    model: pd.Series,
    *,
    x: str,
    y: str,
    title: str = "",
    joined: bool = False,
    language: Language = ENGLISH,
) -> Chart:
    """Both estimators' values over the areas in their given order; `joined` by lines, or not."""
    both = Points(x=np.arange(1, len(direct) + 1), y=direct, width=0.8 if joined else 0)
    return Chart(
        title=title,
        x=Axis(x),
        y=Axis(y),
        marks=[
            replace(both, marker="cross", size=4, colour=ORANGE, label=language.text("Direct")),
            replace(both, y=model, size=2, label=language.text("Model")),
        ],
    )
