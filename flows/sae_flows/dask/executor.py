"""Spreading an estimator's work over Dask, or the driver's threads: the mapper behind `spread`."""

import io
import operator
import pickle
import pkgutil
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Generic, TypeVar

import cloudpickle

from sae_core import compilations
from sae_core.errors import SaeError
from sae_flows.dask import cluster
from sae_flows.dask.background import WAKE_SECONDS
from sae_flows.dask.checkpoints import Checkpoints
from sae_flows.storage import filesystem, pickles
from sae_flows.versions import require_versions, versions

if TYPE_CHECKING:
    from distributed import Client, Future, as_completed

    from sae_flows.dask.placement import Driver

# For each thread of the cluster: enough that none idles while the driver awaits a slow task.
TASKS_AHEAD = 12
# How often the threads are counted again, since a cluster may grow.
RECOUNT_SECONDS = 2

Item = TypeVar("Item")
Shared = TypeVar("Shared")
Answer = TypeVar("Answer")
Value = TypeVar("Value")

# Is told a label, how many of its tasks are done, and how many there are.
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class _Sealed(Generic[Value]):
    """A value that Dask neither looks into nor prints in its logs, since it may hold records."""

    data: bytes = field(repr=False)
    is_refusal: bool = False

    def opened(self) -> Value:
        value: Value = pickle.loads(self.data)
        return value


def _sealed(value: Value) -> _Sealed[Value]:
    return _Sealed(cloudpickle.dumps(value), is_refusal=isinstance(value, SaeError))


@dataclass(frozen=True)
class _SharedWork(Generic[Item, Shared, Answer]):
    """What all tasks of one call have in common."""

    function: Callable[[Item, Shared], Answer]
    shared: Shared

    def answer(self, item: Item) -> _Sealed[Answer | SaeError]:
        """A refusal comes back as a value, so that Dask neither logs it nor tries the task again."""
        try:
            return _sealed(self.function(item, self.shared))
        except SaeError as refusal:
            # A new error has no traceback or cause, either of which could hold a record.
            return _sealed(type(refusal)(str(refusal)))


# A worker's copy of the latest call's shared work, by its file.
_loaded: dict[str, _SharedWork[object, object, object]] = {}
_loading = threading.Lock()


def _work(url: str, item: io.BytesIO, drivers: dict[str, str] | None) -> _Sealed[object]:
    """One task, on a worker.

    What all tasks share is read from the cache once per worker, so losing a worker loses nothing.
    """
    from distributed import get_worker

    with _loading:
        if url not in _loaded:
            # It may have joined after the driver's check, and the pickles hold bytecode.
            if drivers is not None:
                require_versions(get_worker().address, versions(), drivers)
            _loaded.clear()
            _loaded[url] = pickles.load(url, _SharedWork)
        work = _loaded[url]
    with compilations.watched(partial(get_worker().log_event, cluster.COMPILING_TOPIC)):
        return work.answer(pickle.loads(item.getvalue()))


class _DriverTasks(Generic[Item, Shared, Answer]):
    """The tasks of one call that run in the driver's threads. None waits there for its turn."""

    def __init__(
        self, work: _SharedWork[Item, Shared, Answer], driver: "Driver", label: str
    ) -> None:
        self._work = work
        self._driver = driver
        self._at_once = driver.at_once(label)
        self._begun = 0
        self._seconds = 0.0
        self.running: dict[futures.Future[_Sealed[Answer | SaeError]], int] = {}
        self.most_ahead = TASKS_AHEAD * self._at_once

    @property
    def is_full(self) -> bool:
        """Whether another task must wait."""
        return len(self.running) >= self._at_once

    def submit(self, number: int, item: Item) -> None:
        """Start a task."""
        self.running[self._driver.threads.start(partial(self._tried_twice, item))] = number
        self._begun += 1

    def _tried_twice(self, item: Item) -> _Sealed[Answer | SaeError]:
        """As on the cluster."""
        with suppress(Exception):
            return self._work.answer(item)
        return self._work.answer(item)

    def next_finished(self, waiting: int) -> tuple[int, _Sealed[Answer | SaeError]] | None:
        """Wait a moment for any task to end, and weigh a cluster for the `waiting` ones."""
        before, was_compiling = time.process_time(), compilations.is_under_way()
        done, _ = futures.wait(self.running, WAKE_SECONDS, futures.FIRST_COMPLETED)
        # Workers would have to compile the same kernels.
        if not (was_compiling or compilations.is_under_way()):
            seconds = time.process_time() - before
            self._seconds += seconds
            self._driver.seconds += seconds
        self._driver.consider_moving(self._seconds, self._begun, waiting)
        if not done:
            return None
        first = min(done, key=self.running.__getitem__)
        return self.running.pop(first), first.result()


class _ClusterTasks(Generic[Item, Shared, Answer]):
    """The tasks of one call that are on the cluster, which is not asked for before the first."""

    def __init__(
        self,
        work: _SharedWork[Item, Shared, Answer],
        client: Callable[[], "Client"],
        folder: str,
        label: str,
        drivers: dict[str, str] | None,
    ) -> None:
        token = uuid.uuid4().hex
        self._work = work
        self._client = client
        self._folder = folder
        self._drivers = drivers
        self._url = f"{folder}/shared/{token}"
        self._key_prefix = f"{label}-{token[:8]}"
        self._numbers: dict[Future[_Sealed[object]], int] = {}
        self._finished: as_completed | None = None
        self._counted_at = 0.0
        self._is_saved = False
        self.most_ahead = TASKS_AHEAD

    def submit(self, number: int, item: Item) -> None:
        """Start a task. Earlier ones go first, since answers are given in order."""
        from dask.task_spec import Task
        from distributed import as_completed

        if self._finished is None:
            self._is_saved = True
            pickles.save(self._url, self._work)
            self._finished = as_completed(loop=self._client().loop)
            self._count_threads()
        # A worker that cannot unpickle a task dies of it. So a task is made of the standard library's
        # parts, and imports Saeflow only as it runs. A BytesIO shows no record in Dask's logs.
        future = self._client().submit(
            operator.call,
            Task(None, pkgutil.resolve_name, f"{__name__}:{_work.__name__}"),
            self._url,
            io.BytesIO(cloudpickle.dumps(item)),
            self._drivers,
            key=f"{self._key_prefix}-{number}",
            priority=-number,
            retries=1,
        )
        self._numbers[future] = number
        self._finished.add(future)

    def next_finished(self) -> tuple[int, _Sealed[Answer | SaeError]]:
        """Wait for any task to end; gives its number and its answer."""
        assert self._finished is not None, "No task was submitted."
        future = next(self._finished)
        if future.status == "error" and self._drivers is not None:
            # A worker that joined late may be the cause, which these explain.
            with suppress(OSError):
                cluster.check_versions(self._client())
                cluster.require_shared(self._client(), self._folder)
        answer = future.result()
        if time.monotonic() - self._counted_at > RECOUNT_SECONDS:
            self._count_threads()
        return self._numbers.pop(future), answer

    def _count_threads(self) -> None:
        self.most_ahead = TASKS_AHEAD * max(sum(self._client().nthreads().values()), 1)
        self._counted_at = time.monotonic()

    def close(self) -> None:
        """Give up the tasks that still run, and delete what they shared."""
        for future in self._numbers:
            future.release()
        if self._is_saved:
            filesystem.remove(self._url)


def _ignore_progress(label: str, done: int, total: int) -> None:
    """For work that nobody watches."""


@dataclass(frozen=True)
class DaskMapper:
    """Runs a bounded number of tasks ahead of the one whose answer is next.

    So the graph stays small, and answers do not pile up on the driver.

    Attributes:
        client: Gives the cluster's client. It is not called if checkpoints hold every answer.
        folder: The cache, which the workers see too.
        progress: Is told of each finished task.
        checkpoints: Where answers are kept and looked up, if anywhere.
        checks_workers: Whether their versions may differ, as on any cluster but the run's own.
        driver_for: From a call's label and what its tasks share: the driver that takes them until
            it has a cluster. Without one, they wait for the cluster.
    """

    client: Callable[[], "Client"]
    folder: str
    progress: Progress = _ignore_progress
    checkpoints: Checkpoints | None = None
    checks_workers: bool = True
    driver_for: Callable[[str, object], "Driver | None"] | None = None

    def __call__(
        self,
        function: Callable[[Item, Shared], Answer],
        items: Sequence[Item],
        shared: Shared,
        label: str,
    ) -> Iterator[Answer]:
        """Yield `function(item, shared)` for each item, in order."""
        # Calls are numbered as they are made; the generator's body may start much later.
        call = self.checkpoints.next_call(label, len(items)) if self.checkpoints else ""
        return self._answers(_SharedWork(function, shared), items, label, call)

    def _answers(
        self,
        work: _SharedWork[Item, Shared, Answer],
        items: Sequence[Item],
        label: str,
        call: str,
    ) -> Iterator[Answer]:
        drivers = versions() if self.checks_workers else None
        there = _ClusterTasks(work, self.client, self.folder, label, drivers)
        driver = self.driver_for(label, work.shared) if self.driver_for else None
        here = driver and _DriverTasks(work, driver, label)
        ready: dict[int, _Sealed[Answer | SaeError]] = {}
        started = 0

        def start_tasks(turn: int) -> None:
            nonlocal started
            stays = here if driver and not driver.has_cluster() else None
            tasks = stays or there
            while started < len(items) and started <= turn + tasks.most_ahead:
                if stays and stays.is_full:
                    return
                kept = self.checkpoints.get(call, started) if self.checkpoints else None
                if kept is None:
                    tasks.submit(started, items[started])
                else:
                    ready[started] = _Sealed(kept)
                started += 1

        try:
            for turn in range(len(items)):
                start_tasks(turn)
                while turn not in ready:
                    if here and here.running:
                        # After a move these are the earliest, so nothing is lost by waiting for them.
                        ended = here.next_finished(waiting=len(items) - started)
                    else:
                        ended = there.next_finished()
                    if ended is not None:
                        number, finished = ended
                        ready[number] = finished
                        if self.checkpoints and not finished.is_refusal:
                            self.checkpoints.put(call, number, finished.data)
                        self.progress(label, turn + len(ready), len(items))
                    if turn not in ready:
                        start_tasks(turn)
                answer = ready.pop(turn).opened()
                if isinstance(answer, SaeError):
                    raise answer
                yield answer
        finally:
            there.close()
