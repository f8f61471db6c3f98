"""report.html: one page that needs no network."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

from sae_core.indicators.chances import chance_of
from sae_core.languages import Language
from sae_core.languages.catalogue import SHIPPED
from sae_core.languages.numerals import without_country
from sae_core.report import charts
from sae_core.report.boundaries import Shapes
from sae_core.report.figure_words import money_words
from sae_core.report.findings import Distribution, Finding, distribution_table
from sae_core.report.gain import gain_of
from sae_core.report.html import image_of, pieces_of, script_of
from sae_core.report.json_text import Rows
from sae_core.report.outcome_findings import calibration_rows
from sae_core.report.page_data import page_data
from sae_core.report.populations import who_is_counted
from sae_core.report.publication import Publication
from sae_core.report.section_words import sections_in
from sae_core.report.verdict import verdict_of
from sae_core.report.withholding import WITHHELD
from sae_core.unit_level.flexible.distribution_check import SHAPE_TITLE, SHARES_TITLE

# They become one script, in this order.
SCRIPTS = (
    "words",
    "areas",
    "layers",
    "map",
    "intervals",
    "places",
    "view",
    "table",
    "saving",
    "report",
)


@dataclass(frozen=True, kw_only=True)
class ShownFinding:
    """A finding in the report's language, with its plots and the table beside them."""

    title: str
    sentence: str
    images: list[str]
    rows: Rows


def _distribution_rows(publication: Publication, finding: Distribution) -> Rows:
    language, table = publication.language, distribution_table([finding])
    rows: Rows = [
        [None, language.text("Survey"), language.text("Model"), language.text("Gap, in points")]
    ]
    for income, survey, model in table[["income", "survey", "model"]].itertuples(index=False):
        amount = money_words(publication, language.number(income, ",.10g"))
        rows.append(
            [
                language.text("below {amount}", amount=amount),
                language.number(survey, ".1%"),
                language.number(model, ".1%"),
                language.number(100 * (model - survey), "+z.1f"),
            ]
        )
    return rows


def _coefficient_rows(language: Language, rows: Rows) -> Rows:
    """They are stored as English text, under the user's own terms."""
    header, *body = rows
    return [
        [None, *(language.translated(str(cell)) for cell in header[1:])],
        *([term, *(language.numerals(str(cell)) for cell in cells)] for term, *cells in body),
    ]


def _title(publication: Publication, finding: Finding) -> str:
    """That of one of several outcomes ends with its column, for which the office may have words."""
    title = publication.language.translated(finding["title"])
    outcome = finding["title"].rpartition(": ")[2]
    words = publication.presentation.outcomes.get(outcome)
    return title.removesuffix(outcome) + words if words and title.endswith(outcome) else title


def _shown(publication: Publication, finding: Finding) -> ShownFinding:
    language = publication.language
    rows: Rows = []
    if finding["kind"] == "calibration":
        rows = calibration_rows(finding, language)
    elif finding["kind"] == "variances":
        rows = _coefficient_rows(language, finding["rows"])
    elif finding["kind"] == "distribution":
        rows = _distribution_rows(publication, finding)
    return ShownFinding(
        title=_title(publication, finding),
        sentence=language.translated(finding["sentence"]),
        images=[image_of(chart, language) for chart in charts.charts_of(finding, language)],
        rows=rows,
    )


def _sections(publication: Publication, manifest: Mapping[str, Any]) -> list[tuple[str, Rows]]:
    """The summary, less what the findings have said already, amid the run's own record."""
    language = publication.language
    said = {finding["title"] for finding in publication.findings}
    unsaid = {
        title: rows
        for title, rows in publication.sections.items()
        if title.replace(SHARES_TITLE, SHAPE_TITLE) not in said
    }
    # As they were typed, whatever the language.
    settings: Rows = [
        [key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)]
        for key, value in sorted(manifest["config"]["model"].items())
    ]
    return [
        (language.text("Settings"), settings),
        *sections_in(language, unsaid, publication.presentation.level_word).items(),
        (language.text("Inputs (SHA-256)"), [list(x) for x in manifest["inputs"].items()]),
        (language.text("Versions"), [list(x) for x in manifest["versions"].items()]),
    ]


def _line_words(publication: Publication) -> str:
    """The poverty line is a number, several, the name of their column, or words in their place."""
    language, threshold = publication.language, publication.about["threshold"]
    if threshold == WITHHELD:
        return language.text("withheld")
    if threshold == "by region":
        return language.translated(threshold)
    return "; ".join(
        money_words(publication, language.number(line, ",.10g"))
        if isinstance(line, int | float)
        else str(line)
        for line in (threshold if isinstance(threshold, list) else [threshold])
    )


def _dateline(publication: Publication, manifest: Mapping[str, Any]) -> str:
    language = publication.language
    day = date.fromisoformat(manifest["finished"][:10])
    sentences = [language.text("Estimated on {day}.", day=language.date(day))]
    if publication.about["threshold"] and publication.method.has_poverty_line:
        sentences.append(language.text("Poverty line: {line}.", line=_line_words(publication)))
    counted = who_is_counted(publication, manifest["config"])
    if counted == "persons":
        sentences.append(language.text("The figures count persons."))
    elif counted == "households":
        sentences.append(language.text("The figures count households."))
    return " ".join(sentences)


def _reading_the_table(publication: Publication) -> Iterator[str]:
    language, settings = publication.language, publication.settings
    yield language.text("The true value lies within the interval in about 95 cases of 100.")
    by_width = [name for name in publication.indicators if publication.is_judged_by_width(name)]
    if by_width and settings.width_cutoffs:
        narrow, wide = (language.number(x, "g") for x in settings.width_cutoffs)
        yield language.text(
            "A rate is reliable if its interval is under {narrow} percentage points wide, and unreliable "
            "if it is over {wide}. Between them it calls for caution.",
            narrow=narrow,
            wide=wide,
        )
    if any(not chance_of(name) and name not in by_width for name in publication.indicators):
        if by_width:
            yield language.text("Other indicators are judged by their CV.")
        low, high = (language.numerals(f"{100 * x:g}%") for x in settings.cutoffs)
        yield language.text(
            "The CV is the standard error as a share of the estimate: under {low} is reliable, over "
            "{high} unreliable, and between them calls for caution.",
            low=low,
            high=high,
        )
    if doubted := publication.doubted:
        yield language.text(
            "Some estimates call for caution although their CV is low, since the model does not fit the "
            "survey and so understates their error; see the warning at the top. They are those of: {titles}.",
            titles="; ".join(map(publication.shown_title, doubted)),
        )
    if len(publication.ranks):
        yield language.text("Areas whose rank ranges overlap cannot be told apart.")


def page_of(
    publication: Publication, shapes: Shapes | None, manifest: Mapping[str, Any]
) -> Iterator[str]:
    """The whole report, piece by piece: that of many areas has tens of megabytes."""
    language, script = publication.language, script_of(SCRIPTS)
    dateline = _dateline(publication, manifest)
    credits = filter(None, (publication.presentation.office, publication.settings.title))
    return pieces_of(
        "report.html",
        language,
        script=script,
        data=page_data(publication, shapes, script, source=f"{' · '.join(credits)} · {dateline}"),
        publication=publication,
        dateline=dateline,
        verdict=verdict_of(publication),
        reading_the_table=list(_reading_the_table(publication)),
        gain=gain_of(publication),
        findings=[_shown(publication, finding) for finding in publication.findings],
        sections=_sections(publication, manifest),
        is_model_written=without_country(language.code) in SHIPPED,
    )
