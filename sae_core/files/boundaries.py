"""Boundary files."""

import io
import tempfile
import zipfile
from pathlib import Path
from typing import Any

from sae_core.errors import DataError
from sae_core.files.paths import Location, file_system, is_url, reading, without_secrets

KINDS = (".gpkg", ".shp", ".zip", ".geojson", ".json", ".parquet", ".geoparquet")
MOST_UNPACKED = 4 * 10**9


def read_boundaries(path: str | Path, layer: str | None = None) -> Any:
    """Read polygons as a GeoDataFrame.

    Args:
        path: A GeoPackage, shapefile (zipped too), GeoJSON or GeoParquet file, or its URL.
        layer: The layer, if the file has several.
    """
    import geopandas

    system, inner = file_system(path)
    location = Location(str(path))
    if not system.exists(inner):
        raise DataError(f"{without_secrets(str(path))} does not exist. Check the path.")
    if location.suffix not in KINDS:
        raise DataError(f"{location.name}: boundaries must end in {', '.join(KINDS)}.")
    with reading(location.name, "boundaries"), tempfile.TemporaryDirectory() as folder:
        if is_url(path):
            beside = system.glob(inner[:-3] + "*") if location.suffix == ".shp" else [inner]
            for file in beside:
                system.get_file(file, str(Path(folder) / Path(file).name))
            inner = str(Path(folder) / Path(inner).name)
        if "parquet" in location.suffix:
            shapes = geopandas.read_parquet(io.BytesIO(Path(inner).read_bytes()))
        else:
            inner = _shapefile_in(inner, location) if location.suffix == ".zip" else inner
            layers = geopandas.list_layers(inner).dropna()["name"].tolist()
            if (layer is None and len(layers) != 1) or (layer is not None and layer not in layers):
                raise DataError(
                    f"{location.name} has the layers {layers}. Set layer to one of them."
                )
            shapes = geopandas.read_file(inner, layer=layer or layers[0])
    if not shapes.geom_type.dropna().str.contains("Polygon").any():
        raise DataError(f"{location.name} holds no polygons.")
    shapes.attrs["source"] = location.name
    return shapes


def _shapefile_in(path: str, location: Location) -> str:
    with zipfile.ZipFile(path) as archive:
        entries = archive.infolist()
    if sum(entry.file_size for entry in entries) > MOST_UNPACKED:
        raise location.refuse_size(MOST_UNPACKED)
    names = [
        x.filename
        for x in entries
        if x.filename.lower().endswith(".shp") and "__MACOSX" not in x.filename
    ]
    if len(names) != 1:
        raise DataError(f"{location.name} must hold one shapefile, and holds {len(names)}.")
    return f"/vsizip/{path}/{names[0]}"
