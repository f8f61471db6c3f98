"""Saving estimates on their polygons as a GeoPackage."""

import errno
import os
import shutil
import sqlite3
import warnings
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from sae_core.files.faults import is_disk_full
from sae_core.files.gdal_paths import is_plain, plain_folder
from sae_core.indicators.chances import chance_of
from sae_core.report.names import distinct_names
from sae_core.report.publication import Publication

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries

# By the table's column: what its field adds to the indicator's name.
ENDINGS = {"estimate": ""} | {x: f"_{x}" for x in ("mse", "cv", "lower", "upper", "reliability")}
# Ours, geopandas' and GDAL's; and SQLite's names for a row's number.
RESERVED_FIELDS = ("domain", "level", "geometry", "fid", "geom", "rowid", "oid", "_rowid_")
# GeoPackage, SQLite and GDAL keep names with these starts for their own tables.
RESERVED_STARTS = ("gpkg", "sqlite", "rtree_", "ogr_", "trigger_", "st_")
# SQLite frees a failed write's room at once, so a disk that was full may have this much again.
FREED_BYTES = 2**20


def save_geopackage(
    polygons: "Mapping[str, GeoSeries]", publication: Publication, file: Path
) -> None:
    """A layer per level, and a field per figure."""
    usable = [
        level
        for level in polygons
        if level.isidentifier() and not level.lower().startswith(RESERVED_STARTS)
    ]
    names = distinct_names(usable)
    layers = {}
    for number, (level, own) in enumerate(polygons.items(), 1):
        if level not in names:
            (names[level],) = distinct_names([f"level_{number}"], taken=names.values()).values()
        layers[names[level]] = _layer(level, own, publication)
    if is_plain(file):
        _write(layers, file)
        return
    with plain_folder() as folder:
        _write(layers, folder / "layers.gpkg")
        shutil.copyfile(folder / "layers.gpkg", file)


def _layer(level: str, polygons: "GeoSeries", publication: Publication) -> "GeoDataFrame":
    columns: dict[str, object] = {"level": level}
    if area_names := publication.presentation.names.get(level):
        columns = {"name": [area_names.get(label) for label in polygons.index], **columns}
    fields = distinct_names(
        publication.indicators, taken=[*RESERVED_FIELDS, *columns], endings=list(ENDINGS.values())
    )
    for value, ending in ENDINGS.items():
        wide = publication.wide(level, publication.estimator, value).reindex(polygons.index)
        names = [name for name in wide.columns if not (ending and chance_of(name))]
        columns |= {fields[name] + ending: wide[name] for name in names}
    return polygons.to_frame("geometry").join(pd.DataFrame(columns, polygons.index)).reset_index()


def _write(layers: "Mapping[str, GeoDataFrame]", file: Path) -> None:
    """GDAL has many words for a full disk, and for some failed writes none. So the file is checked."""
    try:
        with warnings.catch_warnings():
            # Boundaries without a coordinate system are written as they came.
            warnings.simplefilter("ignore", UserWarning)
            # GDAL's remarks on a failed write come before its error.
            warnings.simplefilter("ignore", RuntimeWarning)
            for name, layer in layers.items():
                layer.to_file(file, layer=name, driver="GPKG")
        _require_whole(layers, file)
    except (RuntimeError, sqlite3.Error) as error:
        if is_disk_full(error):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(file)) from error
        _try_room(file, FREED_BYTES + sum(map(_size_of, layers.values())))
        raise


def _require_whole(layers: "Mapping[str, GeoDataFrame]", file: Path) -> None:
    with closing(sqlite3.connect(file)) as database:
        for name, layer in layers.items():
            # The spatial index is written last, as the file is closed.
            database.execute(f'SELECT count(*) FROM "rtree_{name}_geom_rowid"')
            if database.execute(f'SELECT count(*) FROM "{name}"').fetchone() != (len(layer),):
                raise RuntimeError(f"GDAL did not write all of the layer {name!r}.")


def _size_of(layer: "GeoDataFrame") -> int:
    """Roughly, in bytes."""
    return 16 * (layer.size + int(layer.count_coordinates().sum()))


def _try_room(file: Path, size: int) -> None:
    """Raise the system's own error, if the failed file cannot grow by so much."""
    with file.open("ab") as stream:
        for _ in range(0, size, FREED_BYTES):
            stream.write(bytes(FREED_BYTES))
