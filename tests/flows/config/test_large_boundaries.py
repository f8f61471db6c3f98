"""A config's boundaries give the neighbours of a map of any size."""

from sae_flows.config.area_table import proximity_of
from sae_flows.config.inputs import Inputs
from tests.area_level.maps import touching_weights, voronoi_map
from tests.examples import configured, write_config


def test_5570_polygons_give_a_sparse_matrix_of_the_tables_areas(tmp_path):
    shapes = voronoi_map(5570).set_crs(4326)
    shapes.to_file(tmp_path / "map.gpkg")
    boundaries = {"path": tmp_path / "map.gpkg", "domain": "district"}
    inputs = Inputs(configured(write_config(tmp_path, boundaries=boundaries)))
    matrix = proximity_of(inputs, None, shapes[["district"]], ["district"])
    assert list(matrix.index) == list(shapes.district)
    # Snapping may add a pair of cells that all but touch, and loses none.
    added = matrix.weights.sign() - touching_weights(shapes).sign()
    assert added.min() == 0
    assert added.sum() < 10
