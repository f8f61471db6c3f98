"""Keeping absolute paths out of published files: they name users, servers and shares."""

import hashlib
import re
from collections.abc import Iterable, Mapping

from sae_core.json_values import Json

# As any system writes them, since a folder may be drawn again on another: a root, a share, a drive,
# or a URL of the local disk.
_ABSOLUTE = re.compile(r"(?:/|\\\\|[A-Za-z]:[/\\]|(?:file|local)://).*[^/\\]", re.DOTALL)
# Their values are words for a reader, whatever they start with.
_TEXT_KEYS = ("name", "title", "office", "currency", "outcomes")
# It joins the links of a chained fsspec URL.
_CHAIN = "::"


def _shown(path: str) -> str:
    """Its last part, under a hash of the rest that still tells two folders apart."""
    folder, _, name = path.replace("\\", "/").rstrip("/").rpartition("/")
    return f"folder-{hashlib.sha256(folder.encode(errors='replace')).hexdigest()[:8]}/{name}"


def without_absolute_paths(values: Mapping[str, Json]) -> dict[str, Json]:
    """A config's values for a manifest. Those that have been through it stay as they are."""
    return {key: x if key in _TEXT_KEYS else _cleaned(x) for key, x in values.items()}


def _cleaned(value: Json) -> Json:
    if isinstance(value, Mapping):
        return without_absolute_paths(value)
    if isinstance(value, str):
        links = value.split(_CHAIN)
        return _CHAIN.join(_shown(x) if _ABSOLUTE.match(x) else x for x in links)
    return [_cleaned(part) for part in value] if isinstance(value, list) else value


def absolute_paths_in(value: Json) -> list[str]:
    """All that a config's values hold."""
    if isinstance(value, str):
        return [link for link in value.split(_CHAIN) if _ABSOLUTE.match(link)]
    if isinstance(value, Mapping):
        value = [part for key, part in value.items() if key not in _TEXT_KEYS]
    parts = value if isinstance(value, list) else []
    return [path for part in parts for path in absolute_paths_in(part)]


def without_folders(text: str, paths: Iterable[str]) -> str:
    """A warning in which each of these paths is cut to its last part.

    A path may hold spaces, so only those that are known can be found in a sentence.
    """
    for path in sorted(filter(_ABSOLUTE.match, paths), key=len, reverse=True):
        *folders, name = re.split(r"[/\\]", path.rstrip("/\\"))
        above = "".join(rf"{re.escape(folder)}[/\\]" for folder in folders)
        text = re.sub(rf"(?<![\w./\\]){above}(?={re.escape(name)})", "", text)
    return text
