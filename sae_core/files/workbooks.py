"""Excel and OpenDocument workbooks, read as grids of text."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from sae_core.errors import DataError, listing, suggestion
from sae_core.files.paths import reading
from sae_core.files.sheet import Sheet
from sae_core.files.table_bounds import filled, footer_length, header_position

MOST_UNPACKED = 1_000_000_000
MOST_CELLS = 50_000_000
_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})([0-9]{1,9})"[^>]*(?<!/)>')


def _text(cell: Any) -> str:
    """A number is written so that only a decimal point can be read into it."""
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float):
        text = str(int(cell)) if cell.is_integer() and abs(cell) < 1e16 else repr(cell)
        return f"{text}e0" if re.fullmatch(r"-?[1-9][0-9]{0,2}\.[0-9]{3}", text) else text
    return str(cell)


class Workbook(Sheet):
    """One sheet of a workbook. It is read whole: no workbook is of a census's size."""

    def _check_size(self, data: bytes) -> None:
        """Before the library, which would set memory aside for every cell in a sheet's range."""
        if not zipfile.is_zipfile(io.BytesIO(data)):
            return
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(entry.file_size for entry in archive.infolist()) > MOST_UNPACKED:
            raise self.location.refuse_size(MOST_UNPACKED)
        for name in (x for x in archive.namelist() if "worksheets/" in x):
            rows = columns = 0
            for cell in _CELL.finditer(archive.read(name)):
                number = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(cell[1])))
                rows, columns = max(rows, int(cell[2])), max(columns, number)
            if rows * columns > MOST_CELLS:
                raise DataError(
                    f"{self.name} has a sheet of {rows:,} rows by {columns:,} columns; the limit is "
                    f"{MOST_CELLS:,} cells. Delete stray cells, or save it as CSV."
                )

    def _content(self) -> bytes:
        """In pieces, since one bounded read would set the whole bound aside."""
        content = io.BytesIO()
        with self.location.open() as stream:
            while piece := stream.read(2**22):
                content.write(piece)
                if content.tell() > MOST_UNPACKED:
                    raise self.location.refuse_size(MOST_UNPACKED)
        return content.getvalue()

    def _grid(self) -> list[list[str]]:
        from python_calamine import CalamineWorkbook

        with reading(self.name, "a workbook"):
            self._check_size(data := self._content())
            book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            names, wanted = book.sheet_names, self.options.sheet
            if wanted is None:
                tables = [
                    x for x in names if min((s := book.get_sheet_by_name(x)).width, s.height) > 1
                ]
                if len(tables) > 1:
                    raise DataError(
                        f"{self.name} has tables on the sheets {listing(tables)}. Set sheet."
                    )
                wanted = (tables or names)[0]
            elif wanted not in names:
                raise DataError(f"{self.name} has no sheet {wanted!r}.{suggestion(wanted, names)}")
            self.guesses["sheet"] = wanted
            cells = book.get_sheet_by_name(wanted).to_python(skip_empty_area=False)
        return [[_text(cell) for cell in row] for row in cells]

    def open(self) -> None:
        """Read the sheet, and find its table."""
        self.typed, rows, options = False, self._grid(), self.options
        at = options.header_row - 1 if options.header_row else header_position(rows, self.name)
        if at >= len(rows) or not filled(rows[at]):
            raise DataError(f"{self.name}: row {options.header_row} holds no column names.")
        self.set_columns(rows[at])
        body, notes = rows[at + 1 :], options.footer_rows
        notes = (
            footer_length(body, len(filled(rows[at]))) if notes is None else min(notes, len(body))
        )
        self.guesses |= {"header_row": at + 1, "footer_rows": notes}
        body = body[: len(body) - notes]
        columns = [
            pa.array([row[k] or None for row in body], pa.string())
            for k in range(len(self.columns))
        ]
        self.table = pa.table(columns, names=self.columns)

    def tables(self, names: Sequence[str], span: Any = None) -> Iterator[tuple[int, pa.Table]]:
        yield 0, self.table.select(list(names))
