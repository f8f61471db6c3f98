"""Both formats of workbook, read back by another library."""

import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from sae_core.report.ods import save_ods
from sae_core.report.worksheet import Worksheet, format_of
from sae_core.report.xlsx import save_xlsx


@pytest.mark.parametrize(("save", "suffix"), [(save_xlsx, "xlsx"), (save_ods, "ods")])
def test_numbers_stay_numbers_and_text_stays_text(tmp_path, save, suffix):
    rows = [["=1+1", "<a>  & b", None, "007"], [0.1, 3, float("inf"), True]]
    save([Worksheet(name="A & B", rows=rows, widths=[10] * 4)], tmp_path / f"t.{suffix}")
    sheet = CalamineWorkbook.from_path(tmp_path / f"t.{suffix}").get_sheet_by_name("A & B")
    assert sheet.to_python() == [["=1+1", "<a>  & b", "", "007"], [0.1, 3, "inf", "True"]]


@pytest.mark.parametrize(("value", "places"), [(3, 0), (2e5, 0), (250.0, 2), (0.2, 4), (1e-4, 7)])
def test_smaller_numbers_get_more_places(value, places):
    assert format_of(pd.Series([value])).places == places
