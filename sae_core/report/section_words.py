"""A stored summary's sections in the reader's language.

A section's title says which of its cells are Saeflow's words. No other cell is looked up, so a covariate
may be called "mean", and a region "Model".
"""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from sae_core.data.census import EVERYONE
from sae_core.json_values import Json
from sae_core.languages import Language
from sae_core.languages.numerals import NUMBER
from sae_core.report import section_vocabulary as vocabulary
from sae_core.report.json_text import Rows
from sae_core.report.parameters import FROM_EXTREMES
from sae_core.report.withholding import WITHHELD

# How the rows of an overview start that count a level's areas.
AREAS_OF = "areas of "
_NUMBERS = re.compile(rf"{NUMBER}(, {NUMBER})*")

_Label = Callable[[Language, str], str]


@dataclass(frozen=True)
class _Kind:
    """One kind of section: its title in the language, and what becomes of a row's first cell."""

    title: str
    label: _Label
    has_only_lines: bool = False


def _by(words: Callable[[Language], vocabulary.Words]) -> _Label:
    return lambda language, key: words(language).get(key, key)


def _of_overview(language: Language, key: str) -> str:
    if key == AREAS_OF + EVERYONE:
        return language.text("All areas together")
    if key.startswith(AREAS_OF):
        return language.text("Areas of {level}", level=key.removeprefix(AREAS_OF))
    return vocabulary.fact_words(language).get(key, key)


def _of_indicator(language: Language, column: str) -> str:
    """A column's name may go on with a poverty line or an outcome."""
    for name, words in vocabulary.indicator_words(language).items():
        if found := re.fullmatch(rf"{name}(?:@({NUMBER})|[@_](.+))?", column):
            ending = language.numerals(found[1]) if found[1] else found[2]
            return f"{words} ({ending})" if ending else words
    return column


def _kinds(language: Language) -> dict[str, _Kind]:
    """By the English title."""
    facts, terms, names = map(
        _by, (vocabulary.fact_words, vocabulary.term_words, vocabulary.no_words)
    )
    said = Language.translated
    return {
        "Overview": _Kind(language.text("Overview"), _of_overview),
        "Poverty line by region": _Kind(
            language.text("Poverty line by region"), names, has_only_lines=True
        ),
        "Counts": _Kind(language.text("Counts"), facts),
        "Domain sizes": _Kind(language.text("Domain sizes"), _by(vocabulary.source_words)),
        "Method": _Kind(language.text("Method"), facts),
        "Model": _Kind(language.text("Model"), facts),
        "Normality": _Kind(language.text("Normality"), _by(vocabulary.residual_words)),
        "Coefficients": _Kind(language.text("Coefficients"), terms),
        "coefficients": _Kind(language.text("Coefficients at the median"), terms),
        "coefficients_q25": _Kind(language.text("Coefficients at the first quartile"), terms),
        "coefficients_q75": _Kind(language.text("Coefficients at the third quartile"), terms),
        "Variance function": _Kind(
            language.text("Variance function"), _by(vocabulary.variance_function_words)
        ),
        "Variance function: coefficients": _Kind(
            language.text("Variance function: coefficients"), terms
        ),
        "Variance inflation": _Kind(language.text("Variance inflation"), names),
        "bias2": _Kind(language.text("Mean squared bias"), _of_indicator),
        "Calibration": _Kind(language.text("Calibration"), names),
        "Model against survey": _Kind(language.text("Model against survey"), _of_indicator),
        "Survey against census": _Kind(language.text("Survey against census"), names),
        "What the model found": _Kind(language.text("What the model found"), said),
        "Share of people by income": _Kind(language.text("Share of people by income"), said),
        "Shape of incomes": _Kind(language.text("Shape of incomes"), said),
    }


def _regions(sections: Mapping[str, Rows]) -> set[str]:
    """What stands before the titles of each region, which has an overview of its own."""
    return {
        title.removesuffix("Overview")
        for title, rows in sections.items()
        if title.endswith(": Overview") and str(rows[0][0]).startswith(AREAS_OF)
    }


def _own_part(title: str, known: Collection[str], regions: Collection[str]) -> re.Match[str] | None:
    """Where Saeflow's words stand in 'REGION: Title: outcome'."""
    places = (x for own in known for x in re.finditer(rf"(?:^|(?<=: )){own}(?=$|: )", title))
    return min(
        places,
        key=lambda x: (title[: x.start()] not in regions, x.start(), -x.end()),
        default=None,
    )


def _value(language: Language, kind: _Kind, key: Json, value: Json) -> Json:
    """Any other text is an option's value, or a name."""
    if isinstance(value, bool):
        return language.text("yes") if value else language.text("no")
    if value == WITHHELD and key in (*FROM_EXTREMES, "lambda") and not kind.has_only_lines:
        return language.translated(WITHHELD)
    is_line = kind.has_only_lines or key == "threshold"
    if is_line and isinstance(value, str) and _NUMBERS.fullmatch(value):
        # A comma may now be the decimal mark.
        return "; ".join(language.numerals(line.removesuffix(".0")) for line in value.split(", "))
    return value


def _row(language: Language, kind: _Kind, row: list[Json]) -> list[Json]:
    key, *cells = row
    if key is None:
        headings = vocabulary.heading_words(language)
        return [None, *(headings.get(x, x) if isinstance(x, str) else x for x in cells)]
    label = kind.label(language, key) if isinstance(key, str) else key
    return [label, *(_value(language, kind, key, cell) for cell in cells)]


def _with_level_words(rows: Rows, level_word: Callable[[str], str]) -> Rows:
    return [
        [AREAS_OF + level_word(key.removeprefix(AREAS_OF)), *cells]
        if isinstance(key, str) and key.startswith(AREAS_OF)
        else [key, *cells]
        for key, *cells in rows
    ]


def sections_in(
    language: Language, sections: Mapping[str, Rows], level_word: Callable[[str], str] = str
) -> dict[str, Rows]:
    """In the same order. Numbers stay numbers, and another program's own section stays as it is."""
    if language.is_english:
        return dict(sections)
    kinds, regions = _kinds(language), _regions(sections)
    translated: dict[str, Rows] = {}
    for english, rows in sections.items():
        title, body = english, rows
        if own := _own_part(english, kinds, regions):
            kind = kinds[own[0]]
            title = kind.title
            if outcome := english[own.end() :].removeprefix(": "):
                title = language.text("{title}: {outcome}", title=title, outcome=outcome)
            title = english[: own.start()] + title
            named = _with_level_words(rows, level_word) if kind.label is _of_overview else rows
            body = [_row(language, kind, row) for row in named]
        # An office's catalogue may have one word for two titles.
        while title in translated:
            title += f" ({english})"
        translated[title] = body
    return translated
