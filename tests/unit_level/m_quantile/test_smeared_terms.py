"""Smearing by tables against its definition."""

import numpy as np
import pytest

from sae_core.indicators.catalogue import HEAD_COUNT_SLOT, TERMS
from sae_core.transformations import BoxCox, Identity, Log
from sae_core.unit_level.m_quantile.smeared_terms import SmearedTerms

AREAS = np.array([0, -1, 1, 2, -1, 0])
BOUNDS = np.array([0, 30, 80, 81, 140, 170, 200])


def smeared_and_exact(transformation, far_out=None):
    rng = np.random.default_rng(5)
    residuals = [np.sort(rng.normal(0, 0.5, count)) for count in (20, 1, 100, 4500)]
    means, weights = rng.normal(2, 0.4, 200), rng.uniform(1, 3, 200)
    if far_out:
        means[[3, 50]] = far_out, -far_out
    lines = transformation.inverse(np.array([1.5, 2.2]))
    terms = SmearedTerms(transformation=transformation, lines=lines, residuals=residuals, origin=2)
    exact = []
    for area, start, stop in zip(AREAS, BOUNDS, BOUNDS[1:], strict=False):
        y = transformation.inverse(means[start:stop, None] + residuals[area])
        exact.append(
            [weights[start:stop] @ f(y, line).mean(axis=1) for line in lines for f in TERMS]
        )
    return terms.run_sums(means, weights, BOUNDS, AREAS), np.array(exact)


@pytest.mark.parametrize("transformation", [Identity(), Log(), BoxCox(parameter=0.4)])
def test_the_sums_are_those_over_all_pairs_of_household_and_residual(transformation):
    found, exact = smeared_and_exact(transformation)
    np.testing.assert_allclose(found, exact, rtol=3e-4)
    np.testing.assert_allclose(found[:, HEAD_COUNT_SLOT], exact[:, HEAD_COUNT_SLOT], rtol=1e-12)


def test_a_household_beyond_any_table_still_counts():
    np.testing.assert_allclose(*smeared_and_exact(Identity(), far_out=1e12), rtol=3e-4)
