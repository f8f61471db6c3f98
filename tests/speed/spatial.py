"""A spatial model with its MSE on large irregular maps: python -m tests.speed.spatial"""

import sys
import warnings
from unittest.mock import patch

import numpy as np

import sae_core as sae
from sae_core.area_level.models import spatial_mse
from sae_core.area_level.models.model import AreaData, Solution
from sae_core.area_level.models.neighbours import Neighbours
from tests.area_level.dense import DenseFit, sar_covariance
from tests.area_level.maps import areas_on, touching_weights, voronoi_map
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


def largest_error(sigma2_u, count=700):
    """The sparse MSE less the dense one, as a share of that; or of g1 + g2, where that is larger."""
    shapes = voronoi_map(count)
    areas = areas_on(shapes)
    seen = areas.dropna()
    x = np.column_stack([np.ones(count), areas.urban, areas.assets])
    data = AreaData.of(x, areas["mean"].notna().to_numpy(), seen.var_mean.to_numpy())
    neighbours = Neighbours(weights=touching_weights(shapes), covered=np.ones(count, dtype=bool))
    errors = []
    for rho in (-0.999, 0, 0.6, 0.999):
        fit = DenseFit(data, seen["mean"].to_numpy(), sigma2_u * sar_covariance(neighbours, rho))
        solution = Solution(
            beta=fit.beta,
            covariance=np.linalg.inv(fit.information),
            sigma2_u=sigma2_u,
            estimates=fit.estimates,
            rho=rho,
        )
        both = []
        for dense in (False, True):
            with patch.object(spatial_mse, "_is_quicker_dense", return_value=dense):
                both.append(
                    spatial_mse.second_order_mse(data, neighbours, solution, restricted=True)
                )
        errors.append(np.abs(both[0] - both[1]) / np.maximum(both[1], fit.mse()))
    return np.max(errors)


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
    for sigma2_u in (1, 0.03, 1e-5):
        show(
            f"largest relative error of the MSE, sigma2_u = {sigma2_u}", largest_error(sigma2_u), ""
        )
