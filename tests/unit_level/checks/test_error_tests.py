"""The tests of the errors, on laws whose spread and shape are known."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from sae_core.unit_level.checks.error_tests import (
    NORMAL_SHAPE,
    ONE_SPREAD,
    _cosines_with_others,
    kurtosis_score,
    shape_test,
    spread_test,
)


def by_area(errors, areas):
    return spread_test(errors, areas, areas, clusters_are_psus=False)


@pytest.mark.parametrize("size", [30, 2000])
def test_the_kurtosis_score_is_scipys(size):
    values = np.random.default_rng(0).laplace(size=size)
    score = kurtosis_score(stats.kurtosis(values, fisher=False), size)
    assert score == pytest.approx(stats.kurtosistest(values).statistic)


def test_cosines_are_those_of_every_pair_in_a_cluster():
    angles, clusters = np.array([0.3, 2, -1, 5, 0.7, 4]), np.array([0, 1, 0, 2, 0, 1])
    expected = np.zeros(6)
    for i, j in combinations(range(6), 2):
        expected[[i, j]] += np.cos(angles[i] - angles[j]) * (clusters[i] == clusters[j])
    np.testing.assert_allclose(_cosines_with_others(angles, clusters), expected, atol=1e-12)


@pytest.mark.parametrize("rows", [3, 50])
def test_the_shape_is_the_errors_own_whatever_the_clusters_add(rows):
    rng = np.random.default_rng(0)
    clusters = np.arange(300_000) // rows
    errors = rng.gamma(4, size=clusters.size) + rng.exponential(9, clusters.size)[clusters]
    found = shape_test(errors, clusters)
    assert found.skewness == pytest.approx(1, abs=0.04)
    assert found.kurtosis == pytest.approx(4.5, abs=0.2)


@pytest.mark.parametrize("rows", [8, 100])
def test_the_variation_is_that_of_the_log_deviations(rows):
    rng = np.random.default_rng(0)
    areas = np.arange(200_000) // rows
    errors = rng.normal(size=areas.size) * rng.lognormal(0, 0.15, areas.size)[areas]
    assert by_area(errors, areas).variation == pytest.approx(0.15, abs=0.015)


@pytest.mark.parametrize("law", [stats.norm, stats.t(2), stats.lognorm(1), stats.poisson(1)])
def test_no_shared_law_passes_for_a_difference_in_spread(law):
    rng = np.random.default_rng(0)
    areas = np.arange(60).repeat(np.tile([1, 2, 4, 10, 30, 100], 10))
    samples = law.rvs(size=(300, areas.size), random_state=rng) + rng.normal(0, 3, 60)[areas]
    assert np.mean([by_area(errors, areas).p_value < 0.01 for errors in samples]) <= 0.02


def test_spreads_that_differ_are_found_under_heavy_tails():
    rng = np.random.default_rng(0)
    areas = np.arange(200).repeat(20)
    errors = rng.standard_t(3, areas.size) * rng.lognormal(0, 0.25, 200)[areas]
    assert by_area(errors, areas).p_value < 1e-4


def test_a_psus_own_spread_is_not_its_areas():
    rng = np.random.default_rng(0)
    psus = np.arange(600).repeat(10)
    areas = psus // 3
    errors = rng.normal(size=psus.size) * rng.lognormal(0, 0.3, 600)[psus]
    assert by_area(errors, areas).p_value < 1e-6
    assert spread_test(errors, areas, psus, clusters_are_psus=True).p_value > 0.01
    errors *= rng.lognormal(0, 0.3, 200)[areas]
    assert spread_test(errors, areas, psus, clusters_are_psus=True).p_value < 1e-6


def test_what_cannot_be_told_is_not_tested():
    errors = np.random.default_rng(0).standard_t(2, 600)
    rows = np.arange(600)
    for values, clusters in [
        (errors, rows),
        (errors[:20], rows[:20] // 10),
        (rows // 9 / 7, rows // 9),
    ]:
        assert by_area(values, clusters) == ONE_SPREAD
        assert shape_test(values, clusters) == NORMAL_SHAPE
    assert by_area(errors, rows // 3) == ONE_SPREAD
    assert spread_test(errors, rows // 20, rows // 20, clusters_are_psus=True) == ONE_SPREAD
    assert shape_test(errors, rows // 2).skewness_p_value == 1
