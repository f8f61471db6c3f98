"""A sound file that cannot be read is refused for what it is, and never called damaged."""

import gzip
import io
import zipfile

import pandas as pd
import pytest

import sae_core as sae
from tests.examples import run_here, write_config

TABLE = pd.DataFrame({"district": ["a", "b"], "y": [1.0, 2.0]})
TEXT = TABLE.to_csv(index=False).encode()


def written(method):
    stream = io.BytesIO()
    getattr(TABLE, method)(stream)
    return stream.getvalue()


def zipped(offset, value):
    """An archive with one byte of its directory changed: 8 holds flags, and 10 the method."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("t.csv", TEXT)
    data = bytearray(stream.getvalue())
    data[data.index(b"PK\1\2") + offset] = value
    return bytes(data)


CASES = [
    ("t.zip", lambda: zipped(10, 9), "Deflate64"),
    ("t.zip", lambda: zipped(8, 1), "has a password"),
    ("t.zip", lambda: b"7z\xbc\xaf\x27\x1c\0\4", "7-Zip"),
    ("t.xls", lambda: b"<html><table><tr><td>1</td></tr></table></html>", "web page"),
    ("t.xls", lambda: TEXT, "plain text"),
    ("t.csv.gz", lambda: TEXT, "plain text"),
    ("t.csv", lambda: gzip.compress(TEXT, mtime=0), "packed by gzip"),
    ("t.csv", lambda: written("to_excel"), "a workbook"),
    ("t.csv", lambda: written("to_parquet"), 'format = "parquet"'),
    ("t.sav", lambda: written("to_stata"), 'format = "stata"'),
    ("t.parquet", lambda: written("to_feather"), "Feather"),
    ("t.parquet", lambda: b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
    ("t.xpt", lambda: b"**COMPRESSED** " * 7, "CPORT"),
    ("t.dta", bytes, "0 bytes"),
]


@pytest.mark.parametrize(("name", "content", "cause"), CASES)
def test_the_real_cause_is_named(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content())
    config = write_config(tmp_path, census={"path": tmp_path / name})
    for attempt in (lambda: sae.read_table(tmp_path / name), lambda: run_here(config)):
        with pytest.raises(sae.DataError, match=cause) as refusal:
            attempt()
        assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize(("name", "method"), [("t.parquet", "to_parquet"), ("t.xlsx", "to_excel")])
def test_a_damaged_file_is_still_called_so(tmp_path, name, method):
    (tmp_path / name).write_bytes(written(method)[:-60])
    with pytest.raises(sae.DataError, match="damaged"):
        sae.read_table(tmp_path / name)
