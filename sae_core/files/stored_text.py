"""The text in Stata, SPSS and SAS files, which is often not in the encoding that they declare.

ReadStat is asked to read Latin-1, which gives each byte as one character. Python then decodes them.
"""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass

from sae_core.errors import DataError
from sae_core.files.decoding import guessed_encoding

BYTE_FOR_BYTE = "ISO-8859-1"
WESTERN = "cp1252"
# Programs declare these whatever the text is. Any other was chosen by somebody, and is believed.
DEFAULTS = ("UTF-8", "WINDOWS-1252", "ISO-8859-1", "US-ASCII")


def _as_utf8(stored: bytes) -> str | None:
    """None if it is not UTF-8. A field of fixed width may end within a character."""
    try:
        text = codecs.getincrementaldecoder("utf-8")().decode(stored)
    except UnicodeDecodeError:
        return None
    # Western text such as 'Café' also looks like that, but has no whole character before the cut.
    return None if text.isascii() and not stored.isascii() else text


def code_page_of(texts: Iterable[str]) -> str:
    """The likeliest Windows code page of those byte-for-byte texts that are not UTF-8."""
    stored = (text.encode(BYTE_FOR_BYTE) for text in dict.fromkeys(texts))
    others = b" ".join(x for x in stored if _as_utf8(x) is None)
    return guessed_encoding(others + b" ") if others else WESTERN


@dataclass
class TextDecoder:
    """Decodes each text by itself, so that no chunk depends on another.

    Attributes:
        source: What messages call the file.
        encoding: The user's; or else the guess for texts that are not UTF-8.
        is_guess: Whether it is the latter.
        guess_was_used: Whether any text has needed it.
    """

    source: str
    encoding: str
    is_guess: bool
    guess_was_used: bool = False

    def __call__(self, text: str) -> str:
        """A byte-for-byte text as it was written."""
        if text.isascii():
            return text
        stored = text.encode(BYTE_FOR_BYTE)
        if self.is_guess:
            if (decoded := _as_utf8(stored)) is not None:
                return decoded
            self.guess_was_used = True
        try:
            return stored.decode(self.encoding)
        except UnicodeError:
            raise DataError(
                f"{self.source} has text that is not {self.encoding}. Set encoding to the one that "
                "it was written in, such as 'cp1250' or 'cp1251'."
            ) from None
