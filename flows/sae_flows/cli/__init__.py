"""The command `sae`. Each command imports what it needs, so that --help is quick."""

import errno
import signal
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

app = typer.Typer(
    help="Small area estimation, from a laptop to a cluster.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="The run's TOML file.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Local Dask workers.")]
Output = Annotated[
    str | None, typer.Option(metavar="DIR", help="The output folder, in place of the config's.")
]
NoTracking = Annotated[bool, typer.Option("--no-tracking", help="Run without Prefect.")]


@app.command()
def demo(
    output: Annotated[Path, typer.Option(metavar="DIR", help="Where data and results go.")] = Path(
        "demo"
    ),
    households: Annotated[int, typer.Option(min=2000, help="The country's size.")] = 100_000,
    workers: Workers = None,
    no_tracking: NoTracking = False,
) -> None:
    """Make a synthetic country, and estimate its poverty."""
    from sae_flows.config.template import write_demo

    run(write_demo(output, households), workers, None, no_tracking)


@app.command()
def init(
    config: Annotated[Path, typer.Argument(metavar="[CONFIG]", help="The file to write.")] = Path(
        "sae.toml"
    ),
    survey: Annotated[str | None, typer.Option(help="The survey, to fill in its columns.")] = None,
    census: Annotated[str | None, typer.Option(help="The census, likewise.")] = None,
    boundaries: Annotated[str | None, typer.Option(help="The boundaries, likewise.")] = None,
) -> None:
    """Write a commented config."""
    from sae_flows.config.template import write_config

    write_config(config, survey, census, boundaries)
    typer.echo(f"Wrote {config}. Read it through, then: sae check {config}")


@app.command()
def check(config: ConfigPath) -> None:
    """Check a config and its data, and estimate nothing."""
    from sae_core import SaeError
    from sae_core.errors import counted
    from sae_flows.studies.data_check import check_config

    problems, warnings = check_config(config)
    for warning in warnings:
        typer.echo(f"Warning: {warning}")
    if problems:
        raise SaeError(
            f"{counted(len(problems), 'problem')}:\n" + "\n".join(f"- {x}" for x in problems)
        )
    typer.echo("The config and its data are ready to run.")


@app.command()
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
    from sae_flows.monitoring.summaries import summary_of
    from sae_flows.monitoring.terminal import Tracker
    from sae_flows.prefect.server import prefect_server
    from sae_flows.storage.locks import exclusive

    settings = configured(config, output, workers)
    tracker = Tracker()
    if no_tracking:
        release = execute(settings, tracker, fresh, region)
    else:
        with exclusive(settings.output_path):
            tracker.say("Connecting to Prefect (--no-tracking runs without it).")
        with prefect_server(settings.work_path):
            from sae_flows.prefect.flow import flush_reports, run_tracked

            try:
                release = run_tracked(settings, fresh, region)
            finally:
                flush_reports()
    typer.echo(summary_of(release))


@app.command()
def serve(
    configs: Annotated[
        list[Path], typer.Argument(metavar="CONFIG...", help="The runs' TOML files.")
    ],
    port: Annotated[
        int, typer.Option(help="The port of its own Prefect server, if it starts one.")
    ] = 4200,
) -> None:
    """Run configs on their schedules, and from Prefect's dashboard."""
    from sae_flows.config.loading import configured
    from sae_flows.prefect.server import prefect_server

    served = {path.resolve(): configured(path) for path in configs}
    with prefect_server(next(iter(served.values())).work_path, port) as home:
        from sae_flows.prefect.flow import serve_configs

        if home is not None:
            typer.echo(
                f"Prefect's dashboard: http://127.0.0.1:{port} (its password is in {home / 'password'})"
            )
        typer.echo(f"Serving {', '.join(x.name for x in served.values())}. Ctrl-C stops.")
        serve_configs(served)


@app.command()
def report(
    output: Annotated[str, typer.Argument(metavar="OUTPUT", help="A finished run's folder.")],
) -> None:
    """Draw a finished run's page, tables and workbooks again."""
    from sae_flows.api import redraw

    typer.echo(f"Wrote {redraw(output).folder}/report.html and the files beside it.")


@app.command()
def select(
    config: ConfigPath,
    area_means: Annotated[
        bool, typer.Option("--area-means", help="Add the domains' census means as candidates.")
    ] = False,
    subarea_means: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Add these sub-areas' means too.")
    ] = None,
    vif_limit: Annotated[float, typer.Option(help="The largest variance inflation to keep.")] = 3,
    p_limit: Annotated[float, typer.Option(help="The largest p-value to keep.")] = 0.05,
    workers: Workers = None,
) -> None:
    """Choose among the terms of the config's formula, and print the formula to use."""
    from sae_core.errors import recording
    from sae_flows.studies import validation as studies

    limits = {"vif_limit": vif_limit, "p_limit": p_limit}
    with recording(private=True) as warnings:
        chosen = studies.select(
            config, workers, area_means=area_means, subarea_means=subarea_means, **limits
        )
    for warning in warnings:
        typer.echo(f"Warning: {warning}")
    typer.echo(chosen)


@app.command()
def validate(config: ConfigPath, workers: Workers = None, output: Output = None) -> None:
    """Check by simulation that the reported precision is true, on these data."""
    from sae_core.files.paths import without_secrets
    from sae_flows.studies import validation as studies

    table, warnings, folder = studies.validate(config, output, workers)
    typer.echo(table.filter(regex="(?<!_se)$").to_string(index=False, float_format="{:.3g}".format))
    for warning in warnings:
        typer.echo(f"Warning: {warning}")
    typer.echo(f"Files in {without_secrets(folder)}: validation.csv, validation.html")


@app.command()
def clean(config: ConfigPath, output: Output = None) -> None:
    """Delete the confidential cache: the census's store and the checkpoints."""
    from sae_core.files.paths import without_secrets
    from sae_flows.config.loading import configured
    from sae_flows.stages.runner import clear_cache
    from sae_flows.storage.locks import exclusive

    settings = configured(config, output)
    with exclusive(settings.work_path):
        clear_cache(settings.work_path)
    typer.echo(f"Deleted the cache in {without_secrets(settings.work_path)}.")


def _interrupt(*_: Any) -> None:
    raise KeyboardInterrupt


def main() -> None:
    """Exit 0 when done, 2 for a bad config or bad data, and 1 for anything else."""
    signal.signal(signal.SIGTERM, _interrupt)
    try:
        app(prog_name="sae")
    except Exception as error:
        from sae_core import SaeError
        from sae_core.files.paths import without_secrets

        message = str(error)
        if type(error).__name__ == "KilledWorker":
            message = (
                "Workers keep dying on one task. Raise [cluster] memory_limit, or lower block_rows."
            )
        elif isinstance(error, OSError) and error.errno == errno.ENOSPC:
            message = (
                "The disk is full. The last outputs are untouched: free some space, and run again."
            )
        elif not isinstance(error, SaeError | OSError | RuntimeError):
            raise
        typer.echo(f"Error: {without_secrets(message)}", err=True)
        sys.exit(2 if isinstance(error, SaeError) else 1)
