"""The driver's part of the ingest, on small arrays."""

import pyarrow as pa
import pytest

from sae_flows.dask.checking import CheckedPiece, OwnLabels
from sae_flows.dask.ingest import default_block_rows, unite_labels


def piece(file, *texts):
    labels = OwnLabels(pa.array(texts), column="district")
    return CheckedPiece(file=file, guesses={}, labels={"field": labels})


def test_two_files_spellings_of_a_label_are_one_label():
    united = unite_labels([piece("a.csv", "12", "7"), piece("b.csv", "007")], "field", "census")
    assert united.labels.texts == ["007", "12"]
    assert [codes.tolist() for codes in united.codes] == [[1, 0], [0]]


def test_two_spellings_in_pieces_of_one_file_stay_apart():
    united = unite_labels([piece("a.csv", "7"), piece("a.csv", "007")], "field", "census")
    assert [united.labels.texts[codes[0]] for codes in united.codes] == ["7", "007"]


@pytest.mark.parametrize(
    ("households", "rows"), [(1000, 50_000), (800_000, 100_000), (10**8, 500_000)]
)
def test_a_census_gets_eight_blocks_within_limits(households, rows):
    assert default_block_rows(households) == rows
