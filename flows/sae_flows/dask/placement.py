"""Whether a run's tasks stay in the driver, or go to a cluster.

A local cluster takes some seconds to start and stop, which is more than all the work of a small job.
So tasks run in the driver until there is evidence that the job is long.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass

from sae_core.errors import SaeError
from sae_core.files.folders import locate
from sae_flows.config.schema import Config
from sae_flows.dask import memory
from sae_flows.dask.background import Threads
from sae_flows.storage import filesystem

# About two million households in Parquet, whose bootstrap takes longer than `PATIENCE_SECONDS`.
LARGE_CENSUS_BYTES = 16_000_000
# CPU time, so that a busy machine does not get more processes. Two workers save half of it, which
# pays for their start.
PATIENCE_SECONDS = 12.0
# A call's first tasks also load kernels and libraries, so they tell little of the rest.
FORECAST_SECONDS = 2.0
# These tasks are mostly kernels, which release the GIL. Any other is slower beside a second thread.
COMPILED_WORK = frozenset({"simulate", "bootstrap", "variances"})
MOST_THREADS = 4
# Each worker gets its own copy of the survey for this work, and needs room beside it.
SURVEY_WORK = "refit"
MOST_OF_WORKER = 0.25


def wants_cluster(config: Config) -> bool:
    """Whether the user has asked for one, or the census is too large to try without."""
    settings = config.cluster
    # Only a worker can be held to a limit of memory.
    if settings.address or settings.workers or settings.memory_limit != "auto":
        return True
    return config.census is not None and _is_large(config.resolve(config.census.path))


def _is_large(path: str) -> bool:
    if filesystem.on_disk(path) is None:
        # Whatever its size, its tasks wait for the network, which is best done side by side.
        return True
    try:
        files = {filesystem.on_disk(location.url) for location in locate(path)}
        return sum(file.stat().st_size for file in files if file) > LARGE_CENSUS_BYTES
    except (SaeError, OSError):
        # The ingest says what is wrong with it.
        return False


def outgrows_workers(config: Config, label: str, shared: object) -> bool:
    """Whether work on a large survey is better kept in the driver, which holds that already."""
    if label != SURVEY_WORK:
        return False
    limit = memory.worker_limit(config.cluster)
    return limit is not None and memory.array_bytes(shared) > MOST_OF_WORKER * limit


def usable_cores() -> int:
    """Those that this process may run on, where the system tells."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def compiled_threads(config: Config) -> int:
    """How many tasks of `COMPILED_WORK` run at once."""
    overrides = config.regions.overrides.values() if config.regions else ()
    models = [config.model, *(sections.get("model", {}) for sections in overrides)]
    if any("custom_indicator" in model for model in models):
        # On a worker a user's function runs alone, so it need not be safe for threads.
        return 1
    return min(usable_cores(), MOST_THREADS)


@dataclass(kw_only=True)
class Driver:
    """The driver as a place for tasks, and the account of what they have cost there.

    Attributes:
        threads: Where they run.
        compiled_threads: How many of `COMPILED_WORK` run at once.
        start_cluster: Starts the workers, and does not wait for them.
        has_cluster: Whether their start is over.
        seconds: The CPU time of the run's tasks so far, without that of compiling.
    """

    threads: Threads
    compiled_threads: int
    start_cluster: Callable[[], None]
    has_cluster: Callable[[], bool]
    seconds: float = 0.0

    @classmethod
    def for_good(cls, threads: Threads) -> "Driver":
        """For tasks that never move to a cluster, and run one at a time."""
        return cls(
            threads=threads,
            compiled_threads=1,
            start_cluster=lambda: None,
            has_cluster=lambda: False,
        )

    def at_once(self, label: str) -> int:
        """How many tasks of this work may run side by side."""
        return self.compiled_threads if label in COMPILED_WORK else 1

    def consider_moving(self, call_seconds: float, begun: int, waiting: int) -> None:
        """Start the cluster if the job is long, and another task could run beside those that do.

        The current call has taken `call_seconds` for `begun` tasks, and `waiting` more are to come.
        """
        forecast = call_seconds / begun * waiting if call_seconds > FORECAST_SECONDS else 0.0
        if waiting and self.seconds + forecast > PATIENCE_SECONDS:
            self.start_cluster()
