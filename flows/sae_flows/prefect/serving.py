"""Configs as Prefect deployments, on their schedules."""

import os
from collections.abc import Mapping
from pathlib import Path

from prefect import serve
from prefect.client.schemas.objects import ConcurrencyLimitConfig
from prefect.deployments.runner import EntrypointType, RunnerDeployment
from prefect.schedules import Cron

from sae_core.errors import OptionError
from sae_flows.config.schema import Config
from sae_flows.prefect.artifacts import slug
from sae_flows.production import SERVED, scheduled


def deployment_of(path: Path, config: Config) -> RunnerDeployment:
    """A config's deployment, whose runs queue."""
    section = config.schedule
    try:
        deployment = scheduled.to_deployment(
            slug(config.name),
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


def serve_configs(configs: Mapping[Path, Config]) -> None:
    """Deploy each config, and run it on its schedule until stopped."""
    deployments: dict[str, RunnerDeployment] = {}
    for path, config in configs.items():
        deployment = deployment_of(path, config)
        if deployment.name in deployments:
            raise OptionError(f"Two configs are named {config.name!r}. Give each its own name.")
        deployments[deployment.name] = deployment
    os.environ[SERVED] = os.pathsep.join(map(str, configs))
    serve(*deployments.values(), print_starting_message=False)
