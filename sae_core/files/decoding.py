"""A text file's bytes as UTF-8, whatever it was saved in."""

import codecs
import re
from collections.abc import Iterator

from sae_core.files.paths import Location, UnreadableError
from sae_core.json_values import Json

# UTF-32's come first, since one of them starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Cyrillic, Arabic, Greek, Hebrew and Thai.
_OTHER_ALPHABETS = ["cp1251", "cp1256", "cp1253", "cp1255", "cp874"]


def _announced(start: bytes) -> str | None:
    """The encoding that a file's first bytes show, if they do."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of every ASCII character.
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset:400:2].count(0) > len(start[:400]) / 5:
            return encoding
    return None


def guessed_encoding(block: bytes) -> str:
    """UTF-8 if it is valid. Else a Windows code page: Western, unless whole words are not ASCII."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(block)
    except UnicodeDecodeError:
        words = list(dict.fromkeys(re.findall(rb"[\x80-\xff]+", block)[:5000]))
        if sum(len(word) > 3 for word in words) < len(words) / 3:
            # These bytes are letters in Central Europe, and unused in the West.
            return "cp1250" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", block) else "cp1252"
        from charset_normalizer import from_bytes

        best = from_bytes(b" ".join(words), cp_isolation=_OTHER_ALPHABETS).best()
        return best.encoding if best else "cp1252"
    return "utf-8"


def utf8_blocks(
    location: Location, encoding: str | None, size: int, guesses: dict[str, Json]
) -> Iterator[bytes]:
    """The file in blocks. The encoding is guessed at the first byte that is not ASCII, wherever
    that is, and noted in `guesses`."""
    decoder = None
    total = 0
    limit = location.unpacked_limit()
    with location.open() as stream:
        while block := stream.read(size):
            first = total == 0
            total += len(block)
            if total > limit:
                raise location.refuse_size(limit)
            if not encoding:
                encoding = _announced(block) if first else None
            if encoding is None and not block.isascii():
                # The first such byte may end the block, and one byte is little to guess from.
                block += stream.read(size)
                encoding = guessed_encoding(block)
            if encoding is not None:
                guesses["encoding"] = encoding
                decoder = decoder or codecs.getincrementaldecoder(encoding)()
                block = _decoded(decoder, block, location, encoding)
            if b"\0" in block:
                raise UnreadableError(
                    f"{location.name} is not text, or is damaged: it holds zero bytes."
                )
            yield block.removeprefix(codecs.BOM_UTF8) if first else block
    if decoder is not None:
        # This refuses a file that ends inside a character.
        _decoded(decoder, b"", location, str(encoding))


def _decoded(
    decoder: codecs.IncrementalDecoder, block: bytes, location: Location, encoding: str
) -> bytes:
    try:
        return decoder.decode(block, final=not block).encode()
    except UnicodeError:
        raise UnreadableError(
            f"{location.name} is not {encoding} throughout: it is cut short, or in another "
            "encoding. Set encoding, such as 'cp1252', or save it as UTF-8."
        ) from None
