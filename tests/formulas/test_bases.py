"""Polynomials and splines against their closed forms."""

import numpy as np
import pytest

from sae_core.formulas import bases


def test_poly_gives_the_classical_contrasts_of_five_levels():
    x = np.arange(1.0, 6)
    linear = np.array([-2, -1, 0, 1, 2]) / np.sqrt(10)
    quadratic = np.array([2, -1, -2, -1, 2]) / np.sqrt(14)
    np.testing.assert_allclose(bases.poly(x, 2)(x).T, [linear, quadratic], atol=1e-12)


def test_b_splines_without_knots_are_bernstein_polynomials():
    x = np.linspace(0, 1, 7)
    expected = [3 * x * (1 - x) ** 2, 3 * x**2 * (1 - x), x**3]
    np.testing.assert_allclose(bases.bs(x)(x).T, expected, atol=1e-12)


def test_natural_spline_of_one_column_is_a_line():
    x = np.array([1.0, 2, 4, 8])
    assert abs(np.corrcoef(x, bases.ns(x)(x)[:, 0])[0, 1]) == pytest.approx(1)


def test_scale_without_a_centre_divides_by_the_root_mean_square():
    x = np.array([3.0, 4])
    np.testing.assert_allclose(bases.scale(x, center=0)(x), [0.6, 0.8])
