"""Reading a file in parts gives each row once, under its own number."""

import pandas as pd
import pyreadstat
import pytest

from sae_core.files import parquet, readstat
from sae_core.files.delimited import record_start
from sae_core.files.folders import locate
from sae_core.files.reading import Piece, open_sheet
from sae_core.files.sheet import ReadOptions, Span

TABLE = pd.DataFrame({"x": [0.0, 1, 2, 3, 4, 5, 6], "region": list("NSNSNSN")})


def opened(path):
    return open_sheet(locate(path)[0], ReadOptions())


def test_spans_hold_whole_row_groups():
    assert parquet.spans_of_row_groups([3, 3, 3, 1], rows_per_span=5) == [
        Span(0, 6, (0, 1)),
        Span(6, 10, (2, 3)),
    ]


@pytest.mark.parametrize("suffix", ["parquet", "dta"])
def test_spans_cover_the_file(tmp_path, monkeypatch, suffix):
    for module in (parquet, readstat):
        monkeypatch.setattr(module, "SPAN_ROWS", 3)
        monkeypatch.setattr(module, "CHUNK_ROWS", 2)
    TABLE.to_parquet(tmp_path / "t.parquet", row_group_size=2)
    pyreadstat.write_dta(TABLE, str(tmp_path / "t.dta"))
    sheet = opened(tmp_path / f"t.{suffix}")
    read = pd.concat(x for span in sheet.spans for x in Piece(sheet, span).chunks(["x"], [], {}))
    assert len(sheet.spans) == 3
    assert read.x.to_dict() == TABLE.x.to_dict()


@pytest.mark.parametrize(("folder", "label"), [("007", "007"), ("7", "7"), ("a%20b", "a b")])
def test_a_partition_folder_is_a_column(tmp_path, folder, label):
    (tmp_path / f"state={folder}").mkdir()
    TABLE.to_parquet(tmp_path / f"state={folder}" / "t.parquet")
    (chunk,) = Piece(opened(tmp_path), None).chunks([], ["state"], {})
    assert chunk.state.tolist() == [label] * 7


def test_text_is_never_cut_inside_quotes():
    data = b'a,b\n"two\nlines",c\nd,e\n'
    assert record_start(data, data.index(b"ines")) == data.index(b'"two')
