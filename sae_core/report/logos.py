"""An office's logo as a data URL.

The page shows it only as the source of an <img>, where a browser runs no script of an SVG and fetches
nothing for it.
"""

import base64
import re

from sae_core.errors import DataError

# Every page of a run carries it.
MOST_BYTES = 1_000_000
_SIGNATURES = {b"\x89PNG\r\n\x1a\n": "image/png", b"\xff\xd8\xff": "image/jpeg"}
_SVG = "image/svg+xml"
# The root element, after any declaration, comments and document type. Without its namespace a
# browser draws nothing.
_SVG_START = re.compile(
    rb"(?:\xef\xbb\xbf)?(?>\s+|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>\[]*(?:\[.*?\]\s*)?>)*+"
    rb"<(?:\w+:)?svg\s[^>]*xmlns",
    re.DOTALL,
)
_DATA_URL = re.compile(r"data:[a-z/+]+;base64,([A-Za-z0-9+/]*={0,2})")


def _media_type(content: bytes) -> str | None:
    """By the content, whatever the file is called."""
    for signature, media_type in _SIGNATURES.items():
        if content.startswith(signature):
            return media_type
    return _SVG if _SVG_START.match(content) else None


def logo_url(content: bytes, name: str) -> str:
    """From a file's bytes. Messages call the file `name`."""
    if len(content) > MOST_BYTES:
        raise DataError(f"{name} has over {MOST_BYTES // 10**6} MB. Save a smaller logo.")
    if (media_type := _media_type(content)) is None:
        raise DataError(f"{name} is no PNG, JPEG or SVG image. Save the logo as one of those.")
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def is_logo_url(url: object) -> bool:
    """Whether `logo_url` could have given it. A stored folder may have come from anyone."""
    found = _DATA_URL.fullmatch(url) if isinstance(url, str) else None
    try:
        return found is not None and logo_url(base64.b64decode(found[1]), "") == url
    except (DataError, ValueError):
        return False
