"""The diagnostics of a model of yes-or-no outcomes or counts: its calibration, effects and dispersion.

Like all findings they are published, so they hold only what many survey rows share.
"""

from typing import Literal, TypedDict

import numpy as np
import pandas as pd

from sae_core.errors import counted, phrase
from sae_core.languages import ENGLISH, Language
from sae_core.report.json_text import Rows
from sae_core.report.withholding import FEWEST_ROWS
from sae_core.unit_level.glmm.dispersion import NOTABLE
from sae_core.unit_level.glmm.families import FAMILIES
from sae_core.unit_level.glmm.summary import GlmmFit

# Gaps and effects are drawn with a margin of so many standard errors.
MARGIN = 2
FEWEST_AREAS = 5
MOST_AREAS = 99


class Calibration(TypedDict):
    """The survey's `rows` in bands by prediction, with each band's mean outcome."""

    kind: Literal["calibration"]
    title: str
    sentence: str
    is_share: bool
    rows: list[int]
    predicted: list[float]
    observed: list[float]
    std_errors: list[float]


class Effects(TypedDict):
    """Unnamed areas' effects in rising order, as logs of a ratio of odds or of rates."""

    kind: Literal["effects"]
    title: str
    sentence: str
    ratio_of: str
    means: list[float]
    deviations: list[float]


def _shown(value: float, *, is_share: bool) -> str:
    if is_share:
        return f"{value:.1%}"
    return f"{value:,.0f}" if value >= 99.5 else f"{value:#.3g}"


def calibration(title: str, bands: pd.DataFrame, *, is_share: bool) -> Calibration:
    """From a fit's `calibration`. It gives no verdict: the model's own test warns of a misfit."""
    gaps = (bands["observed"] - bands["predicted"]).abs() / bands["std_error"]
    beyond = int((gaps > MARGIN).sum())
    opening = (
        f"The survey's rows are sorted by their prediction into {counted(len(bands), 'band')}. The "
        f"observed {'share' if is_share else 'mean'} lies within two standard errors of the predicted"
    )
    if beyond:
        worst = bands.iloc[int(np.nanargmax(gaps.to_numpy()))]
        sentence = phrase(
            f"{opening} one in {len(bands) - beyond} of them; by chance, about one band in twenty does "
            f"not. The clearest gap is {_shown(worst['observed'], is_share=is_share)} observed against "
            f"{_shown(worst['predicted'], is_share=is_share)} predicted."
        )
    else:
        sentence = phrase(f"{opening} one in each.")
    return Calibration(
        kind="calibration",
        title=title,
        sentence=sentence,
        is_share=is_share,
        rows=bands["rows"].astype(int).tolist(),
        predicted=bands["predicted"].tolist(),
        observed=bands["observed"].tolist(),
        std_errors=bands["std_error"].tolist(),
    )


def calibration_rows(finding: Calibration, language: Language = ENGLISH) -> Rows:
    """The table beside its plot."""
    rows: Rows = [
        [None, language.text("Rows"), language.text("Predicted"), language.text("Observed")]
    ]
    bands = zip(finding["rows"], finding["predicted"], finding["observed"], strict=True)
    for number, (size, *means) in enumerate(bands, 1):
        figures = (language.numerals(_shown(x, is_share=finding["is_share"])) for x in means)
        rows.append([language.text("Band {number}", number=number), size, *figures])
    return rows


def effects(title: str, fit: GlmmFit) -> Effects | None:
    """None if areas do not differ, or too few can be shown."""
    # The effect of an area with one or two rows tells what those households answered.
    means = fit.random_effects[fit.sample_sizes >= FEWEST_ROWS].sort_values()
    if not fit.sigma2_u or len(means) < FEWEST_AREAS:
        return None
    deviations = fit.random_effect_variances.loc[means.index] ** 0.5
    ratio_of = FAMILIES[fit.family].ratio_name
    above, below = (int((sign * means > MARGIN * deviations).sum()) for sign in (1, -1))
    areas = counted(len(means), "surveyed area")
    clear = f"It is clearly above 1 in {above:,} of {areas}, and below in {below:,}."
    sentences = [
        phrase(f"An area's effect multiplies the {ratio_of} that its covariates give."),
        phrase(clear if above or below else f"In none of {areas} does it clearly differ from 1."),
        phrase("The effect of an area with few rows is pulled toward 1, and has a long bar."),
    ]
    if small := len(fit.random_effects) - len(means):
        sentences.append(
            phrase(f"Left out for under {FEWEST_ROWS} survey rows: {counted(small, 'area')}.")
        )
    places = np.linspace(0, len(means) - 1, min(len(means), MOST_AREAS)).round().astype(int)
    if places.size < len(means):
        sentences.append(phrase(f"The plot shows {places.size} of them, evenly spaced."))
    return Effects(
        kind="effects",
        title=title,
        sentence=" ".join(sentences),
        ratio_of=ratio_of,
        means=means.iloc[places].tolist(),
        deviations=deviations.iloc[places].tolist(),
    )


def dispersion_sentence(fit: GlmmFit) -> str:
    """How much the outcomes vary about the model, and what follows from that."""
    family = FAMILIES[fit.family]
    if not family.is_count:
        return phrase(
            f"The answers vary about their predictions {fit.dispersion:.2f} times as much as the model "
            "expects. For a yes-or-no outcome that is near 1 by nature, and no test of the fit."
        )
    found = f"The counts vary {fit.dispersion:.2f} times as much as Poisson counts do."
    if family.learns_dispersion and fit.dispersion > 1:
        return phrase(f"{found} The estimates and their limits allow for that.")
    if 1 / NOTABLE <= fit.dispersion <= NOTABLE:
        return phrase(f"{found} That is close to 1, as the model assumes.")
    return phrase(
        f"{found} The model assumes 1; if the gap is beyond chance, a warning says what to do."
    )
