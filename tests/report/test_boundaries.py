"""The shape of a map."""

from itertools import pairwise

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


def test_areas_lie_in_a_coarser_level_only_if_they_make_it_up():
    def level(edges, labels):
        boxes = [shapely.box(left, 0, right, 1) for left, right in pairwise(edges)]
        return geopandas.GeoSeries(boxes, list(labels), crs=3857)

    districts = level(range(5), "abcd")
    nested = Shapes({"district": districts, "region": level([0, 1, 4], "WE")})
    assert nested.containing("district").areas == {"a": "W", "b": "E", "c": "E", "d": "E"}
    assert nested.containing("region") is None
    zones = Shapes({"district": districts, "zone": level([0, 1.4, 4], "WE")})
    assert zones.containing("district") is None


def test_a_gap_between_neighbours_is_no_border_but_an_enclave_is():
    gap, enclave = shapely.box(10, 10, 90, 10.05), shapely.box(50, 50, 50.5, 50.5)
    region = shapely.box(0, 0, 100, 100) - gap - enclave
    (path,) = Shapes({"r": geopandas.GeoSeries([region], crs=3857)}).outlines("r")["paths"]
    assert path.count("M") == 2
    assert "200 0" in path
