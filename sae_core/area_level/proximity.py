"""Making a proximity matrix, from pairs of neighbours or from polygons."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.area_level.proximity_matching import row_standardised
from sae_core.area_level.sparse_proximity import SparseProximity
from sae_core.arrays import IntArray
from sae_core.data.columns import Columns, as_table
from sae_core.data.labels import Labels, encode
from sae_core.errors import DataError, OptionError, listing
from sae_core.options import is_number

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

# Boundary files have hairline gaps between areas that touch. This share of the diagonal bridges them.
SNAP_SHARE = 1e-6
# A table of this many areas takes 128 MB, and one of 20,000 would take 3.2 GB.
MOST_AREAS_IN_TABLE = 4_000


@dataclass(frozen=True, kw_only=True)
class _Pairs:
    """Each pair of neighbours as two positions among the labels; -1 for an area that is not kept."""

    left: IntArray
    right: IntArray
    labels: Labels

    def among(self, areas: Iterable[Hashable]) -> "_Pairs":
        kept = Labels.of(areas, column=self.labels.column, source="areas")
        positions = kept.locate(self.labels)
        return _Pairs(left=positions[self.left], right=positions[self.right], labels=kept)


def _touching(shapes: "GeoDataFrame", domains: Columns | None, snap: float | None) -> _Pairs:
    import shapely

    if snap is not None and (not is_number(snap) or snap < 0):
        raise OptionError(f"snap must be a distance of at least 0, not {snap!r}.")
    if domains is None:
        others = [name for name in shapes.columns if name != shapes.geometry.name]
        if len(others) > 1:
            raise OptionError(
                f"Say which column names the areas: domains is one of {listing(others)}."
            )
        if others:
            domains = others[0]
        else:
            domains = "area"
            shapes = shapes.assign(area=shapes.index)
    codes, labels = encode(as_table(shapes, "the polygons"), domains)
    if snap is None:
        west, south, east, north = shapes.total_bounds
        snap = SNAP_SHARE * float(np.hypot(east - west, north - south))
    geometries = shapes.geometry.to_numpy()
    left, right = shapely.STRtree(geometries).query(geometries, "dwithin", distance=snap)
    return _Pairs(left=codes[left], right=codes[right], labels=labels)


def _listed(table: pd.DataFrame) -> _Pairs:
    edges = as_table(table, "the neighbours")
    if edges.shape[1] != 2:
        raise DataError(f"A list of neighbours has two columns, not {edges.shape[1]}.")
    # An area may stand on either side, so both are encoded as one column.
    column = edges.columns[0]
    both = pd.concat([edges.iloc[:, 0], edges.iloc[:, 1]], ignore_index=True).to_frame(column)
    both.attrs = edges.attrs
    codes, labels = encode(both, [column])
    left, right = codes.reshape(2, -1)
    return _Pairs(left=left, right=right, labels=labels)


def proximity(
    x: pd.DataFrame | Sequence[Sequence[Hashable]],
    domains: Columns | None = None,
    areas: Iterable[Hashable] | None = None,
    snap: float | None = None,
) -> pd.DataFrame | SparseProximity:
    """A row-standardised matrix of neighbours, for the spatial models and tests.

    Args:
        x: A two-column table of neighbouring pairs, or a GeoDataFrame of polygons.
        domains: The polygons' column of labels. Polygons with one label are one area.
        areas: The areas to keep. One that `x` lacks is an island.
        snap: Polygons within this distance touch. The default is a millionth of the map's diagonal.

    Returns:
        A square table, labelled on both axes. Each row adds up to 1, but an island's is all 0.
        For more than 4,000 areas it is a `SparseProximity`, which `cor_matrix` takes likewise.

    Example:
        >>> import sae_core as sae
        >>> sae.proximity([("a", "b"), ("b", "c")]).to_numpy().tolist()
        [[0.0, 1.0, 0.0], [0.5, 0.0, 0.5], [0.0, 1.0, 0.0]]
    """
    # Told by its attributes, so that a list of pairs does not need geopandas.
    if hasattr(x, "geometry") and hasattr(x, "total_bounds"):
        pairs = _touching(x, domains, snap)
    else:
        pairs = _listed(x if isinstance(x, pd.DataFrame) else pd.DataFrame(x))
    if areas is not None:
        pairs = pairs.among(areas)
    index = pairs.labels.values
    kept = (pairs.left >= 0) & (pairs.right >= 0) & (pairs.left != pairs.right)
    links = sparse.csr_array(
        (np.ones(kept.sum()), (pairs.left[kept], pairs.right[kept])), shape=(len(index),) * 2
    )
    # A pair counts once, however often and whichever way round it is listed.
    weights = row_standardised((links + links.T).sign(), index)
    if len(index) > MOST_AREAS_IN_TABLE:
        return SparseProximity(weights, index)
    return pd.DataFrame(weights.toarray(), index=index, columns=index, copy=False)
