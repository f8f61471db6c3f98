"""One language of a report."""

from datetime import date
from functools import cached_property

from sae_core.errors import OptionError, listing
from sae_core.languages.catalogue import (
    OF_A_RUN,
    SHIPPED,
    Entries,
    checked_code,
    entries_of,
    shipped_text,
)
from sae_core.languages.numerals import NumberMarks, locale_of, without_country, written_date
from sae_core.languages.recognition import Recogniser
from sae_core.languages.slots import filled


class Language:
    """Gives the report's own words by `text` and `plural`, and those of a run by `translated`.

    Attributes:
        code: Such as "es", or "es_MX" for the numbers of that country.
        marks: How it writes numbers.
        untranslated: What it was asked for and had to leave in English.
    """

    def __init__(self, code: str, entries: Entries, marks: NumberMarks) -> None:
        self.code = code
        self.marks = marks
        self.untranslated: list[str] = []
        self._entries = entries

    @classmethod
    def of(cls, code: str = "en", catalogue: str | None = None) -> "Language":
        """`catalogue` is the text of an office's .po file. Its entries go before Saeflow's own."""
        code = checked_code(code)
        language = without_country(code)
        if catalogue is None and language not in ("en", *SHIPPED):
            raise OptionError(
                f"The report comes in {listing(('en', *SHIPPED))}. For {code!r}, fill in the file that "
                f"`sae catalogue {code}` writes, and name it as catalogue under [report]."
            )
        texts = [shipped_text(language)] if language in SHIPPED else []
        texts += [] if catalogue is None else [catalogue]
        entries = {key: entry for text in texts for key, entry in entries_of(text).items()}
        # Plain English needs no locale data, which take time to load.
        locale = None if code == "en" else locale_of(code)
        return cls(code, entries, NumberMarks.of(locale) if locale else NumberMarks())

    @property
    def is_english(self) -> bool:
        """In any country."""
        return without_country(self.code) == "en"

    @property
    def tag(self) -> str:
        """The code as HTML and XML write it."""
        return self.code.replace("_", "-")

    @property
    def is_right_to_left(self) -> bool:
        """As Arabic is."""
        locale = None if self.is_english else locale_of(without_country(self.code))
        return locale is not None and locale.text_direction == "rtl"

    def template(self, english: str) -> str:
        """The translation, with its slots still empty."""
        entry = self._entries.get((None, english))
        return entry.template() if entry else self._left(english)

    def text(self, english: str, /, **values: object) -> str:
        """Some of the report's own words. `english` must be a literal, for the catalogues to have it.

        The `values` of its slots stay as they are: pass a number through `number` first.
        """
        return filled(self.template(english), values)

    def plural(self, one: str, many: str, count: int, /, **values: object) -> str:
        """Likewise, for words that depend on a number. It fills the slot {count}."""
        entry = self._entries.get((None, one))
        template = entry.template(count) if entry else self._left(one if count == 1 else many)
        return filled(template, {"count": self.number(count, ","), **values})

    def translated(self, english: str) -> str:
        """What a run has said: warnings, notes, titles. A sentence that is not known stays English."""
        if not self._entries:
            return english if self.is_english else self._left(english)
        lines = [
            " ".join(
                reading.text if reading else self._left(sentence)
                for sentence, reading in self.recogniser.sentences(line)
            )
            for line in english.split("\n")
        ]
        return "\n".join(lines)

    def number(self, value: float, form: str) -> str:
        """By one of Python's formats, such as ",.0f" or ".1%"."""
        return self.numerals(format(value, form))

    def numerals(self, english: str) -> str:
        """Text whose digits are all numbers, such as '1,234.5 to 12.5%'."""
        return self.marks.respelt(english)

    def date(self, day: date) -> str:
        """English keeps 2030-12-31, which reads the same in all its countries."""
        return day.isoformat() if self.is_english else written_date(day, self.code)

    @cached_property
    def recogniser(self) -> Recogniser:
        """For the sentences of a run."""
        entries = [entry for (context, _), entry in self._entries.items() if context == OF_A_RUN]
        return Recogniser(entries, self.marks)

    def _left(self, english: str) -> str:
        if english and not self.is_english and english not in self.untranslated:
            self.untranslated.append(english)
        return english


ENGLISH = Language("en", {}, NumberMarks())
