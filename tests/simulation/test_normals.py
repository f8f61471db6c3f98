"""The keyed normal draws."""

import numpy as np
import pytest
from scipy import stats

from sae_core.simulation import normals


def draws(count, key=0, serials=None):
    out = np.empty((1, count), dtype=np.float32)
    normals.household_normals(
        draws=normals.draw_keys(1, "test"),
        keys=normals.label_keys([str(key)]),
        bounds=np.array([0, count]),
        serials=np.arange(count, dtype=np.int32) if serials is None else serials,
        out=out,
    )
    return out[0].astype(float)


def test_the_hash_is_splitmix64():
    """The generator's first output from the state 0."""
    assert normals.mixed(np.array([0x9E3779B97F4A7C15], dtype=np.uint64))[0] == 0xE220A8397B1DCDAF


def test_a_draw_belongs_to_its_household_wherever_that_stands():
    serials = np.array([7, 2, 9], dtype=np.int32)
    assert np.array_equal(draws(3, serials=serials), draws(10)[serials])


@pytest.mark.slow
def test_draws_are_normal_into_the_tails():
    z = draws(20_000_000)
    assert stats.kstest(z[:1_000_000], "norm").pvalue > 0.001
    assert z.var() == pytest.approx(1, abs=1e-3)
    for side in (z, -z):
        for distance in (2, 3, 4, 4.5):
            expected = z.size * stats.norm.sf(distance)
            assert abs((side > distance).sum() - expected) < 4 * np.sqrt(expected)


def test_the_table_inverts_the_normal_to_its_last_bit():
    uniforms = np.unique(np.logspace(0, 44, 3000, base=2).astype(np.int64) | 1)[:-1]
    for sign in (1, -1):
        bits = ((sign * uniforms) << 19).view(np.uint64)
        found = np.array([normals._uniform(own) for own in bits])
        normals._invert(found, np.empty(found.size, dtype=np.uint64))
        assert found == pytest.approx(sign * stats.norm.isf(uniforms / 2**45), abs=2e-5)
    assert 7.5 < -found[0] < normals.REACH


def test_streams_are_unrelated():
    a, b = draws(1_000_000), draws(1_000_000, key=1)
    for x, y in ((a, b), (a[1:], a[:-1]), (a[1:] ** 2, a[:-1] ** 2)):
        assert abs(np.corrcoef(x, y)[0, 1]) < 0.004


def balanced(censuses, households, first=0):
    keys = normals.draw_keys(censuses, "test")
    out = np.empty((censuses - first, households), dtype=np.float32)
    normals.household_normals(
        draws=keys[first:],
        keys=normals.label_keys(["0"]),
        bounds=np.array([0, households]),
        serials=np.arange(households, dtype=np.int32),
        out=out,
        balance=normals.Balance.of(keys)._replace(first=first),
    )
    return out.astype(float)


@pytest.mark.parametrize("censuses", [2, 7, 50])
def test_balanced_draws_visit_every_equal_part_of_the_normal_law(censuses):
    keys = normals.draw_keys(censuses, "test")
    effects = normals.effect_normals(
        keys, normals.label_keys(list("abc")), normals.Balance.of(keys)
    )
    for drawn in (balanced(censuses, 1500), effects):
        chances = np.sort(stats.norm.cdf(drawn), axis=0)
        np.testing.assert_allclose(np.diff(chances, axis=0), 1 / censuses, atol=2e-5)


def test_each_balanced_census_is_an_ordinary_one():
    drawn = balanced(12, 40_000)
    assert np.array_equal(drawn[5:], balanced(12, 40_000, first=5))
    for census in drawn:
        assert stats.kstest(census, "norm").pvalue > 1e-4
        assert abs(np.corrcoef(census[1:], census[:-1])[0, 1]) < 0.02


def test_two_households_do_not_keep_their_distance_in_balanced_censuses():
    """With one stride for all, the mean product of two would vary as one product does, by 0.7."""
    drawn = balanced(53, 2000)
    assert (drawn[:, ::2] * drawn[:, 1::2]).mean(axis=0).std() == pytest.approx(53**-0.5, rel=0.15)
