"""Saving worksheets as an OpenDocument spreadsheet, as a stream: odfpy holds an object for every cell."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

from sae_core.report.text_columns import (
    Texts,
    as_bytes,
    first_of,
    joined,
    label_texts,
    number_texts,
)
from sae_core.report.worksheet import STYLES, Cells, NumberLocale, Worksheet, writable
from sae_core.report.zipped_xml import save_documents

_MEDIA_TYPE = "application/vnd.oasis.opendocument.spreadsheet"
_PREFIXES = {
    "office": "office",
    "table": "table",
    "text": "text",
    "style": "style",
    "config": "config",
    "manifest": "manifest",
    "number": "datastyle",
    "fo": "xsl-fo-compatible",
}
_NAMESPACES = " ".join(
    f'xmlns:{prefix}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for prefix, name in _PREFIXES.items()
)
_EMPTY_CELL = "<table:table-cell/>"
# A reader would drop leading and repeated spaces.
_LOOSE_SPACE = re.compile(r"(?<!\S) ")
_CHARACTERS_PER_CM = 5
# The style of numbers that have no format, and must still be shown in a language.
_GENERAL = "general"
# LibreOffice's codes for how a view is split, and for its lower left pane.
_NOT_SPLIT = 0
_FROZEN = 2
_LOWER_LEFT = 2


def _paragraph(text: str) -> str:
    return _LOOSE_SPACE.sub("<text:s/>", escape(writable(text)))


def _cells(cells: Cells, style: str | None) -> Texts:
    start = f'<table:table-cell table:style-name="{style}"' if style else "<table:table-cell"
    numbers = number_texts(cells.numbers)
    kinds = [joined(f'{start} office:value-type="float" office:value="', numbers, '"/>')]
    if cells.texts is not None:
        opening = f'{start} office:value-type="string"><text:p>'
        texts = label_texts(cells.texts, _paragraph)
        kinds.append(joined(opening, texts, "</text:p></table:table-cell>"))
    return first_of(*kinds, _EMPTY_CELL)


def _language(locale: NumberLocale | None) -> str:
    if locale is None:
        return ""
    country = f" number:country={quoteattr(locale.country)}" if locale.country else ""
    return f" number:language={quoteattr(locale.language)}{country}"


def _cell_style(name: str) -> str:
    return f'<style:style style:name="{name}" style:family="table-cell" style:data-style-name="n{name}"/>'


def _styles(worksheets: Sequence[Worksheet], locale: NumberLocale | None) -> Iterator[str]:
    percent = f"{locale.before_percent if locale else ''}%"
    yield '<style:style style:name="bold" style:family="table-cell">'
    yield '<style:text-properties fo:font-weight="bold"/></style:style>'
    for number_format in STYLES:
        name = number_format.name
        grouping = "true" if number_format.grouped else "false"
        kind = "number:percentage-style" if number_format.in_percent else "number:number-style"
        sign = f"<number:text>{percent}</number:text>" if number_format.in_percent else ""
        yield f'<{kind} style:name="n{name}"{_language(locale)}>'
        yield f'<number:number number:decimal-places="{number_format.places}" '
        yield f'number:min-integer-digits="1" number:grouping="{grouping}"/>{sign}</{kind}>'
        yield _cell_style(name)
    if locale is not None:
        yield f'<number:number-style style:name="n{_GENERAL}"{_language(locale)}>'
        yield '<number:number number:min-integer-digits="1"/></number:number-style>'
        yield _cell_style(_GENERAL)
    for width in {width for worksheet in worksheets for width in worksheet.widths}:
        yield f'<style:style style:name="w{width}" style:family="table-column">'
        yield f'<style:table-column-properties style:column-width="{width / _CHARACTERS_PER_CM}cm"/>'
        yield "</style:style>"


def _table(worksheet: Worksheet, plain_style: str | None) -> Iterator[str | bytes]:
    yield f"<table:table table:name={quoteattr(worksheet.name)}>"
    for width in worksheet.widths:
        yield f'<table:table-column table:style-name="w{width}"/>'
    styles = {column: x.name for column, x in enumerate(worksheet.formats) if x}
    for stretch in worksheet.stretches():
        columns = [
            _cells(cells, "bold" if stretch.is_bold else styles.get(column, plain_style))
            for column, cells in enumerate(stretch.columns)
        ]
        yield as_bytes(joined("<table:table-row>", *columns, "</table:table-row>"))
    yield "</table:table>"


def _content(worksheets: Sequence[Worksheet], locale: NumberLocale | None) -> Iterator[str | bytes]:
    yield f'<office:document-content {_NAMESPACES} office:version="1.2"><office:automatic-styles>'
    yield from _styles(worksheets, locale)
    yield "</office:automatic-styles><office:body><office:spreadsheet>"
    for worksheet in worksheets:
        yield from _table(worksheet, _GENERAL if locale else None)
    yield "</office:spreadsheet></office:body></office:document-content>"


def _setting(name: str, kind: str, value: str | int) -> str:
    return f'<config:config-item config:name="{name}" config:type="{kind}">{value}</config:config-item>'


def _settings(worksheets: Sequence[Worksheet]) -> Iterator[str]:
    """Frozen rows and columns belong to a view, and not to the content."""
    yield f'<office:document-settings {_NAMESPACES} xmlns:ooo="http://openoffice.org/2004/office" '
    yield 'office:version="1.2">'
    yield '<office:settings><config:config-item-set config:name="ooo:view-settings">'
    yield '<config:config-item-map-indexed config:name="Views"><config:config-item-map-entry>'
    yield _setting("ViewId", "string", "view1")
    yield '<config:config-item-map-named config:name="Tables">'
    for worksheet in worksheets:
        columns = worksheet.frozen_columns
        yield f"<config:config-item-map-entry config:name={quoteattr(worksheet.name)}>"
        yield _setting("VerticalSplitMode", "short", _FROZEN)
        yield _setting("HorizontalSplitMode", "short", _FROZEN if columns else _NOT_SPLIT)
        yield _setting("ActiveSplitRange", "short", _LOWER_LEFT)
        yield _setting("VerticalSplitPosition", "int", 1)
        yield _setting("PositionBottom", "int", 1)
        yield _setting("HorizontalSplitPosition", "int", columns)
        yield _setting("PositionRight", "int", columns)
        yield "</config:config-item-map-entry>"
    yield "</config:config-item-map-named></config:config-item-map-entry></config:config-item-map-indexed>"
    yield "</config:config-item-set></office:settings></office:document-settings>"


def _manifest() -> Iterator[str]:
    yield f'<manifest:manifest {_NAMESPACES} manifest:version="1.2">'
    media_types = {"/": _MEDIA_TYPE, "content.xml": "text/xml", "settings.xml": "text/xml"}
    for path, media_type in media_types.items():
        yield f'<manifest:file-entry manifest:full-path="{path}" manifest:media-type="{media_type}"/>'
    yield "</manifest:manifest>"


def save_ods(
    worksheets: Sequence[Worksheet], file: str | Path, locale: NumberLocale | None = None
) -> None:
    """Write an ODS file. Text is marked as text, so none becomes a formula."""
    documents = {
        "META-INF/manifest.xml": _manifest(),
        "content.xml": _content(worksheets, locale),
        "settings.xml": _settings(worksheets),
    }
    save_documents(documents, file, of=worksheets, media_type=_MEDIA_TYPE)
