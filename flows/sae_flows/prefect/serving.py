"""Configs as Prefect deployments, on their schedules."""

import asyncio
import json
import os
import sys
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self
from uuid import UUID

import httpx
from prefect.client.orchestration import PrefectClient, SyncPrefectClient, get_client
from prefect.client.schemas.objects import ConcurrencyLimitConfig, FlowRun
from prefect.deployments.runner import EntrypointType, RunnerDeployment
from prefect.exceptions import ObjectNotFound, TerminationSignal
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.states import Cancelled

from sae_core.errors import OptionError
from sae_flows.config.schema import Config
from sae_flows.prefect.connection import explained, is_outage, require_server
from sae_flows.prefect.names import distinct_slug, slug
from sae_flows.production import SERVED, scheduled


def deployment_of(path: Path, config: Config, name: str | None = None) -> RunnerDeployment:
    """A config's deployment, whose runs queue."""
    section = config.schedule
    try:
        deployment = scheduled.to_deployment(
            name or slug(config.name),
            schedule=None if section is None else Cron(section.cron, timezone=section.timezone),
            parameters={"config": str(path)},
            concurrency_limit=ConcurrencyLimitConfig(limit=1),
            # A file's path would be relative to the working folder, which an installed one is not.
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
    except ValueError as error:
        raise OptionError(
            f"{path.name}: [schedule] is not valid: {str(error).splitlines()[0]}"
        ) from None
    assert isinstance(deployment, RunnerDeployment), "Prefect gives a coroutine only to async code."
    return deployment


def _deployed_config(client: SyncPrefectClient, name: str) -> Path | None:
    """The config of the server's deployment of this name, if it has one."""
    try:
        deployment = client.read_deployment_by_name(f"{scheduled.name}/{name}")
    except ObjectNotFound:
        return None
    return Path(str(deployment.parameters.get("config"))).resolve()


def _deployment_names(client: SyncPrefectClient, configs: Mapping[Path, Config]) -> dict[Path, str]:
    """Each config's slug, as ever; with a digest only where another config has the same."""
    for name, count in Counter(config.name for config in configs.values()).items():
        if count > 1:
            raise OptionError(f"Two configs are named {name!r}. Give each its own name.")
    sharing = Counter(slug(config.name) for config in configs.values())
    names = {}
    for path, config in configs.items():
        plain, distinct = slug(config.name), distinct_slug(config.name)
        holder = _deployed_config(client, plain)
        # A name in Latin letters says which config is meant, even if its file has moved.
        is_taken = sharing[plain] > 1 or (holder is not None and not config.name.isascii())
        is_apart = is_taken or _deployed_config(client, distinct) is not None
        names[path] = distinct if is_apart and holder != path.resolve() else plain
    return names


def _skip_missed_runs(client: SyncPrefectClient, deployment: UUID) -> None:
    """Of the runs that came due while nothing served them, the last makes up for all."""
    due = client.get_scheduled_flow_runs_for_deployments([deployment], datetime.now(UTC))
    missed = sorted(
        (run for run in due if run.auto_scheduled),
        key=lambda run: run.expected_start_time or datetime.now(UTC),
    )
    for run in missed[:-1]:
        client.set_flow_run_state(run.id, Cancelled(message="A later run takes its place."))


class _PatientRunner(Runner):
    """Prefect's own runner gives up after three polls that fail, and kills the runs under way.

    To this one, a server that is down has no run to start and none to cancel.
    """

    _is_down = False

    async def __aenter__(self) -> Self:
        await super().__aenter__()
        self._make_patient(self._client, "get_scheduled_flow_runs_for_deployments")
        if watcher := getattr(self._cancelling_observer, "_client", None):
            self._make_patient(watcher, "read_flow_runs")
        return self

    def _make_patient(self, client: PrefectClient, method: str) -> None:
        poll = getattr(client, method)

        async def poll_patiently(*arguments: Any, **options: Any) -> list[FlowRun]:
            try:
                runs: list[FlowRun] = await poll(*arguments, **options)
            except httpx.HTTPError as error:
                if not is_outage(error):
                    raise
                if not self._is_down:
                    print("Prefect is down. No run starts until it is back.", file=sys.stderr)
                self._is_down = True
                return []
            self._is_down = False
            return runs

        setattr(client, method, poll_patiently)


def serve_configs(configs: Mapping[Path, Config], announce: Callable[[], None]) -> None:
    """Deploy each config, call `announce`, and run each on its schedule until stopped."""
    require_server()
    os.environ[SERVED] = json.dumps([str(path) for path in configs])
    # The schedules stay on, since another `sae serve` may have taken them over.
    runner = _PatientRunner(pause_on_shutdown=False)
    with explained(), get_client(sync_client=True) as client:
        names = _deployment_names(client, configs)
        for deployment in [deployment_of(path, configs[path], names[path]) for path in configs]:
            added = runner.add_deployment(deployment)
            assert isinstance(added, UUID), "Prefect gives a coroutine only to async code."
            _skip_missed_runs(client, added)
    announce()
    try:
        with suppress(KeyboardInterrupt, TerminationSignal):
            asyncio.run(runner.start())
    except ExceptionGroup:
        # Such as after a change of the password, which this explains.
        require_server()
        raise
