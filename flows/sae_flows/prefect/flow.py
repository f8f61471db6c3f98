"""A run as a Prefect flow."""

import time
from collections.abc import Callable
from contextlib import suppress

from prefect import flow
from prefect.events.worker import EventsWorker
from prefect.exceptions import Abort
from prefect.logging.handlers import APILogWorker
from prefect.states import State

from sae_flows.monitoring.interrupts import remembering
from sae_flows.monitoring.terminal import Tracker
from sae_flows.prefect.connection import Link, require_server
from sae_flows.prefect.outcomes import Guarded
from sae_flows.prefect.tracking import PrefectTracker
from sae_flows.storage.releases import Release

RECORDING_SECONDS = 1.5
# How long a finished run waits for a server that is down, to tell it so.
LAST_WAIT_SECONDS = 10


@remembering()
def run_tracked(name: str, work: Callable[[Tracker], Release], tracker: PrefectTracker) -> Release:
    """Do a run's work as a flow, here and now; or without one, if Prefect is down."""
    link = tracker.link
    guarded = Guarded(lambda: work(tracker))

    # The flow has no parameters, since Prefect would store them, and a config may hold a password.
    @flow(name="saeflow", flow_run_name=lambda: name, persist_result=False)
    def production() -> State[None]:
        state = guarded.attempt()
        if not link.is_up_within(LAST_WAIT_SECONDS):
            # This alone ends a flow with no further request.
            raise Abort
        return state

    try:
        require_server()
    except ConnectionError:
        link.lose()
    else:
        try:
            with link.reporting(), suppress(Abort):
                production(return_state=True)
        finally:
            _end_reports(link)
    if link.has_failed and not guarded.was_tried:
        return work(Tracker())
    return guarded.value()


def _end_reports(link: Link) -> None:
    """Send Prefect the logs and task states that are still queued, before its server is stopped."""
    if link.has_failed:
        _drop_reports()
        return
    APILogWorker.drain_all(timeout=30)
    EventsWorker.drain_all(timeout=30)
    # The server stores task states a moment after it gets them.
    time.sleep(RECORDING_SECONDS)


def _drop_reports() -> None:
    """Else Python would not exit until each had used up its retries. Prefect has no public way."""
    for kind in (APILogWorker, EventsWorker):
        for sender in list(getattr(kind, "_instances", {}).values()):
            if (sending := getattr(sender, "_task", None)) is not None:
                sending.get_loop().call_soon_threadsafe(sending.cancel)
