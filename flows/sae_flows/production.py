"""The flow that `sae serve` deploys.

Its path, `sae_flows.production.scheduled`, must not change, nor must its parameters or `SERVED`.
Prefect stores the path with each deployment, and imports it anew for each run. So a `sae serve`
that was started before an upgrade calls this code by the names that it knew.
"""

import json
import os

from prefect import flow
from prefect.states import State

from sae_core.errors import OptionError
from sae_flows.api import execute
from sae_flows.config.loading import configured
from sae_flows.config.secrets import load_secrets
from sae_flows.monitoring.interrupts import remembering
from sae_flows.prefect.outcomes import Guarded
from sae_flows.prefect.patches import outlive_lost_leases, silence_failed_polls
from sae_flows.prefect.tracking import PrefectTracker
from sae_flows.storage.releases import Release

# The environment variable in which `sae serve` lists its configs for the runs that it starts.
SERVED = "SAEFLOW_SERVED"
# A run whose end Prefect never hears of would keep the next in the queue, so it waits long to tell.
LAST_WAIT_SECONDS = 24 * 3600

outlive_lost_leases()
silence_failed_polls()


def _served() -> list[str]:
    listed = os.environ.get(SERVED, "[]")
    # Earlier versions joined the paths by a character that a path may hold.
    return json.loads(listed) if listed.startswith("[") else listed.split(os.pathsep)


@flow(name="saeflow", persist_result=False)
def scheduled(config: str, regions: list[str] | None = None, fresh: bool = False) -> State[None]:
    """Small area estimates from a config. `regions` limits the run to those; `fresh` ignores the cache."""
    tracker = PrefectTracker()

    def work() -> Release:
        # A config can name code to run, so the dashboard may start only those that are served.
        if config not in _served():
            raise OptionError("This config is not one that `sae serve` was given.")
        settings = configured(config, with_secrets=False)
        load_secrets(settings)
        return execute(settings, tracker, fresh=fresh, regions=regions)

    # A Ctrl-C in the terminal of `sae serve` reaches its runs too.
    with remembering():
        state = Guarded(work).attempt()
        tracker.link.is_up_within(LAST_WAIT_SECONDS)
    return state
