"""Irregular maps of any size, with direct estimates from a spatial model."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve


def voronoi_map(count, seed=0):
    """The cells of random points in a square, as polygons labelled by `district`."""
    import geopandas
    import shapely

    square = shapely.box(0, 0, 1, 1)
    points = shapely.multipoints(np.random.default_rng(seed).random((count, 2)))
    cells = shapely.get_parts(shapely.voronoi_polygons(points, extend_to=square))
    names = [f"D{number:05}" for number in range(count)]
    return geopandas.GeoDataFrame({"district": names}, geometry=shapely.intersection(cells, square))


def touching_weights(shapes):
    """The row-standardised matrix of the polygons that meet, without Saeflow."""
    left, right = shapes.sindex.query(shapes.geometry, "intersects")
    links = sparse.csr_array(((left != right).astype(float), (left, right)))
    links.eliminate_zeros()
    return sparse.csr_array(sparse.diags_array(1 / links.sum(axis=1)) @ links)


def areas_on(shapes, rho=0.6, deviation=1.0, seed=0):
    """A row per polygon, of which about a fifth have no direct estimate."""
    rng, count = np.random.default_rng([seed, 1]), len(shapes)
    decorrelator = sparse.eye_array(count) - rho * touching_weights(shapes)
    effects = spsolve(decorrelator.tocsc(), rng.normal(0, deviation, count))
    areas = pd.DataFrame(
        {"district": shapes.district, "urban": rng.random(count), "assets": rng.normal(size=count)}
    )
    areas["truth"] = 20 + areas.urban + areas.assets + effects
    areas["var_mean"] = rng.uniform(0.3, 1.5, count)
    areas["mean"] = areas.truth + rng.normal(0, np.sqrt(areas.var_mean))
    areas.loc[rng.random(count) < 0.2, ["mean", "var_mean"]] = np.nan
    return areas
