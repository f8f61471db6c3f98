"""Both formats of workbook, read back by other libraries."""

import zipfile
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from sae_core.errors import DataError
from sae_core.report import worksheet
from sae_core.report.ods import save_ods
from sae_core.report.worksheet import PERCENT, WHOLE, Cells, Worksheet, format_of
from sae_core.report.xlsx import save_xlsx

each_format = pytest.mark.parametrize(("save", "suffix"), [(save_xlsx, "xlsx"), (save_ods, "ods")])


def read_back(save, sheet, file):
    save([sheet], file)
    with zipfile.ZipFile(file) as book:
        # Unlike calamine, this parser refuses whatever is not XML.
        for name in set(book.namelist()) - {"mimetype"}:
            ElementTree.fromstring(book.read(name))
    return CalamineWorkbook.from_path(file).get_sheet_by_name(sheet.name).to_python()


@each_format
def test_numbers_stay_numbers_and_text_stays_text(tmp_path, save, suffix):
    rows = [["=1+1", "<a>  & b", None, "007"], [], [0.1, 3, float("inf"), True]]
    sheet = Worksheet(name='A & "B"', rows=rows, widths=[10] * 4)
    assert read_back(save, sheet, tmp_path / f"t.{suffix}") == [
        ["=1+1", "<a>  & b", "", "007"],
        [""] * 4,
        [0.1, 3, "inf", "True"],
    ]


@each_format
def test_any_label_is_read_back_as_it_was(tmp_path, save, suffix):
    kept = [" a ", "_x0041_", "_x0041_x0042_", "<r><t>a</t></r>", "]]>", "a\nb", "数据 😀", "#N/A"]
    labels = pd.Series([*kept, "a\x00\x1b\ufffe\ud800"], dtype=object)
    sheet = Worksheet(name="A", rows=[["label"]], table=[Cells.of_labels(labels)], widths=[10])
    found = [label for (label,) in read_back(save, sheet, tmp_path / f"t.{suffix}")]
    assert found == ["label", *kept, "a" + 4 * "\ufffd"]


@each_format
def test_a_table_of_several_stretches_keeps_every_digit_in_its_place(
    tmp_path, monkeypatch, save, suffix
):
    monkeypatch.setattr(worksheet, "ROWS_AT_ONCE", 7)
    rng = np.random.default_rng(1)
    numbers = rng.standard_normal((30, 28)) * 10.0 ** rng.integers(-30, 30, (30, 28))
    numbers[[3, 8, 29], [0, 27, 1]] = np.nan, np.inf, -np.inf
    marked = rng.random(numbers.shape) < 0.02
    columns = [Cells.of_figures(pd.Series(numbers[:, k]), marked[:, k], "no") for k in range(28)]
    sheet = Worksheet(name="A", rows=[["x"] * 28], table=columns, widths=[10] * 28)
    expected = numbers.astype(object)
    expected[[3, 8, 29], [0, 27, 1]] = "", "inf", "-inf"
    expected[marked] = "no"
    assert read_back(save, sheet, tmp_path / f"t.{suffix}")[1:] == expected.tolist()


def test_an_excel_sheet_has_its_formats_widths_and_panes(tmp_path):
    sheet = Worksheet(
        name="A",
        rows=[["name", "count", "share"], ["=" + "x" * 40_000, 1200, 0.25]],
        widths=[30, 12, 9],
        formats=[None, WHOLE, PERCENT],
        frozen_columns=1,
    )
    save_xlsx([Worksheet(name="First", rows=[["a"]], widths=[5]), sheet], tmp_path / "t.xlsx")
    first, found = openpyxl.load_workbook(tmp_path / "t.xlsx").worksheets
    assert (first.freeze_panes, found.freeze_panes) == ("A2", "B2")
    assert [int(found.column_dimensions[x].width) for x in "ABC"] == [30, 12, 9]
    assert [cell.font.bold for cell in found["A"]] == [True, False]
    assert [cell.number_format for cell in found[2]] == ["General", "#,##0", "0.0%"]
    assert [cell.data_type for cell in found[2]] == ["s", "n", "n"]
    assert len(found["A2"].value) == 32_767


def test_more_columns_than_excel_has_are_refused(tmp_path):
    with pytest.raises(DataError, match="16,384 columns"):
        save_xlsx([Worksheet(name="A", rows=[[1] * 16_385], widths=[5])], tmp_path / "t.xlsx")


@pytest.mark.parametrize(("value", "places"), [(3, 0), (2e5, 0), (250.0, 2), (0.2, 4), (1e-4, 7)])
def test_smaller_numbers_get_more_places(value, places):
    assert format_of(pd.Series([value])).places == places
