"""Moran's I and Geary's C."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sae_core as sae
from tests.reference.cases import read_data


def test_p_values_use_the_moments_of_all_permutations():
    matrix = sae.proximity([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (1, 3)])
    values = np.array([1.0, 2, 4, 3, 7, 12])
    weights = matrix.to_numpy()
    # The first permutation is the data as they are.
    z = np.array(list(permutations(values - values.mean())))
    moran = ((z @ weights) * z).sum(axis=1) / (6 * values.var())
    differences = (z[:, :, None] - z[:, None, :]) ** 2
    geary = (weights * differences).sum(axis=(1, 2)) / (12 * values.var(ddof=1))
    found = sae.spatialcor_tests(pd.Series(values), matrix)
    assert list(found.statistic) == pytest.approx([moran[0], geary[0]])
    expected = [stats.norm.sf(stats.zscore(moran)[0]), stats.norm.cdf(stats.zscore(geary)[0])]
    assert list(found.p_value) == pytest.approx(expected)


@pytest.mark.parametrize("sampled_only", [False, True])
@pytest.mark.parametrize("as_file", [False, True])
def test_spatial_tests_take_a_plain_column_and_a_labelled_matrix(areas, sampled_only, as_file):
    areas = areas.dropna(subset="mean") if sampled_only else areas
    matrix = sae.proximity(read_data("synthetic/data/neighbours.csv"), areas=areas.district)
    by_label = sae.spatialcor_tests(areas.set_index("district")["mean"], matrix)
    for column in (areas["mean"], areas["mean"].to_numpy()):
        with pytest.warns(sae.SaeWarning, match="in the order of the matrix"):
            found = sae.spatialcor_tests(column, matrix.reset_index() if as_file else matrix)
        pd.testing.assert_frame_equal(found, by_label)
