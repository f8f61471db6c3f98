"""The fast solver of M-quantiles against their equations, and against plain reweighting."""

import numpy as np
import pytest

from sae_core.unit_level.m_quantile.lines import LineSolver, huber_bound, reweighted_line
from sae_core.unit_level.m_quantile.regression import GRID, area_lines


def awkward_survey(rows):
    """Errors with long tails, and a category of three households."""
    rng = np.random.default_rng(rows)
    x = np.column_stack([np.ones(rows), rng.normal(size=(rows, 2)), np.arange(rows) < 3])
    return x, x @ [9, 0.4, -0.2, 1] + 0.3 * rng.standard_t(2, rows)


@pytest.mark.parametrize("rows", [8, 9])
def test_the_bound_is_hubers_multiple_of_the_median_size(rows):
    _, t = awkward_survey(rows)
    assert huber_bound(t - 9) == pytest.approx(1.345 * np.median(np.abs(t - 9)) / 0.6745)


@pytest.mark.parametrize("rows", [40, 301, 4000])
def test_every_line_solves_its_equations(rows):
    x, t = awkward_survey(rows)
    found = area_lines(x, t, np.arange(rows) % 7, exact=True)
    for order, beta in zip([*GRID, *found.orders], [*found.grid, *found.betas], strict=True):
        residuals = t - x @ beta
        bound = 1.345 * np.median(np.abs(residuals)) / 0.6745
        influences = residuals.clip(-bound, bound) * np.where(residuals > 0, order, 1 - order)
        assert np.abs(x.T @ influences).max() < 1e-8 * rows


@pytest.mark.parametrize("order", [0.02, 0.5, 0.83])
def test_a_line_is_the_one_that_reweighting_finds(order):
    x, t = awkward_survey(1000)
    basis = np.linalg.qr(x).Q
    expected = reweighted_line(basis, t, order, basis.T @ t, 1e-12)
    for start in (basis.T @ t, expected + 0.01):
        np.testing.assert_allclose(LineSolver(basis, t, 1e-10).line(order, start), expected, 1e-7)
