"""Areas' names from the boundaries, the census or an area table, joined by label."""

import geopandas
import pandas as pd
import pytest
import shapely

import sae_core as sae
import sae_flows
from sae_flows.config.area_names import names_by_level, read_names
from sae_flows.config.inputs import Inputs
from sae_flows.config.loading import configured
from sae_flows.studies.data_check import check_config
from tests.examples import DATA, run_here, warned, write_config

NAMES = {"01": "Áncash", "02": "Puno", "03": "Ica", "04": "Lima"}
MODEL = {"fixed": "income ~ assets", "indicators": ["Mean"]}


@pytest.fixture
def homes():
    """Three in each of four districts, of two regions."""
    table = pd.DataFrame({"district": list(NAMES) * 3, "sex": ["f"] * 8 + ["m"] * 4})
    table["nombre"] = table["district"].map(NAMES)
    table["region"] = table["district"].map(lambda code: "N" if code < "03" else "S")
    table["region_name"] = table["region"].map({"N": "Norte", "S": "Sur"})
    return table.assign(person=[f"Person {k}" for k in range(12)])


def lists_of(folder, homes, names, census=None, **sections):
    homes.to_csv(folder / "census.csv", index=False)
    census = {"path": "census.csv"} | (census or {})
    config = write_config(folder, census=census, report={"names": names}, **sections)
    return read_names(Inputs(configured(config)))


def test_each_level_has_its_names_and_a_crossed_one_the_districts(homes, tmp_path):
    homes.loc[0, "nombre"] = " A\N{COMBINING ACUTE ACCENT}ncash  "
    homes.loc[1, "nombre"] = None
    levels = {"aggregate_to": [["sex", "district"], "region", "sex"]}
    lists = lists_of(tmp_path, homes, {"district": "NOMBRE", "region": "region_name"}, model=levels)
    labels = {"sex / district": ["f / 1", "m / 1", "m / 2"], "region": ["S"], "sex": ["f"]}
    assert names_by_level(lists, labels) == {
        "sex / district": {"f / 1": "Áncash", "m / 1": "Áncash", "m / 2": "Puno"},
        "region": {"S": "Sur"},
    }


def test_an_area_with_two_names_or_none_keeps_its_code_and_no_name_is_quoted(homes, tmp_path):
    homes.loc[0, "nombre"] = "Somebody"
    homes.loc[homes["district"] == "02", "nombre"] = None
    (own,) = lists_of(tmp_path, homes, "nombre")
    with pytest.warns(sae.SaeWarning) as warnings:
        assert own.names_of(NAMES) == {"03": "Ica", "04": "Lima"}
    lacking, several = (str(warning.message) for warning in warnings)
    assert "no name in 'nombre' for 1 area of 'district': '02'" in lacking
    assert "several names in 'nombre' for 1 area of 'district': '01'" in several
    assert "Somebody" not in several


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("person", "differs from row to row within 4 areas"),
        ("nombres", "Did you mean 'nombre'"),
        ({"distrct": "nombre"}, "Did you mean 'district'"),
    ],
)
def test_a_column_that_holds_no_names_is_refused(homes, names, message, tmp_path):
    with pytest.raises(sae.SaeError, match=message) as refusal:
        lists_of(tmp_path, homes, names)
    assert "Person" not in str(refusal.value)


def test_files_of_a_census_that_spell_a_code_differently_are_compared(homes, tmp_path):
    (tmp_path / "parts").mkdir()
    homes.to_parquet(tmp_path / "parts" / "a.parquet")
    homes.loc[homes["district"] == "04", "nombre"] = "Callao"
    homes.astype({"district": int}).to_parquet(tmp_path / "parts" / "b.parquet")
    (own,) = lists_of(tmp_path, homes, "nombre", census={"path": "parts"})
    with pytest.warns(sae.SaeWarning, match="several names.*'04'"):
        assert list(own.names_of(NAMES)) == ["01", "02", "03"]


def test_the_names_may_be_value_labels_or_come_from_a_join(homes, tmp_path):
    coded = homes.astype({"district": int}).assign(nombre=lambda x: x["district"].astype("int8"))
    labels = {"nombre": {int(code): name for code, name in NAMES.items()}}
    coded.to_stata(tmp_path / "census.dta", value_labels=labels, version=118)
    (own,) = lists_of(tmp_path, homes, "nombre", census={"path": "census.dta"})
    assert own.names_of(NAMES) == NAMES

    homes[["district", "nombre"]].drop_duplicates().to_csv(tmp_path / "list.csv", index=False)
    steps = {"prepare": [{"join": "list.csv", "on": "district"}]}
    (own,) = lists_of(tmp_path, homes.drop(columns="nombre"), "nombre", census=steps)
    assert own.names_of(NAMES) == NAMES


def test_the_boundaries_come_first_under_their_own_columns(homes, tmp_path):
    squares = [shapely.box(k, 0, k + 1, 1) for k in range(4)]
    columns = {
        "code": [4, 3, 2, 1],
        "nombre": list("dcba"),
        "up": list("SSNN"),
        "dep": list("ssnn"),
    }
    geopandas.GeoDataFrame(columns, geometry=squares, crs=4326).to_file(tmp_path / "map.gpkg")
    sections = {"model": {"aggregate_to": ["district", "region"]}}
    boundaries = {"path": "map.gpkg", "domain": "code"}
    names = {"district": "nombre", "region": "dep"}
    with pytest.raises(sae.DataError, match="no column for the labels of 'region'"):
        lists_of(tmp_path, homes, names, boundaries=boundaries, **sections)
    boundaries["levels"] = {"region": "up"}
    lists = lists_of(tmp_path, homes, names, boundaries=boundaries, **sections)
    found = names_by_level(lists, {"district": ["01", "04"], "region": ["N"]})
    assert found == {"district": {"01": "a", "04": "d"}, "region": {"N": "n"}}


def test_an_area_table_names_its_areas_and_check_counts_the_gaps(tmp_path):
    areas = pd.read_csv(DATA / "areas.csv")
    areas["nombre"] = ("Villa " + areas["district"]).mask(areas.index == 0)
    areas.to_csv(tmp_path / "areas.csv", index=False)
    model = {"kind": "fh", "fixed": "mean ~ assets", "threshold": None, "domains": "district"}
    model |= {"combined_data": "areas.csv", "vardir": "var_mean"}
    config = write_config(
        tmp_path, survey=None, census=None, model=model, report={"names": "nombre"}
    )
    assert warned(check_config(config), "no name in 'nombre' for 1 area")
    release = run_here(config)
    assert warned(release, "no name in 'nombre' for 1 area")
    expected = dict(zip(areas["district"][1:], areas["nombre"][1:], strict=True))
    assert release.publication.presentation.names == {"district": expected}


@pytest.mark.slow
def test_regions_get_their_own_names_and_stored_ones_need_no_new_run(survey, census, tmp_path):
    survey, census = (x[x["region"].isin(["R1", "R2"])] for x in (survey, census))
    survey.to_csv(tmp_path / "survey.csv", index=False)
    census.assign(nombre="Villa " + census["district"]).to_csv(tmp_path / "census.csv", index=False)
    sections = {"survey": {"path": "survey.csv"}, "census": {"path": "census.csv"}, "model": MODEL}
    sections["regions"] = {"column": "region"}
    first = sae_flows.run(write_config(tmp_path, **sections))
    report = {"names": "nombre", "language": "fr", "office": "ANSD", "outcomes": {"income": "x"}}
    second = sae_flows.run(write_config(tmp_path, report=report, **sections), regions=["R2"])
    assert second.manifest["files"]["estimates.csv"] == first.manifest["files"]["estimates.csv"]
    assert second.manifest["regions"]["R2"]["key"] == first.manifest["regions"]["R2"]["key"]
    own = sae_flows.open_output(tmp_path / "out" / "regions" / "R2").publication
    for publication, rows in ((second.publication, census), (own, census.query("region == 'R2'"))):
        assert publication.presentation.office == "ANSD"
        expected = {code: f"Villa {code}" for code in rows["district"]}
        assert publication.presentation.names == {"district": expected}


@pytest.mark.parametrize("names", ["nombre", {"dist": "nombre"}, {"district": "nombre"}])
def test_direct_estimates_take_the_names_of_a_census_with_another_column(homes, names, tmp_path):
    homes.to_csv(tmp_path / "census.csv", index=False)
    survey = pd.DataFrame({"dist": [1, 1, 1, 4, 4, 4], "y": range(100, 106), "weight": 2})
    survey.to_csv(tmp_path / "survey.csv", index=False)
    config = write_config(
        tmp_path,
        survey={"path": "survey.csv", "domain": "dist"},
        census={"path": "census.csv"},
        model={"kind": "direct", "y": "y", "fixed": None, "indicators": ["Mean"]},
        report={"names": names},
    )
    release = run_here(config)
    assert release.publication.presentation.names == {"dist": {"1": "Áncash", "4": "Lima"}}
    assert not warned(release, "not used")
