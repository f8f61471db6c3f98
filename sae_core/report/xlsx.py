"""Saving worksheets as an Excel workbook."""

from collections.abc import Sequence
from pathlib import Path

from sae_core.report.worksheet import STYLES, NumberFormat, Worksheet, cell_text, is_numeric_cell


def _format_code(number_format: NumberFormat) -> str:
    whole = "#,##0" if number_format.grouped else "0"
    code = f"{whole}.{'0' * number_format.places}" if number_format.places else whole
    return f"{code}%" if number_format.in_percent else code


def save_xlsx(worksheets: Sequence[Worksheet], file: str | Path) -> None:
    """Write an xlsx file. Text is marked as text, so none becomes a formula."""
    from xlsxwriter.exceptions import FileCreateError

    try:
        _write(worksheets, file)
    except FileCreateError as error:
        # It wraps the system's error, such as that of a full disk.
        raise error.args[0] from None


def _write(worksheets: Sequence[Worksheet], file: str | Path) -> None:
    import xlsxwriter

    with xlsxwriter.Workbook(str(file), {"constant_memory": True}) as book:
        bold = book.add_format({"bold": True})
        styles = {x: book.add_format({"num_format": _format_code(x)}) for x in STYLES}
        for worksheet in worksheets:
            sheet = book.add_worksheet(worksheet.name)
            sheet.freeze_panes(1, worksheet.frozen_columns)
            for column, width in enumerate(worksheet.widths):
                sheet.set_column(column, column, width)
            number_styles = {k: styles[x] for k, x in enumerate(worksheet.formats) if x}
            for row, cells in enumerate(worksheet.rows):
                text_style = bold if row in worksheet.bold else None
                for column, value in enumerate(cells):
                    if is_numeric_cell(value):
                        sheet.write_number(row, column, value, number_styles.get(column))
                    elif value is not None:
                        sheet.write_string(row, column, cell_text(value), text_style)
