"""Regions share one reading of the census, and each still gets what its own rows alone would give."""

import shutil

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.data.census import Needs, as_census, joined, label_field
from sae_core.data.totals import cell_totals
from sae_core.files.sheet import ReadOptions
from sae_flows.dask.census_store import CensusFiles
from sae_flows.dask.regional_store import Country, SplitCensus

NEEDS = Needs(domain=("district",), numbers=("rooms",))


def split_of(folder, column="region", expected=("district", "rooms", "roof", "age")):
    files = CensusFiles(str(folder / "census"), ReadOptions(), str(folder / "store"), 100)
    return SplitCensus(files, column, str(folder / "regions"), expected)


def write_text(folder, *files):
    (folder / "census").mkdir()
    for number, text in enumerate(files):
        (folder / "census" / f"{number}.csv").write_text(f"REGION;district;rooms;other\n{text}")


def rows_of(census):
    return joined([part.load() for part in census.parts])


@pytest.fixture(params=["csv", "parquet"])
def census(request, tmp_path, monkeypatch):
    """Domains that lie in several regions, a roof that one region lacks, and a file without it."""
    monkeypatch.setattr("sae_core.files.parquet.CHUNK_ROWS", 100)
    monkeypatch.setattr("sae_flows.dask.splitting.SPILL_BYTES", 5000)
    rng = np.random.default_rng(2)
    table = pd.DataFrame(
        {
            "region": ["2"] * 50 + list(rng.choice(["1", "2", "Süd"], 850)),
            "zone": rng.integers(1, 3, 900),
            "district": rng.integers(12, size=900),
            "rooms": rng.integers(9, size=900),
            "age": np.where(rng.random(900) < 0.1, np.nan, rng.integers(99, size=900)),
        }
    )
    table["roof"] = np.where(table.region == "1", "tin", rng.choice(["tile", "tin"], 900))
    (tmp_path / "census").mkdir()
    # Parquet keeps the categories that no row has.
    filed = table.assign(
        region=pd.Categorical(table.region, ["none", "Süd", "2", "1"]),
        roof=pd.Categorical(table.roof, ["tin", "straw", "tile"]),
    )
    for number, part in enumerate((filed[:50], filed[50:500], filed[500:])):
        file = tmp_path / "census" / f"{number}.{request.param}"
        getattr(part, f"to_{request.param}")(file, index=False)
    return table


def assert_holds(stored, table, needs):
    held = as_census(table, needs)
    np.testing.assert_equal(rows_of(stored), rows_of(held))
    assert [x.texts for x in stored.labels.values()] == [x.texts for x in held.labels.values()]


def test_regions_with_models_of_their_own_never_go_back_to_the_files(census, tmp_path):
    split = split_of(tmp_path)
    assert {name for own in split.spellings() for name in own} == {"1", "2", "Süd"}
    shutil.rmtree(tmp_path / "census")
    for name, needs in {
        "1": Needs(domain=("district",), labels=(("roof",), ("region",))),
        "2": NEEDS,
        "Süd": Needs(domain=("district", "roof"), numbers=("age",), na_rm=True),
    }.items():
        assert_holds(split.region(name).open_census(needs), census[census.region == name], needs)


def test_an_unexpected_column_and_another_column_of_regions_are_read(census, tmp_path):
    stored = split_of(tmp_path, expected=()).region("1").open_census(NEEDS)
    assert_holds(stored, census[census.region == "1"], NEEDS)
    stored = split_of(tmp_path, "zone").region("1").open_census(NEEDS)
    assert_holds(stored, census[census.zone == 1], NEEDS)


@pytest.mark.parametrize("row_group_size", [300, 600])
def test_a_missing_code_in_a_files_dictionary_is_missing(tmp_path, monkeypatch, row_group_size):
    monkeypatch.setattr("sae_core.files.parquet.CHUNK_ROWS", 200)
    monkeypatch.setattr("sae_core.files.parquet.SHORT_ROW_GROUP", 1)
    districts = ["a", "?", " a"] * 100 + ["?", "b", "a"] * 100
    table = pd.DataFrame({"region": ["N", "S"] * 300, "district": districts})
    table.to_parquet(file := tmp_path / "census.parquet", row_group_size=row_group_size)
    files = CensusFiles(str(file), ReadOptions(missing=["?"]), str(tmp_path / "store"))
    north = SplitCensus(files, "region", str(tmp_path / "regions"), ["district"]).region("N")
    needs = Needs(domain=("district",), na_rm=True)
    assert files.open_census(needs).sizes.tolist() == [300, 100]
    assert north.open_census(needs).sizes.tolist() == [150, 50]


def test_only_a_damaged_piece_is_split_again(census, tmp_path, monkeypatch):
    monkeypatch.setattr("sae_flows.dask.census_store.MOST_PIECES", 1)
    split_of(tmp_path).spellings()
    damaged, *others = sorted(tmp_path.glob("regions/split/*/*/rows-?"))
    damaged.write_bytes(damaged.read_bytes()[:-20] + b"\7" * 20)
    written = [file.stat().st_mtime_ns for file in others]
    stored = split_of(tmp_path).region("2").open_census(NEEDS)
    assert_holds(stored, census[census.region == "2"], NEEDS)
    assert written == [file.stat().st_mtime_ns for file in others]


def test_the_country_is_its_regions_stores(census, tmp_path):
    needs = Needs(domain=("district",), labels=(("roof",),), numbers=("age",), na_rm=True)
    with pytest.warns(sae.SaeWarning, match=f"dropped {census.age.isna().sum()} of 900"):
        country = Country(split_of(tmp_path)).open_census(needs)
    totals = cell_totals(country, [label_field("roof")], sums=["age"])
    assert totals.sums[:, 0].tolist() == census.groupby(["district", "roof"]).age.sum().tolist()
    assert country.sizes.tolist() == census.groupby("district").age.count().tolist()
    assert not (tmp_path / "store").exists()


@pytest.mark.parametrize(
    ("files", "domains"),
    [(["N;7;1;0\n", "S;07;2;0\n"], ["07"]), (["N;7;1;0\nS;07;2;0\n"], ["07", "7"])],
)
def test_the_files_say_whether_two_regions_spellings_are_one_domain(tmp_path, files, domains):
    write_text(tmp_path, *files)
    assert Country(split_of(tmp_path)).open_census(NEEDS).domains.texts == domains


def test_a_regions_fault_is_its_own_and_has_its_row_in_the_file(tmp_path):
    write_text(tmp_path, "N;a;1;0\nS;b;2;0\nW;c;;0\nN;a;3;0\nS;b;many;0\n")
    split = split_of(tmp_path)
    with pytest.raises(sae.SaeError, match=r"0.csv: 'rooms' must hold .* 1 row \(5\)"):
        split.region("S").open_census(NEEDS)
    with pytest.raises(sae.SaeError, match=r"0.csv: 'rooms' is missing in 1 row \(3\)"):
        split.region("W").open_census(NEEDS)
    assert rows_of(split.region("N").open_census(NEEDS))["rooms"].tolist() == [1, 3]


def test_a_regions_own_rows_settle_its_decimal_mark_even_in_a_column_that_is_not_kept(tmp_path):
    write_text(tmp_path, "N;a;1,250;0,5\nS;b;1,250;0.5\n")
    split = split_of(tmp_path)
    assert [rows_of(split.region(x).open_census(NEEDS))["rooms"][0] for x in "NS"] == [1.25, 1250]


def test_a_row_without_a_region_is_refused_but_a_blank_one_is_not(tmp_path):
    write_text(tmp_path, "N;a;1;0\n;;;\nN;a;1;0\n;b;2;0\nS;b;2;0\n")
    with pytest.raises(sae.SaeError, match=r"'region' is missing in 1 row \(4\)"):
        split_of(tmp_path).spellings()
