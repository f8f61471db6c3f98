"""One run of a config: its stages in order, on a cluster, with checkpoints."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from time import perf_counter
from typing import Any

from sae_core.errors import SaeWarning, recording
from sae_core.parallel import using
from sae_flows.config.inputs import Inputs
from sae_flows.config.schema import Config
from sae_flows.dask import cluster
from sae_flows.dask.checkpoints import Checkpoints
from sae_flows.dask.executor import DaskMapper
from sae_flows.monitoring.terminal import Tracker
from sae_flows.stages.estimation import ESTIMATION, is_needed
from sae_flows.stages.reporting import report
from sae_flows.stages.state import Run
from sae_flows.storage import filesystem
from sae_flows.storage.locks import exclusive
from sae_flows.storage.releases import Release

CACHE = ("store", "checkpoints", "shared", "regions")
CHECKPOINTED = ("fit", "simulate", "bootstrap")


class Session:
    """The cluster of a run, started when a task first needs it, and who watches."""

    def __init__(
        self, config: Config, tracker: Tracker, stack: ExitStack, client: Any = None
    ) -> None:
        self.config, self.tracker, self.stack = config, tracker, stack
        self._client, self._given = None, client

    def client(self) -> Any:
        """A client whose workers see the cache."""
        if self._client is None or self._client.status != "running":
            client = self._given or self.stack.enter_context(
                cluster.connect(self.config, dashboard=self.tracker.wants_dashboard)
            )
            if self._given or self.config.cluster.address:
                cluster.require_shared(client, self.config.work_path)
            self._client = client
            self.tracker.on_cluster(client)
        return self._client

    def mapper(self, checkpoints: Checkpoints | None = None) -> DaskMapper:
        """A mapper for `sae_core.parallel.using`."""
        return DaskMapper(self.client, self.config.work_path, self.tracker.progress, checkpoints)


def clear_cache(folder: str) -> None:
    """Delete what Saeflow keeps in a work folder, and nothing else."""
    for name in CACHE:
        filesystem.remove(f"{folder}/{name}")


@contextmanager
def session_for(config: Config, tracker: Tracker, client: Any = None) -> Iterator[Session]:
    """Hold the output folder and the cache, and stop the cluster afterwards."""
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore", SaeWarning)
        for folder in dict.fromkeys([config.output_path, config.work_path]):
            stack.enter_context(exclusive(folder))
        if config.work_path != config.output_path:
            filesystem.make_private(config.work_path)
        filesystem.remove(f"{config.work_path}/shared")
        if client is not None:
            cluster.require_same_versions(client)
        yield Session(config, tracker, stack, client)


def _perform(stage: Callable[[Run], None], run: Run, session: Session) -> None:
    name = stage.__name__
    started = perf_counter()
    tracker = session.tracker
    folder = f"{run.config.work_path}/checkpoints/{run.key}/{name}"
    checkpoints = Checkpoints(folder) if name in CHECKPOINTED else None
    try:
        with using(session.mapper(checkpoints)), recording() as messages:
            earlier, run.warnings = run.warnings, messages
            messages += earlier
            if run.config.cluster.address and name == "ingest":
                session.client()
            stage(run)
    finally:
        tracker.end_progress()
    run.seconds[name] = round(perf_counter() - started, 3)
    reused = ""
    if checkpoints and checkpoints.calls:
        run.tasks[name] = {"computed": checkpoints.computed, "reused": checkpoints.reused}
        reused = f", {checkpoints.reused} tasks from checkpoints" * bool(checkpoints.reused)
    tracker.say(f"{name:<10} {run.seconds[name]:.1f} s{reused}")


def run_stages(config: Config, session: Session, region: str | None = None) -> Release:
    """All seven stages. The cache then keeps only what this run used."""
    run = Run(config, Inputs(config, region))
    for stage in (*ESTIMATION, report):
        if is_needed(run, stage.__name__):
            session.tracker.stage(stage.__name__, partial(_perform, stage, run, session))
        else:
            run.seconds[stage.__name__] = None
            session.tracker.skip(stage.__name__)
    for key in set(filesystem.children(f"{config.work_path}/checkpoints")) - {run.key}:
        filesystem.remove(f"{config.work_path}/checkpoints/{key}")
    if census := run.inputs.read_census:
        census.forget_others()
    session.tracker.on_release(run.release)
    release: Release = run.release
    return release
