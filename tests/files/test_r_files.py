"""R's files come back as R has them. `from_r/write.R` wrote each, and shows what it holds."""

import contextlib
import datetime
import gzip
import pickle
import shutil
import struct
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sae_core as sae
from sae_core.errors import recording
from sae_core.files import paths
from sae_core.files.folders import locate
from sae_core.files.r import stream
from sae_core.files.r import table as r_table
from sae_core.files.reading import Piece, open_sheet
from sae_core.files.sheet import ReadOptions
from tests.examples import run_here, write_config
from tests.files.both_ways import assert_read_as
from tests.files.fuzz import FROM_R, mutated_r, try_reading

PLAIN = {"district": ["Bogotá", "Cali", None], "y": [1.5, None, 3], "n": [None, 2, 7]}
FORMS = [
    "gzip.rds",
    "bzip2.RDS",
    "unpacked.rds",
    "xz.RData",
    "unpacked.rda",
    "tibble.rds",
    "data_table.rds",
]
DATES = [datetime.date(2020, 2, 29), None, datetime.date(1969, 12, 31)]
TYPES = {
    "factor": ["tin", None, "tile"],
    "na_level": ["a", None, "b"],
    "numerals": ["10", "2", "10"],
    "logical": [1, None, 0],
    "nan": [None, 1, None],
    "text": ["NA", None, None],
    "integer64": [9007199254740993, -1, 5],
    "integer64_na": ["9007199254740993", None, "0"],
    "date": DATES,
    "integer_date": DATES,
    "time": [pd.Timestamp("2020-02-29 12:00:00.5", tz="UTC"), None, None],
    "scaled": [-1, 0, 1],
    "named": [1, 2, 3],
    "labelled": ["rural", "urban", None],
    "labelled_text": ["urban", "rural", "urban"],
    "partly_labelled": [1, 2, 3],
    "foreign": ["yes", "no", "yes"],
    "user_missing": [5, None, None],
    "user_missing_text": ["a", None, "b"],
}


def cells(table):
    return {name: [None if pd.isna(x) else x for x in table[name].tolist()] for name in table}


def read(path, **options):
    """A table's cells, and the warnings."""
    with recording(private=True) as warnings:
        return cells(sae.read_table(FROM_R / path, **options)), " ".join(warnings)


def opened(name, **options):
    return open_sheet(locate(FROM_R / name)[0], ReadOptions(**options))


@pytest.mark.parametrize("name", FORMS)
def test_every_packing_version_and_kind_of_frame_is_read(name):
    assert read(name) == (PLAIN, "")


@pytest.mark.parametrize(
    ("name", "saved_as"), [("xz.RData", "t.rds"), ("gzip.rds", "T.RDA"), ("xz.RData", ".RData")]
)
def test_the_content_tells_a_workspace_from_one_object(tmp_path, name, saved_as):
    assert read(shutil.copy(FROM_R / name, tmp_path / saved_as)) == (PLAIN, "")


def test_files_in_an_archive_are_one_table_whose_factors_stay_categories(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.write(FROM_R / "altrep.rds", "north.rds")
        archive.write(FROM_R / "altrep_expanded.rds", "south.rds")
    levels = sae.read_table(tmp_path / "t.zip")["levels"]
    assert (levels.dtype, levels.tolist()) == ("category", ["8", "7"] * 6)


def test_columns_hold_what_their_classes_say():
    assert read("types.rds") == (TYPES, "")


def test_a_factor_is_a_category_of_its_used_levels_in_their_order():
    table = sae.read_table(FROM_R / "types.rds", missing={"na_level": ["b"]})
    assert table["factor"].cat.categories.tolist() == ["tin", "tile"]
    assert table.numerals.cat.categories.tolist() == ["2", "10"]
    assert table.na_level.cat.categories.tolist() == ["a"]
    assert table.attrs["value_labels"]["partly_labelled"] == {1: "one", 2: "two"}


def test_an_infinite_date_is_counted_as_missing():
    table, warnings = read("infinite_date.rds")
    assert table == {"until": [datetime.date(2020, 1, 1), None, None]}
    assert "'until' has 1 date outside" in warnings


def test_a_date_is_refused_as_a_number():
    with pytest.raises(sae.DataError, match="'date' must hold numbers, but has dates"):
        list(Piece(opened("types.rds"), None).chunks(["date"], [], {}))


def test_vectors_stored_as_rules_have_the_values_that_r_gives_them():
    stored = gzip.decompress((FROM_R / "altrep.rds").read_bytes())
    for form in (b"compact_intseq", b"compact_realseq", b"deferred_string", b"wrap_real"):
        assert form in stored
    assert read("altrep.rds") == read("altrep_expanded.rds")


def test_only_row_names_of_text_are_a_column():
    assert read("row_names.rds")[0] == {"row.names": ["05001", "05002"], "y": [1, 2]}
    assert list(read("subset.rds")[0]) == list(PLAIN)


def test_lists_and_geometries_do_not_stop_the_other_columns():
    table, warnings = read("sf.rds")
    assert table == {"first": [7, 8, 9], "last": ["a", "b", "c"]}
    assert "3 columns ('geometry', 'members', 'wide') cannot be read" in warnings
    with pytest.raises(sae.DataError, match="'members' is a list"):
        opened("sf.rds").own_name("members")


def test_sheet_chooses_a_table_behind_functions_and_environments():
    assert read("session.RData", sheet="hogares") == (PLAIN, "")
    assert read("session.RData", sheet="personas") == ({"age": [30, 4]}, "")
    assert read("list.rds", sheet="north") == (PLAIN, "")
    assert read("list.rds", sheet="[[3]]")[0]["district"] == ["Bogotá"]


@pytest.mark.parametrize(
    ("sheet", "given", "texts", "guess"),
    [
        ("latin1", None, ["Bogotá", "Ka”s"], None),
        ("mixed", None, ["Bogotá", "Łódź"], None),
        ("unmarked_utf8", None, ["Bogotá", "Łódź"], None),
        ("unmarked", None, ["Bogotá", "Ka”s"], "cp1252"),
        ("unmarked", "cp1252", ["Bogotá", "Ka”s"], None),
        ("mismarked", None, ["Bogotá", "Ka”s"], "cp1252"),
        ("russian", None, ["Новосибирская область", "Москва"], "cp1251"),
        ("polish", "iso8859_2", ["Łódź", "Bogotá"], None),
    ],
)
def test_text_is_decoded_and_a_guess_is_warned_of(sheet, given, texts, guess):
    table, warnings = read("encodings.RData", sheet=sheet, encoding=given)
    assert table == {"d": texts}
    assert f"read as {guess}" in warnings if guess else not warnings


def test_names_levels_and_value_labels_are_decoded():
    table, warnings = read("encodings.RData", sheet="headings")
    assert table == {name: ["Bogotá", "Ka”s"] for name in ("Bogotá", "Ka”s")}
    assert "read as cp1252" in warnings


def test_a_native_encoding_that_is_no_default_is_believed(tmp_path):
    stored = (FROM_R / "encodings.RData").read_bytes()
    (tmp_path / "t.rda").write_bytes(stored.replace(b"\5UTF-8", b"\x0aISO-8859-2", 1))
    assert read(tmp_path / "t.rda", sheet="polish") == ({"d": ["Łódź", "Bogotá"]}, "")


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("session.RData", {}, "has the tables 'hogares', 'personas'. Set sheet"),
        ("session.RData", {"sheet": "Hogares"}, "Did you mean 'hogares'"),
        ("session.RData", {"sheet": "compiled"}, r"'compiled' \(a function\) is no data frame"),
        ("matrix.rds", {}, "no data frame, but a matrix"),
        ("model.rds", {}, "no data frame, but an object of class 'lm'"),
        ("ascii.rds", {}, "ascii = TRUE"),
        ("native.rds", {}, "xdr = FALSE"),
        ("gzip.rds", {"format": "csv"}, 'is an R file. Set format = "r"'),
        ("unpacked.rda", {"format": "stata"}, 'is an R file. Set format = "r"'),
        ("write.R", {"format": "r"}, "is plain text"),
        ("encodings.RData", {"sheet": "unmarked", "encoding": "utf-8"}, "not utf-8. Set encoding"),
    ],
)
def test_the_real_cause_is_named(name, options, cause):
    with pytest.raises(sae.DataError, match=cause) as refusal:
        read(name, **options)
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "0 bytes"),
        (gzip.compress(b"district,income\na,1\n", mtime=0), "what it holds is no R file"),
        ((FROM_R / "gzip.rds").read_bytes() * 2, "goes on after its first object"),
        (b"X\n" + struct.pack(">3i", 2, 0, 0) + struct.pack(">2i", 19, 1) * 5000, "too deeply"),
    ],
    ids=["empty", "packed text", "appended", "nested"],
)
def test_other_content_is_refused_for_what_it_is(tmp_path, content, cause):
    (tmp_path / "t.rds").write_bytes(content)
    with pytest.raises(sae.DataError, match=cause):
        sae.read_table(tmp_path / "t.rds")


@pytest.mark.parametrize("name", FORMS[:5])
def test_a_file_that_is_cut_anywhere_is_refused(tmp_path, name):
    stored = (FROM_R / name).read_bytes()
    for length in (*range(12, len(stored), 19), len(stored) - 1):
        (tmp_path / name).write_bytes(stored[:length])
        with pytest.raises(sae.DataError, match="cut short"):
            sae.read_table(tmp_path / name)


def test_a_file_may_not_unpack_without_limit(monkeypatch):
    monkeypatch.setattr(paths, "MOST_UNPACKED", 1000)
    with pytest.raises(sae.DataError, match="unpacks to more than"):
        read("types.rds")


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_a_damaged_file_gives_a_table_or_a_refusal(tmp_path, seed):
    with contextlib.suppress(sae.SaeError):
        assert len(try_reading(mutated_r(np.random.default_rng(seed)), tmp_path, "t.rds")) > 0


@pytest.mark.parametrize("name", ["types.rds", "altrep.rds", "gzip.rds"])
def test_blocks_and_chunks_do_not_change_the_table(monkeypatch, name):
    whole = read(name)
    monkeypatch.setattr(stream, "BLOCK_BYTES", 13)
    monkeypatch.setattr(r_table, "CHUNK_ROWS", 2)
    monkeypatch.setattr(r_table, "HELD_BYTES", 20)
    assert read(name) == whole


def test_a_sheet_goes_to_a_worker_without_its_rows():
    sent = pickle.dumps(opened("census.RData", sheet="hogares"))
    (chunk,) = Piece(pickle.loads(sent), None).chunks(["assets"], ["education"], {})
    assert len(sent) < chunk.assets.to_numpy().nbytes


@pytest.mark.slow
def test_a_census_gives_the_clean_estimates(census, survey, tmp_path, monkeypatch):
    monkeypatch.setattr(r_table, "CHUNK_ROWS", 300)
    clean = census.groupby("district").head(25)
    warnings = assert_read_as(clean, FROM_R / "census.RData", survey, tmp_path, sheet="hogares")
    assert "1 column ('members') cannot be read" in warnings


def test_a_run_names_the_tables_to_choose_from(tmp_path):
    with pytest.raises(sae.DataError, match=r"'plain', 'hogares'\. Set sheet"):
        run_here(write_config(tmp_path, census={"path": FROM_R / "census.RData"}))
