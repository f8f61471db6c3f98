"""Excel and OpenDocument workbooks, read as grids of text."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from sae_core.errors import DataError, listing, suggestion
from sae_core.files.paths import reading
from sae_core.files.sheet import Chunk, Sheet, Span
from sae_core.files.table_bounds import filled, footer_length, header_position

MOST_UNPACKED = 1_000_000_000
MOST_CELLS = 50_000_000
# An xlsx cell that has content, with the letters and the digits of its address.
_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})([0-9]{1,9})"[^>]*(?<!/)>')


def cell_text(cell: object) -> str:
    """A number is written so that only a decimal point can be read into it."""
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float):
        text = str(int(cell)) if cell.is_integer() and abs(cell) < 1e16 else repr(cell)
        # 1.234 could be a thousand and more; 1.234e0 cannot.
        return f"{text}e0" if re.fullmatch(r"-?[1-9][0-9]{0,2}\.[0-9]{3}", text) else text
    return str(cell)


def _column_number(letters: bytes) -> int:
    """1 for A, and 27 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


@dataclass
class Workbook(Sheet):
    """One sheet of a workbook. It is read whole: no workbook is of a census's size."""

    typed: bool = False
    table: pa.Table = field(default_factory=lambda: pa.table({}), repr=False)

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
                letters, digits = cell.groups()
                rows = max(rows, int(digits))
                columns = max(columns, _column_number(letters))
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
            content = self._content()
            self._check_size(content)
            book = CalamineWorkbook.from_filelike(io.BytesIO(content))
            names = book.sheet_names
            wanted = self.options.sheet
            if wanted is None:
                # A sheet of one row or one column is taken for a cover or for notes.
                sheets = map(book.get_sheet_by_name, names)
                tables = [sheet.name for sheet in sheets if min(sheet.width, sheet.height) > 1]
                if len(tables) > 1:
                    raise DataError(
                        f"{self.name} has tables on the sheets {listing(tables)}. Set sheet."
                    )
                wanted = (tables or names)[0]
            elif wanted not in names:
                raise DataError(f"{self.name} has no sheet {wanted!r}.{suggestion(wanted, names)}")
            self.guesses["sheet"] = wanted
            cells = book.get_sheet_by_name(wanted).to_python(skip_empty_area=False)
        return [[cell_text(cell) for cell in row] for row in cells]

    def open(self) -> None:
        """Read the sheet, and find its table."""
        rows = self._grid()
        given = self.options.header_row
        header = given - 1 if given else header_position(rows, self.name)
        if header >= len(rows) or not filled(rows[header]):
            raise DataError(f"{self.name}: row {given} holds no column names.")
        self.set_columns(rows[header])
        body = rows[header + 1 :]
        if self.options.footer_rows is None:
            notes = footer_length(body, len(filled(rows[header])))
        else:
            notes = min(self.options.footer_rows, len(body))
        self.guesses |= {"header_row": header + 1, "footer_rows": notes}
        body = body[: len(body) - notes]
        columns = [
            pa.array([row[k] or None for row in body], pa.string())
            for k in range(len(self.columns))
        ]
        self.table = pa.table(columns, names=self.columns)

    def chunks(self, names: Sequence[str], span: Span | None = None) -> Iterator[Chunk]:
        yield Chunk(0, self.table.select(list(names)))
