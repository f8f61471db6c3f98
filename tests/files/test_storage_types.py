"""Codes keep their identity, and `missing` finds its own cells, in any type of storage."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sae_core as sae
from sae_core.files import parquet
from tests.files.both_ways import assert_read_as

LONG = 102030405060708000
# For each storage: the code of the kth district as it is written, and a column of such codes.
STORAGES = {
    "decimal": (lambda k: str(LONG + k), lambda x: pa.array(map(Decimal, x), pa.decimal128(18, 0))),
    "Oracle": (lambda k: str(LONG + k), lambda x: pa.array(map(Decimal, x), pa.decimal128(38, 10))),
    "20 digits": (
        lambda k: str(100 * LONG + k),
        lambda x: pa.array(map(Decimal, x), pa.decimal128(38, 0)),
    ),
    "fractions": (lambda k: f"1.{k:02}1", lambda x: pa.array(map(Decimal, x), pa.decimal128(9, 4))),
    "32 bits": (lambda k: f"1.{k:02}1", lambda x: pa.array(map(float, x), pa.float32())),
    "bytes": (lambda k: f"Ségou {k}", lambda x: pa.array(x).cast(pa.binary())),
}


def read(tmp_path, cells, **options):
    pq.write_table(pa.table({"x": cells}), tmp_path / "t.parquet")
    return sae.read_table(tmp_path / "t.parquet", **options).x


@pytest.mark.slow
@pytest.mark.parametrize("storage", STORAGES)
def test_a_census_of_any_storage_meets_a_survey_of_text(census, survey, tmp_path, storage):
    written, stored = STORAGES[storage]
    codes = {name: written(k) for k, name in enumerate(census.district.unique())}
    census = census.assign(district=census.district.map(codes)).groupby("district").head(30)
    table = pa.Table.from_pandas(census.drop(columns="district"))
    table = table.append_column("district", stored(census.district.tolist()))
    pq.write_table(table, tmp_path / "census.parquet")
    survey = survey.assign(district=survey.district.map(codes))
    assert_read_as(census, tmp_path / "census.parquet", survey, tmp_path)


def test_long_codes_stay_apart_beside_a_gap(tmp_path):
    found = read(tmp_path, [LONG + 1, None, LONG + 2])
    assert found.dropna().tolist() == [str(LONG + 1), str(LONG + 2)]


def test_chunks_of_one_column_get_one_type(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "CHUNK_ROWS", 1)
    assert read(tmp_path, [Decimal(1), Decimal(10**20)]).tolist() == ["1", str(10**20)]
    assert read(tmp_path, [Decimal(1), Decimal("1.101")]).tolist() == [1, 1.101]
    assert read(tmp_path, [b"a", b"\xff"]).tolist() == [b"a", b"\xff"]


def test_bytes_take_the_given_encoding(tmp_path):
    assert read(tmp_path, [b"S\xe9gou"], encoding="cp1252").tolist() == ["Ségou"]


@pytest.mark.parametrize(
    ("cells", "codes", "missing"),
    [
        ([datetime.date(2020, 1, 1)], [-9], [False]),
        (pa.array([0, 5], pa.timestamp("s")), [0], [False, False]),
        ([LONG + 1, LONG + 2], [LONG + 1, -9.5], [True, False]),
        (pa.array([9, 1], pa.uint8()), ["9", -9, 9999, "none"], [True, False]),
        (np.float32([99.9, 99.8]), [99.9], [True, False]),
        (np.float32([99.9, 99.8]).astype(float), [99.9], [True, False]),
        (["-9.0", "-9,00", "-90", "-9.01", "-9.000"], [-9], [True, True, False, False, False]),
        (["99,90", "99.9", "999"], [99.9], [True, True, False]),
        (["9.0", "9"], ["9"], [False, True]),
    ],
)
def test_missing_finds_its_own_cells(tmp_path, cells, codes, missing):
    assert read(tmp_path, cells, missing=codes).isna().tolist() == missing


def test_a_missing_code_with_decimals_is_no_income(tmp_path):
    pd.DataFrame({"y": [12.5, -9]}).to_csv(tmp_path / "t.csv", float_format="%.2f", index=False)
    assert sae.read_table(tmp_path / "t.csv", missing=[-9]).y.mean() == 12.5
