"""A figure, or a level, as the page's sentences write it."""

from sae_core.data.census import EVERYONE
from sae_core.report.publication import Publication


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
