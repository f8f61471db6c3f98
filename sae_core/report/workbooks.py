"""Workbooks for people: a summary, and estimates with a row per area."""

import math
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape, quoteattr

import numpy as np
import pandas as pd

from sae_core.errors import DataError
from sae_core.report.publication import WITHHELD, Publication, Settings
from sae_core.report.selecting import chosen_columns, require_mse
from sae_core.results import Result

MOST_ROWS = 1_048_575
FORMATS = {"whole": (0, True), "money": (2, True), "share": (4, False), "small": (7, False)}
_UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff\ud800-\udfff]")


@dataclass(frozen=True)
class Page:
    """One sheet. `formats` names each column's number format; `bold` lists heading rows."""

    name: str
    rows: list[list[Any]]
    widths: list[int]
    formats: list[str | None] = field(default_factory=list)
    bold: Sequence[int] = (0,)
    frozen_columns: int = 0


def _format_of(values: pd.Series) -> str | None:
    if pd.api.types.is_integer_dtype(values):
        return "whole"
    if not pd.api.types.is_float_dtype(values) or not values.notna().any():
        return None
    size = values.dropna().abs().median()
    return (
        "whole"
        if size >= 1e5
        else "money"
        if size >= 100
        else "share"
        if size >= 0.01
        else "small"
        if size >= 1e-5
        else None
    )


def _estimates(
    publication: Publication, level: str, estimator: str, values: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The figures, and which are withheld."""
    wide = {x: publication.wide(level, estimator, x) for x in (*values, "reliability")}
    names = {
        (x if value == "estimate" else f"{x}_{value.upper()}"): (value, x)
        for x in wide["estimate"]
        for value in values
    }
    own = publication.table[
        (publication.table["level"] == level) & (publication.table["estimator"] == estimator)
    ]
    sizes = own.groupby("domain", sort=False)[["n_sample", "n_population"]].first()
    figures = pd.DataFrame({name: wide[value][x] for name, (value, x) in names.items()})
    front = pd.DataFrame(
        {"domain": figures.index, "level": level, "estimator": estimator}, figures.index
    )
    hidden = pd.DataFrame(
        {name: wide["reliability"][x] == WITHHELD for name, (_, x) in names.items()}
    )
    return pd.concat([front, sizes, figures], axis=1), hidden


def _page(name: str, parts: list[tuple[pd.DataFrame, pd.DataFrame]]) -> Page:
    table, hidden = (pd.concat(side, ignore_index=True) for side in zip(*parts, strict=True))
    if len(table) > MOST_ROWS:
        raise DataError(
            f"A sheet holds {MOST_ROWS:,} rows, and the estimates have {len(table):,}. Split them."
        )
    cells = (
        table.astype(object)
        .where(table.notna(), None)
        .mask(hidden.reindex_like(table).eq(True), WITHHELD)
    )
    longest = [
        table[x].astype(str).str.len().max() if x in table.columns[:3] else 12 for x in table
    ]
    widths = [min(max(int(size), len(x)) + 3, 50) for x, size in zip(table, longest, strict=True)]
    return Page(
        name,
        [list(table.columns), *cells.to_numpy().tolist()],
        widths,
        [_format_of(table[x]) for x in table],
        frozen_columns=1,
    )


def pages_of(publication: Publication, mse: bool = True, cv: bool = True) -> list[Page]:
    """The summary, then the estimates: on one sheet, or on one per level and estimator."""
    rows, bold = [[publication.settings.title]], [0]
    texts = {"Notes": publication.about["notes"], "Warnings": publication.warnings}
    for title, body in (
        publication.sections | {k: [[x] for x in v] for k, v in texts.items() if v}
    ).items():
        bold.append(len(rows) + 1)
        rows += [[], [title], *body]
    pages = [Page("Summary", rows, [30] + [16] * 12, bold=bold)]
    known = publication.table["mse"].notna().any()
    values = ["estimate", *["mse"] * bool(mse and known), *["cv"] * bool(cv and known)]
    pairs = publication.table[["level", "estimator"]].drop_duplicates().itertuples(index=False)
    parts = {
        f"{estimator} {level}": _estimates(publication, level, estimator, values)
        for level, estimator in pairs
    }
    if not publication.settings.split:
        return [*pages, _page("Estimates", list(parts.values()))]
    names = (
        f"{k} {re.sub(r'[^A-Za-z0-9_ ]', '', name)}"[:31].strip() for k, name in enumerate(parts, 1)
    )
    return pages + [_page(name, [part]) for name, part in zip(names, parts.values(), strict=True)]


def _text(value: Any) -> str:
    return _UNWRITABLE.sub("\ufffd", str(value))


def _is_number(value: Any) -> bool:
    return type(value) in (float, int, np.float64, np.int64) and math.isfinite(value)


def save_excel(pages: list[Page], file: str | Path) -> None:
    """Write an xlsx file. Text is marked as text, so none becomes a formula."""
    import xlsxwriter

    with xlsxwriter.Workbook(str(file), {"constant_memory": True}) as book:
        bold = book.add_format({"bold": True})
        styles = {
            name: book.add_format(
                {"num_format": ("#,##0" if grouped else "0") + ("." + "0" * places) * bool(places)}
            )
            for name, (places, grouped) in FORMATS.items()
        }
        for page in pages:
            sheet = book.add_worksheet(page.name)
            sheet.freeze_panes(1, page.frozen_columns)
            for k, width in enumerate(page.widths):
                sheet.set_column(k, k, width)
            formats = [styles.get(str(name)) for name in page.formats]
            for r, row in enumerate(page.rows):
                for k, value in enumerate(row):
                    if _is_number(value):
                        sheet.write_number(r, k, value, formats[k] if formats else None)
                    elif value is not None:
                        sheet.write_string(r, k, _text(value), bold if r in page.bold else None)


_SPACES = " ".join(
    f'xmlns:{short}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for short, name in {
        **{x: x for x in ("office", "table", "text", "style", "config", "manifest")},
        **{"number": "datastyle", "fo": "xsl-fo-compatible"},
    }.items()
)
_ODS = "application/vnd.oasis.opendocument.spreadsheet"


def _ods_cell(value: Any, style: str | None) -> str:
    start = "<table:table-cell" + f' table:style-name="{style}"' * bool(style)
    if _is_number(value):
        return f'{start} office:value-type="float" office:value="{float(value)!r}"/>'
    if value is None:
        return "<table:table-cell/>"
    text = re.sub(r"(?<!\S) ", "<text:s/>", escape(_text(value)))
    return f'{start} office:value-type="string"><text:p>{text}</text:p></table:table-cell>'


def _ods_content(pages: list[Page]) -> Iterator[str]:
    yield f'<office:document-content {_SPACES} office:version="1.2"><office:automatic-styles>'
    yield '<style:style style:name="bold" style:family="table-cell">'
    yield '<style:text-properties fo:font-weight="bold"/></style:style>'
    for name, (places, grouped) in FORMATS.items():
        yield f'<number:number-style style:name="n{name}"><number:number number:decimal-places="{places}" '
        yield f'number:min-integer-digits="1" number:grouping="{str(grouped).lower()}"/></number:number-style>'
        yield f'<style:style style:name="{name}" style:family="table-cell" style:data-style-name="n{name}"/>'
    for width in {width for page in pages for width in page.widths}:
        yield f'<style:style style:name="w{width}" style:family="table-column">'
        yield f'<style:table-column-properties style:column-width="{width / 5}cm"/></style:style>'
    yield "</office:automatic-styles><office:body><office:spreadsheet>"
    for page in pages:
        yield f"<table:table table:name={quoteattr(page.name)}>"
        yield from (f'<table:table-column table:style-name="w{width}"/>' for width in page.widths)
        for r, row in enumerate(page.rows):
            styles = ["bold"] * len(row) if r in page.bold else page.formats or [None] * len(row)
            yield f"<table:table-row>{''.join(map(_ods_cell, row, styles)) or _ods_cell(None, None)}</table:table-row>"
        yield "</table:table>"
    yield "</office:spreadsheet></office:body></office:document-content>"


def _ods_settings(pages: list[Page]) -> Iterator[str]:
    yield f'<office:document-settings {_SPACES} xmlns:ooo="http://openoffice.org/2004/office" office:version="1.2">'
    yield '<office:settings><config:config-item-set config:name="ooo:view-settings">'
    yield '<config:config-item-map-indexed config:name="Views"><config:config-item-map-entry>'
    yield '<config:config-item config:name="ViewId" config:type="string">view1</config:config-item>'
    yield '<config:config-item-map-named config:name="Tables">'
    for page in pages:
        modes = {
            "VerticalSplitMode": 2,
            "HorizontalSplitMode": 2 * bool(page.frozen_columns),
            "ActiveSplitRange": 2,
        }
        places = dict.fromkeys(("VerticalSplitPosition", "PositionBottom"), 1)
        places |= dict.fromkeys(("HorizontalSplitPosition", "PositionRight"), page.frozen_columns)
        yield f"<config:config-item-map-entry config:name={quoteattr(page.name)}>"
        for name, value in (modes | places).items():
            kind = "short" if name in modes else "int"
            yield f'<config:config-item config:name="{name}" config:type="{kind}">{value}</config:config-item>'
        yield "</config:config-item-map-entry>"
    yield "</config:config-item-map-named></config:config-item-map-entry></config:config-item-map-indexed>"
    yield "</config:config-item-set></office:settings></office:document-settings>"


def save_ods(pages: list[Page], file: str | Path) -> None:
    """Write an ODS file as a stream: odfpy would hold an object for every cell."""
    kinds = {"/": _ODS, "content.xml": "text/xml", "settings.xml": "text/xml"}
    entries = (
        f'<manifest:file-entry manifest:full-path="{k}" manifest:media-type="{v}"/>'
        for k, v in kinds.items()
    )
    listed = iter(
        [f'<manifest:manifest {_SPACES} manifest:version="1.2">', *entries, "</manifest:manifest>"]
    )
    parts = {
        "META-INF/manifest.xml": listed,
        "content.xml": _ods_content(pages),
        "settings.xml": _ods_settings(pages),
    }
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
        archive.writestr("mimetype", _ODS, zipfile.ZIP_STORED)
        for name, pieces in parts.items():
            with archive.open(name, "w") as stream:
                stream.write(b'<?xml version="1.0" encoding="UTF-8"?>\n')
                for piece in pieces:
                    stream.write(piece.encode())


def _pages(
    result: Result, indicator: str | Sequence[str], mse: bool, cv: bool, split: bool
) -> list[Page]:
    names = chosen_columns(result, indicator)
    if mse or cv:
        require_mse(result)
    whole = Publication.of(result, (), Settings(f"Saeflow: {result.estimator}", split=split))
    return pages_of(
        replace(whole, table=whole.table[whole.table["indicator"].isin(names)]), mse, cv
    )


def write_excel(
    result: Result,
    file: str | Path,
    indicator: str | Sequence[str] = "all",
    mse: bool = False,
    cv: bool = False,
    split: bool = False,
) -> None:
    """Write the summary and the estimates to an Excel workbook.

    Args:
        result: Any estimator's result.
        file: The path to write.
        indicator: Names or groups, as in `estimators`.
        mse: Add each indicator's MSE.
        cv: Add its CV.
        split: Give each level and estimator a sheet of its own.
    """
    save_excel(_pages(result, indicator, mse, cv, split), file)


def write_ods(
    result: Result,
    file: str | Path,
    indicator: str | Sequence[str] = "all",
    mse: bool = False,
    cv: bool = False,
    split: bool = False,
) -> None:
    """As `write_excel`, to an OpenDocument spreadsheet."""
    save_ods(_pages(result, indicator, mse, cv, split), file)
