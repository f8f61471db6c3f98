"""Proximity matrices: making them, and matching them to a table's areas."""

import geopandas
import numpy as np
import pytest
import shapely

import sae_core as sae
from sae_core.area_level.proximity_matching import matched_neighbours
from sae_core.data.labels import Labels

IN_A_ROW = [("a", "b"), ("b", "c"), ("c", "d")]


def test_polygons_touch_across_a_hairline_gap_unless_snap_is_zero():
    squares = [shapely.box(0, 0, 1, 1), shapely.box(1 + 1e-9, 0, 2, 1)]
    shapes = geopandas.GeoDataFrame({"name": ["a", "b"]}, geometry=squares)
    assert sae.proximity(shapes).loc["a", "b"] == 1
    assert sae.proximity(shapes, snap=0).loc["a", "b"] == 0


def test_a_matrix_is_matched_by_label_on_both_axes():
    matrix = sae.proximity(IN_A_ROW)
    labels = Labels.of(list("cadb"), column="area", source="the table")
    found = matched_neighbours(matrix[::-1], labels, np.ones(4, dtype=bool), sampled_only=False)
    assert found.weights.toarray() == pytest.approx(matrix.loc[list("cadb"), list("cadb")].values)


def test_a_matrix_that_is_cut_to_the_sampled_areas_is_standardised_again():
    labels = Labels.of(list("abcd"), column="area", source="the table")
    sampled = np.array([True, True, True, False])
    found = matched_neighbours(sae.proximity(IN_A_ROW), labels, sampled, sampled_only=True)
    assert found.weights.toarray().tolist() == [[0, 1, 0], [0.5, 0, 0.5], [0, 1, 0]]
    assert found.covered.tolist() == sampled.tolist()
