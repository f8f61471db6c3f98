"""The likeness within PSUs, and the precision that is pooled over domains."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sae_core as sae
from sae_core.design_based.clustering import Clusters


def test_likeness_is_that_of_a_one_way_analysis_of_variance():
    values = np.array([[1.0, 2, 3], [4, 6, 5], [9, 7, 11]])
    clusters = Clusters.of(np.zeros(9, dtype=int), np.repeat([0, 1, 2], 3))
    likeness = clusters.likeness(values.ravel())
    anova = stats.f_oneway(*values)
    assert likeness.p_value == pytest.approx(anova.pvalue)
    assert likeness.correlation == pytest.approx((anova.statistic - 1) / (anova.statistic + 2))


def test_differences_between_domains_are_no_likeness():
    domains = np.repeat([0, 1], 4)
    clusters = Clusters.of(domains, np.repeat([0, 1, 2, 3], 2))
    assert clusters.likeness(100.0 * domains + np.tile([1, 2], 4)).correlation == 0


def pooled(survey, **design):
    options = {"var": True, "var_type": "taylor", "indicators": ["Mean"]}
    return sae.direct("y", survey, "area", **options, **design).pooled


def test_pooled_variance_of_simple_samples_is_the_mean_square_within_domains():
    y = np.random.default_rng(1).normal(50, 3, (4, 6))
    found = pooled(pd.DataFrame({"y": y.ravel(), "area": np.repeat(range(4), 6)}))
    assert list(found.sizes.Mean) == pytest.approx([6] * 4)
    assert list(found.variances.Mean) == pytest.approx([y.var(axis=1, ddof=1).mean() / 6] * 4)


def test_a_domain_sees_no_variance_with_one_psu_and_half_with_two():
    survey = pd.DataFrame({"y": [3.0, 5, 9, 4, 8], "area": list("abbcd"), "psu": range(5)})
    # The stratum's factor m / (m - 1) gives a little of it back.
    assert list(pooled(survey, psu="psu").seen) == pytest.approx([0, 0.5 * 5 / 4, 0, 0])
