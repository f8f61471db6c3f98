"""`sae demo`: a synthetic country, its config, and a run of it."""

from pathlib import Path
from typing import Annotated

import typer

from sae_flows import imports
from sae_flows.cli.parameters import Fresh, NoTracking, Workers
from sae_flows.cli.run import run

Folder = Annotated[Path, typer.Option(metavar="DIR", help="Where data and results go.")]
Raw = Annotated[bool, typer.Option("--raw", help="Also write files of persons, and run nothing.")]


def demo(
    output: Folder = Path("demo"),
    households: Annotated[int, typer.Option(min=2000, help="The country's size.")] = 100_000,
    workers: Workers = None,
    no_tracking: NoTracking = False,
    raw: Raw = False,
    fresh: Fresh = False,
) -> None:
    """Make a synthetic country, and estimate its poverty."""
    with imports.for_good():
        import sae_flows.api  # noqa: F401

    config = write_demo(output, households, raw=raw)
    if raw:
        typer.echo(f"The raw files are in {output / 'data' / 'raw'}.")
    else:
        run(config, workers=workers, no_tracking=no_tracking, fresh=fresh)


def write_demo(folder: Path, households: int, *, raw: bool = False) -> Path:
    """Write the synthetic country and its config; the results go beside them."""
    import sae_core as sae
    from sae_core.datasets.raw_files import write_raw_files
    from sae_flows.config.template import Template

    file = folder / "demo.toml"
    # Even the smallest country gets twenty districts.
    country = sae.synthetic_country(
        households, domain_size=min(800, households // 20), incomes="realistic"
    )
    if (folder / "data").exists() and not file.exists():
        raise sae.OptionError(
            f"{folder} has a folder 'data' that is not the demo's. Choose another --output."
        )
    template = Template(
        name="demo",
        output=".",
        survey="data/survey.csv",
        weights="weight",
        strata="region",
        psu=["district", "village"],
        census="data/census",
        formula=country.formula,
        threshold=country.threshold,
        levels=["district", "region"],
        boundaries="data/districts.gpkg",
        boundaries_domain="district",
        names={"district": "district_name", "region": "region_name"},
    )
    folder.mkdir(parents=True, exist_ok=True)
    file.write_text(template.text(), encoding="utf-8")
    country.write(folder / "data", names=True)
    if raw:
        write_raw_files(country, folder / "data" / "raw")
    return file
