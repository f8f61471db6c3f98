"""`sae validate`: a simulation study of the config's model."""

import typer

from sae_flows.cli.parameters import ConfigPath, Output, Workers


def validate(config: ConfigPath, workers: Workers = None, output: Output = None) -> None:
    """Check by simulation that the reported precision is true, on these data."""
    from sae_core.files.paths import without_secrets
    from sae_flows.studies import validation as studies

    table, warnings, folder = studies.validate(config, output, workers)
    # The simulation's own standard errors would double the width; they are in the files.
    figures = table.filter(regex="(?<!_se)$")
    typer.echo(figures.to_string(index=False, float_format="{:.3g}".format))
    for warning in warnings:
        typer.echo(f"Warning: {warning}")
    typer.echo(f"Files in {without_secrets(folder)}: validation.csv, validation.html")
