"""Keeping a scheduled run alive when it cannot renew its place in its deployment's queue.

Prefect ends such a run, lest two run at once: after an outage of some seconds, or any restart of
the server. But the lock on the output folder sees to that already. No setting turns it off.
"""

from contextlib import AbstractContextManager
from typing import Any

from prefect import flow_engine


def outlive_lost_leases() -> None:
    """Have the flows of this process go on without their lease."""
    maintain = getattr(flow_engine, "maintain_concurrency_lease", None)
    if maintain is None:
        return

    def leniently(*arguments: Any, **options: Any) -> AbstractContextManager[None]:
        return maintain(*arguments, **options | {"raise_on_lease_renewal_failure": False})

    vars(flow_engine)["maintain_concurrency_lease"] = leniently
