"""Two changes to Prefect's engine, which no setting makes, so that a scheduled run outlasts an outage.

Each is left out if a later Prefect has moved what it changes.
"""

from contextlib import AbstractContextManager, suppress
from functools import partial
from importlib import import_module
from typing import Any

from prefect import flow_engine


def outlive_lost_leases() -> None:
    """Let a run go on when it cannot renew its place in its deployment's queue.

    Prefect would end it, lest two run at once: after an outage of some seconds, or any restart of
    the server. But the lock on the output folder sees to that already.
    """
    maintain = getattr(flow_engine, "maintain_concurrency_lease", None)
    if maintain is None:
        return

    def leniently(*arguments: Any, **options: Any) -> AbstractContextManager[None]:
        return maintain(*arguments, **options | {"raise_on_lease_renewal_failure": False})

    vars(flow_engine)["maintain_concurrency_lease"] = leniently


def silence_failed_polls() -> None:
    """The thread that watches a run's state would print the traceback of each poll that failed."""
    with suppress(ImportError, KeyError):
        names = vars(import_module("prefect._internal._observation_delivery"))
        loop = names["critical_service_loop"]
        names["critical_service_loop"] = partial(loop, printer=lambda *_: None)
