"""Figures, levels and bands, as the page and the workbooks write them."""

from sae_core.data.census import EVERYONE
from sae_core.indicators.catalogue import indicator_of
from sae_core.languages import Language
from sae_core.report.publication import Publication
from sae_core.report.withholding import WITHHELD


def money_words(publication: Publication, amount: str) -> str:
    """With the office's currency, on the side where the language has it."""
    currency = publication.presentation.currency
    if not currency:
        return amount
    return publication.language.text("{currency} {amount}", currency=currency, amount=amount)


def figure_words(publication: Publication, column: str, value: float) -> str:
    """With the digits that the page's table gives it."""
    language = publication.language
    if publication.is_share(column):
        return language.number(value, ".1%")
    amount = language.number(value, ",.0f" if abs(value) >= 99.95 else "#.3g")
    return money_words(publication, amount) if publication.is_money(column) else amount


def level_title(publication: Publication, level: str) -> str:
    """The office's word for a level, or else its column's name."""
    if level == EVERYONE:
        return publication.language.text("country")
    return publication.presentation.level_word(level)


def band_words(language: Language) -> dict[str, str]:
    """By the value of the column `reliability`."""
    return {
        "reliable": language.text("reliable"),
        "caution": language.text("caution"),
        "unreliable": language.text("unreliable"),
        "unknown": language.text("unknown"),
        WITHHELD: language.text("withheld"),
    }


def counted_words(publication: Publication, column: str) -> str | None:
    """What a rate times a population is called. None for any other column."""
    if not publication.is_rate(column):
        return None
    indicator = indicator_of(publication.quantity(column))
    is_poverty = indicator is not None and indicator.facts.needs_line
    language = publication.language
    return language.text("Number of poor") if is_poverty else language.text("Number of cases")
