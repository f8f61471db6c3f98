"""Writing a publication's files."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from sae_core.report.boundaries import Shapes
from sae_core.report.estimate_table import KEYS
from sae_core.report.json_text import as_json
from sae_core.report.ods import save_ods
from sae_core.report.publication import Publication
from sae_core.report.report_page import page_of
from sae_core.report.workbooks import worksheets_of
from sae_core.report.xlsx import save_xlsx


def write_csv(table: pd.DataFrame, file: Path) -> None:
    """A label that a spreadsheet would run as a formula gets an apostrophe in front."""
    guarded = {}
    for name in (x for x in KEYS if x in table and len(table)):
        labels = table[name]
        starts_as_formula = labels.str.match(r"\s*[=+\-@]|[\t\r]")
        is_signed_number = labels.str.fullmatch(r"[-+][0-9.]+")
        guarded[name] = labels.mask(starts_as_formula & ~is_signed_number, "'" + labels)
    table.assign(**guarded).to_csv(file, index=False, lineterminator="\n")


def write_publication(
    folder: Path, publication: Publication, shapes: Shapes | None, manifest: Mapping[str, object]
) -> None:
    """Every file of the output folder but the manifest."""
    write_csv(publication.table, folder / "estimates.csv")
    publication.table.to_parquet(folder / "estimates.parquet", index=False)
    if len(publication.ranks):
        write_csv(publication.ranks, folder / "ranks.csv")
    (folder / "fit.json").write_text(as_json(publication.fit), encoding="utf-8")
    (folder / "report.json").write_text(as_json(publication.stored()), encoding="utf-8")
    worksheets = worksheets_of(publication)
    save_xlsx(worksheets, folder / "estimates.xlsx")
    save_ods(worksheets, folder / "estimates.ods")
    if shapes is not None:
        shapes.write(folder / "estimates.gpkg", publication)
    (folder / "report.html").write_text(
        page_of(publication, shapes, manifest), encoding="utf-8", newline="\n"
    )
