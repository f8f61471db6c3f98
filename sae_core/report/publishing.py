"""Writing a publication's files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from sae_core.report.boundaries import Shapes
from sae_core.report.html import page_of
from sae_core.report.publication import KEYS, Publication, as_json
from sae_core.report.workbooks import pages_of, save_excel, save_ods


def write_csv(table: pd.DataFrame, file: Path) -> None:
    """A label that a spreadsheet would run as a formula gets an apostrophe in front."""
    guarded = {}
    for name in (x for x in KEYS if x in table and len(table)):
        risky = table[name].str.match(r"\s*[=+\-@]|[\t\r]") & ~table[name].str.fullmatch(
            r"[-+][0-9.]+"
        )
        guarded[name] = table[name].mask(risky, "'" + table[name])
    table.assign(**guarded).to_csv(file, index=False, lineterminator="\n")


def write_publication(
    folder: Path, publication: Publication, shapes: Shapes | None, manifest: Mapping[str, Any]
) -> None:
    """Every file of the output folder but the manifest."""
    write_csv(publication.table, folder / "estimates.csv")
    publication.table.to_parquet(folder / "estimates.parquet", index=False)
    if len(publication.ranks):
        write_csv(publication.ranks, folder / "ranks.csv")
    (folder / "fit.json").write_text(as_json(publication.fit), encoding="utf-8")
    (folder / "report.json").write_text(as_json(publication.stored()), encoding="utf-8")
    pages = pages_of(publication)
    save_excel(pages, folder / "estimates.xlsx")
    save_ods(pages, folder / "estimates.ods")
    if shapes is not None:
        shapes.write(folder / "estimates.gpkg", publication)
    (folder / "report.html").write_text(
        page_of(publication, shapes, manifest), encoding="utf-8", newline="\n"
    )
