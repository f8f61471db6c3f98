"""`sae run`: one run of a config."""

from typing import Annotated

import typer

from sae_flows import imports
from sae_flows.cli.parameters import ConfigPath, Fresh, NoTracking, Output, Workers


def run(
    config: ConfigPath,
    workers: Workers = None,
    output: Output = None,
    no_tracking: NoTracking = False,
    fresh: Fresh = False,
    region: Annotated[
        list[str] | None, typer.Option(help="Run only this region; may be repeated.")
    ] = None,
) -> None:
    """Estimate, as a Prefect flow on Dask."""
    with imports.for_good():
        from sae_flows.config.loading import configured

    settings = configured(config, output, workers, with_secrets=no_tracking)
    if no_tracking:
        with imports.for_good():
            from sae_flows.api import execute
            from sae_flows.monitoring.terminal import Tracker

        release = execute(settings, Tracker(), fresh=fresh, regions=region)
    else:
        from sae_flows.prefect.starting import run_with_prefect

        release = run_with_prefect(settings, fresh=fresh, regions=region)

    from sae_flows.monitoring.summaries import summary_of

    typer.echo(summary_of(release))
