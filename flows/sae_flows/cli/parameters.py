"""The arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="The run's TOML file.")]
Workers = Annotated[
    int | None, typer.Option(min=1, help="Local Dask workers. By default a small job has none.")
]
Output = Annotated[
    str | None, typer.Option(metavar="DIR", help="The output folder, in place of the config's.")
]
NoTracking = Annotated[bool, typer.Option("--no-tracking", help="Run without Prefect.")]
Fresh = Annotated[bool, typer.Option("--fresh", help="Ignore the store and the checkpoints.")]
