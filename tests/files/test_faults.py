"""A lost link and a full disk are told from damage, however a library wraps them."""

import errno
import sqlite3

import pyarrow as pa
import pytest

from sae_core.files.faults import is_disk_full, is_lost_link
from sae_core.files.paths import UnreadableError, reading


def wrapped(cause):
    error = ValueError("a library's own error")
    error.__cause__ = cause
    return error


def on_windows(code):
    error = OSError("Windows' own words, in the user's language")
    error.winerror = code
    return error


@pytest.mark.parametrize(
    "error",
    [
        OSError(errno.ENOSPC, ""),
        wrapped(OSError(errno.EDQUOT, "")),
        on_windows(112),
        sqlite3.OperationalError("database or disk is full"),
        pa.ArrowException(
            "Error writing bytes to file. Detail: [errno 28] No space left on device"
        ),
    ],
)
def test_a_full_disk(error):
    assert is_disk_full(error)
    assert not is_lost_link(error)
    with pytest.raises(OSError, match="space"), reading("census.dta.gz", "Stata"):
        raise error


@pytest.mark.parametrize(
    "error",
    [
        ConnectionResetError(),
        wrapped(TimeoutError()),
        OSError(errno.EHOSTUNREACH, ""),
        on_windows(64),
    ],
)
def test_a_lost_link_is_not_called_damage(error):
    with (
        pytest.raises(ConnectionError, match=r"census\.csv cannot be reached"),
        reading("census.csv", "text"),
    ):
        raise error


def test_any_other_failure_still_is():
    with pytest.raises(UnreadableError), reading("census.csv", "text"):
        raise wrapped(OSError("bad magic"))
