"""Writing a publication's files."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from sae_core.report.boundaries import Shapes
from sae_core.report.csv_files import write_csv
from sae_core.report.json_text import as_json
from sae_core.report.main_sheet import main_sheet
from sae_core.report.ods import save_ods
from sae_core.report.publication import Publication
from sae_core.report.report_page import page_of
from sae_core.report.workbooks import worksheets_of
from sae_core.report.worksheet import NumberLocale
from sae_core.report.xlsx import save_xlsx


def write_publication(
    folder: Path, publication: Publication, shapes: Shapes | None, manifest: Mapping[str, object]
) -> None:
    """Every file of the output folder but the manifest.

    The long files are written by Arrow and zlib, which release the GIL, and so each has a thread.
    All of them have ended when this returns or raises, so the folder can then be moved or deleted.
    """
    table, worksheets = publication.table, worksheets_of(publication)
    worksheets.append(main_sheet(publication, shapes, beside=[sheet.name for sheet in worksheets]))
    locale = NumberLocale.of(publication.language)
    with ThreadPoolExecutor(thread_name_prefix="report") as pool:
        long_files = [
            pool.submit(save_xlsx, worksheets, folder / "estimates.xlsx", locale),
            pool.submit(save_ods, worksheets, folder / "estimates.ods", locale),
            pool.submit(write_csv, table.copy(deep=False), folder / "estimates.csv"),
        ]
        # This lets the workbooks' tables go as soon as they are written.
        del worksheets
        table.to_parquet(folder / "estimates.parquet", index=False)
        _write_the_rest(folder, publication, shapes, manifest)
        for file in long_files:
            file.result()


def _write_the_rest(
    folder: Path, publication: Publication, shapes: Shapes | None, manifest: Mapping[str, object]
) -> None:
    if len(publication.ranks):
        write_csv(publication.ranks, folder / "ranks.csv")
    (folder / "fit.json").write_text(as_json(publication.fit), encoding="utf-8")
    (folder / "report.json").write_text(as_json(publication.stored()), encoding="utf-8")
    if shapes is not None:
        shapes.write(folder / "estimates.gpkg", publication)
    with (folder / "report.html").open("w", encoding="utf-8", newline="\n") as page:
        page.writelines(page_of(publication, shapes, manifest))
