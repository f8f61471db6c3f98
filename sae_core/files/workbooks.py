"""Excel and OpenDocument workbooks, read as grids of text."""

import io
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from sae_core.data.headers import ROWS_COMPARED
from sae_core.errors import DataError, counted, listing, phrase, suggestion
from sae_core.files import merged_cells, numerals
from sae_core.files.merged_cells import Grid, Merged
from sae_core.files.numerals import POINT
from sae_core.files.ods_cells import ods_cells
from sae_core.files.paths import reading
from sae_core.files.raw_columns import raw_column
from sae_core.files.sheet import Chunk, Sheet, Span
from sae_core.files.table_bounds import filled, footer_length, header_position
from sae_core.files.xlsx_cells import CELL, UnreadCells, address_of, unread_cells

MOST_UNPACKED = 1_000_000_000
MOST_CELLS = 50_000_000


def _is_number(cell: object) -> bool:
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def cell_text(cell: object, decimal: str = POINT) -> str:
    """A cell as text. A number has no separator of thousands."""
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float):
        text = str(int(cell)) if cell.is_integer() and abs(cell) < 1e16 else repr(cell)
        return text.replace(POINT, decimal)
    return str(cell)


@dataclass(frozen=True)
class _Cells:
    """All that is read of a sheet."""

    grid: Grid
    merged: list[Merged]
    unread: UnreadCells


@dataclass
class Workbook(Sheet):
    """One sheet of a workbook. It is read whole: no workbook is of a census's size.

    Attributes:
        table: Its cells as text.
        number_marks: For each column with number cells, the decimal mark that they have in `table`.
    """

    typed: bool = False
    table: pa.Table = field(default_factory=lambda: pa.table({}), repr=False)
    number_marks: dict[str, str] = field(default_factory=dict)

    def given_decimal(self, column: str) -> str | None:
        """The user's mark is that of text cells: a number cell has none."""
        return self.number_marks.get(column, self.options.decimal)

    def _check_size(self, data: bytes) -> None:
        """Before the library, which would set memory aside for every cell in a sheet's range."""
        if not zipfile.is_zipfile(io.BytesIO(data)):
            return
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(entry.file_size for entry in archive.infolist()) > MOST_UNPACKED:
            raise self.location.refuse_size(MOST_UNPACKED)
        for name in (x for x in archive.namelist() if "worksheets/" in x):
            rows = columns = 0
            for address in map(address_of, CELL.finditer(archive.read(name))):
                rows = max(rows, address.row + 1)
                columns = max(columns, address.column + 1)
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

    def _cells(self) -> _Cells:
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
            sheet = book.get_sheet_by_name(wanted)
            grid: Grid = [list(row) for row in sheet.to_python(skip_empty_area=False)]
            if ods := ods_cells(content, wanted, self.name):
                return _Cells(grid=grid, merged=ods.merged, unread=ods.unread)
            return _Cells(
                grid=grid,
                merged=[
                    Merged(range(top, bottom + 1), range(left, right + 1))
                    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ()
                ],
                unread=unread_cells(content, wanted),
            )

    def open(self) -> None:
        """Read the sheet, and find its table."""
        cells = self._cells()
        texts = [[cell_text(cell) for cell in row] for row in cells.grid]
        header = self._header(texts, cells.merged)
        below = texts[header.stop :]
        names = merged_cells.column_names(header, cells.merged, texts)
        self.set_columns(names, below[:ROWS_COMPARED])
        if self.options.footer_rows is None:
            # The first row of values shows a column that has no name.
            used = {k for row in texts[header.start : header.stop + 1] for k in filled(row)}
            notes = footer_length(below, len(used))
        else:
            notes = min(self.options.footer_rows, len(below))
        self.guesses |= {"header_row": header.stop, "footer_rows": notes}
        body = range(header.stop, len(texts) - notes)
        self._empty_unread(cells, body)
        if count := merged_cells.fill_down(cells.grid, cells.merged, body):
            self.remark(
                phrase(f"merged cells give their value to {counted(count, 'cell')} below them.")
            )
        columns = [
            self._column(name, [cells.grid[row][k] for row in body])
            for k, name in enumerate(self.columns)
        ]
        self.table = pa.table(columns, names=self.columns)

    def _header(self, texts: list[list[str]], merged: list[Merged]) -> range:
        given = self.options.header_row
        row = given - 1 if given else header_position(texts, self.name)
        if row >= len(texts) or not filled(texts[row]):
            raise DataError(f"{self.name}: row {given} holds no column names.")
        rows = merged_cells.header_rows(row, merged, texts)
        return range(rows.start, given or rows.stop)

    def _empty_unread(self, cells: _Cells, body: range) -> None:
        """Cells without a value are missing, and the user is told which they are."""
        kinds = {
            phrase("a formula that was never calculated"): cells.unread.formulas,
            phrase("an error such as #DIV/0!"): cells.unread.errors,
        }
        for kind, addresses in kinds.items():
            # The grid ends at the last value, so such cells may lie below it.
            own = [x for x in addresses if x.row in body or x.row >= len(cells.grid)]
            for address in own:
                if address.row in body and address.column < len(self.columns):
                    cells.grid[address.row][address.column] = ""
            if own:
                names = listing((x.name for x in own), quote=False)
                self.remark(
                    phrase(
                        f"there is {kind} in {counted(len(own), 'cell')} ({names}). They count as "
                        "missing. Open the file in a spreadsheet program, correct them, and save it."
                    )
                )

    def _column(self, name: str, cells: list[object]) -> pa.Array:
        """Number cells are written with the mark of any numerals that were typed as text among them."""
        mark = POINT
        if any(map(_is_number, cells)):
            typed = pa.array([x for x in cells if isinstance(x, str)], pa.string())
            evidence, _ = numerals.examine(raw_column(self, name, typed))
            if evidence.numeric and evidence.marks:
                mark = self.options.decimal or (
                    POINT if POINT in evidence.decimals else numerals.COMMA
                )
            self.number_marks[name] = mark
        return pa.array([cell_text(cell, mark) or None for cell in cells], pa.string())

    def chunks(self, names: Sequence[str], span: Span | None = None) -> Iterator[Chunk]:
        yield Chunk(0, self.table.select(list(names)))
