"""Saving worksheets as an Excel workbook, as a stream: the libraries make a call for every cell."""

import re
from collections.abc import Iterator, Mapping, Sequence
from locale import windows_locale
from pathlib import Path
from string import ascii_uppercase
from xml.sax.saxutils import escape, quoteattr

from sae_core.errors import DataError
from sae_core.report.text_columns import (
    Texts,
    as_bytes,
    first_of,
    joined,
    label_texts,
    number_texts,
)
from sae_core.report.worksheet import STYLES, Cells, NumberFormat, NumberLocale, Worksheet, writable
from sae_core.report.zipped_xml import save_documents

_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATIONSHIPS = f"{_SCHEMAS}/officeDocument/2006/relationships"
# Excel's limits. It would call a workbook that passes one damaged.
_MOST_COLUMNS = 16_384
_LONGEST_TEXT = 32_767
# A cell names its style by its position: the default, bold, and then the number formats.
_BOLD = ' s="1"'
_NUMBER_STYLES = {style: f' s="{position}"' for position, style in enumerate(STYLES, 2)}
# Those below are Excel's own.
_FIRST_FORMAT_ID = 164
# Excel reads _x0041_ as "A", unless its first character is written in that way too.
_LIKE_AN_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")
# In pixels, in the default font.
_DIGIT_WIDTH = 7
_CELL_PADDING = 5


def _language_tag(locale: NumberLocale | None) -> str:
    """What a format starts with: Windows' number for the language, if it has one.

    LibreOffice then shows that language's marks. Excel always takes them from its own settings.
    """
    if locale is None:
        return ""
    # Of two numbers for one name, the higher is the newer.
    numbers = {name: number for number, name in sorted(windows_locale.items())}
    number = numbers.get(f"{locale.language}_{locale.country}")
    return "" if number is None else f"[$-{number:X}]"


def _format_code(number_format: NumberFormat, locale: NumberLocale | None) -> str:
    whole = "#,##0" if number_format.grouped else "0"
    code = f"{whole}.{'0' * number_format.places}" if number_format.places else whole
    if number_format.in_percent:
        code += f'"{locale.before_percent}"%' if locale and locale.before_percent else "%"
    return _language_tag(locale) + code


def _letters(column: int) -> str:
    """A for the position 0, and AA for 26."""
    before, last = divmod(column, len(ascii_uppercase))
    return (_letters(before - 1) if before else "") + ascii_uppercase[last]


def _text_element(text: str) -> str:
    kept = _LIKE_AN_ESCAPE.sub("_x005F_", writable(text[:_LONGEST_TEXT]))
    start = "<t>" if text == text.strip() else '<t xml:space="preserve">'
    # XML would read a carriage return as a line feed.
    return start + escape(kept).replace("\r", "_x000D_") + "</t>"


def _cells(cells: Cells, letters: str, rows: Texts, *, number_style: str, text_style: str) -> Texts:
    start = f'<c r="{letters}'
    kinds = [joined(start, rows, f'"{number_style}><v>', number_texts(cells.numbers), "</v></c>")]
    if cells.texts is not None:
        texts = label_texts(cells.texts, _text_element)
        kinds.append(joined(start, rows, f'"{text_style} t="inlineStr"><is>', texts, "</is></c>"))
    return first_of(*kinds, "")


def _view(frozen_columns: int, *, is_first: bool) -> Iterator[str]:
    pane = "bottomRight" if frozen_columns else "bottomLeft"
    yield f'<sheetViews><sheetView tabSelected="{int(is_first)}" workbookViewId="0">'
    yield f'<pane xSplit="{frozen_columns}" ' if frozen_columns else "<pane "
    yield f'ySplit="1" topLeftCell="{_letters(frozen_columns)}2" activePane="{pane}" state="frozen"/>'
    yield f'<selection pane="{pane}"/></sheetView></sheetViews>'


def _sheet(worksheet: Worksheet, *, is_first: bool) -> Iterator[str | bytes]:
    height, width = worksheet.shape
    yield f'<worksheet {_MAIN}><dimension ref="A1:{_letters(width - 1)}{height}"/>'
    yield from _view(worksheet.frozen_columns, is_first=is_first)
    yield '<sheetFormatPr defaultRowHeight="15"/><cols>'
    for number, characters in enumerate(worksheet.widths, 1):
        # Excel counts in 256ths of a digit.
        padded = characters + 256 * _CELL_PADDING // _DIGIT_WIDTH / 256
        yield f'<col min="{number}" max="{number}" width="{padded}" customWidth="1"/>'
    yield "</cols><sheetData>"
    styles = {column: _NUMBER_STYLES[x] for column, x in enumerate(worksheet.formats) if x}
    for stretch in worksheet.stretches():
        rows = number_texts(range(stretch.positions.start + 1, stretch.positions.stop + 1))
        columns = [
            _cells(
                cells,
                _letters(column),
                rows,
                number_style=styles.get(column, ""),
                text_style=_BOLD if stretch.is_bold else "",
            )
            for column, cells in enumerate(stretch.columns)
        ]
        yield as_bytes(joined('<row r="', rows, '">', *columns, "</row>"))
    yield "</sheetData></worksheet>"


def _styles(locale: NumberLocale | None) -> Iterator[str]:
    formats = dict(enumerate((_format_code(x, locale) for x in STYLES), _FIRST_FORMAT_ID))
    # The default style's format is Excel's General, which has the number 0, or that in a language.
    tag = _language_tag(locale)
    general = _FIRST_FORMAT_ID + len(formats) if tag else 0
    codes = formats | {general: f"{tag}General"} if tag else formats
    yield f'<styleSheet {_MAIN}><numFmts count="{len(codes)}">'
    for number, code in codes.items():
        yield f'<numFmt numFmtId="{number}" formatCode={quoteattr(code)}/>'
    font = '<sz val="11"/><name val="Calibri"/><family val="2"/>'
    yield f'</numFmts><fonts count="2"><font>{font}</font><font><b/>{font}</font></fonts>'
    # Excel expects these two fills, a border and the style "Normal", though no cell names them.
    yield '<fills count="2"><fill><patternFill patternType="none"/></fill>'
    yield '<fill><patternFill patternType="gray125"/></fill></fills>'
    yield '<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>'
    plain = 'fillId="0" borderId="0"'
    yield f'<cellStyleXfs count="1"><xf numFmtId="{general}" fontId="0" {plain}/></cellStyleXfs>'
    yield f'<cellXfs count="{2 + len(formats)}"><xf numFmtId="{general}" fontId="0" {plain} xfId="0"/>'
    yield f'<xf numFmtId="0" fontId="1" {plain} xfId="0" applyFont="1"/>'
    for number in formats:
        yield f'<xf numFmtId="{number}" fontId="0" {plain} xfId="0" applyNumberFormat="1"/>'
    yield '</cellXfs><cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/>'
    yield "</cellStyles></styleSheet>"


def _workbook(worksheets: Sequence[Worksheet]) -> Iterator[str]:
    yield f'<workbook {_MAIN} xmlns:r="{_RELATIONSHIPS}">'
    yield "<bookViews><workbookView/></bookViews><sheets>"
    for number, worksheet in enumerate(worksheets, 1):
        yield f'<sheet name={quoteattr(worksheet.name)} sheetId="{number}" r:id="rId{number}"/>'
    yield "</sheets></workbook>"


def _relationships(kinds: Mapping[str, str]) -> Iterator[str]:
    """From each document's kind, by its path."""
    yield f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">'
    for number, (path, kind) in enumerate(kinds.items(), 1):
        yield f'<Relationship Id="rId{number}" Type="{_RELATIONSHIPS}/{kind}" Target="{path}"/>'
    yield "</Relationships>"


def _content_types(kinds: Mapping[str, str]) -> Iterator[str]:
    """Likewise."""
    vendor = "application/vnd.openxmlformats"
    yield f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
    yield f'<Default Extension="rels" ContentType="{vendor}-package.relationships+xml"/>'
    yield '<Default Extension="xml" ContentType="application/xml"/>'
    for path, kind in kinds.items():
        media_type = f"{vendor}-officedocument.spreadsheetml.{kind}+xml"
        yield f'<Override PartName="/xl/{path}" ContentType="{media_type}"/>'
    yield "</Types>"


def save_xlsx(
    worksheets: Sequence[Worksheet], file: str | Path, locale: NumberLocale | None = None
) -> None:
    """Write an xlsx file. Text is marked as text, so none becomes a formula."""
    if (columns := max(worksheet.shape[1] for worksheet in worksheets)) > _MOST_COLUMNS:
        raise DataError(
            f"A sheet holds {_MOST_COLUMNS:,} columns, and this one has {columns:,}. "
            "Ask for fewer indicators."
        )
    sheets = {
        f"worksheets/sheet{number}.xml": _sheet(worksheet, is_first=number == 1)
        for number, worksheet in enumerate(worksheets, 1)
    }
    # The sheets come first, since the workbook names each by its position here.
    kinds = dict.fromkeys(sheets, "worksheet") | {"styles.xml": "styles"}
    documents = {
        "[Content_Types].xml": _content_types({"workbook.xml": "sheet.main", **kinds}),
        "_rels/.rels": _relationships({"xl/workbook.xml": "officeDocument"}),
        "xl/workbook.xml": _workbook(worksheets),
        "xl/_rels/workbook.xml.rels": _relationships(kinds),
        "xl/styles.xml": _styles(locale),
        **{f"xl/{path}": pieces for path, pieces in sheets.items()},
    }
    save_documents(documents, file, of=worksheets)
