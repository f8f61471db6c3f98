"""Text in Stata, SPSS and SAS files comes back as it was written."""

import pandas as pd
import pyreadstat
import pytest

import sae_core as sae
from sae_core.errors import recording
from sae_core.files import readstat
from tests.files.both_ways import assert_read_as

WRITERS = {
    "12.dta": lambda table, path: table.to_stata(path, version=114, write_index=False),
    "13.dta": lambda table, path: table.to_stata(path, version=117, write_index=False),
    "14.dta": lambda table, path: table.to_stata(path, version=118, write_index=False),
    "t.sav": lambda table, path: pyreadstat.write_sav(table, str(path)),
    "t.xpt": lambda table, path: pyreadstat.write_xport(table, str(path)),
}


def put_in(path, stored):
    """The libraries write only what a format declares, so other bytes take the place of Q's."""
    path.write_bytes(path.read_bytes().replace(b"Q" * len(stored), stored))


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(
    ("text", "written_in", "given", "guess"),
    [
        ("Ségou Ka”s", "utf-8", None, None),
        ("Bogotá", "cp1252", None, "cp1252"),
        ("Новосибирская область", "cp1251", None, "cp1251"),
        ("Ségou", "latin-1", "latin-1", None),
        ("Łódź", "iso8859_2", "iso8859_2", None),
        ("北京市", "gbk", "gbk", None),
    ],
)
def test_text_is_decoded_and_a_guess_is_warned_of(tmp_path, name, text, written_in, given, guess):
    stored = text.encode(written_in)
    WRITERS[name](pd.DataFrame({"d": ["Q" * len(stored), "b"], "y": [1.0, 2]}), tmp_path / name)
    put_in(tmp_path / name, stored)
    with recording(private=True) as warnings:
        assert sae.read_table(tmp_path / name, encoding=given).d.tolist() == [text, "b"]
    assert [f"read as {guess}" in x for x in warnings] == ([True] if guess else [])


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_names_and_value_labels_are_decoded(tmp_path, encoding):
    stored = "región".encode(encoding)
    name = "Q" * len(stored)
    table = pd.DataFrame({name: [1, 2]})
    labels = {name: {1: name, 2: "b"}}
    pyreadstat.write_dta(table, str(tmp_path / "t.dta"), variable_value_labels=labels, version=13)
    put_in(tmp_path / "t.dta", stored)
    with recording(private=True):
        assert sae.read_table(tmp_path / "t.dta").to_dict("list") == {"región": ["región", "b"]}


def test_a_wrong_encoding_is_named_as_the_cause(tmp_path):
    WRITERS["13.dta"](pd.DataFrame({"d": ["Ségou"]}), tmp_path / "t.dta")
    with pytest.raises(sae.DataError, match=r"not utf-8\. Set encoding"):
        sae.read_table(tmp_path / "t.dta", encoding="utf-8")


@pytest.mark.slow
def test_a_run_decodes_text_beyond_the_first_rows(census, survey, tmp_path, monkeypatch):
    monkeypatch.setattr(readstat, "GUESS_CELLS", 100)
    monkeypatch.setattr(readstat, "SPAN_ROWS", 500)
    census = census.groupby("district").head(30)
    late = census.district.iloc[700]
    WRITERS["14.dta"](census.replace({late: "QQQQQ"}), tmp_path / "census.dta")
    put_in(tmp_path / "census.dta", "Ségou".encode("cp1252"))
    census, survey = (table.replace({late: "Ségou"}) for table in (census, survey))
    assert "read as cp1252" in assert_read_as(census, tmp_path / "census.dta", survey, tmp_path)
