"""How a language writes numbers and dates, by Unicode's locale data."""

import re
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from babel import Locale

# A number as Python's formats write it.
NUMBER = r"[-+\N{MINUS SIGN}]?(?:\d+(?:,\d{3})*(?:\.\d*)?(?:e[-+]?\d+)?|nan|inf)%?"
_DIGITS_AND_MARKS = re.compile(r"\d+(?:,\d{3})*(?:\.\d+)?%?")


@dataclass(frozen=True, kw_only=True)
class NumberMarks:
    """What stands before the decimals, between the thousands, and after a percentage."""

    decimal: str = "."
    group: str = ","
    percent: str = "%"

    @classmethod
    def of(cls, locale: "Locale") -> "NumberMarks":
        """For the digits 0 to 9, whatever others the language has."""
        from babel.numbers import get_decimal_symbol, get_group_symbol

        after_digits = locale.percent_formats[None].suffix[0]
        return cls(
            decimal=get_decimal_symbol(locale),
            group=get_group_symbol(locale),
            percent=after_digits if "%" in after_digits else "%",
        )

    def respelt(self, text: str) -> str:
        """The text, with each of its English numbers under these marks."""
        marks = {ord("."): self.decimal, ord(","): self.group, ord("%"): self.percent}
        return _DIGITS_AND_MARKS.sub(lambda number: number[0].translate(marks), text)


def without_country(code: str) -> str:
    """'es' for 'es_MX'."""
    return code.partition("_")[0]


def locale_of(code: str) -> "Locale | None":
    """That of the language in its country; else of the language; else the country's usual one."""
    from babel import Locale, UnknownLocaleError

    language, _, country = code.partition("_")
    for candidate in (code, language, *([f"und_{country}"] if country else ())):
        try:
            return Locale.parse(candidate)
        except (UnknownLocaleError, ValueError):
            continue
    return None


def written_date(day: date, code: str) -> str:
    """In words if the language's own are known, and else as 2030-12-31."""
    from babel.dates import format_date

    locale = locale_of(code)
    if locale is None or locale.language != without_country(code):
        return day.isoformat()
    return format_date(day, "long", locale)
