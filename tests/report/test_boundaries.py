"""The shape of a map."""

import geopandas
import pytest
import shapely

from sae_core.report.boundaries import aspect_of


@pytest.mark.parametrize(
    ("crs", "aspect"),
    [(None, 2), (4326, 2), ('LOCAL_CS["Undefined Cartesian SRS",UNIT["Meter",1]]', 2), (3857, 1)],
)
def test_a_degree_of_longitude_is_half_as_wide_at_60_north(crs, aspect):
    polygons = geopandas.GeoSeries([shapely.box(10, 59, 12, 61)], crs=crs)
    assert aspect_of(polygons) == pytest.approx(aspect)
