"""A second process that compiles the simulation's kernels, while a first run is busy with the fit's."""

import subprocess
import sys
import threading
from contextlib import suppress

from sae_flows.config.model_section import estimator_of
from sae_flows.config.schema import Config
from sae_flows.dask.placement import usable_cores

REHEARSAL = "sae_core.simulation.rehearsal"


class CompilingAhead:
    """Numba compiles one kernel at a time in a process, so only another can use a second core.

    Nothing depends on it: what it has not put in the cache, the run compiles itself.
    """

    def __init__(self, config: Config, *, has_own_workers: bool) -> None:
        simulates = estimator_of(config.model).inputs == "survey_and_census"
        self._is_due = simulates and has_own_workers and usable_cores() > 1
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def start(self) -> None:
        """Once a kernel is found missing from the cache. Any thread may call it, and again."""
        with self._lock, suppress(OSError):
            if self._is_due:
                self._is_due = False
                # -P keeps the working folder's modules out.
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", REHEARSAL],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )

    def stop(self) -> None:
        """It may end at any moment, since Numba's files appear whole or not at all."""
        with self._lock:
            self._is_due = False
            if self._process is not None:
                self._process.kill()
                self._process.wait()
