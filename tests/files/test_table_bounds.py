"""Finding the header and the footnotes."""

import pytest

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
    ],
)
def test_header_stands_below_the_titles(text, position):
    assert header_position(rows(text), "t.csv") == position


@pytest.mark.parametrize(
    ("text", "length"), [("x,1", 0), ("x,1/Source: us", 1), ("x,1//draft", 2), ("x,1/y", 0)]
)
def test_notes_are_a_footer_and_a_cut_row_is_not(text, length):
    assert footer_length(rows(text), width=2) == length
