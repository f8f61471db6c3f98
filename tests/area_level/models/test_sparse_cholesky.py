"""The sparse factorisation, against NumPy's dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sae_core.area_level.models.sparse_cholesky import Pattern


def positive_definite(size, density, seed=0):
    root = sparse.random_array((size, size), density=density, rng=seed)
    return sparse.csr_array(root @ root.T + 0.3 * sparse.eye_array(size))


MATRICES = {
    "one row": sparse.csr_array([[2.0]]),
    "diagonal": sparse.diags_array([1.0, 2, 3]),
    "irregular": positive_definite(300, 0.008),
    "full": positive_definite(110, 0.5),
    "several parts": sparse.block_diag(
        [positive_definite(40, 0.05), [[3.0]], positive_definite(70, 0.04, seed=1)], format="csr"
    ),
}


@pytest.mark.parametrize("name", MATRICES)
def test_factor_agrees_with_dense_algebra(name):
    matrix = MATRICES[name]
    inverse = np.linalg.inv(matrix.toarray())
    pattern = Pattern.of(matrix)
    factor = pattern.factor(matrix)
    b = np.asfortranarray(np.random.default_rng(0).normal(size=(len(inverse), 3)))
    assert factor.log_determinant == pytest.approx(-np.linalg.slogdet(inverse)[1], rel=1e-11)
    assert_allclose(factor.solve(b), inverse @ b, atol=1e-10)
    assert_allclose(factor.solve(b[:, 0]), inverse @ b[:, 0], atol=1e-10)
    assert_allclose(factor.inverse_diagonal(), inverse.diagonal(), rtol=1e-10)
    root = factor.correlate(np.eye(len(inverse)))
    assert_allclose(root @ root.T, inverse, atol=1e-10)
    trace = pattern.trace_of_product(factor.inverse_values(), pattern.values(matrix))
    assert trace == pytest.approx(len(inverse), rel=1e-10)


def test_a_pattern_serves_a_new_diagonal_and_a_sparser_matrix():
    matrix = MATRICES["irregular"]
    pattern = Pattern.of(matrix)
    added = np.geomspace(1e-3, 1e9, 300)
    factor = pattern.factor_values(pattern.values(matrix), added)
    expected = np.linalg.inv(matrix.toarray() + np.diag(added)).diagonal()
    assert_allclose(factor.inverse_diagonal(), expected, rtol=1e-10)
    assert_allclose(pattern.factor(sparse.diags_array(added)).inverse_diagonal(), 1 / added)


@pytest.mark.parametrize(
    "rows",
    [
        [[1, 2, 0], [2, 1, 0], [0, 0, 1]],
        [[1, np.nan, 0], [np.nan, 1, 0], [0, 0, 1]],
        [[2, 0, 1], [0, 2, 0], [1, 0, 2]],
    ],
    ids=["indefinite", "missing", "outside the pattern"],
)
def test_other_matrices_are_refused(rows):
    pattern = Pattern.of(sparse.csr_array([[1, 1, 0], [1, 1, 0], [0, 0, 1]]))
    with pytest.raises(np.linalg.LinAlgError):
        pattern.factor(sparse.csr_array(np.array(rows)))
