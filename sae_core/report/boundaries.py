"""Joining estimates to polygons, for maps and for GIS."""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sae_core.arrays import IntArray, bounds_of, stable_order
from sae_core.data.columns import Columns, as_table
from sae_core.data.labels import Labels, encode
from sae_core.errors import DataError, counted, listing, phrase, suggestion, warn
from sae_core.files.gdal_paths import plain_folder
from sae_core.files.paths import Location
from sae_core.json_values import Json
from sae_core.report.geopackage import save_geopackage
from sae_core.report.publication import Publication

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries

# The page's map has whole coordinates up to GRID, and is simplified to about MOST_VERTICES.
GRID = 40_000
MOST_VERTICES = 500_000
# By this share of its surface, a region may differ from the areas that it is made of.
MOST_MISFIT = 0.02
# A hole of less surface than this, over its perimeter squared, is a gap between two neighbours.
THINNEST_HOLE = 0.002


def polygons_of(
    shapes: "GeoDataFrame", columns: Columns, labels: Labels
) -> "tuple[GeoSeries, IntArray]":
    """One geometry per label of the boundaries, and each one's place among `labels`, or -1."""
    import geopandas
    import shapely

    codes, own = encode(as_table(shapes, phrase("the boundaries")), columns)
    geometries = shapes.geometry.to_numpy()
    merged = np.empty(len(own), dtype=object)
    merged[codes] = geometries
    # An area may come as several rows, such as its islands or its smaller units.
    order, bounds = stable_order(codes), bounds_of(codes)
    for code in np.flatnonzero(np.diff(bounds) > 1):
        rows = order[bounds[code] : bounds[code + 1]]
        merged[code] = shapely.union_all(shapely.make_valid(geometries[rows]))
    at = labels.locate(own)
    if lacking := [labels.texts[k] for k in np.setdiff1d(np.arange(len(labels)), at)]:
        message = (
            f"{own.source} has no polygon for {counted(len(lacking), 'value')} of {labels.column!r}: "
            f"{listing(lacking)}.{suggestion(lacking[0], own.values[at < 0])}"
        )
        if len(lacking) == len(labels):
            raise DataError(
                f"{message} Its {own.column!r} holds {listing(own.texts)}: name the right column."
            )
        warn(message)
    names = [labels.texts[k] if k >= 0 else text for k, text in zip(at, own.texts, strict=True)]
    return geopandas.GeoSeries(merged, index=pd.Index(names, name="domain"), crs=shapes.crs), at


def aspect_of(polygons: "GeoSeries") -> float:
    """How much taller a unit is than wide: a degree of longitude shrinks toward the poles."""
    west, south, east, north = polygons.total_bounds
    # A GeoPackage without a coordinate system reads back with an undefined local one.
    unknown = polygons.crs is None or polygons.crs.is_engineering
    plausible = max(abs(west), abs(east)) <= 360 and max(abs(south), abs(north)) <= 90
    degrees = plausible if unknown else polygons.crs.is_geographic
    if not degrees:
        return 1.0
    latitude = np.clip((south + north) / 2, -75, 75)
    return float(1 / np.cos(np.radians(latitude)))


@dataclass(frozen=True)
class Containing:
    """A coarser `level`, and its area for each of a finer one's."""

    level: str
    areas: dict[str, str]


@dataclass(frozen=True)
class Shapes:
    """Polygons by level, each indexed by the estimates' labels."""

    levels: "dict[str, GeoSeries]"

    @classmethod
    def of(
        cls, shapes: "GeoDataFrame", columns: Mapping[str, Columns], publication: Publication
    ) -> "Shapes":
        """`columns` gives the boundaries' label columns for each level."""
        levels = {}
        for level in (x for x in publication.levels if x in columns):
            grids = [grid for (own, _), grid in publication.grids.items() if own == level]
            domains = dict.fromkeys(name for grid in grids for name in grid.domains.tolist())
            labels = Labels.of(domains, column=level, source="the estimates")
            levels[level], _ = polygons_of(shapes, columns[level], labels)
        return cls(levels)

    @classmethod
    def restored(cls, url: str) -> "Shapes":
        """From estimates.gpkg."""
        import geopandas

        with plain_folder() as folder:
            # GDAL reads only local files.
            copy = folder / "copy.gpkg"
            with Location(url).open() as source, copy.open("wb") as target:
                shutil.copyfileobj(source, target)
            layers = [
                geopandas.read_file(copy, layer=name)
                for name in geopandas.list_layers(copy)["name"]
            ]
        return cls({layer["level"].iloc[0]: layer.set_index("domain").geometry for layer in layers})

    def write(self, file: Path, publication: Publication) -> None:
        """A GeoPackage with a layer per level, and a column per figure."""
        save_geopackage(self.levels, publication, file)

    def containing(self, level: str) -> Containing | None:
        """The next coarser level, if its polygons are made of this one's."""
        return self._containing_by_level.get(level)

    @cached_property
    def _containing_by_level(self) -> dict[str, Containing | None]:
        """Found once, for the page and the workbooks."""
        return {level: self._find_containing(level) for level in self.levels}

    def _find_containing(self, level: str) -> Containing | None:
        import shapely

        own = self.levels[level]
        coarser = [x for x in self.levels if len(self.levels[x]) < len(own)]
        if not coarser:
            return None
        name = max(coarser, key=lambda x: len(self.levels[x]))
        small, large = own.to_numpy(), self.levels[name].to_numpy()
        points = shapely.STRtree(shapely.point_on_surface(small))
        outer, inner = points.query(large, predicate="intersects")
        # Zones that cut through the areas hold their inner points too, but not just their surface.
        filled = np.bincount(outer, shapely.area(small[inner]), large.size)
        if not np.allclose(filled, np.nan_to_num(shapely.area(large)), rtol=MOST_MISFIT, atol=0):
            return None
        pairs = zip(own.index[inner], self.levels[name].index[outer], strict=True)
        return Containing(name, dict(pairs))

    def outlines(self, level: str) -> dict[str, Json] | None:
        """SVG paths, simplified until the page can carry them. All levels share one grid."""
        import shapely

        if (polygons := self.levels.get(level)) is None:
            return None
        bounds = np.array([own.total_bounds for own in self.levels.values()])
        west, south = np.nanmin(bounds[:, :2], axis=0)
        east, north = np.nanmax(bounds[:, 2:], axis=0)
        aspect = aspect_of(next(iter(self.levels.values())))
        # SVG's y runs downwards.
        scale = GRID / max(east - west, (north - south) * aspect) * np.array([1, -aspect])
        placed = shapely.transform(polygons.to_numpy(), lambda xy: (xy - [west, north]) * scale)
        return {
            "size": np.ceil([east - west, south - north] * scale).tolist(),
            "domains": polygons.index.tolist(),
            "paths": _svg_paths(_simplified(placed)),
        }


def _simplified(polygons: NDArray[np.object_]) -> NDArray[np.object_]:
    import shapely

    tolerance = 4.0
    while True:
        simple = shapely.simplify(polygons, tolerance)
        # Very many polygons stay above the limit at any tolerance.
        if shapely.get_num_coordinates(simple).sum() <= MOST_VERTICES or tolerance >= GRID / 50:
            return simple
        tolerance *= 2


def _svg_paths(polygons: NDArray[np.object_]) -> list[str]:
    """Each ring is a start and then steps, which take fewer digits than positions."""
    import shapely

    parts, polygon_of_part = shapely.get_parts(polygons, return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    is_hole = np.diff(part_of_ring, prepend=-1) == 0
    is_thin = shapely.area(shapely.polygons(rings)) < THINNEST_HOLE * shapely.length(rings) ** 2
    # In a region, such gaps would be drawn as borders.
    is_drawn = ~shapely.is_empty(rings) & ~(is_hole & is_thin)
    rings, part_of_ring = rings[is_drawn], part_of_ring[is_drawn]
    coordinates, ring_of_point = shapely.get_coordinates(rings, return_index=True)
    points = np.rint(coordinates).astype(int)
    steps = np.diff(points, axis=0).ravel()
    bounds = bounds_of(ring_of_point).tolist()
    paths = [""] * len(polygons)
    for polygon, (first, end) in zip(polygon_of_part[part_of_ring], pairwise(bounds), strict=True):
        x, y = points[first].tolist()
        # A ring's last point repeats its first.
        moves = " ".join(map(str, steps[2 * first : 2 * (end - 2)].tolist()))
        paths[polygon] += f"M{x} {y}l{moves}z"
    return paths
