"""The start of a tracked run: Prefect's private server, the workers and the reading, side by side.

Prefect reads its settings when it is first imported, and they are set only once the server has its
port. And each import takes a while, in which what was started before it goes on. So they are spread
through these functions.
"""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from sae_flows import imports
from sae_flows.config.schema import Config
from sae_flows.config.secrets import load_secrets
from sae_flows.monitoring.terminal import Tracker
from sae_flows.prefect.environment import has_own_server
from sae_flows.prefect.server import Starting, starting_server
from sae_flows.storage.locks import exclusive

if TYPE_CHECKING:
    from sae_flows.storage.releases import Release


def run_with_prefect(config: Config, *, fresh: bool, regions: Sequence[str] | None) -> "Release":
    """Run a config as a flow, on the user's server or on a private one."""
    terminal = Tracker()
    if not config.cluster.secrets:
        # A busy or unusable folder is refused before any server is started.
        with exclusive(config.output_path):
            pass
    if not has_own_server():
        terminal.say("Connecting to Prefect (--no-tracking runs without it).")
    with starting_server(config.work_path) as server:
        if server is not None and not config.cluster.secrets:
            return _run_ahead_of(server, config, terminal, fresh=fresh, regions=regions)
        # The server may yet refuse the password, and no storage is opened without its secrets.
        with imports.for_good():
            from sae_flows.api import execute
            from sae_flows.prefect.flow import run_tracked
            from sae_flows.prefect.tracking import PrefectTracker
        if server is not None:
            server.wait()
        load_secrets(config)
        work = partial(execute, config, fresh=fresh, regions=regions)
        return run_tracked(config.name, work, PrefectTracker())


def _run_ahead_of(
    server: Starting,
    config: Config,
    terminal: Tracker,
    *,
    fresh: bool,
    regions: Sequence[str] | None,
) -> "Release":
    with imports.for_good():
        from sae_flows.api import finish, opened
        from sae_flows.stages.runner import ingesting_ahead

    terminal.wants_dashboard = True
    with opened(config, terminal, fresh=fresh, regions=regions) as session:
        # Before the reading begins, since two threads that import at once can block each other.
        with imports.for_good():
            from sae_flows.prefect.flow import run_tracked
            from sae_flows.prefect.tracking import PrefectTracker

        def work(tracker: Tracker) -> "Release":
            session.watch_with(tracker)
            return finish(session, regions)

        session.watch_with(tracker := PrefectTracker())
        with ingesting_ahead(session):
            server.wait()
            return run_tracked(config.name, work, tracker)
