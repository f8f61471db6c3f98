"""A spatial model with its MSE on large irregular maps: python -m tests.speed.spatial"""

import sys
import warnings

import numpy as np

import sae_core as sae
from tests.area_level.maps import areas_on, voronoi_map
from tests.speed.yardstick import cpu_seconds, show, yardstick


def spatial_call(count, from_pairs):
    """All from the polygons, or from the pairs of neighbours, to the result."""
    source = shapes = voronoi_map(count)
    areas = areas_on(shapes)
    if from_pairs:
        pairs = shapes.sindex.query(shapes.geometry, "intersects")
        source = np.take(shapes.district.to_numpy(), pairs[:, pairs[0] < pairs[1]].T).tolist()
    return lambda: sae.fh(
        "mean ~ urban + assets",
        "var_mean",
        areas,
        "district",
        correlation="spatial",
        cor_matrix=sae.proximity(source),
        mse=True,
    )


def peak_bytes():
    import resource

    in_bytes = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * in_bytes


if __name__ == "__main__":
    warnings.simplefilter("ignore", sae.SaeWarning)
    show("one yardstick", yardstick() * 1e9, "ns")
    for source in ("polygons", "pairs"):
        small, large = (
            cpu_seconds(spatial_call(count, source == "pairs"), repeats=2)
            for count in (2_000, 20_000)
        )
        show(f"spatial REML with MSE from {source}, 2,000 areas", small, "s")
        show("the same, 20,000 areas", large, "s")
        show("the larger over the smaller", large / small, "x", 15)
    show("peak memory of this whole program", peak_bytes() / 1e9, "GB", 2)
