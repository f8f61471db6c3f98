"""The published files under any name, in any folder, and on a full disk."""

import errno
import os
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely

import sae_core as sae
from sae_core.report.boundaries import Shapes
from sae_core.report.ods import save_ods
from sae_core.report.publication import Publication
from sae_core.report.publishing import write_publication
from sae_core.report.settings import Settings
from sae_core.report.workbooks import worksheets_of
from sae_core.report.xlsx import save_xlsx

SURVEY = pd.DataFrame({"d": list("abc") * 12, "y": np.arange(1.0, 37)})
POLYGONS = geopandas.GeoDataFrame(
    {"d": list("abc")}, geometry=[shapely.box(k, 0, k + 1, 1) for k in range(3)], crs=4326
)
MANIFEST = {"finished": "2026-01-01", "config": {"model": {}}, "inputs": {}, "versions": {}}
# By a custom indicator's name: its field.
FIELDS = {
    "median": "median_2",
    "Mean_mse": "Mean_mse_2",
    "FID": "FID_2",
    "geom": "geom_2",
    "geometry": "geometry_2",
    "domain": "domain_2",
    "n_sample": "n_sample",
    "self": "self",
    'a "b" [c]:*?/\\': 'a "b" [c]:*?/\\',
    "top": "top",
    "TOP": "TOP_2",
}
ODD_FOLDERS = ["a b [1] 50%25 #2 данные 数据", "wow! it's; {so}.zip"]


def publication_of(custom=None, **settings):
    result = sae.direct("y", SURVEY, "d", indicators=["Mean", "Median"], custom_indicator=custom)
    return Publication.of(result, (), Settings(**settings))


def shapes_of(publication):
    return Shapes.of(POLYGONS, dict.fromkeys(publication.levels, "d"), publication)


def test_every_indicator_has_a_field_and_a_column_of_its_own(tmp_path):
    custom = {name: lambda y, k=k: 100.0 + k for k, name in enumerate(FIELDS)}
    publication = publication_of(custom)
    shapes_of(publication).write(tmp_path / "map.gpkg", publication)
    with closing(sqlite3.connect(tmp_path / "map.gpkg")) as database:
        layer = pd.read_sql("SELECT * FROM d", database)
    assert layer.loc[0, list(FIELDS.values())].tolist() == [100 + k for k in range(len(FIELDS))]
    assert layer["Median"].tolist() == [17.5, 18.5, 19.5]
    save_xlsx(worksheets_of(publication), tmp_path / "book.xlsx")
    headings, first, *_ = openpyxl.load_workbook(tmp_path / "book.xlsx")["Estimates"].values
    assert len({name.casefold() for name in headings}) == len(headings)
    assert list(first[-len(FIELDS) :]) == [100 + k for k in range(len(FIELDS))]


@pytest.mark.slow
def test_every_level_has_a_layer_and_a_sheet_of_its_own(tmp_path):
    levels = ["area", "AREA", "gpkg_x", "level_3", "rtree_area_geom", "History", "x" * 40, "x" * 41]
    levels += ["a[1]:*?/\\", "sqlite_x", "адрес"]
    one = publication_of(split=True)
    publication = replace(one, table=pd.concat(one.table.assign(level=x) for x in levels))
    shapes_of(publication).write(tmp_path / "map.gpkg", publication)
    assert set(Shapes.restored(str(tmp_path / "map.gpkg")).levels) == set(levels)
    sheets = worksheets_of(publication)
    save_xlsx(sheets, tmp_path / "book.xlsx")
    assert len({sheet.name.casefold() for sheet in sheets}) == 1 + len(levels)


@pytest.mark.parametrize("name", ODD_FOLDERS)
def test_files_are_written_and_read_in_any_folder(name, tmp_path, monkeypatch):
    folder = tmp_path / name
    folder.mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    publication = publication_of()
    write_publication(folder, publication, shapes_of(publication), MANIFEST)
    assert [x.name for x in tmp_path.iterdir()] == [name]
    assert list(Shapes.restored(str(folder / "estimates.gpkg")).levels["d"].index) == list("abc")
    assert len(sae.read_table(folder / "estimates.parquet")) == 6
    for suffix in ("xlsx", "ods"):
        assert len(sae.read_table(folder / f"estimates.{suffix}", sheet="Estimates")) == 3


@pytest.mark.parametrize("name", ODD_FOLDERS)
@pytest.mark.parametrize("suffix", ["gpkg", "shp", "shp.zip", "geojson", "parquet"])
def test_boundaries_are_read_in_any_folder(name, suffix, tmp_path):
    plain = tmp_path / "plain"
    plain.mkdir()
    save = POLYGONS.to_parquet if suffix == "parquet" else POLYGONS.to_file
    save(plain / f"areas.{suffix}")
    folder = plain.rename(tmp_path / name)
    assert sae.read_boundaries(folder / f"areas.{suffix}")["d"].tolist() == list("abc")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("save", [save_xlsx, save_ods])
def test_a_workbook_says_that_the_disk_is_full(save):
    with pytest.raises(OSError, match=os.strerror(errno.ENOSPC)):
        save(worksheets_of(publication_of()), "/dev/full")


def test_a_geopackage_says_that_the_disk_is_full(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("sqlite3_exec(COMMIT) failed: database or disk is full")

    monkeypatch.setattr(geopandas.GeoDataFrame, "to_file", fail)
    publication = publication_of()
    with pytest.raises(OSError, match=os.strerror(errno.ENOSPC)):
        shapes_of(publication).write(tmp_path / "map.gpkg", publication)


def test_a_geopackage_that_was_silently_cut_short_is_an_error(tmp_path, monkeypatch):
    to_file = geopandas.GeoDataFrame.to_file
    monkeypatch.setattr(
        geopandas.GeoDataFrame, "to_file", lambda x, *a, **k: to_file(x.iloc[:2], *a, **k)
    )
    publication = publication_of()
    with pytest.raises(RuntimeError, match="did not write all"):
        shapes_of(publication).write(tmp_path / "map.gpkg", publication)
