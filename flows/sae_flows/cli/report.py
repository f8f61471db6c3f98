"""`sae report`: a finished run's files, drawn again."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    output: Annotated[str, typer.Argument(metavar="OUTPUT", help="A finished run's folder.")],
    language: Annotated[
        str | None, typer.Option(metavar="CODE", help="Draw it in this one: en, es, fr or pt.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Take the title, language, office and names anew from this config."
        ),
    ] = None,
    to: Annotated[
        str | None, typer.Option(metavar="DIR", help="Write there, and leave OUTPUT as it is.")
    ] = None,
) -> None:
    """Draw a finished run's page, tables and workbooks again."""
    from sae_core.files.paths import without_secrets
    from sae_flows.api import redraw
    from sae_flows.config.area_names import KEY
    from sae_flows.monitoring.summaries import left_in_english

    release = redraw(output, language=language, config=config, to=to)
    # The other warnings are the run's, which gave them.
    of_names = [x for x in release.publication.warnings if config is not None and KEY in x]
    for line in [*(f"Warning: {x}" for x in of_names), *left_in_english(release.publication)]:
        typer.echo(line)
    typer.echo(f"Wrote {without_secrets(release.folder)}/report.html and the files beside it.")
