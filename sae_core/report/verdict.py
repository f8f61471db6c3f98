"""The three answers that open the page.

They add up what the run's own checks have said, and read that from its stored English, as a translation
does. So a folder of an earlier release, and a nation's merged from its regions, get them too.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from sae_core.languages import Language
from sae_core.report.figure_words import figure_words, level_title
from sae_core.report.methods import DIRECT
from sae_core.report.publication import Publication
from sae_core.report.withholding import WITHHELD
from sae_core.report.wording import BENCHMARKED

Tone = Literal["good", "doubt", "bad", "neutral"]

# Words that only the sentences of a failed check have. A test holds them to the source.
SIGNS_OF_DISAGREEMENT = ("The model disagrees with the survey", "more apart than sampling explains")
SIGNS_OF_FAULTS = {
    "shape": (
        "are far from normal",
        "Rates far from the middle",
        "Unusual areas are pulled too far",
        "differs so widely between PSUs",
    ),
    "spread": (
        "areas differ in the spread of their incomes",
        "times as widely at high fitted values",
        "as much as a Poisson count.",
    ),
    "calibration": ("is not calibrated",),
    "influence": ("One such household can steer", "lie far outside the"),
    "clusters": (
        "cannot use the survey's clusters",
        "takes each row for a household of its own",
        "Each domain has one PSU",
    ),
    "groups": ("What sets those groups apart", "differ from domain to domain, beyond the model"),
    "parameters": (
        "end of its range",
        "is estimated as 0",
        "is nearly the same for all rows of an area",
        "cases of its rarer kind",
        "would send a coefficient to infinity",
        "The covariates separate the classes",
    ),
    "convergence": ("The sampler has not converged", "too few to check that the sampler"),
}
# The findings that can show a fault. The others only describe.
CHECKS = ("normality", "spread", "influence", "distribution", "calibration")
FEWEST_COMPARED = 5
# The answer is 'good' if at least this share of areas can be published, and 'bad' under the second.
MOST_AREAS, FEW_AREAS = 0.9, 0.5


@dataclass(frozen=True, kw_only=True)
class Answer:
    """A question, its answer in a word or two, and the reason, with a line for each sentence."""

    question: str
    short: str
    reason: str
    tone: Tone


def _is_said(publication: Publication, signs: tuple[str, ...]) -> bool:
    sentences = [*publication.warnings, *publication.about["alerts"]]
    sentences += [finding["sentence"] for finding in publication.findings]
    return any(sign in sentence for sentence in sentences for sign in signs)


def _fault_words(language: Language, fault: str) -> str:
    return {
        "shape": language.text("the errors or the areas' effects are not normal"),
        "spread": language.text("the spread is not what the model assumes"),
        "calibration": language.text("the predictions are not calibrated"),
        "influence": language.text("a few unusual rows or areas sway the estimates"),
        "clusters": language.text("the survey's clusters are not allowed for"),
        "groups": language.text("groups within an area differ more than is modelled"),
        "parameters": language.text("the survey says too little about some parameter"),
        "convergence": language.text("the sampler may not have converged"),
    }[fault]


@dataclass(frozen=True)
class _Comparison:
    sentence: str
    is_beyond_chance: bool = False


def _over_the_census(publication: Publication, column: str) -> _Comparison | None:
    """A unit-level model has tested these figures itself."""
    rows = (x for x in publication.about["against_survey"] if x["indicator"] == column)
    row = next(rows, {})
    figures = np.array([row.get(name) for name in ("model", "survey", "survey_se")], dtype=float)
    if np.isnan(figures).any():
        return None
    model, survey, error = (figure_words(publication, column, x) for x in figures)
    if publication.is_share(column):
        points = publication.language.number(100 * figures[-1], ".1f")
        error = publication.language.text("{points} points", points=points)
    return _Comparison(
        publication.language.text(
            "{indicator}: {model} by the model and {survey} by the survey, whose standard error is {error}.",
            indicator=publication.shown_title(column),
            model=model,
            survey=survey,
            error=error,
        )
    )


def _over_the_areas(publication: Publication, column: str) -> _Comparison | None:
    """A t test of the mean gap between direct and model estimates, with the areas as its sample."""
    level = publication.levels[0]
    direct = publication.wide(level, DIRECT, "estimate")
    counterpart = publication.direct_counterpart(column, direct.columns)
    if counterpart is None:
        return None
    model = publication.wide(level, publication.estimator, "estimate")[column]
    both = pd.DataFrame({"model": model, "direct": direct[counterpart]})
    both = both[np.isfinite(both.to_numpy()).all(axis=1)]
    if len(both) < FEWEST_COMPARED:
        return None
    gaps = both["direct"] - both["model"]
    # A model that follows the direct estimates leaves small gaps, but shares their sampling error.
    variances = publication.wide(level, DIRECT, "mse")[counterpart].reindex(both.index)
    error = np.sqrt(max(variances.mean(), gaps.var(), key=np.nan_to_num) / len(both))
    sentence = publication.language.text(
        "{indicator}: on average over {areas} surveyed areas, {model} by the model and {survey} by the survey.",
        indicator=publication.shown_title(column),
        areas=publication.language.number(len(both), ","),
        model=figure_words(publication, column, both["model"].mean()),
        survey=figure_words(publication, column, both["direct"].mean()),
    )
    return _Comparison(sentence, bool(abs(gaps.mean()) > stdtrit(len(both) - 1, 0.975) * error))


def _agreement(publication: Publication) -> Answer:
    language = publication.language
    question = language.text("Does the model agree with the survey?")
    if publication.method.is_design_based:
        reason = language.text("These are the survey's own estimates.")
        return Answer(
            question=question, short=language.text("No model"), reason=reason, tone="neutral"
        )
    # A benchmark would make any model agree.
    columns = dict.fromkeys(name.removesuffix(BENCHMARKED) for name in publication.leading)
    found = (_over_the_census(publication, x) or _over_the_areas(publication, x) for x in columns)
    comparisons = [comparison for comparison in found if comparison is not None]
    sentences = [comparison.sentence for comparison in comparisons]
    if comparisons and publication.headline.endswith(BENCHMARKED):
        sentences.append(language.text("That is before benchmarking."))
    tone: Tone
    if _is_said(publication, SIGNS_OF_DISAGREEMENT):
        short, tone = language.text("No"), "bad"
        # The gap may be in another indicator, or in one region.
        sentences = [language.text("A gap is larger than chance explains: see the warning.")]
    elif any(comparison.is_beyond_chance for comparison in comparisons):
        short, tone = language.text("No"), "bad"
        sentences.append(language.text("A gap is larger than chance explains."))
    elif comparisons or publication.about["against_survey"]:
        short, tone = language.text("Yes"), "good"
        sentences.append(language.text("No gap is larger than chance explains."))
    else:
        short, tone = language.text("Not tested"), "neutral"
        sentences = [language.text("There are too few direct estimates to compare with.")]
    return Answer(question=question, short=short, reason="\n".join(sentences), tone=tone)


def _fit(publication: Publication) -> Answer:
    language = publication.language
    faults = [fault for fault, signs in SIGNS_OF_FAULTS.items() if _is_said(publication, signs)]
    tone: Tone = "neutral"
    if publication.method.is_design_based:
        short = language.text("No model")
        reason = language.text("The estimates rest on the survey's design alone.")
    elif faults:
        short, tone = language.text("In doubt"), "doubt"
        words = "; ".join(_fault_words(language, fault) for fault in faults)
        reason = language.text("See the warnings and the checks below: {faults}.", faults=words)
    elif any(finding["kind"] in CHECKS for finding in publication.findings):
        short, tone = language.text("No fault found"), "good"
        reason = language.text("The checks are below. None of them can prove a model right.")
    else:
        short = language.text("Not tested")
        reason = language.text("This run has no checks of its model's fit.")
    question = language.text("Does it fit the data?")
    return Answer(question=question, short=short, reason=reason, tone=tone)


def _bands_in_words(language: Language, bands: pd.Series) -> str:
    def count(band: str) -> int:
        return int((bands == band).sum())

    words = {
        "reliable": language.plural("{count} reliable", "{count} reliable", count("reliable")),
        "caution": language.plural("{count} for caution", "{count} for caution", count("caution")),
        "unreliable": language.plural(
            "{count} unreliable", "{count} unreliable", count("unreliable")
        ),
        "unknown": language.plural("{count} unknown", "{count} unknown", count("unknown")),
        WITHHELD: language.plural("{count} withheld", "{count} withheld", count(WITHHELD)),
    }
    return ", ".join(said for band, said in words.items() if count(band))


def _publishable(publication: Publication, *, is_model_wrong: bool) -> Answer:
    """By the worst of the outcomes, at the first level."""
    language, level = publication.language, publication.levels[0]
    question = language.text("How many areas can be published?")
    bands = publication.wide(level, publication.estimator, "reliability")[publication.leading]
    if not bands.isin(["reliable", "caution", "unreliable"]).any(axis=None):
        reason = language.text("No estimate has a measure of its precision.")
        return Answer(
            question=question, short=language.text("Not known"), reason=reason, tone="doubt"
        )
    usable = int(bands.isin(["reliable", "caution"]).all(axis="columns").sum())
    sentences = [
        language.text(
            "{indicator}, by {level}: {bands}.",
            indicator=publication.shown_title(name),
            level=level_title(publication, level),
            bands=_bands_in_words(language, bands[name]),
        )
        for name in publication.leading
    ]
    if len(publication.leading) > 1:
        sentences.append(language.text("An area counts if all its outcomes can be published."))
    else:
        sentences.append(language.text("Those for caution need their intervals beside them."))
    share = usable / len(bands)
    tone: Tone = "good" if share >= MOST_AREAS else "doubt" if share >= FEW_AREAS else "bad"
    if is_model_wrong:
        sentences.append(language.text("This holds only if the model does, so mend that first."))
        tone = "doubt" if tone == "good" else tone
    short = language.text(
        "{usable} of {all}",
        usable=language.number(usable, ","),
        all=language.number(len(bands), ","),
    )
    return Answer(question=question, short=short, reason="\n".join(sentences), tone=tone)


def verdict_of(publication: Publication) -> list[Answer]:
    """Whether the model agrees with the survey, whether it fits, and how many areas can be published."""
    agreement = _agreement(publication)
    publishable = _publishable(publication, is_model_wrong=agreement.tone == "bad")
    return [agreement, _fit(publication), publishable]
