"""Refusals, warnings, and the wording they share."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from sys import _getframe

MOST_NAMED = 5


class SaeError(Exception):
    """A refusal. Its message names the cause and says what to do."""


class DataError(SaeError):
    """A file or table cannot be used as it is."""


class OptionError(SaeError):
    """An argument or config key is wrong, or does not combine with another."""


class FitError(SaeError):
    """The model cannot be fitted to these data."""


class SaeWarning(UserWarning):
    """The result stands, but its reader should know something."""


# Context variables, so that calls in different threads keep their warnings apart.
_recorders: ContextVar[tuple[list[str], ...]] = ContextVar("recorders", default=())
_muted: ContextVar[bool] = ContextVar("muted", default=False)


def warn(message: str) -> None:
    """Tell the user, and every open `recording`."""
    for recorder in _recorders.get():
        if message not in recorder:
            recorder.append(message)
    if not _muted.get():
        warnings.warn(message, SaeWarning, stacklevel=_depth_of_caller())


def phrase(text: str) -> str:
    """Mark English words that may reach a report, as those given to `warn` are marked already.

    It changes nothing. `tools/templates.py` finds the words by it, for the catalogues.
    """
    return text


def _depth_of_caller() -> int:
    """The stack level of the user's own line, so that Python points the warning at it."""
    package = str(Path(__file__).parent)
    frame = _getframe(1)
    depth = 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        depth += 1
    return depth


@contextmanager
def recording(*, private: bool = False) -> Iterator[list[str]]:
    """Collect the warnings given inside.

    With `private`, they reach neither the user nor outer recordings: for refits in a bootstrap.
    """
    messages: list[str] = []
    recorders = _recorders.set((messages,) if private else (*_recorders.get(), messages))
    muted = _muted.set(private or _muted.get())
    try:
        yield messages
    finally:
        _recorders.reset(recorders)
        _muted.reset(muted)


def listing(items: Iterable[object], *, quote: bool = True, most: int = MOST_NAMED) -> str:
    """Name the first few items and count the rest."""
    everything = list(items)
    text = ", ".join(repr(str(item)) if quote else str(item) for item in everything[:most])
    if len(everything) <= most:
        return text
    return f"{text} " + phrase(f"and {len(everything) - most:,} more")


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """'1 row', '2,000 rows'."""
    if number != 1:
        noun = plural or f"{noun}s"
    return f"{number:,} {noun}"


def suggestion(wrong: object, known: Iterable[object]) -> str:
    """A sentence, with a leading space, that offers the nearest known name; or nothing."""
    names = {str(name).casefold(): str(name) for name in known}
    nearest = difflib.get_close_matches(str(wrong).casefold(), names, n=1)
    return phrase(f" Did you mean {names[nearest[0]]!r}?") if nearest else ""
