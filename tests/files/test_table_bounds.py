"""Finding the header and the footnotes."""

import pandas as pd
import pytest

import sae_core as sae
from sae_core.files.table_bounds import footer_length, header_position


def rows(text):
    return [line.split(",") for line in text.split("/")]


@pytest.mark.parametrize(
    ("text", "position"),
    [
        ("a,b,c/1,2,3", 0),
        ("Title//a,b,c/1,2,3", 2),
        ("Table,one,/a,b,c/1,2,3", 1),
        (",b,c/x,2,3", 0),
        (",y/a,2/b,3", 0),
        (",0/a,2", 0),
        (",y/a,NA/b,3", 0),
        (",y/a,#DIV!/b,3", 0),
        (",y/a,/b,3", 0),
        (",region/a,North/b,South", 0),
        ("Title,/,y/a,2", 1),
        ("Title,/d,y/a,2", 1),
        (",Title/d,y/a,2", 1),
    ],
)
def test_header_stands_below_the_titles(text, position):
    assert header_position(rows(text), "t.csv") == position


@pytest.mark.parametrize(("name", "method"), [("t.csv", "to_csv"), ("t.xlsx", "to_excel")])
def test_a_series_with_its_unnamed_index_keeps_its_first_row(tmp_path, name, method):
    series = pd.Series({"a": 1.5, "b": 2.5, "Source: the office": None}, name="y")
    getattr(series, method)(tmp_path / name)
    table = sae.read_table(tmp_path / name)
    assert table.to_dict("list") == {"(column 1)": ["a", "b"], "y": [1.5, 2.5]}


@pytest.mark.parametrize(
    ("text", "length"), [("x,1", 0), ("x,1/Source: us", 1), ("x,1//draft", 2), ("x,1/y", 0)]
)
def test_notes_are_a_footer_and_a_cut_row_is_not(text, length):
    assert footer_length(rows(text), width=2) == length
