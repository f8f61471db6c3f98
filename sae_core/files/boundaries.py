"""Boundary files."""

import io
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING

from sae_core.errors import DataError
from sae_core.files.gdal_paths import is_plain, plain_folder
from sae_core.files.paths import Location, file_system, is_url, reaching, reading, without_secrets

if TYPE_CHECKING:
    import geopandas

SUFFIXES = (".gpkg", ".shp", ".zip", ".geojson", ".json", ".parquet", ".geoparquet")
MOST_UNPACKED = 4 * 10**9


def read_boundaries(path: str | Path, layer: str | None = None) -> "geopandas.GeoDataFrame":
    """Read polygons as a GeoDataFrame.

    Args:
        path: A GeoPackage, shapefile (zipped too), GeoJSON or GeoParquet file, or its URL.
        layer: The layer, if the file has several.

    Returns:
        A row per polygon, with the file's own columns.

    Example:
        >>> import sae_core as sae
        >>> sae.synthetic_country(sizes=[50, 80, 60]).boundaries().to_file("districts.gpkg")
        >>> sae.read_boundaries("districts.gpkg")["district"].tolist()
        ['D1', 'D2', 'D3']
    """
    import geopandas

    system, inner = file_system(path)
    location = Location(str(path))
    with reaching(location.name):
        is_there = system.exists(inner)
    if not is_there:
        raise DataError(f"{without_secrets(str(path))} does not exist. Check the path.")
    if location.suffix not in SUFFIXES:
        raise DataError(f"{location.name}: boundaries must end in {', '.join(SUFFIXES)}.")
    with reading(location.name, "boundaries"), plain_folder() as folder:
        if is_url(path) or not is_plain(inner):
            # A shapefile is several files of one name.
            beside = [inner]
            if location.suffix == ".shp":
                files = system.ls(inner.rpartition("/")[0], detail=False)
                beside = [file for file in files if file.rpartition(".")[0] == inner[:-4]]
            for file in beside:
                system.get_file(file, str(folder / f"copy{Path(file).suffix}"))
            inner = str(folder / f"copy{Path(inner).suffix}")
        if "parquet" in location.suffix:
            shapes = geopandas.read_parquet(io.BytesIO(Path(inner).read_bytes()))
        else:
            if location.suffix == ".zip":
                inner = _shapefile_in(inner, location)
            shapes = geopandas.read_file(inner, layer=_chosen_layer(inner, layer, location))
    if not shapes.geom_type.dropna().str.contains("Polygon").any():
        raise DataError(f"{location.name} holds no polygons.")
    shapes.attrs["source"] = location.name
    return shapes


def _chosen_layer(path: str, layer: str | None, location: Location) -> str:
    import geopandas

    # A layer without a type of geometry is a plain table.
    layers: list[str] = geopandas.list_layers(path).dropna()["name"].tolist()
    if layer is None and len(layers) == 1:
        return layers[0]
    if layer is None or layer not in layers:
        raise DataError(f"{location.name} has the layers {layers}. Set layer to one of them.")
    return layer


def _shapefile_in(path: str, location: Location) -> str:
    """GDAL's path to the one shapefile in a zip archive."""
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
