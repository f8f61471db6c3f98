"""Joining estimates to polygons, for maps and for GIS."""

import shutil
import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sae_core.data.columns import Columns, as_table
from sae_core.data.labels import Labels, encode
from sae_core.errors import DataError, counted, listing, suggestion, warn
from sae_core.files.paths import Location
from sae_core.report.publication import Publication

GRID, MOST_VERTICES = 10_000, 500_000


def polygons_of(shapes: Any, columns: Columns, labels: Labels) -> tuple[Any, Any]:
    """One geometry per label of the boundaries, and each one's place among `labels`, or -1."""
    import geopandas
    import shapely

    codes, own = encode(as_table(shapes, "the boundaries"), columns)
    geometries = shapes.geometry.to_numpy()
    merged = np.empty(len(own), dtype=object)
    merged[codes] = geometries
    for code in np.flatnonzero(np.bincount(codes) > 1):
        merged[code] = shapely.union_all(shapely.make_valid(geometries[codes == code]))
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


def aspect_of(polygons: Any) -> float:
    """How much taller a unit is than wide: a degree of longitude shrinks toward the poles."""
    west, south, east, north = polygons.total_bounds
    # A GeoPackage without a coordinate system reads back with an undefined local one.
    unknown = polygons.crs is None or polygons.crs.is_engineering
    plausible = max(abs(west), abs(east)) <= 360 and max(abs(south), abs(north)) <= 90
    degrees = plausible if unknown else polygons.crs.is_geographic
    return float(1 / np.cos(np.radians(np.clip((south + north) / 2, -75, 75)))) if degrees else 1.0


@dataclass(frozen=True)
class Shapes:
    """Polygons by level, each indexed by the estimates' labels."""

    levels: dict[str, Any]

    @classmethod
    def of(cls, shapes: Any, columns: Mapping[str, Columns], publication: Publication) -> "Shapes":
        """`columns` gives the boundaries' label columns for each level."""
        levels = {}
        for level in (x for x in publication.levels if x in columns):
            domains = publication.table.loc[publication.table["level"] == level, "domain"].unique()
            levels[level] = polygons_of(
                shapes, columns[level], Labels.of(domains, column=level, source="the estimates")
            )[0]
        return cls(levels)

    @classmethod
    def restored(cls, url: str) -> "Shapes":
        """From estimates.gpkg."""
        import geopandas

        with tempfile.TemporaryDirectory() as folder:
            with (
                Location(url).open() as source,
                (copy := Path(folder) / "copy.gpkg").open("wb") as target,
            ):
                shutil.copyfileobj(source, target)
            layers = [
                geopandas.read_file(copy, layer=name)
                for name in geopandas.list_layers(copy)["name"]
            ]
        return cls({layer["level"].iloc[0]: layer.set_index("domain").geometry for layer in layers})

    def write(self, file: Path, publication: Publication) -> None:
        """A GeoPackage with a layer per level, and a column per figure."""
        for number, (level, polygons) in enumerate(self.levels.items(), 1):
            columns: dict[str, Any] = {}
            for value in ("estimate", "mse", "cv", "lower", "upper", "reliability"):
                wide = publication.wide(level, publication.estimator, value).reindex(polygons.index)
                columns |= {
                    name if value == "estimate" else f"{name}_{value}": wide[name] for name in wide
                }
            layer = polygons.to_frame("geometry").assign(level=level, **columns).reset_index()
            with warnings.catch_warnings():
                # Boundaries without a coordinate system are written as they came.
                warnings.simplefilter("ignore", UserWarning)
                name = (
                    level
                    if level.isidentifier() and not level.lower().startswith(("gpkg", "sqlite"))
                    else f"level_{number}"
                )
                layer.to_file(file, layer=name, driver="GPKG")

    def outlines(self, level: str) -> dict[str, Any] | None:
        """SVG paths on a grid, simplified until the page can carry them."""
        import shapely

        if (polygons := self.levels.get(level)) is None:
            return None
        west, south, east, north = polygons.total_bounds
        aspect = aspect_of(polygons)
        scale = GRID / max(east - west, (north - south) * aspect) * np.array([1, -aspect])
        placed = shapely.transform(polygons.to_numpy(), lambda xy: (xy - [west, north]) * scale)
        tolerance = 2.0
        while (
            shapely.get_num_coordinates(simple := shapely.simplify(placed, tolerance)).sum()
            > MOST_VERTICES
            and tolerance < 200
        ):
            tolerance *= 2
        parts, owners = shapely.get_parts(simple, return_index=True)
        rings, of_part = shapely.get_rings(parts, return_index=True)
        paths = [""] * len(polygons)
        for ring, owner in zip(rings, owners[of_part], strict=True):
            steps = np.diff(
                np.rint(shapely.get_coordinates(ring)[:-1]).astype(int), axis=0, prepend=0
            )
            paths[owner] += "M{} {}l{}z".format(*steps[0], " ".join(map(str, steps[1:].ravel())))
        size = np.ceil([east - west, south - north] * scale).tolist()
        return {"size": size, "domains": polygons.index.tolist(), "paths": paths}
