"""The workbooks' headings and sheet names in words.

In English they stay the columns' own names, which programs read.
"""

import re
from collections import Counter
from collections.abc import Mapping
from itertools import count
from typing import TypeVar

from sae_core.data.census import EVERYONE
from sae_core.languages import Language
from sae_core.report.methods import DIRECT
from sae_core.report.publication import Publication
from sae_core.report.worksheet import writable

Key = TypeVar("Key")

# Excel's rules for a sheet's name.
LONGEST_NAME = 31
_FORBIDDEN = re.compile(r"[\[\]:*?/\\\s]+")


def kept_apart(texts: Mapping[Key, str], longest: int | None = None) -> dict[Key, str]:
    """A text that an earlier one equals, but for letter case, gets (2), (3) and so on."""
    used: set[str] = set()
    distinct = {}
    for key, text in texts.items():
        for number in count(1):
            ending = f" ({number})" if number > 1 else ""
            candidate = text[: longest and longest - len(ending)] + ending
            if candidate.casefold() not in used:
                break
        used.add(candidate.casefold())
        distinct[key] = candidate
    return distinct


def sheet_names(titles: list[str]) -> list[str]:
    """As any spreadsheet program accepts them, whatever an office's catalogue says."""
    cleaned = (_FORBIDDEN.sub(" ", writable(x))[:LONGEST_NAME].strip(" '") or "_" for x in titles)
    return list(kept_apart(dict(enumerate(cleaned)), LONGEST_NAME).values())


def estimator_in_words(language: Language, estimator: str) -> str:
    """A model keeps its function's name."""
    return language.text("direct estimate") if estimator == DIRECT else estimator


def label_in_words(language: Language, label: str) -> str:
    """That of a level or an area, which is the user's own unless it is the whole country's."""
    return language.text("Whole country") if label == EVERYONE else label


def indicator_headings(publication: Publication) -> dict[str, str]:
    """By each indicator of the table. An area model's direct estimates have a column of their own."""
    titles = {x: publication.shown_title(x) for x in publication.table["indicator"].unique()}
    uses = Counter(titles.values())
    for name, title in titles.items():
        if uses[title] > 1 and name not in publication.indicators:
            titles[name] = publication.language.text("{title}, direct estimate", title=title)
    return kept_apart(titles)


def figure_heading(publication: Publication, indicator: str, title: str, value: str) -> str:
    """Of an indicator's estimate, its "mse" or its "cv"."""
    language, currency = publication.language, publication.presentation.currency
    if value == "mse":
        return language.text("{title}, MSE", title=title)
    if value == "cv":
        return language.text("{title}, CV", title=title)
    return f"{title} ({currency})" if currency and publication.is_money(indicator) else title


def fixed_heading(publication: Publication, column: str) -> str:
    """Of a column of labels or of sizes, such as n_sample@stunted."""
    language = publication.language
    name, _, outcome = column.partition("@")
    if outcome:
        outcome = publication.presentation.outcomes.get(outcome, outcome)
        return language.text("Sample size for {outcome}", outcome=outcome)
    match name:
        case "domain":
            return language.text("Code")
        case "name":
            return language.text("Name")
        case "level":
            return language.text("Level")
        case "estimator":
            return language.text("Estimator")
        case "n_sample":
            return language.text("Sample size")
    return language.text("Population size")
