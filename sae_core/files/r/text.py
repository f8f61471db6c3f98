"""R's strings, each of which may be marked as UTF-8 or Latin-1, or else is in a native encoding."""

import codecs
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.files.r.stream import LATIN1_MARK, UTF8_MARK
from sae_core.files.stored_text import BYTE_FOR_BYTE, DEFAULTS, WESTERN, TextDecoder, code_page_of


def _believed(native: str) -> str | None:
    """The encoding that a file names as native, unless it is a default or unknown."""
    try:
        "".encode(native)
    except (LookupError, ValueError):
        return None
    is_default = codecs.lookup(native).name in (codecs.lookup(x).name for x in DEFAULTS)
    return None if is_default else native


@dataclass
class StringDecoder:
    """Decodes a table's strings.

    Attributes:
        other: For those that no mark or declaration settles: the user's encoding, or a guess.
        native: For those without a mark, if the file's own word is believed.
    """

    other: TextDecoder
    native: TextDecoder | None

    @classmethod
    def of(
        cls, source: str, *, given: str | None, native: str, foreign: Iterable[bytes]
    ) -> "StringDecoder":
        """`foreign` are some strings to guess from."""
        if given:
            return cls(other=TextDecoder(source, given, is_guess=False), native=None)
        guess = code_page_of(text.decode(BYTE_FOR_BYTE) for text in foreign)
        believed = _believed(native)
        return cls(
            other=TextDecoder(source, guess, is_guess=True),
            native=TextDecoder(source, believed, is_guess=False) if believed else None,
        )

    def one(self, stored: bytes, mark: int = 0) -> str:
        """One string. A mark is not proof: readr marks as UTF-8 whatever it reads."""
        if mark & UTF8_MARK:
            encodings = ["utf-8"]
        elif mark & LATIN1_MARK and self.other.is_guess:
            # Text that is valid UTF-8 was marked by mistake. To R, Latin-1 is Windows' code page.
            encodings = ["utf-8", WESTERN, BYTE_FOR_BYTE]
        else:
            encodings = []
        for encoding in encodings:
            with suppress(UnicodeError):
                return stored.decode(encoding)
        decoder = self.native if self.native and not mark else self.other
        return decoder(stored.decode(BYTE_FOR_BYTE))

    def all(self, strings: pa.StructArray) -> pa.Array:
        """`marked_strings` as text."""
        stored = strings.field("bytes")
        marks = strings.field("mark").to_numpy() & (UTF8_MARK | LATIN1_MARK)
        with suppress(pa.ArrowInvalid):
            texts = stored.cast(pa.string())
            prefers_utf8 = self.other.is_guess and self.native is None
            if prefers_utf8 or pc.all(pc.string_is_ascii(texts)).as_py() is not False:
                return texts
        # Only the distinct pairs of bytes and mark pass through Python.
        encoded = pc.dictionary_encode(stored, null_encoding="encode")
        distinct = encoded.dictionary.to_pylist()
        pairs = pc.dictionary_encode(encoded.indices.to_numpy().astype(np.int64) * 256 + marks)
        decoded = [
            None if distinct[position] is None else self.one(distinct[position], mark)
            for position, mark in (divmod(pair, 256) for pair in pairs.dictionary.to_pylist())
        ]
        return pa.array(decoded, pa.string()).take(pairs.indices)
