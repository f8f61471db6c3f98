"""The shape of a map."""

import geopandas
import pytest
import shapely

from sae_core.report.boundaries import Shapes, aspect_of


@pytest.mark.parametrize(
    ("crs", "aspect"),
    [(None, 2), (4326, 2), ('LOCAL_CS["Undefined Cartesian SRS",UNIT["Meter",1]]', 2), (3857, 1)],
)
def test_a_degree_of_longitude_is_half_as_wide_at_60_north(crs, aspect):
    polygons = geopandas.GeoSeries([shapely.box(10, 59, 12, 61)], crs=crs)
    assert aspect_of(polygons) == pytest.approx(aspect)


def test_an_outline_has_every_ring_of_its_own_polygon():
    with_hole = shapely.Polygon([(0, 0), (4, 0), (0, 4)], [[(1, 1), (2, 1), (1, 2)]])
    islands = shapely.MultiPolygon([shapely.Polygon([(x, 9), (x + 1, 9), (x, 10)]) for x in (6, 9)])
    polygons = geopandas.GeoSeries([with_hole, None, shapely.Polygon(), islands], crs=3857)
    assert Shapes({"d": polygons}).outlines("d")["paths"] == [
        "M0 10000l4000 0 -4000 -4000zM1000 9000l1000 0 -1000 -1000z",
        "",
        "",
        "M6000 1000l1000 0 -1000 -1000zM9000 1000l1000 0 -1000 -1000z",
    ]
