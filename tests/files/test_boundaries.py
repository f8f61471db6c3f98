"""Boundary files."""

import pytest

import sae_core as sae


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "shp.zip", "geojson", "parquet"])
def test_boundaries_in_each_format(tmp_path, suffix):
    shapes = sae.synthetic_country(20_000).boundaries()
    file = tmp_path / f"map.{suffix}"
    shapes.to_parquet(file) if suffix == "parquet" else shapes.to_file(file)
    assert sae.read_boundaries(file).geom_equals(shapes).all()
