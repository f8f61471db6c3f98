"""`sae catalogue`: the report's words, for an office to translate or correct."""

from pathlib import Path
from typing import Annotated

import typer


def catalogue(
    language: Annotated[str, typer.Argument(metavar="LANGUAGE", help="A code such as sw or es.")],
) -> None:
    """Write LANGUAGE.po, the report's words for an office to translate or correct."""
    from sae_core.errors import OptionError
    from sae_core.languages.catalogue import catalogue_to_fill, checked_code

    code = checked_code(language)
    file, text = Path(f"{code}.po"), catalogue_to_fill(code)
    try:
        with file.open("x", encoding="utf-8", newline="\n") as stream:
            stream.write(text)
    except FileExistsError:
        raise OptionError(f"{file} exists, and may hold someone's work. Move it away.") from None
    typer.echo(
        f"Wrote {file}. Fill in or correct its msgstr lines, then set under [report]:\n"
        f'language = "{code}"\ncatalogue = "{file}"'
    )
