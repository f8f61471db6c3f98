"""The Prefect flow: a task per stage, a subflow per region, and deployments on schedules."""

import os
import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from prefect import artifacts, flow, get_run_logger, serve, task
from prefect.blocks.system import Secret
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import ConcurrencyLimitConfig
from prefect.deployments.runner import EntrypointType
from prefect.events.worker import EventsWorker
from prefect.exceptions import MissingContextError
from prefect.logging.handlers import APILogWorker
from prefect.schedules import Cron
from prefect.states import Completed, Failed

from sae_core.errors import OptionError, SaeError
from sae_core.files.paths import without_secrets
from sae_flows.api import execute
from sae_flows.config.loading import configured
from sae_flows.config.schema import Config
from sae_flows.monitoring.summaries import summary_of
from sae_flows.monitoring.terminal import RETRY_DELAYS, Tracker, is_passing
from sae_flows.storage.releases import Release

PROGRESS_SECONDS = 3
RECORDING_SECONDS = 1.5


def _slug(name: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-") or "saeflow"


def _verbatim(text: str) -> str:
    """Markdown that shows a text as it is."""
    return "".join(f"    {line}\n" for line in without_secrets(text).splitlines())


def _guarded(work: Callable[[], Any], outcomes: list[Any], *, retry: bool = False) -> Any:
    """Prefect gets a state and a message; the value, or the error, stays here in `outcomes`."""
    try:
        outcomes.append(work())
    except Exception as error:
        outcomes.append(error)
        message = (
            without_secrets(str(error))
            if isinstance(error, SaeError | OSError | RuntimeError)
            else ""
        )
        get_run_logger().error("%s: %s", type(error).__name__, message)
        if retry and is_passing(error):
            raise ConnectionError(message) from None
        return Failed(message=message or type(error).__name__)
    return Completed()


def _unwrapped(outcomes: list[Any]) -> Any:
    if not outcomes:
        raise RuntimeError("Prefect stopped the run before its work was done.")
    if isinstance(outcome := outcomes.pop(), Exception):
        raise outcome
    return outcome


class PrefectTracker(Tracker):
    """Shows a run in Prefect's dashboard too."""

    wants_dashboard = True

    def __init__(self) -> None:
        super().__init__()
        self.meters: dict[str, tuple[Any, float]] = {}

    def say(self, text: str) -> None:
        super().say(text)
        with suppress(MissingContextError):
            get_run_logger().info("%s", without_secrets(text))

    def stage(self, name: str, work: Callable[[], None]) -> None:
        outcomes: list[Any] = []

        @task(
            name=name,
            task_run_name=name,
            retries=len(RETRY_DELAYS),
            retry_delay_seconds=RETRY_DELAYS,
            cache_policy=NO_CACHE,
            persist_result=False,
        )
        def stage() -> Any:
            return _guarded(work, outcomes, retry=True)

        self.meters.clear()
        stage(return_state=True)
        _unwrapped(outcomes)

    def skip(self, name: str) -> None:
        @task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)
        def stage() -> Any:
            return Completed(name="Skipped", message="The model does not need this stage.")

        super().skip(name)
        stage(return_state=True)

    def subflow(self, name: str, work: Callable[[], Any]) -> Any:
        outcomes: list[Any] = []

        @flow(name="saeflow-region", flow_run_name=lambda: name, persist_result=False)
        def region() -> Any:
            return _guarded(work, outcomes)

        self.say(f"Region {name}")
        region(return_state=True)
        return _unwrapped(outcomes)

    def progress(self, label: str, done: int, total: int) -> None:
        super().progress(label, done, total)
        meter, shown = self.meters.setdefault(label, (None, time.monotonic()))
        if time.monotonic() - shown > PROGRESS_SECONDS or (meter and done == total):
            percent = 100 * done / total
            if meter is None:
                meter = artifacts.create_progress_artifact(percent, description=label)
            else:
                artifacts.update_progress_artifact(meter, percent, description=label)
            self.meters[label] = meter, time.monotonic()

    def on_cluster(self, client: Any) -> None:
        with suppress(KeyError):
            artifacts.create_link_artifact(
                client.dashboard_link, "Dask's dashboard", "dask-dashboard"
            )
            self.say(f"Dask's dashboard: {client.dashboard_link}")

    def on_release(self, release: Release) -> None:
        key = _slug(release.manifest["name"])
        publication = release.publication
        artifacts.create_markdown_artifact(
            _verbatim(summary_of(release)), f"{key}-summary", "Summary"
        )
        counts = publication.reliability_counts().reset_index().to_dict("records")
        artifacts.create_table_artifact(counts, f"{key}-reliability", "Estimates by reliability")
        warnings = "\n\n".join(publication.warnings) or "None."
        artifacts.create_markdown_artifact(_verbatim(warnings), f"{key}-warnings", "Warnings")


def _load_secrets(config: Config) -> None:
    for variable, name in config.cluster.secrets.items():
        try:
            block: Any = Secret.load(name)
        except ValueError:
            raise OptionError(f"[cluster] secrets: Prefect has no Secret block {name!r}.") from None
        os.environ[variable] = str(block.get())


def _run(config: Config, fresh: bool, regions: Sequence[str] | None) -> Release:
    _load_secrets(config)
    return execute(config, PrefectTracker(), fresh, regions)


@flow(name="saeflow", persist_result=False)
def scheduled(config: str, regions: list[str] | None = None, fresh: bool = False) -> Any:
    """Small area estimates from a config. `regions` limits the run to those; `fresh` ignores the cache."""
    served = os.environ.get("SAEFLOW_SERVED", "").split(os.pathsep)

    def work() -> Release:
        # A config can name code to run, so the dashboard may start only those that are served.
        if config not in served:
            raise OptionError("This config is not one that `sae serve` was given.")
        return _run(configured(config), fresh, regions)

    return _guarded(work, [])


def run_tracked(config: Config, fresh: bool, regions: Sequence[str] | None) -> Release:
    """Run a config as a flow, here and now."""
    outcomes: list[Any] = []

    @flow(name="saeflow", flow_run_name=lambda: config.name, persist_result=False)
    def production() -> Any:
        return _guarded(lambda: _run(config, fresh, regions), outcomes)

    production(return_state=True)
    release: Release = _unwrapped(outcomes)
    return release


def serve_configs(configs: dict[Path, Config]) -> None:
    """Deploy each config, and run it on its schedule until stopped. Runs of one config queue."""
    deployments: dict[str, Any] = {}
    for path, config in configs.items():
        try:
            schedule: Any = config.schedule and Cron(
                config.schedule.cron, timezone=config.schedule.timezone
            )
            deployment = scheduled.to_deployment(
                _slug(config.name),
                schedule=schedule,
                parameters={"config": str(path)},
                concurrency_limit=ConcurrencyLimitConfig(limit=1),
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
        except ValueError as error:
            raise OptionError(
                f"{path.name}: [schedule] is not valid: {str(error).splitlines()[0]}"
            ) from None
        if deployments.setdefault(_slug(config.name), deployment) is not deployment:
            raise OptionError(f"Two configs are named {config.name!r}. Give each its own name.")
    os.environ["SAEFLOW_SERVED"] = os.pathsep.join(map(str, configs))
    serve(*deployments.values(), print_starting_message=False)


def flush_reports() -> None:
    """Send Prefect the logs and task states that are still queued, before its server is stopped."""
    for worker in (APILogWorker, EventsWorker):
        worker.drain_all(timeout=30)
    # The server stores task states a moment after it gets them.
    time.sleep(RECORDING_SECONDS)
