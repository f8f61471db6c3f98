"""What the reader does not tell of an ODS sheet: its merged cells, and those without a value."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from sae_core.errors import DataError
from sae_core.files.merged_cells import Merged
from sae_core.files.xlsx_cells import Address, UnreadCells

# A few bytes can repeat a cell over the whole sheet.
MOST_MARKED = 5_000_000

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
_ANY_MARK = re.compile(rb"""-spanned=|:formula=|value-type=["']error""")
# Some programs store 0 for an error, and show it only in the cell's text.
_ERROR_TEXT = re.compile(r"#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)|Err:[0-9]+")


@dataclass(frozen=True)
class OdsCells:
    """Those of one sheet."""

    merged: list[Merged] = field(default_factory=list)
    unread: UnreadCells = field(default_factory=UnreadCells)


def ods_cells(content: bytes, sheet: str, source: str) -> OdsCells | None:
    """None for a workbook of another format."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return None
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "content.xml" not in archive.namelist():
        return None
    xml = archive.read("content.xml")
    found = OdsCells()
    if not _ANY_MARK.search(xml):
        return found
    marked = 0
    for cell, rows, columns in _cells_of(xml, sheet):
        height = _count(cell, "number-rows-spanned")
        width = _count(cell, "number-columns-spanned")
        unread = _list_for(cell, found.unread)
        if height == width == 1 and unread is None:
            continue
        marked += len(rows) * len(columns)
        if marked > MOST_MARKED:
            raise DataError(
                f"{source} has over {MOST_MARKED:,} cells that are merged or have no result. Delete "
                "stray cells, or save it as CSV."
            )
        for row, column in product(rows, columns):
            if unread is not None:
                unread.append(Address(row, column, f"{_letters(column)}{row + 1}"))
            if height > 1 or width > 1:
                found.merged.append(Merged(range(row, row + height), range(column, column + width)))
    return found


def _count(element: Element, name: str) -> int:
    return int(element.get(_TABLE + name, "1"))


def _cells_of(xml: bytes, sheet: str) -> Iterator[tuple[Element, range, range]]:
    """Each cell with its rows and columns: ODS has no addresses, and writes like neighbours once."""
    is_wanted = False
    row = 0
    for event, element in ElementTree.iterparse(io.BytesIO(xml), events=("start", "end")):
        if element.tag == f"{_TABLE}table":
            if is_wanted and event == "end":
                return
            is_wanted = element.get(f"{_TABLE}name") == sheet
        elif element.tag == f"{_TABLE}table-row" and event == "end":
            if is_wanted:
                rows = range(row, row + _count(element, "number-rows-repeated"))
                row = rows.stop
                column = 0
                for cell in element:
                    columns = range(column, column + _count(cell, "number-columns-repeated"))
                    column = columns.stop
                    # The others are hidden under a merged cell.
                    if cell.tag == f"{_TABLE}table-cell":
                        yield cell, rows, columns
            element.clear()


def _list_for(cell: Element, unread: UnreadCells) -> list[Address] | None:
    """The list in which a cell belongs, if it has no value to read."""
    kind = cell.get(f"{_OFFICE}value-type")
    if "error" in (kind, cell.get(f"{_CALC}value-type")):
        return unread.errors
    if cell.get(f"{_TABLE}formula") is None:
        return None
    shown = cell.find(f"{_TEXT}p")
    if shown is None:
        # A formula that rightly gives the empty text has a type, or an empty paragraph.
        return unread.formulas if kind is None else None
    return unread.errors if _ERROR_TEXT.fullmatch("".join(shown.itertext())) else None


def _letters(column: int) -> str:
    """A column's name in a spreadsheet: 0 is A, and 26 is AA."""
    before, last = divmod(column, 26)
    return (_letters(before - 1) if before else "") + chr(ord("A") + last)
