"""`sae run`: one run of a config."""

from typing import Annotated

import typer

from sae_flows.cli.parameters import ConfigPath, NoTracking, Output, Workers


def run(
    config: ConfigPath,
    workers: Workers = None,
    output: Output = None,
    no_tracking: NoTracking = False,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Ignore the store and the checkpoints.")
    ] = False,
    region: Annotated[
        list[str] | None, typer.Option(help="Run only this region; may be repeated.")
    ] = None,
) -> None:
    """Estimate, as a Prefect flow on Dask."""
    from sae_flows.api import execute
    from sae_flows.config.loading import configured
    from sae_flows.config.secrets import load_secrets
    from sae_flows.monitoring.summaries import summary_of
    from sae_flows.monitoring.terminal import Tracker
    from sae_flows.prefect.environment import has_own_server
    from sae_flows.prefect.server import prefect_server
    from sae_flows.storage.locks import exclusive

    settings = configured(config, output, workers, with_secrets=no_tracking)
    tracker = Tracker()
    if no_tracking:
        release = execute(settings, tracker, fresh=fresh, regions=region)
    else:
        if not settings.cluster.secrets:
            # A busy or unusable folder is refused now, and not after the server's slow start.
            with exclusive(settings.output_path):
                pass
        if not has_own_server():
            tracker.say("Connecting to Prefect (--no-tracking runs without it).")
        with prefect_server(settings.work_path):
            # Prefect reads its settings when it is imported, and they are set only now.
            from sae_flows.prefect.flow import run_tracked

            load_secrets(settings)
            release = run_tracked(settings, fresh=fresh, regions=region)
    typer.echo(summary_of(release))
