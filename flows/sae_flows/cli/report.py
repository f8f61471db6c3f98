"""`sae report`: a finished run's files, drawn again."""

from typing import Annotated

import typer


def report(
    output: Annotated[str, typer.Argument(metavar="OUTPUT", help="A finished run's folder.")],
) -> None:
    """Draw a finished run's page, tables and workbooks again."""
    from sae_flows.api import redraw

    typer.echo(f"Wrote {redraw(output).folder}/report.html and the files beside it.")
