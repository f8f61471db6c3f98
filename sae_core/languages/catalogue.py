"""gettext catalogues: those that come with Saeflow, and an office's own."""

import gettext
import io
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from importlib.resources import files
from typing import TYPE_CHECKING, TypeAlias

from sae_core.errors import OptionError, listing
from sae_core.languages.numerals import locale_of, without_country
from sae_core.languages.slots import slots_of

if TYPE_CHECKING:
    from babel.messages import Catalog, Message

SHIPPED = ("es", "fr", "pt")
# The gettext context of what a run has said in English, as against the report's own words.
OF_A_RUN = "run"
# The slot whose number chooses among the forms of a plural.
COUNT = "count"
HOW_TO_FILL = """\
# Saeflow's report in {code}. Name this file as `catalogue` under [report].
#
# Write each translation as msgstr; one that is left empty stays as it was.
# Keep every slot in braces, in any order. Column names, options and code stay as they are.
# In the entries of the context "run", {{count}} and {{number}} are numbers, {{name}}, {{label}}
# and {{list}} are the user's own names, and {{text}} is a name or another entry's words.
#"""


@dataclass(frozen=True, kw_only=True)
class Entry:
    """An English template and its translation, each in all its forms by number."""

    english: tuple[str, ...]
    forms: tuple[str, ...]
    form_of: Callable[[int], int]

    def template(self, count: int = 1) -> str:
        """The translation that suits so many."""
        return self.forms[min(self.form_of(count), len(self.forms) - 1)]


# By context, and the English template in the singular.
Entries: TypeAlias = Mapping[tuple[str | None, str], Entry]


def checked_code(code: str) -> str:
    """'es' or 'es_PE', however its case and its hyphen were typed."""
    parts = re.fullmatch(r"([A-Za-z]{2,3})(?:[-_]([A-Za-z]{2}|\d{3}))?", code)
    if parts is None:
        raise OptionError(
            f"language must be a code such as {listing(('en', *SHIPPED))}, or one with its country "
            f"such as 'es_MX', not {code!r}."
        )
    return parts[1].lower() + (f"_{parts[2].upper()}" if parts[2] else "")


def shipped_text(language: str) -> str:
    """The content of one of the `SHIPPED` catalogues."""
    return (files(__package__) / "catalogues" / f"{language}.po").read_text(encoding="utf-8")


def _parsed(text: str) -> "Catalog":
    from babel.messages.pofile import PoFileError, read_po

    try:
        # The text is decoded already, whichever encoding its header names.
        lines = re.split(r"\r\n?|\n", text.removeprefix("\ufeff"))
        return read_po(lines, ignore_obsolete=True, abort_invalid=True)
    except PoFileError as error:
        raise OptionError(
            f"The catalogue is no gettext .po file: see its line {error.lineno + 1}."
        ) from None
    except (ValueError, LookupError) as error:
        raise OptionError(f"The catalogue's header cannot be read: {error}") from None


def forms_in(value: "str | tuple[str, ...] | list[str] | None") -> tuple[str, ...]:
    """A message's text, or its texts by number."""
    return tuple(value) if isinstance(value, tuple | list) else (value or "",)


def _require_slots(message: "Message") -> None:
    """A slot that is lost would take a figure out of a warning, unnoticed."""
    english = forms_in(message.id)
    wanted = set(slots_of(english[-1]))
    for form in forms_in(message.string):
        # 'One row' needs no digit.
        optional = {COUNT} if message.pluralizable else set()
        if wrong := (wanted ^ set(slots_of(form))) - optional:
            raise OptionError(
                f"The catalogue's line {message.lineno}: the translation of {english[0]!r} must have "
                f"the same slots in braces, and differs in {listing(sorted(wrong))}."
            )


@lru_cache(maxsize=8)
def entries_of(text: str) -> Entries:
    """Those of a .po file that are translated, and not marked as fuzzy."""
    catalogue = _parsed(text)
    try:
        # It parses the rule, which is arithmetic on n; it runs none of the file's text.
        form_of = gettext.c2py(catalogue.plural_expr)
        for count in range(200):
            form_of(count)
    except (ValueError, ArithmeticError):
        raise OptionError("The catalogue's header has a wrong rule as Plural-Forms.") from None
    entries = {}
    for message in catalogue:
        english, forms = forms_in(message.id), forms_in(message.string)
        if message.id and all(forms) and not message.fuzzy:
            _require_slots(message)
            entry = Entry(english=english, forms=forms, form_of=form_of)
            entries[message.context, english[0]] = entry
    return entries


def catalogue_to_fill(code: str) -> str:
    """A .po file with all of the report's words, translated if Saeflow has the language."""
    from babel.messages import Catalog
    from babel.messages.pofile import write_po

    code = checked_code(code)
    language = without_country(code)
    if language in SHIPPED:
        return shipped_text(language)
    locale = locale_of(language)
    empty = Catalog(
        locale=locale,
        project="Saeflow",
        fuzzy=False,
        header_comment=HOW_TO_FILL.format(code=code),
    )
    for message in _parsed(shipped_text(SHIPPED[0])):
        if message.id:
            entry = empty.add(
                message.id, context=message.context, auto_comments=message.auto_comments
            )
            # Babel takes the '% i' of '95% interval' for a slot, which editors would insist on.
            entry.flags.discard("python-format")
    written = io.BytesIO()
    write_po(written, empty, width=100)
    return written.getvalue().decode()
