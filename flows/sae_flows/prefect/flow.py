"""A run as a Prefect flow."""

import os
import time
from collections.abc import Sequence

from prefect import flow
from prefect.blocks.system import Secret
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.states import State

from sae_core.errors import OptionError
from sae_flows.api import execute
from sae_flows.config.schema import Config
from sae_flows.prefect.outcomes import Guarded
from sae_flows.prefect.tracking import PrefectTracker
from sae_flows.storage.releases import Release

RECORDING_SECONDS = 1.5


def _load_secrets(config: Config) -> None:
    for variable, name in config.cluster.secrets.items():
        try:
            block = Secret.load(name)
        except ValueError:
            raise OptionError(f"[cluster] secrets: Prefect has no Secret block {name!r}.") from None
        assert isinstance(block, Secret), "Prefect gives a coroutine only to async code."
        os.environ[variable] = str(block.get())


def run_in_flow(config: Config, *, fresh: bool, regions: Sequence[str] | None) -> Release:
    """The body of the flow, whether `sae run` started it or a deployment."""
    _load_secrets(config)
    return execute(config, PrefectTracker(), fresh=fresh, regions=regions)


def run_tracked(config: Config, *, fresh: bool, regions: Sequence[str] | None) -> Release:
    """Run a config as a flow, here and now."""
    guarded = Guarded(lambda: run_in_flow(config, fresh=fresh, regions=regions))

    # The flow has no parameters, since Prefect would store them, and a config may hold a password.
    @flow(name="saeflow", flow_run_name=lambda: config.name, persist_result=False)
    def production() -> State[None]:
        return guarded.attempt()

    production(return_state=True)
    return guarded.value()


def flush_reports() -> None:
    """Send Prefect the logs and task states that are still queued, before its server is stopped."""
    APILogWorker.drain_all(timeout=30)
    EventsWorker.drain_all(timeout=30)
    # The server stores task states a moment after it gets them.
    time.sleep(RECORDING_SECONDS)
