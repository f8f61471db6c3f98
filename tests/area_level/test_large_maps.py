"""Maps too large for dense matrices, and the sparse forms of a proximity matrix."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sae_core as sae
from sae_core.area_level.models import spatial as spatial_model
from tests.area_level.maps import areas_on, touching_weights, voronoi_map


@pytest.fixture(scope="module")
def large():
    shapes = voronoi_map(5570)
    return shapes, areas_on(shapes), sae.proximity(shapes, snap=0)


def spatial(areas, matrix, formula="mean ~ urban + assets", **options):
    return sae.fh(
        formula, "var_mean", areas, "district", correlation="spatial", cor_matrix=matrix, **options
    )


def test_a_large_map_gets_a_sparse_labelled_matrix(large):
    shapes, _, matrix = large
    assert list(matrix.index) == list(shapes.district)
    assert abs(matrix.weights - touching_weights(shapes)).max() < 1e-15


def test_a_large_fit_finds_the_truth_and_knows_its_error(large):
    _, areas, matrix = large
    areas = areas.sample(frac=1, random_state=0)
    result = spatial(areas, matrix, mse=True)
    assert result.fit.solution.rho == pytest.approx(0.6, abs=0.06)
    assert result.fit.solution.sigma2_u == pytest.approx(1, abs=0.12)
    squares = (result.estimates.FH.to_numpy() - areas.truth) ** 2 / result.mse.FH.to_numpy()
    assert list(squares.groupby(areas["mean"].isna()).mean()) == pytest.approx([1, 1], abs=0.12)


def test_screening_the_starts_on_an_excerpt_keeps_the_peak(large, monkeypatch):
    shapes, _, matrix = large
    faint = areas_on(shapes, rho=0.98, deviation=0.03)
    screened = spatial(faint, matrix).estimates
    monkeypatch.setattr(spatial_model, "HOPELESS", np.inf)
    pd.testing.assert_frame_equal(screened, spatial(faint, matrix).estimates, rtol=1e-6)


def test_morans_i_of_a_large_map_is_its_definition(large):
    shapes, areas, matrix = large
    centred = (areas.truth - areas.truth.mean()).to_numpy()
    tests = sae.spatialcor_tests(areas.set_index("district").truth[::-1], matrix)
    expected = centred @ touching_weights(shapes) @ centred / (centred @ centred)
    assert tests.statistic["Moran's I"] == pytest.approx(expected)


@pytest.mark.parametrize("options", [{"method": "reblup"}, {"mse_type": "spatialnonparboot"}])
def test_dense_methods_refuse_a_large_map(large, options):
    _, areas, matrix = large
    with pytest.raises(sae.DataError, match="at most 4,000 sampled areas"):
        spatial(areas, matrix, mse=True, **options)


def with_stored_zeros(table):
    rows, columns = np.indices(table.shape).reshape(2, -1)
    return sparse.coo_array((table.to_numpy().ravel(), (rows, columns)))


SPARSE_FORMS = {
    "array": with_stored_zeros,
    "matrix": lambda table: sparse.csc_matrix(table.to_numpy()),
    "pandas": lambda table: table[::-1].astype(pd.SparseDtype(float, 0)),
    "pandas from scipy": lambda table: pd.DataFrame.sparse.from_spmatrix(
        sparse.csc_array(table.to_numpy()), table.index, table.columns
    ),
    "labelled": lambda table: sae.SparseProximity(
        sparse.csr_array(table.to_numpy()[::-1, ::-1]), table.index[::-1]
    ),
}


@pytest.mark.parametrize("form", SPARSE_FORMS)
def test_sparse_forms_give_the_tables_results(areas, matrix, form):
    given = SPARSE_FORMS[form](matrix)
    pd.testing.assert_frame_equal(spatial(areas, given).estimates, spatial(areas, matrix).estimates)
    direct = areas.set_index("district")["mean"]
    pd.testing.assert_frame_equal(
        sae.spatialcor_tests(direct, given), sae.spatialcor_tests(direct, matrix)
    )


@pytest.mark.parametrize("weight", [-1, np.nan, np.inf])
def test_a_sparse_matrix_is_checked_like_a_dense_one(areas, matrix, weight):
    given = sparse.csr_array(matrix.to_numpy())
    given.data[0] = weight
    with pytest.raises(sae.DataError, match="numbers of at least 0"):
        spatial(areas, given)


def test_labels_must_fit_the_weights():
    with pytest.raises(sae.DataError, match="a row and a column per label"):
        sae.SparseProximity(sparse.eye_array(3), pd.Index(["a", "b"]))
