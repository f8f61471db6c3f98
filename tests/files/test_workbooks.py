"""Workbooks as people make them: typed numerals, formulas, and merged cells."""

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import sae_core as sae
from sae_core.errors import recording
from tests.files.both_ways import assert_read_as


def save(path, rows, merged=()):
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    sheet = book.create_sheet("Rates & sizes")
    for row in rows:
        sheet.append(row)
    for cells in merged:
        sheet.merge_cells(cells)
    book.save(path)
    return path


def read(tmp_path, rows, merged=(), **options):
    with recording(private=True) as warnings:
        table = sae.read_table(save(tmp_path / "t.xlsx", rows, merged), **options)
    return table, " ".join(warnings)


@pytest.mark.parametrize("decimal", [None, ".", ","])
def test_a_number_cell_has_no_decimal_mark(tmp_path, decimal):
    rows = [["code", "y"], [1.101, 1.234], [2.101, 5.678]]
    table, _ = read(tmp_path, rows, decimal=decimal, text="code")
    assert table.to_dict("list") == {"code": ["1.101", "2.101"], "y": [1.234, 5.678]}


@pytest.mark.parametrize("decimal", [None, ","])
def test_typed_numerals_stand_among_number_cells(tmp_path, decimal):
    rows = [["d", "y"], ["A1", 1.234], [1.5, "2,5"], ["B", "1.000,25"], ["C", "n.d."], ["D", -9.5]]
    table, _ = read(tmp_path, rows, decimal=decimal, missing=["n.d.", -9.5])
    assert table.d.tolist() == ["A1", "1.5", "B", "C", "D"]
    assert table.y.dropna().tolist() == [1.234, 2.5, 1000.25]


def test_cells_without_a_value_are_counted_and_named(tmp_path):
    rows = [["d", "y"], ["a", 1], ["b", "=1/25"], ["c", "#DIV/0!"], ["d", "=B2"], ["=A2", "=B2"]]
    table, warnings = read(tmp_path, rows)
    assert table.y.isna().tolist() == [False, True, True, True]
    assert "never calculated in 4 cells (B3, B5, A6, B6)" in warnings
    assert "#DIV/0! in 1 cell (B4)" in warnings


@pytest.mark.parametrize(("results", "kept"), [((0, 0), []), ((0, 0.04), [0, 0.04])])
def test_the_zeros_of_a_program_that_cannot_calculate_are_no_values(tmp_path, results, kept):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column("A1", ["d", "a", "b"])
        sheet.write("B1", "y")
        for row, result in enumerate(results, 1):
            sheet.write_formula(row, 1, f"={row - 1}/25", value=result)
    with recording(private=True) as warnings:
        assert sae.read_table(tmp_path / "t.xlsx").y.dropna().tolist() == kept
    assert bool(warnings) == (not kept)


@pytest.mark.parametrize("merged", [["A2:A3"], []])
@pytest.mark.parametrize("header_row", [None, 3])
def test_a_header_of_two_rows_names_every_column(tmp_path, merged, header_row):
    rows = [
        ["Poverty by district"],
        ["district", "Rate", None, "Gap", None],
        [None, "value", "se", "value", "n"],
        ["a", 0.3, 0.01, 0.1, 20],
    ]
    table, _ = read(tmp_path, rows, ["A1:E1", "B2:C2", "D2:E2", *merged], header_row=header_row)
    expected = {"district": "a", "Rate value": 0.3, "se": 0.01, "Gap value": 0.1, "n": 20}
    assert table.to_dict("records") == [expected]


def test_a_wide_name_takes_no_row_of_data(tmp_path):
    rows = [["district", None, "y", "n"], ["north", "a", 1, 2], ["south", "b", 3, 4]]
    assert read(tmp_path, rows, ["A1:B1"])[0].y.tolist() == [1, 3]


def test_a_record_that_is_two_rows_high_counts_once(tmp_path):
    rows = [["d", "y"], ["a", 1], [None, None], ["b", 2]]
    assert read(tmp_path, rows, ["A2:A3", "B2:B3"])[0].y.tolist() == [1, 2]


@pytest.mark.slow
def test_a_label_that_is_merged_over_rows_is_each_ones(census, survey, tmp_path):
    census = census.sort_values("district").groupby("district").head(25)
    rows = [list(census.columns), *census.to_numpy().tolist()]
    letter = openpyxl.utils.get_column_letter(census.columns.get_loc("district") + 1)
    ends = pd.Series(range(2, len(census) + 2)).groupby(census.district.to_numpy())
    merged = [f"{letter}{own.min()}:{letter}{own.max()}" for _, own in ends]
    path = save(tmp_path / "census.xlsx", rows, merged)
    warnings = assert_read_as(census, path, survey, tmp_path, decimal=",")
    assert f"to {len(census) - len(merged):,} cells below" in warnings
