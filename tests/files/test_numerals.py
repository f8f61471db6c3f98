"""What a column of text shows of its numbers."""

import pyarrow as pa
import pytest

from sae_core.files.numerals import Evidence, decimal_of, examine, to_numbers


def evidence(*cells):
    return examine(pa.array(cells, pa.string()))[0]


@pytest.mark.parametrize(
    ("cells", "decimals"),
    [(["1.5"], "."), (["1,5"], ","), (["1,234"], ".,"), (["12", "NA"], ".,"), (["1", "x"], "")],
)
def test_decimal_marks_that_a_column_allows(cells, decimals):
    assert evidence(*cells).decimals == set(decimals)


@pytest.mark.parametrize(("cell", "code"), [("007", True), ("0.7", False), ("1" * 16, True)])
def test_spelling_that_a_number_would_lose_marks_a_code(cell, code):
    assert evidence("12", cell).code == code


def test_evidence_of_chunks_adds_up_to_that_of_the_whole():
    assert evidence("1,234") | evidence("2,5") | evidence(None) == evidence("1,234", "2,5", None)


def test_other_columns_settle_a_number_with_two_readings():
    own = evidence("1,234")
    assert decimal_of(own, [Evidence()], point_is_usual=True) is None
    assert decimal_of(own, [evidence("2,5")], point_is_usual=True) == ","
    assert decimal_of(own, [evidence("2,5"), evidence("2.5")], point_is_usual=True) is None


def test_numbers_as_people_write_them():
    cells = pa.array(["12,34,567.5", "\u22121 000", "+3", "TRUE", "NA"])
    assert to_numbers(cells, ".").to_pylist() == [1234567.5, -1000, 3, 1, None]
