"""One run of a config: its stages in order, on a cluster, with checkpoints."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import TYPE_CHECKING, TypeVar

from sae_core import compilations
from sae_core.errors import SaeWarning, counted, recording
from sae_core.parallel import one_thread, using
from sae_flows.config.inputs import Inputs
from sae_flows.config.office import Office
from sae_flows.config.schema import Config
from sae_flows.dask import cluster
from sae_flows.dask.background import Threads, own_threads
from sae_flows.dask.checkpoints import Checkpoints
from sae_flows.dask.executor import DaskMapper
from sae_flows.dask.memory import holds_much, return_free_memory
from sae_flows.dask.placement import Driver, compiled_threads, outgrows_workers, wants_cluster
from sae_flows.monitoring.retries import patiently
from sae_flows.monitoring.terminal import Tracker
from sae_flows.stages import estimation
from sae_flows.stages.compiling_ahead import CompilingAhead
from sae_flows.stages.head_start import HeadStart
from sae_flows.stages.reporting import report
from sae_flows.stages.state import CheckedInputs, RunLog
from sae_flows.storage import cache, filesystem
from sae_flows.storage.locks import exclusive
from sae_flows.storage.publishing import require_room
from sae_flows.storage.releases import Release

if TYPE_CHECKING:
    from distributed import Client

CHECKPOINTED = ("fit", "simulate", "bootstrap")

Value = TypeVar("Value")


class Session:
    """Where a run's tasks go, and who watches. A cluster is started only for a job that needs one."""

    def __init__(
        self, config: Config, tracker: Tracker, stack: ExitStack, client: "Client | None" = None
    ) -> None:
        self.config = config
        self.tracker = tracker
        self.warnings: list[str] = []
        self.head_start: HeadStart | None = None
        self._given = client
        self._is_foreign = bool(client or config.cluster.address)
        self._connection: cluster.Connection | None = None
        self._client: Client | None = None
        self._driver: Driver | None = None
        self._ahead = CompilingAhead(config, has_own_workers=not self._is_foreign)
        stack.callback(self._ahead.stop)
        stack.enter_context(compilations.watched(self._compiling))
        starts_here = not (client or wants_cluster(config))
        if starts_here:
            # As on a worker. A task's own limit would be lifted by the end of the task beside it.
            stack.enter_context(one_thread())
        self._threads = stack.enter_context(own_threads())
        if starts_here:
            self._driver = Driver(
                threads=self._threads,
                compiled_threads=compiled_threads(config),
                start_cluster=self._start_cluster,
                has_cluster=self._has_cluster,
            )
        self._of_cluster = stack.enter_context(ExitStack())

    def stop_workers(self) -> None:
        """Stop the local cluster, if there is one. A later task would start another."""
        if not self._is_foreign:
            self._of_cluster.close()
            self._connection = self._client = None

    def watch_with(self, tracker: Tracker) -> None:
        """Hand the rest of the run to another tracker."""
        earlier, self.tracker = self.tracker, tracker
        earlier.end_progress()

    def start_workers(self) -> None:
        """Let local workers start now, if they are sure to get tasks: a census always has some."""
        if self._driver is None and not self._is_foreign and self.config.census is not None:
            self._start_cluster()

    def _start_cluster(self) -> None:
        if self._connection is None:
            self._connection = (
                cluster.Connection(self._given)
                if self._given
                else self._of_cluster.enter_context(
                    cluster.connect(self.config, dashboard=self.tracker.wants_dashboard)
                )
            )

    def _progress(self, label: str, done: int, total: int) -> None:
        self.tracker.progress(label, done, total)
        # The driver goes on alone from here, with checks of the survey or the next fit.
        if done == total and self._client and not self._is_foreign and holds_much():
            self._client.run(return_free_memory, on_error="ignore")

    def _compiling(self, kernel: str) -> None:
        self._ahead.start()
        self.tracker.compiling(kernel)

    def _has_cluster(self) -> bool:
        return self._connection is not None and not self._connection.is_starting

    def client(self) -> "Client":
        """A client whose workers see the cache."""
        if self._client is not None and self._client.status == "running":
            return self._client
        if self._client is not None:
            self._connection = self._client = None
        self._start_cluster()
        assert self._connection is not None
        try:
            client = self._connection.started()
            if self._is_foreign:
                cluster.require_shared(client, self.config.work_path)
        except Exception:
            # The stage's next try connects anew.
            self._connection = None
            raise
        self._of_cluster.enter_context(cluster.compilations_watched(client, self._compiling))
        self._client = client
        self.tracker.on_cluster(client)
        return client

    def _driver_for(self, label: str, shared: object) -> Driver | None:
        if self._is_foreign or (self._driver and not self._has_cluster()):
            return self._driver
        # The local workers are about to need the machine's memory.
        return_free_memory()
        if not outgrows_workers(self.config, label, shared):
            return self._driver
        # Or the driver is.
        self.client().run(return_free_memory, on_error="ignore")
        return Driver.for_good(self._threads)

    def mapper(self, checkpoints: Checkpoints | None = None) -> DaskMapper:
        """A mapper for `sae_core.parallel.using`."""
        return DaskMapper(
            self.client,
            self.config.work_path,
            self._progress,
            checkpoints,
            checks_workers=self._is_foreign,
            driver_for=self._driver_for,
        )


@contextmanager
def session_for(
    config: Config, tracker: Tracker, client: "Client | None" = None
) -> Iterator[Session]:
    """Hold the output folder and the cache, and stop the cluster afterwards."""
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore", SaeWarning)
        stack.enter_context(exclusive(config.output_path))
        with recording(private=True) as of_cache:
            patiently(partial(cache.claim, config.work_path))
        stack.enter_context(exclusive(config.work_path))
        filesystem.remove(f"{config.work_path}/shared")
        if client is not None:
            cluster.require_same_versions(client)
        session = Session(config, tracker, stack, client)
        session.warnings += of_cache
        session.start_workers()
        yield session


def _ingest(session: Session, inputs: Inputs) -> CheckedInputs:
    if inputs.config.cluster.address:
        # A cluster that cannot be reached must stop the run before its files are read.
        session.client()
    return estimation.ingest(inputs)


@contextmanager
def ingesting_ahead(session: Session) -> Iterator[None]:
    """Begin the ingest now, for `run_stages` to take over. It is stopped if that does not happen."""
    if session.config.regions is not None:
        yield
        return

    def ingest(inputs: Inputs) -> CheckedInputs:
        with using(session.mapper()):
            return _ingest(session, inputs)

    threads = Threads()
    try:
        session.head_start = HeadStart(Inputs(session.config), ingest, threads)
        yield
    finally:
        threads.interrupt()


class _Watch:
    """Runs stages under the tracker, with the cluster's mapper, and logs them."""

    def __init__(self, config: Config, session: Session) -> None:
        self.config = config
        self.session = session
        self.log = RunLog(warnings=list(session.warnings))

    def run(self, name: str, stage: Callable[[], Value], key: str | None = None) -> Value:
        """The stage's value. With the run's `key`, its tasks are checkpointed."""
        values: list[Value] = []
        # A value holds households' records, so it is kept from the tracker, which may store it.
        self.session.tracker.stage(name, lambda: values.append(self._attempt(name, stage, key)))
        return values[-1]

    def skip(self, name: str) -> None:
        """Note a stage that the model does not need."""
        self.log.seconds[name] = None
        self.session.tracker.skip(name)

    def _attempt(self, name: str, stage: Callable[[], Value], key: str | None) -> Value:
        started, tracker = perf_counter(), self.session.tracker
        if name == "ingest" and self.session.head_start is not None:
            started -= self.session.head_start.seconds
        checkpoints = None
        if key is not None and name in CHECKPOINTED:
            checkpoints = Checkpoints(f"{self.config.work_path}/checkpoints/{key}/{name}")
        try:
            with using(self.session.mapper(checkpoints)), recording() as messages:
                # The log shares this list, so that the report sees its own stage's warnings too.
                messages += self.log.warnings
                self.log.warnings = messages
                value = stage()
        finally:
            tracker.end_progress()
        return_free_memory()
        seconds = self.log.seconds[name] = round(perf_counter() - started, 3)
        line = f"{name:<10} {seconds:.1f} s"
        if checkpoints and checkpoints.calls:
            self.log.tasks[name] = {"computed": checkpoints.computed, "reused": checkpoints.reused}
            if checkpoints.reused:
                line += f", {checkpoints.reused} tasks from checkpoints"
        if new := tracker.newly_compiled():
            line += f", {counted(new, 'kernel')} compiled"
        tracker.say(line)
        return value


def run_stages(
    config: Config,
    session: Session,
    region: str | None = None,
    country: Inputs | None = None,
    office: Office | None = None,
) -> Release:
    """All seven stages. The cache then keeps only what this run used.

    A `region` is given the `country`'s inputs, and the `office` that was read from those.
    """
    patiently(partial(require_room, config.output_path, has_map=config.boundaries is not None))
    ahead, watch = session.head_start, _Watch(config, session)
    inputs = ahead.inputs if ahead else Inputs(config, region, country)
    checked = watch.run("ingest", lambda: (ahead and ahead.take_over()) or _ingest(session, inputs))
    if office is not None:
        checked = replace(checked, office=office)
    if estimation.has_aggregate(checked):
        run = watch.run("aggregate", partial(estimation.aggregate, checked))
    else:
        run = estimation.aggregate(checked)
        watch.skip("aggregate")
    for name in estimation.LATER_STAGES:
        if estimation.has_stage(run, name):
            run = watch.run(name, partial(estimation.advance, run, name), run.key)
        else:
            watch.skip(name)
    if region is None:
        # The report has no task for them, and that of many areas needs their memory.
        session.stop_workers()
    release = watch.run("report", partial(report, run, watch.log))

    # The outputs are in place, and the next run will tidy what this one cannot.
    with suppress(OSError):
        for key in set(filesystem.children(f"{config.work_path}/checkpoints")) - {run.key}:
            filesystem.remove(f"{config.work_path}/checkpoints/{key}")
        if census := inputs.read_census:
            census.forget_others()
        if region is None:
            inputs.forget_other_preparations()
    session.tracker.on_release(release)
    return release
