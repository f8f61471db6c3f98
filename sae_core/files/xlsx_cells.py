"""The cells of an xlsx sheet that have no value to read. The reader gives them as empty, or as 0."""

import io
import re
import zipfile
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree import ElementTree

# A cell that has content, with the letters and the digits of its address.
CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})([0-9]{1,9})"[^>]*(?<!/)>')
_CELL_END = re.compile(rb"</(?:\w+:)?c>")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_VALUE = re.compile(rb"<(?:\w+:)?v(?: [^>]*)?>([^<]+)<")


class Address(NamedTuple):
    """A cell's place, counted from 0; and its `name` in the spreadsheet, such as B7."""

    row: int
    column: int
    name: str


@dataclass(frozen=True)
class UnreadCells:
    """Formulas that were never calculated, and cells that show an error such as #DIV/0!."""

    formulas: list[Address] = field(default_factory=list)
    errors: list[Address] = field(default_factory=list)


def address_of(cell: re.Match[bytes]) -> Address:
    """Of a match of `CELL`."""
    letters, digits = cell.groups()
    column = 0
    for letter in letters:
        column = 26 * column + letter - ord("A") + 1
    return Address(int(digits) - 1, column - 1, (letters + digits).decode())


def unread_cells(content: bytes, sheet: str) -> UnreadCells:
    """None are found in a workbook of another format."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return UnreadCells()
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "xl/workbook.xml" not in archive.namelist():
        return UnreadCells()
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    xml = archive.read(_member_of(sheet, book, archive))
    if not (_FORMULA.search(xml) or b't="e"' in xml):
        return UnreadCells()
    found = UnreadCells()
    results: dict[Address, bytes] = {}
    for cell in CELL.finditer(xml):
        end = _CELL_END.search(xml, cell.end())
        inside = xml[cell.end() : end.start() if end else None]
        if b't="e"' in cell[0]:
            found.errors.append(address_of(cell))
        elif _FORMULA.search(inside) and (value := _VALUE.search(inside)):
            results[address_of(cell)] = value[1]
        # A formula of type `str` may rightly give the empty text.
        elif _FORMULA.search(inside) and b't="str"' not in cell[0]:
            found.formulas.append(address_of(cell))
    # Programs that cannot calculate store 0 for every formula, and ask Excel to do it on opening.
    settings = book.find("{*}calcPr")
    asks = settings is not None and settings.get("fullCalcOnLoad") in ("1", "true")
    if asks and set(results.values()) == {b"0"}:
        found.formulas.extend(results)
    return found


def _member_of(sheet: str, book: ElementTree.Element, archive: zipfile.ZipFile) -> str:
    """The archive's file that holds a sheet."""
    entry = next(x for x in book.iterfind(".//{*}sheet") if x.get("name") == sheet)
    key = next(value for name, value in entry.items() if name.endswith("}id"))
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(x.attrib["Target"] for x in relations if x.get("Id") == key)
    return target[1:] if target.startswith("/") else f"xl/{target}"
