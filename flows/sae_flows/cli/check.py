"""`sae check`: all that is wrong with a config and its data."""

import typer

from sae_flows.cli.parameters import ConfigPath


def check(config: ConfigPath) -> None:
    """Check a config and its data, and estimate nothing."""
    from sae_core import SaeError
    from sae_core.errors import counted
    from sae_core.preparation.findings import record_line
    from sae_flows.studies.data_check import check_config

    problems, warnings, steps = check_config(config)
    for table, records in steps.items():
        typer.echo(f"{table}:")
        for record in records:
            typer.echo(f"  {record_line(record)}")
    for warning in warnings:
        typer.echo(f"Warning: {warning}")
    if problems:
        lines = "\n".join(f"- {problem}" for problem in problems)
        raise SaeError(f"{counted(len(problems), 'problem')}:\n{lines}")
    typer.echo("The config and its data are ready to run.")
