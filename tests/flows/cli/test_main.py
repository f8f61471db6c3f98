"""What all commands share: a quick start, and how they fail."""

import errno
import subprocess
import sys

import pytest
from distributed import KilledWorker

import sae_core as sae
from sae_flows.cli.failures import exit_status, explanation
from sae_flows.storage.locks import BusyError


def test_help_needs_no_heavy_library():
    code = "import sys, sae_flows.cli; print(*{'pandas', 'dask', 'prefect'} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == []


@pytest.mark.parametrize(
    ("error", "start", "status"),
    [
        (sae.DataError("sftp://office:secret@host/x is empty."), "sftp://host/x is empty.", 2),
        (OSError(errno.ENOSPC, "No space left on device"), "The disk is full.", 1),
        (KilledWorker("task", None, 3), "Workers keep dying", 1),
        (BusyError("out"), "Another run is using out.", 1),
    ],
)
def test_a_known_failure_is_explained(error, start, status):
    assert explanation(error).startswith(start)
    assert exit_status(error) == status


def test_a_bug_keeps_its_traceback():
    assert explanation(KeyError("x")) is None
