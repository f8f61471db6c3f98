"""Showing a run in Prefect: a task per stage, a subflow per region, and their progress."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import Context, copy_context
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, TypeVar
from uuid import UUID

from prefect import flow, get_run_logger, task
from prefect.artifacts import (
    create_link_artifact,
    create_progress_artifact,
    update_progress_artifact,
)
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.exceptions import Abort
from prefect.states import Completed, State

from sae_core.files.paths import without_secrets
from sae_flows.monitoring.retries import RETRY_DELAYS
from sae_flows.monitoring.terminal import Tracker
from sae_flows.prefect.artifacts import show_release
from sae_flows.prefect.connection import Link
from sae_flows.prefect.outcomes import Guarded
from sae_flows.storage.releases import Release

if TYPE_CHECKING:
    from distributed import Client

# Each report is a request to the server. Work that takes less than this gets no meter at all.
PROGRESS_SECONDS = 3

Value = TypeVar("Value")


@dataclass
class _Meter:
    """When some work began or its progress was last shown, and its artifact once it has one."""

    shown_at: float
    artifact: UUID | None = None

    def show(self, label: str, percent: float) -> None:
        if self.artifact is None:
            created = create_progress_artifact(percent, description=label)
            assert isinstance(created, UUID), "Prefect gives a coroutine only to async code."
            self.artifact = created
        else:
            update_progress_artifact(self.artifact, percent, description=label)


class PrefectTracker(Tracker):
    """Shows a run in Prefect's dashboard too. While Prefect is down, it is a plain tracker."""

    wants_dashboard = True

    def __init__(self) -> None:
        super().__init__()
        self.meters: dict[str, _Meter] = {}
        self.link = Link(super().say)
        self._stage: Context | None = None
        self._postponed: list[Callable[[], None]] = []
        self._handover = threading.Lock()

    def _in_run(self, call: Callable[[], None]) -> None:
        """Prefect knows a run by its context, which a thread that compiles or reads ahead lacks.

        Such a thread borrows that of the stage under way, or leaves its call to the next stage.
        """
        if FlowRunContext.get() is not None:
            call()
            return
        with self._handover:
            if (stage := self._stage) is None:
                self._postponed.append(call)
                return
        stage.copy().run(call)

    @contextmanager
    def _lending_context(self) -> Iterator[None]:
        with self._handover:
            self._stage = copy_context()
            postponed, self._postponed = self._postponed, []
        try:
            for call in postponed:
                call()
            yield
        finally:
            self._stage = None

    def _log(self, text: str) -> None:
        self._in_run(lambda: get_run_logger().info("%s", without_secrets(text)))

    def say(self, text: str) -> None:
        super().say(text)
        self._log(text)

    def stage(self, name: str, work: Callable[[], Value]) -> Value:
        guarded = Guarded(work)

        @task(
            name=name,
            task_run_name=name,
            retries=len(RETRY_DELAYS),
            retry_delay_seconds=RETRY_DELAYS,
            cache_policy=NO_CACHE,
            persist_result=False,
        )
        def stage() -> State[None]:
            with self._lending_context():
                return guarded.attempt(retry=True)

        try:
            if self.link.is_up():
                with self.link.reporting():
                    stage(return_state=True)
            if self.link.has_failed and not guarded.was_tried:
                return super().stage(name, work)
            return guarded.value()
        finally:
            self.meters.clear()

    def skip(self, name: str) -> None:
        @task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)
        def stage() -> State[None]:
            return Completed(name="Skipped", message="The model does not need this stage.")

        super().skip(name)
        self._report(lambda: stage(return_state=True))

    def subflow(self, name: str, work: Callable[[], Value]) -> Value:
        guarded = Guarded(work)

        # Prefect would take a name given as text for a template, and a label may hold braces.
        @flow(name="saeflow-region", flow_run_name=lambda: name, persist_result=False)
        def region() -> State[None]:
            state = guarded.attempt()
            if not self.link.is_up_within(0):
                # This alone ends a flow with no further request.
                raise Abort
            return state

        self.say(f"Region {name}")
        if self.link.is_up():
            with self.link.reporting(), suppress(Abort):
                region(return_state=True)
        if self.link.has_failed and not guarded.was_tried:
            return work()
        return guarded.value()

    def progress(self, label: str, done: int, total: int) -> None:
        super().progress(label, done, total)
        meter = self.meters.setdefault(label, _Meter(shown_at=time.monotonic()))
        is_due = time.monotonic() - meter.shown_at > PROGRESS_SECONDS
        is_last = meter.artifact is not None and done == total
        if is_due or is_last:
            self._report(lambda: meter.show(label, 100 * done / total))
            meter.shown_at = time.monotonic()

    def compiling(self, kernel: str) -> None:
        super().compiling(kernel)
        self._log(f"Compiling kernel {self.compiled}: {kernel}")

    def on_cluster(self, client: "Client") -> None:
        # A scheduler without a dashboard has no link.
        with suppress(KeyError):
            url = client.dashboard_link
            self._report(
                lambda: create_link_artifact(
                    url, link_text="Dask's dashboard", key="dask-dashboard"
                )
            )
            self.say(f"Dask's dashboard: {url}")

    def on_release(self, release: Release) -> None:
        self._report(lambda: show_release(release))

    def _report(self, request: Callable[[], object]) -> None:
        """Tell Prefect something that the run can do without."""
        self._in_run(partial(self._request, request))

    def _request(self, request: Callable[[], object]) -> None:
        if self.link.is_up():
            with self.link.reporting():
                request()
