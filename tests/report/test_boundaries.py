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
        "M0 40000l16000 0 -16000 -16000zM4000 36000l4000 0 -4000 -4000z",
        "",
        "",
        "M24000 4000l4000 0 -4000 -4000zM36000 4000l4000 0 -4000 -4000z",
    ]


def test_a_level_that_covers_part_of_the_country_lies_where_it_does_on_the_others():
    cells = [shapely.box(x, 0, x + 1, 1) for x in range(4)]
    levels = {"all": cells, "east": cells[3:]}
    shapes = Shapes({name: geopandas.GeoSeries(x, crs=3857) for name, x in levels.items()})
    assert shapes.outlines("east")["paths"] == shapes.outlines("all")["paths"][3:]
