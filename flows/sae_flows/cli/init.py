"""`sae init`: a first config."""

from pathlib import Path
from typing import Annotated

import typer

NewConfig = Annotated[Path, typer.Argument(metavar="[CONFIG]", help="The file to write.")]


def init(
    config: NewConfig = Path("sae.toml"),
    survey: Annotated[str | None, typer.Option(help="The survey, to fill in its columns.")] = None,
    census: Annotated[str | None, typer.Option(help="The census, likewise.")] = None,
    boundaries: Annotated[str | None, typer.Option(help="The boundaries, likewise.")] = None,
    outcome: Annotated[
        str | None, typer.Option(help="The survey's column to estimate, if it is not the income.")
    ] = None,
) -> None:
    """Write a commented config."""
    from sae_core.errors import OptionError
    from sae_flows.config.guessing import guessed_template

    if config.exists():
        raise OptionError(f"{config} exists. Name another file, or delete it.")
    template = guessed_template(
        config.resolve().parent,
        survey=survey,
        census=census,
        boundaries=boundaries,
        outcome=outcome,
    )
    config.parent.mkdir(parents=True, exist_ok=True)
    config.write_text(template.text(), encoding="utf-8")
    if summary := template.summary():
        typer.echo(f"{summary}\n")
    typer.echo(f"Wrote {config}. Read it through, then: sae check {config}")
