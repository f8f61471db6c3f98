"""Failures of a link or a disk, whichever library reports them. They say nothing about a file."""

import errno
from collections.abc import Iterator

# By their names, since not all systems have each.
_LOST_LINK = {
    getattr(errno, name, errno.ETIMEDOUT)
    for name in (
        "ENETDOWN",
        "ENETUNREACH",
        "ENETRESET",
        "EHOSTDOWN",
        "EHOSTUNREACH",
        "ETIMEDOUT",
        "ESTALE",
        "EREMOTEIO",
    )
}
# Windows' codes for a share that is gone, and for a full disk.
_LOST_SHARE = {53, 59, 64, 121, 1231}
_FULL_ON_WINDOWS = {39, 112, 1295}
# By package and class, since none of these libraries need be installed.
_NETWORK_ERRORS = {
    "aiohttp": {"ClientConnectionError", "ClientPayloadError"},
    "botocore": {"ConnectionError", "HTTPClientError", "IncompleteReadError"},
    "fsspec": {"FSTimeoutError"},
    "requests": {"ConnectionError", "Timeout", "ChunkedEncodingError"},
    "urllib3": {"ProtocolError", "TimeoutError", "MaxRetryError"},
}
# "Too many requests", and the server's own faults.
_PASSING_STATUSES = {429, 500, 502, 503, 504}
# For libraries that keep only the system's words, or SQLite's.
_FULL_WORDS = (
    "no space left on device",
    "disk quota exceeded",
    "database or disk is full",
    "not enough space on the disk",
)


def _with_causes(error: BaseException) -> Iterator[BaseException]:
    seen: list[BaseException] = []
    link: BaseException | None = error
    while link is not None and not any(link is known for known in seen):
        yield link
        seen.append(link)
        link = link.__cause__ or (None if link.__suppress_context__ else link.__context__)


def _status(error: BaseException) -> object:
    """The HTTP status behind an error of aiohttp or botocore."""
    response = getattr(error, "response", None)
    if isinstance(response, dict):
        return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    return getattr(error, "status", None)


def is_lost_link(error: BaseException) -> bool:
    """Whether a server or a share could not be reached, or failed for the moment."""
    for link in _with_causes(error):
        classes = (
            (kind.__module__.partition(".")[0], kind.__name__) for kind in type(link).__mro__
        )
        if (
            isinstance(link, ConnectionError | TimeoutError)
            or any(name in _NETWORK_ERRORS.get(package, ()) for package, name in classes)
            or (isinstance(link, OSError) and link.errno in _LOST_LINK)
            or getattr(link, "winerror", None) in _LOST_SHARE
            or _status(link) in _PASSING_STATUSES
        ):
            return True
    return False


def is_disk_full(error: BaseException) -> bool:
    """Whether a write found no room, on the disk or in the user's quota."""
    return any(
        (isinstance(link, OSError) and link.errno in (errno.ENOSPC, errno.EDQUOT))
        or getattr(link, "winerror", None) in _FULL_ON_WINDOWS
        or any(words in str(link).lower() for words in _FULL_WORDS)
        for link in _with_causes(error)
    )


def lacks_credentials(error: BaseException) -> bool:
    """Whether object storage was opened without keys."""
    names = ("NoCredentialsError", "PartialCredentialsError")
    return any(type(link).__name__ in names for link in _with_causes(error))
