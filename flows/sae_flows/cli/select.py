"""`sae select`: the choice of a model's terms."""

from typing import Annotated

import typer

from sae_flows.cli.parameters import ConfigPath, Workers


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
    from sae_flows.studies import selection as studies

    with recording(private=True) as warnings:
        chosen = studies.select(
            config,
            workers,
            area_means=area_means,
            subarea_means=subarea_means,
            vif_limit=vif_limit,
            p_limit=p_limit,
        )
    for warning in warnings:
        typer.echo(f"Warning: {warning}")
    typer.echo(chosen)
