"""What all commands share: a quick start, and how they fail."""

import errno
import subprocess
import sys

import pytest
from distributed import KilledWorker

import sae_core as sae
from sae_flows.cli.failures import exit_status, explanation
from sae_flows.storage.locks import BusyError


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "needless"),
    [
        ("sae_flows.cli", {"pandas", "dask", "prefect"}),
        ("sae_flows.dask.executor", {"sae_core.registry", "pydantic", "prefect"}),
        ("sae_flows.api", {"distributed", "prefect", "matplotlib", "scipy.optimize"}),
    ],
)
def test_help_a_worker_and_a_small_run_import_no_library_that_they_do_not_need(module, needless):
    code = f"import sys, {module}; print(*{needless} & set(sys.modules))"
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
