"""A folder gives each of its rows, and once."""

import json
import sys

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sae_core as sae
from sae_flows.config.guessing import guessed_template
from tests.examples import DATA, assert_same, run_here, write_config
from tests.files.both_ways import assert_read_as


@pytest.fixture
def small(census):
    return census.groupby("district").head(30)


NEEDS_LINKS = pytest.mark.skipif(sys.platform == "win32", reason="Links need a privilege there.")


def save(table, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    write = table.to_parquet if path.suffix == ".parquet" else table.to_csv
    write(path, index=False)


def rows(*values):
    return pd.DataFrame({"y": values})


def commit(table, version, *actions):
    (table / "_delta_log").mkdir(parents=True, exist_ok=True)
    (table / f"_delta_log/{version:020d}.json").write_text("\n".join(map(json.dumps, actions)))


def added(path, **more):
    return {"add": {"path": path, **more}}


def removed(path):
    return {"remove": {"path": path}}


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["", "*/*.parquet", "**/*.parquet"])
@NEEDS_LINKS
def test_linked_folders_are_read_and_each_file_once(small, survey, tmp_path, pattern):
    save(small[:500], tmp_path / "census/north/a.parquet")
    save(small[500:], tmp_path / "disk/b.parquet")
    (tmp_path / "census/south").symlink_to(tmp_path / "disk")
    (tmp_path / "census/north again").symlink_to(tmp_path / "census/north")
    warnings = assert_read_as(small, tmp_path / "census" / pattern, survey, tmp_path)
    assert "1 further name" in warnings


@NEEDS_LINKS
def test_a_link_back_up_ends_the_walk(tmp_path):
    save(rows(1, 2), tmp_path / "a/t.csv")
    (tmp_path / "a/up").symlink_to(tmp_path)
    assert sae.read_table(tmp_path).y.tolist() == [1, 2]


@NEEDS_LINKS
@pytest.mark.parametrize(("link", "pattern"), [("south", ""), ("b.csv", ""), ("b.csv", "*.csv")])
def test_a_dead_link_is_refused(tmp_path, link, pattern):
    save(rows(1, 2), tmp_path / "a.csv")
    (tmp_path / link).symlink_to(tmp_path / "absent")
    with pytest.raises(sae.DataError, match=f"{link} is a link to"):
        sae.read_table(tmp_path / pattern)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_parts_without_rows_add_none(small, survey, tmp_path, suffix):
    save(small[:0], tmp_path / f"census/part-0.{suffix}")
    save(small, tmp_path / f"census/part-1.{suffix}")
    (tmp_path / "census/part-2.csv").touch()
    assert "1 file of 0 bytes" in assert_read_as(small, tmp_path / "census", survey, tmp_path)


@pytest.mark.slow
def test_an_empty_first_part_hides_no_category(census, tmp_path):
    save(census[:0], tmp_path / "census/part-0.parquet")
    save(census, tmp_path / "census/part-1.parquet")
    model = {"kind": "fh", "y": "income", "fixed": "Mean ~ education"}
    parts = run_here(write_config(tmp_path, census={"path": tmp_path / "census"}, model=model))
    assert_same(parts.estimates, run_here(write_config(tmp_path, model=model)).estimates)
    guesses = [
        guessed_template(tmp_path, survey=str(DATA / "survey.csv"), census=str(x), boundaries=None)
        for x in (tmp_path / "census", DATA / "census.csv")
    ]
    assert guesses[0].formula == guesses[1].formula


def test_a_file_beside_its_own_archive_is_warned_of(tmp_path):
    for name in ("t.csv", "t.csv.gz", "u.csv"):
        save(rows(1), tmp_path / name)
    with pytest.warns(sae.SaeWarning, match="'t.csv', 't.csv.gz' differ only in their endings"):
        sae.read_table(tmp_path)


@pytest.mark.slow
def test_a_delta_table_is_read_as_its_log_leaves_it(small, survey, tmp_path):
    table = tmp_path / "census"
    parts = {"old": small[:900], "new part": small[:500], "rest": small[500:], "aborted": small}
    for name, part in parts.items():
        save(part, table / f"{name}.parquet")
    commit(table, 0, added("old.parquet"), added("rest.parquet"))
    commit(table, 1, added("new%20part.parquet"), removed("old.parquet"))
    assert_read_as(small, table, survey, tmp_path)


@pytest.mark.parametrize("path", ["", "t", "t/year=2020", "t/*/*.parquet"])
def test_a_delta_log_starts_at_its_last_checkpoint(tmp_path, path):
    table = tmp_path / "t"
    for y in (1, 2, 3, 4):
        save(rows(y), table / f"year=2020/{y}.parquet")
    commit(table, 11, removed("year=2020/2.parquet"), added("year=2020/4.parquet"))
    files = [{"path": f"year=2020/{y}.parquet"} for y in (2, 3)]
    checkpoint = pa.table({"add": files, "sidecar": [None, None]})
    pq.write_table(checkpoint, table / f"_delta_log/{10:020d}.checkpoint.parquet")
    assert sae.read_table(tmp_path / path).y.tolist() == [3, 4]


@pytest.mark.parametrize(
    ("version", "action", "cause"),
    [
        (1, added("a.parquet", deletionVector={"cardinality": 1}), "deletion vectors"),
        (1, {"metaData": {"configuration": {"delta.columnMapping.mode": "name"}}}, "mapping"),
        (1, added("a.parquet", partitionValues={"year": "2020"}), "partitions"),
        (1, added("b.parquet"), "lacks 1 file"),
        (2, added("a.parquet"), "lacks some versions"),
    ],
)
def test_a_delta_table_whose_files_are_not_its_rows_is_refused(tmp_path, version, action, cause):
    save(rows(1, 2), tmp_path / "a.parquet")
    commit(tmp_path, 0, added("a.parquet"))
    commit(tmp_path, version, action)
    with pytest.raises(sae.DataError, match=cause):
        sae.read_table(tmp_path)


@pytest.mark.parametrize(
    ("log", "kind"), [("data/.hoodie/log", "Hudi"), ("metadata/v1.metadata.json", "Iceberg")]
)
def test_other_tables_with_a_log_are_warned_of(tmp_path, log, kind):
    save(rows(1, 2), tmp_path / "data/a.parquet")
    (tmp_path / log).parent.mkdir()
    (tmp_path / log).touch()
    with pytest.warns(sae.SaeWarning, match=kind):
        sae.read_table(tmp_path)
