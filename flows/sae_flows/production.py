"""The flow that `sae serve` deploys.

Its path, `sae_flows.production.scheduled`, must not change, nor must its parameters or `SERVED`.
Prefect stores the path with each deployment, and imports it anew for each run. So a `sae serve`
that was started before an upgrade calls this code by the names that it knew.
"""

import os

from prefect import flow
from prefect.states import State

from sae_core.errors import OptionError
from sae_flows.config.loading import configured
from sae_flows.prefect.flow import run_in_flow
from sae_flows.prefect.outcomes import Guarded
from sae_flows.storage.releases import Release

# The environment variable in which `sae serve` lists its configs for the runs that it starts.
SERVED = "SAEFLOW_SERVED"


@flow(name="saeflow", persist_result=False)
def scheduled(config: str, regions: list[str] | None = None, fresh: bool = False) -> State[None]:
    """Small area estimates from a config. `regions` limits the run to those; `fresh` ignores the cache."""

    def work() -> Release:
        # A config can name code to run, so the dashboard may start only those that are served.
        if config not in os.environ.get(SERVED, "").split(os.pathsep):
            raise OptionError("This config is not one that `sae serve` was given.")
        return run_in_flow(configured(config), fresh=fresh, regions=regions)

    return Guarded(work).attempt()
